"""The participants' maps side by side, and the place that they agree on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .. import limits
from .grid import SearchGrid
from .survey import SIGNS, Survey

# A strong source leads at every place within reach, so the peak of its map can lie centimetres off.
# From there, the position follows the participants' blends to where they are drawn from.
_N_STEPS = 6  # enough to cross such a plateau
_BETWEEN_PLACES = 0.005  # m: the width over which offsets are interpolated
_DRAWN_FROM_AFAR = 0.01  # m: an offset by which a place fades on the map
# A resample holds fewer people than the group, and strays more often. With the error below, this
# share of the resamples already covers the truth in over 95% of studies.
_COVERED = 0.9
_COMMON_ERROR = 0.015  # m that resamples cannot show: the cortex's shape pulls at a blurred map
_SIGNS = np.array(SIGNS)[:, None]
_NUMBERS = ("first_link", "reliability", "measurement_reliability", "burstiness")
_RESAMPLES_AT_ONCE = 100  # so that their maps stay in cache


class ChosenPlace(NamedTuple):
    """The best link of each of several weightings of the participants."""

    signs: np.ndarray  # indices into SIGNS
    mni: np.ndarray  # (n_weightings, 3), in metres
    places: np.ndarray  # the nearest to these
    found: np.ndarray  # False where the cause's own tissue is all there is


@dataclass(frozen=True)
class GroupMaps:
    """One row for each participant, of what a `Survey` holds."""

    weight: np.ndarray  # the root of the degrees of freedom, which evens out the noise
    first_link: np.ndarray
    reliability: np.ndarray
    measurement_reliability: np.ndarray
    burstiness: np.ndarray
    # (n_participants, n_signs, n_places). Beside a survey's, there is the stimulus's effect through
    # the cause: mediated, and mediated_within by the slope within trials.
    # first and slope are the two links in log amplitude.
    maps: dict[str, np.ndarray]

    @classmethod
    def of(cls, participants: Sequence[Sequence[Survey]]) -> "GroupMaps":
        """Average each participant's sessions."""
        rows = [_merged(sessions) for sessions in participants]
        columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return cls(**{name: columns.pop(name) for name in ("weight", *_NUMBERS)}, maps=columns)

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, index: np.ndarray) -> "GroupMaps":
        numbers = {name: getattr(self, name)[index] for name in ("weight", *_NUMBERS)}
        return GroupMaps(**numbers, maps={name: each[index] for name, each in self.maps.items()})

    def paths(self, choices: ChosenPlace) -> dict[str, np.ndarray]:
        """Return each participant's numbers, and the maps at each one's own choice."""
        at = np.arange(len(self)), choices.signs, choices.places
        numbers = {name: getattr(self, name) for name in _NUMBERS}
        return numbers | {name: each[at] for name, each in self.maps.items()}

    @property
    def direction(self) -> int:
        """The sign with which the stimulus moves the cause."""
        return 1 if self.weight @ self.first_link >= 0 else -1

    def choose(self, counts: np.ndarray, places: SearchGrid) -> ChosenPlace:
        """Find the likeliest chain for each row of counts, as (n_weightings, n_participants).

        The link must peak there, or it may be the flank of the cause's own tissue.
        """
        shares = counts * self.weight / (counts @ self.weight)[:, None]
        if places.named is not None:
            return self._choose_within(shares, places, places.named)
        link, tissue, offset = (_mean(shares, self.maps[n]) for n in ("link", "tissue", "offset"))
        apart = places.apart(places.mni)
        eligible = places.peaks(_SIGNS * link) & (tissue < limits.MAJORITY) & apart
        found = eligible.any(axis=(1, 2))
        eligible[~found] = apart
        scores = np.where(eligible, self._scores(shares), -np.inf)
        signs, peaks = np.divmod(scores.reshape(len(counts), -1).argmax(axis=1), scores.shape[2])
        mni = _follow(places.mni[peaks], offset[np.arange(len(counts)), signs], places)
        return ChosenPlace(signs, mni, cdist(mni, places.mni).argmin(axis=1), found)

    def _choose_within(
        self, shares: np.ndarray, places: SearchGrid, rows: np.ndarray
    ) -> ChosenPlace:
        """Choose the link's sign and, if the target is an area, a place in it."""
        scores = self._scores(shares)[:, :, rows].reshape(len(shares), -1)
        signs, best = np.divmod(scores.argmax(axis=1), len(rows))
        mni = places.mni[rows[best]]
        return ChosenPlace(signs, mni, rows[best], places.apart(mni))

    def drawn_to(self, choice: ChosenPlace, places: SearchGrid) -> np.ndarray:
        """Return where the signal at all participants' choice comes from."""
        offset = _mean(self.weight / self.weight.sum(), self.maps["offset"])
        return _follow(choice.mni, offset[choice.signs], places)[0]

    def _scores(self, shares: np.ndarray) -> np.ndarray:
        """Return the smaller of the mediated and the total effect.

        So neither a source that only follows the stimulus nor one that only follows the cause wins.
        """
        turn = self.direction * _SIGNS
        mediated, total = (turn * _mean(shares, self.maps[name]) for name in ("mediated", "total"))
        return np.minimum(mediated, total)

    def brain_map(self, sign: int) -> np.ndarray:
        """Return the scores for the sign of this index, faded where they come from elsewhere."""
        shares = self.weight / self.weight.sum()
        distances = np.linalg.norm(_mean(shares, self.maps["offset"])[sign], axis=1)
        return self._scores(shares)[sign] * np.exp(-0.5 * (distances / _DRAWN_FROM_AFAR) ** 2)


