"""Test the chain across participants, each at the place that the others chose."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from ... import limits
from ...stats import breadth, direction, sensitivity, share, timing
from ...stats.findings import Findings, Scope
from ...stats.links import excludes_chain
from ...stats.quantity import Quantity
from ...stats.reliability import Reliabilities, Reliability
from ...stats.sizes import across
from ...wording import objections
from .group_maps import ChosenPlace, GroupMaps
from .search_grid import SearchGrid
from .signals import SIGNS


@dataclass(frozen=True)
class Tested:
    """The group's choice, each participant's held-out paths, and the tests."""

    choice: ChosenPlace  # by all participants
    held_out: ChosenPlace  # for each, by the others
    paths: dict[str, np.ndarray]  # as from `GroupMaps.paths`
    findings: Findings


def examine(
    group: GroupMaps,
    places: SearchGrid,
    alpha: float,
    bursts_are_noise: bool = False,
    origins: np.ndarray | None = None,
) -> Tested:
    """Choose the places, and run a one-sample t-test on each path.

    In a resampled group, ``origins`` tells which rows are copies. Those are left out together.
    """
    n_participants = len(group)
    origins = np.arange(n_participants) if origins is None else origins
    counts = np.vstack([np.ones(n_participants), origins[:, None] != origins])
    choices = group.choose(counts, places)
    choice = ChosenPlace(*(values[:1] for values in choices))
    held_out = ChosenPlace(*(values[1:] for values in choices))
    paths = group.paths(held_out)

    sign, own_signs = SIGNS[choice.signs[0]], np.array(SIGNS)[held_out.signs]
    turn = group.direction * own_signs  # makes a chain's mediated and total effects positive
    ratio = _ratio(turn * paths["mediated"], turn * paths["total"], group.weight)
    screening = share.screening(ratio, _reliabilities(group), alpha, bursts_are_noise)
    table = _links(group, paths, own_signs, sign) | screening.rows()
    table["reliability"] = _mean(paths["reliability"], group.weight)
    table |= sensitivity.alternatives(table["cause_effect_given_stim"], screening.plain)
    table |= _direction(group, paths, turn) | _breadth(group, paths)
    of_lags, delays = _lags(paths)
    table |= of_lags
    distance = np.nan if places.cause is None else np.linalg.norm(choice.mni[0] - places.cause)
    table["distance"] = Quantity(float(distance))

    agrees = (np.linalg.norm(held_out.mni - choice.mni, axis=1) < limits.SAME_PLACE) & (
        own_signs == sign
    )
    flawed = {
        "tissue": not choice.found[0] or paths["tissue"].mean() >= limits.MAJORITY,
        "artefact": paths["artefact"].mean() >= limits.MAJORITY,
        "unsettled": places.named is None and agrees.mean() <= limits.MAJORITY,
        "vacant": places.named is not None and _is_vacant(group, choice, places),
    }
    findings = Findings(
        table=table,
        screening=screening,
        scope=Scope.of_participants(n_participants),
        timing=timing.Timing.of(of_lags, delays),
        obstacles=tuple(objections.FLAWS[name] for name, holds in flawed.items() if holds),
        others_excluded=not flawed["vacant"] and _others_excluded(group, choice, places),
        searched=places.named is None,
        near=float(distance),
    )
    return Tested(choice, held_out, paths, findings)


def _others_excluded(group: GroupMaps, choice: ChosenPlace, places: SearchGrid) -> bool:
    """Return whether a chain is ruled out at every other place, or a target leaves no other."""
    if places.named is not None:
        return True
    link, total = (across(group.maps[name], group.weight) for name in ("link", "total"))
    first = float(across(group.first_link, group.weight).estimate)
    excluded = excludes_chain(first, link, total, limits.SMALL_LINK)
    elsewhere = np.linalg.norm(places.mni - choice.mni, axis=1) >= limits.SAME_PLACE
    not_brain = np.maximum(*(group.maps[n].mean(axis=0) for n in ("tissue", "artefact")))
    return bool(
        excluded[elsewhere & places.apart(places.mni) & (not_brain < limits.MAJORITY)].all()
    )


def _is_vacant(group: GroupMaps, choice: ChosenPlace, places: SearchGrid) -> bool:
    """Return whether the signal at a target is drawn from outside it."""
    distances = np.linalg.norm(places.mni[places.named] - group.drawn_to(choice, places), axis=1)
    return bool(distances.min() > limits.SAME_PLACE)


def _links(
    group: GroupMaps, paths: dict[str, np.ndarray], own_signs: np.ndarray, sign: int
) -> dict[str, Quantity]:
    weight, moves = group.weight, group.direction
    first = _mean(moves * paths["first_link"], weight, n_sides=2)
    # Both signs were searched, and the held-out choices are not independent of each other.
    link = _mean(own_signs * paths["link"], weight, n_sides=2)
    reach = _mean(moves * own_signs * paths["total"], weight, n_sides=1)
    return {
        "stim_cause": _turned(first, moves),
        "cause_effect_given_stim": _turned(link, sign),
        "stim_effect": _turned(reach, sign * moves),
        "stim_effect_given_cause": _mean(paths["total"] - paths["mediated"], weight),
    }


def _ratio(mediated: np.ndarray, total: np.ndarray, weight: np.ndarray) -> share.Ratio:
    """Return the ratio of the two weighted means."""
    both = np.array([mediated, total]) * weight / weight.mean()
    cov = np.cov(both) / len(weight)
    means = both.mean(axis=1)
    errors = cov[0, 0], cov[1, 1], cov[0, 1]
    return share.Ratio(means[0], means[1], *errors, dof=len(weight) - 1, held_out=True)


def _reliabilities(group: GroupMaps) -> Reliabilities:
    """Their own errors are small beside how much the participants' paths differ."""
    measurement, split_half = (
        Reliability(float(np.average(values, weights=group.weight)), 0.0)
        for values in (group.measurement_reliability, group.reliability)
    )
    return Reliabilities(measurement, split_half)


