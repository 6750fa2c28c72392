"""The participants' maps side by side, and the place that they agree on."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .places import Places
from .survey import SIGNS, Survey

MAJORITY = 0.5  # of the participants; what holds in as many describes the group
# A strong source leads at every place within reach, so the peak of its map can lie centimetres off.
# From there, the position follows the participants' blends to where they are drawn from.
_N_STEPS = 6  # enough to cross such a plateau
_BETWEEN_PLACES = 0.005  # m: the width over which offsets are interpolated
_DRAWN_FROM_AFAR = 0.01  # m: an offset by which a place fades on the map
_COMMON_ERROR = 0.015  # m that resamples cannot show: the cortex's shape pulls at a blurred map
_SIGNS = np.array(SIGNS)[:, None]
_RESAMPLES_AT_ONCE = 100  # so that their maps stay in cache


class Choice(NamedTuple):
    """The best link of each of several weightings of the participants."""

    signs: np.ndarray  # indices into SIGNS
    mni: np.ndarray  # (n_weightings, 3), in metres
    places: np.ndarray  # the nearest to these
    found: np.ndarray  # False where the cause's own tissue is all there is


@dataclass(frozen=True)
class Panel:
    """One row for each participant. The maps are (n_participants, n_signs, n_places)."""

    weight: np.ndarray  # the root of the degrees of freedom, which evens out the noise
    first_link: np.ndarray
    first_error: np.ndarray
    link: np.ndarray
    link_error: np.ndarray
    mediated: np.ndarray  # the stimulus's effect through the cause
    mediated_error: np.ndarray
    total: np.ndarray
    total_error: np.ndarray
    expected: np.ndarray  # what a chain would show as mediated, if the cause's bursts are noise
    reliability: np.ndarray
    tissue: np.ndarray
    artefact: np.ndarray
    offset: np.ndarray

    @classmethod
    def of(cls, participants: Sequence[Sequence[Survey]]) -> "Panel":
        """Average each participant's sessions."""
        rows = [_merged(sessions) for sessions in participants]
        return cls(**{name: np.array([row[name] for row in rows]) for name in rows[0]})

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, index: np.ndarray) -> "Panel":
        return Panel(*(getattr(self, item.name)[index] for item in fields(self)))

    @property
    def direction(self) -> int:
        """The sign with which the stimulus moves the cause."""
        return 1 if self.weight @ self.first_link >= 0 else -1

    def choose(self, counts: np.ndarray, places: Places) -> Choice:
        """Find the likeliest chain for each row of counts, as (n_weightings, n_participants).

        The link must peak there, or it may be the flank of the cause's own tissue.
        """
        shares = counts * self.weight / (counts @ self.weight)[:, None]
        link, tissue, offset = (_mean(shares, m) for m in (self.link, self.tissue, self.offset))
        eligible = places.peaks(_SIGNS * link) & (tissue < MAJORITY)
        scores = np.where(eligible, self._scores(shares), -np.inf)
        signs, peaks = np.divmod(scores.reshape(len(counts), -1).argmax(axis=1), scores.shape[2])
        mni = _follow(places.mni[peaks], offset[np.arange(len(counts)), signs], places)
        return Choice(signs, mni, cdist(mni, places.mni).argmin(axis=1), eligible.any(axis=(1, 2)))

    def _scores(self, shares: np.ndarray) -> np.ndarray:
        """Return the smaller of the mediated and the total effect.

        So neither a source that only follows the stimulus nor one that only follows the cause wins.
        """
        turn = self.direction * _SIGNS
        return np.minimum(turn * _mean(shares, self.mediated), turn * _mean(shares, self.total))

    def brain_map(self, sign: int) -> np.ndarray:
        """Return the scores for the sign of this index, faded where they come from elsewhere."""
        shares = self.weight / self.weight.sum()
        distances = np.linalg.norm(_mean(shares, self.offset)[sign], axis=1)
        return self._scores(shares)[sign] * np.exp(-0.5 * (distances / _DRAWN_FROM_AFAR) ** 2)


def _mean(shares: np.ndarray, maps: np.ndarray) -> np.ndarray:
    return np.tensordot(shares, maps, 1)


def _follow(points: np.ndarray, offsets: np.ndarray, places: Places) -> np.ndarray:
    """Move each point along its own map of offsets. This is EM for the mean of the sources."""
    targets = places.mni + offsets
    for _ in range(_N_STEPS):
        squares = cdist(points, places.mni, "sqeuclidean")
        weights = np.exp((squares.min(axis=1, keepdims=True) - squares) / (2 * _BETWEEN_PLACES**2))
        points = (weights[:, None] @ targets)[:, 0] / weights.sum(axis=1, keepdims=True)
    return points


def _merged(sessions: Sequence[Survey]) -> dict[str, np.ndarray]:
    dofs = np.array([each.dof for each in sessions])
    shares = dofs / dofs.sum()
    rows = [
        vars(each)
        | {
            "mediated": each.cause_slope * each.link,
            "mediated_error": abs(each.cause_slope) * each.link_error,
            "expected": each.reliability * each.total,
        }
        for each in sessions
    ]
    merged = {"weight": np.sqrt(dofs.sum())}
    for name in (item.name for item in fields(Panel) if item.name != "weight"):
        values = np.array([row[name] for row in rows], float)
        if name.endswith("_error"):
            merged[name] = np.sqrt(np.tensordot(shares**2, values**2, 1))
        else:
            merged[name] = np.tensordot(shares, values, 1)
    return merged


def radius(
    panel: Panel, places: Places, mni: np.ndarray, n_bootstrap: int, rng: np.random.Generator
) -> float:
    """Return the position's 95% uncertainty, from resampled groups, or NaN for none."""
    if not n_bootstrap:
        return np.nan
    counts = rng.multinomial(len(panel), np.full(len(panel), 1 / len(panel)), n_bootstrap)
    batches = np.array_split(counts, -(-n_bootstrap // _RESAMPLES_AT_ONCE))
    found = [panel.choose(batch, places).mni for batch in batches]
    distances = np.linalg.norm(np.vstack(found) - mni, axis=1)
    return float(np.hypot(np.quantile(distances, 0.95), _COMMON_ERROR))