def _mean(shares: np.ndarray, maps: np.ndarray) -> np.ndarray:
    return np.tensordot(shares, maps, 1)


def _follow(points: np.ndarray, offsets: np.ndarray, places: SearchGrid) -> np.ndarray:
    """Move each point along its own map of offsets. This is EM for the mean of the sources.

    No step leads to within `min_distance` of the cause.
    """
    targets = places.mni + offsets
    for _ in range(_N_STEPS):
        squares = cdist(points, places.mni, "sqeuclidean")
        weights = np.exp((squares.min(axis=1, keepdims=True) - squares) / (2 * _BETWEEN_PLACES**2))
        moved = (weights[:, None] @ targets)[:, 0] / weights.sum(axis=1, keepdims=True)
        points = np.where(places.apart(moved)[:, None], moved, points)
    return points


def _merged(sessions: Sequence[Survey]) -> dict[str, np.ndarray]:
    dofs = np.array([each.dof for each in sessions])
    shares = dofs / dofs.sum()
    rows = [
        {name: getattr(each, name) for name in _NUMBERS}
        | each.maps
        | {
            "mediated": each.cause_slope * each.maps["link"],
            "mediated_within": each.cause_slope * each.maps["within"],
            "first": np.full(each.maps["link"].shape, each.cause_response),
            "slope": each.maps["units"] * each.maps["link"],
            "indirect": each.cause_response * each.maps["units"] * each.maps["link"],
        }
        for each in sessions
    ]
    merged = {"weight": np.sqrt(dofs.sum())}
    for name in rows[0].keys() - {"source"}:  # an index, which has no mean
        values = np.array([row[name] for row in rows], float)
        if name.endswith("_error"):
            merged[name] = np.sqrt(np.tensordot(shares**2, values**2, 1))
        else:
            merged[name] = np.tensordot(shares, values, 1)
    return merged


def radius(
    group: GroupMaps,
    places: SearchGrid,
    mni: np.ndarray,
    n_bootstrap: int,
    rng: np.random.Generator,
) -> float:
    """Return the position's 95% uncertainty, from resampled groups."""
    counts = rng.multinomial(len(group), np.full(len(group), 1 / len(group)), n_bootstrap)
    batches = np.array_split(counts, -(-n_bootstrap // _RESAMPLES_AT_ONCE))
    found = [group.choose(batch, places).mni for batch in batches]
    distances = np.linalg.norm(np.vstack(found) - mni, axis=1)
    return float(np.hypot(np.quantile(distances, _COVERED), _COMMON_ERROR))
