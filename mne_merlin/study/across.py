"""Test the chain across participants, each at the place that the others chose."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from ..criteria import SHARE_BOUNDS, TESTS
from ..evidence.quantity import Quantity
from ..evidence.share import SHARES, possible_shares
from .panel import MAJORITY, Choice, Panel
from .places import Places
from .survey import SIGNS

_SAME_PLACE = 0.025  # m: what scalp sensors can tell apart
_LEAST_ERROR = 1e-12  # for paths that are all zero
# Real bursts put the split-half reliability near 0, under which a trace of confounding would be
# read as a whole chain. So noise may account for half of the cause at most, on average.
_MIN_RELIABILITY = 0.5


@dataclass(frozen=True)
class Tested:
    """The group's choice, each participant's held-out paths, and the tests."""

    choice: Choice  # by all participants
    held_out: Choice  # for each, by the others
    paths: dict[str, np.ndarray]  # the fields of `Panel`, with one value for each participant
    table: dict[str, Quantity]
    noise_allowed_for: bool
    p_outside: float  # against a share within the bounds, under either reading
    p_direct: float  # against a share of 1, under either reading
    agreement: float  # the share of held-out choices that are the group's

    @property
    def flaws(self) -> list[str]:
        """What rules the chain out whatever the tests say, as keys of `verdict.FLAWS`."""
        holds = {
            "tissue": not self.choice.found[0] or self.paths["tissue"].mean() >= MAJORITY,
            "artefact": self.paths["artefact"].mean() >= MAJORITY,
            "unsettled": self.agreement <= MAJORITY,
        }
        return [name for name in holds if holds[name]]

    @property
    def p_value(self) -> float:
        """Of the whole chain."""
        return 1.0 if self.flaws else max(self.table[name].p for name in TESTS)


def examine(
    panel: Panel, places: Places, alpha: float, origins: np.ndarray | None = None
) -> Tested:
    """Choose the places, and run a one-sample t-test on each path.

    In a resampled panel, ``origins`` tells which rows are copies. Those are left out together.
    """
    n_participants = len(panel)
    origins = np.arange(n_participants) if origins is None else origins
    counts = np.vstack([np.ones(n_participants), origins[:, None] != origins])
    choices = panel.choose(counts, places)
    choice = Choice(*(values[:1] for values in choices))
    held_out = Choice(*(values[1:] for values in choices))
    at = np.arange(n_participants), held_out.signs, held_out.places
    paths = {name: each if each.ndim == 1 else each[at] for name, each in vars(panel).items()}

    weight, own_signs = panel.weight, np.array(SIGNS)[held_out.signs]
    turn = panel.direction * own_signs  # makes a chain's mediated and total effects positive
    mediated = weight * turn * paths["mediated"]
    shortfall = max(0.0, _MIN_RELIABILITY - np.average(panel.reliability, weights=weight))
    totals = paths["total"], paths["expected"] + shortfall * paths["total"]
    readings = [_Share(mediated, weight * turn * total) for total in totals]
    plain, corrected = (reading.bounded(alpha) for reading in readings)
    # Both signs were searched, and the held-out choices are not independent of each other.
    link = _mean(own_signs * paths["link"], weight, n_sides=2)
    reach = _mean(turn * paths["total"], weight, n_sides=1)
    first = _mean(panel.direction * paths["first_link"], weight, n_sides=2)
    sign = SIGNS[choice.signs[0]]
    allowed_for = _misfit(corrected, alpha) < _misfit(plain, alpha)
    table = {
        "stim_cause": _turned(first, panel.direction),
        "cause_effect_given_stim": _turned(link, sign),
        "stim_effect": _turned(reach, sign * panel.direction),
        "stim_effect_given_cause": _mean(paths["total"] - paths["mediated"], weight),
        "mediated_share": corrected if allowed_for else plain,
        "plain_share": plain,
        "reliability": _mean(paths["reliability"], weight),
    }
    distances = np.linalg.norm(held_out.mni - choice.mni, axis=1)
    return Tested(
        choice=choice,
        held_out=held_out,
        paths=paths,
        table=table,
        noise_allowed_for=allowed_for,
        p_outside=max(reading.p_outside(*SHARE_BOUNDS) for reading in readings),
        p_direct=2 * max(reading.p_outside(1, 1) for reading in readings),
        agreement=float(np.mean((distances < _SAME_PLACE) & (own_signs == sign))),
    )


def _misfit(share: Quantity, alpha: float) -> tuple[bool, float]:
    return share.p > alpha, abs(share.estimate - 1) if share.p <= alpha else share.p


def _standard_error(values: np.ndarray) -> np.ndarray:
    return np.maximum(values.std(axis=-1, ddof=1) / np.sqrt(values.shape[-1]), _LEAST_ERROR)


def _p_positive(values: np.ndarray) -> np.ndarray:
    """Test for a positive mean over the last axis."""
    t = values.mean(axis=-1) / _standard_error(values)
    return scipy.special.stdtr(values.shape[-1] - 1, -t)


def _mean(values: np.ndarray, weight: np.ndarray, n_sides: int = 0) -> Quantity:
    """Return the weighted mean with its 95% interval, and with any sides a test that it is > 0."""
    scaled = values * weight / weight.mean()
    reach = scipy.special.stdtrit(len(values) - 1, 0.975) * _standard_error(scaled)
    mean = float(scaled.mean())
    p = min(1.0, n_sides * float(_p_positive(scaled))) if n_sides else np.nan
    return Quantity(mean, mean - float(reach), mean + float(reach), p)


def _turned(quantity: Quantity, sign: int) -> Quantity:
    low, high = sorted([sign * quantity.low, sign * quantity.high])
    return Quantity(sign * quantity.estimate, low, high, quantity.p)


@dataclass(frozen=True)
class _Share:
    """The ratio of two means over participants, tested by Fieller's method."""

    mediated: np.ndarray
    total: np.ndarray

    def _p_above(self, share: np.ndarray | float) -> np.ndarray:
        return _p_positive(self.mediated - np.multiply.outer(share, self.total))

    def p_outside(self, low: float, high: float) -> float:
        """Test for a share outside these bounds, on the side where it lies."""
        return float(min(1 - self._p_above(low), self._p_above(high)))

    def bounded(self, alpha: float) -> Quantity:
        """Run the two one-sided tests, and invert them for an interval."""
        p = max(self._p_above(SHARE_BOUNDS[0]), 1 - self._p_above(SHARE_BOUNDS[1]))
        above = self._p_above(SHARES)
        low, high = possible_shares((alpha < above) & (above < 1 - alpha))
        estimate = self.mediated.mean() / (self.total.mean() or np.nan)
        return Quantity(float(estimate), low, high, float(p))