def _direction(
    group: GroupMaps, paths: dict[str, np.ndarray], turn: np.ndarray
) -> dict[str, Quantity]:
    lead = group.direction * paths["first_link"] - turn * paths["reach"]
    table = {direction.ORDER: _mean(lead, group.weight, n_sides=1)}
    if (known := np.isfinite(paths["halves"])).sum() > 1:
        table[direction.HALVES] = _mean(paths["halves"][known], group.weight[known], n_sides=1)
    return table


def _lags(paths: dict[str, np.ndarray]) -> tuple[dict[str, Quantity], dict[str, list[float]]]:
    """Return the timing's rows, and the delays to draw.

    Where a participant's source was missed, these numbers are wild, so they are ranked.
    """
    table, delays = {}, {}
    for name in timing.ROWS:
        values = paths[name][np.isfinite(paths[name])]
        if len(values) < 2:
            continue
        table[name] = Quantity(float(np.median(values)))
        if name in (timing.WAVEFORM_DELAY, timing.ENVELOPE_DELAY):
            table[name], delays[f"{name}s"] = _median(values), values.tolist()
    return table, delays


def _median(values: np.ndarray) -> Quantity:
    """Return the median with the sign test's 95% interval, which under six values is unbounded."""
    ends = np.r_[-np.inf, np.sort(values), np.inf]
    outside = np.sum(scipy.special.bdtr(np.arange(len(values)), len(values), 0.5) <= 0.025)
    return Quantity(float(np.median(values)), float(ends[outside]), float(ends[-1 - outside]))


def _breadth(group: GroupMaps, paths: dict[str, np.ndarray]) -> dict[str, Quantity]:
    means = {name: np.average(paths[name], weights=group.weight) for name in breadth.SUMMARY}
    return breadth.rows(means, np.average(paths["response"], weights=group.weight))


def _mean(values: np.ndarray, weight: np.ndarray, n_sides: int = 0) -> Quantity:
    """Return the weighted mean with its 95% interval, and with any sides a test that it is > 0."""
    found = across(values, weight).positive()
    return found._replace(p=min(1.0, n_sides * found.p) if n_sides else np.nan)


def _turned(quantity: Quantity, sign: int) -> Quantity:
    low, high = sorted([sign * quantity.low, sign * quantity.high])
    return Quantity(sign * quantity.estimate, low, high, quantity.p)
