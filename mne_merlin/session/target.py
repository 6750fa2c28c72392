"""An effect that is named in advance: how it is given, and which source it names."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd
from mne.beamformer import Beamformer

from .. import limits
from ..head import geometry
from ..head.dipoles import DipoleGrid, Site
from ..head.geometry import Grids, head_grids
from ..head.leadfield import nearest, other_cap, template_forward
from ..head.location import Place, template_mni
from ..head.pointing import is_position, row_at, site_of, to_head
from ..head.region import CauseRegion, region_site
from ..head.source_space import is_area
from ..inputs import filters
from ..records.evidence import Judged
from ..records.result import Result
from ..signals.covariances import data_space, type_variances
from ..signals.trials import Trials
from ..stats.design import Design
from ..stats.links import Links
from ..stats.paths import Quantity
from ..utils.linear import cosine, f_test, n_shared, passed, residuals, span, unit
from ..utils.messages import collected_warnings
from ..utils.terms import brief
from .reading import Session
from .request import Request

# --- Find the source that a target names. No link to the cause has a say in that.


class Named(NamedTuple):
    """One of the separated sources."""

    row: int
    n_rivals: int  # the sources among which the stimulus chose it, itself included


@dataclass(frozen=True)
class Target:
    """An effect that was named in advance. Arrays cover the session's channels."""

    words: str
    site: Site | None = None
    pattern: np.ndarray | None = None  # NaN on the channels that it lacks
    filter: np.ndarray | None = None
    marks: np.ndarray | None = None  # of the trials in which a study found it
    # For each session in which it was found, as (3, n_trials): the events, the cause and the
    # effect.
    seen: tuple[np.ndarray, ...] = ()

    def refuse_own_trials(self, session: Session, links: Links) -> None:
        """Raise if it was found in these trials, however they have been preprocessed since."""
        trials = session.trials
        if self.marks is not None and n_shared(_totals(trials), self.marks, _ROUNDING) > 3:
            raise ValueError(_REFUSAL)
        here = np.column_stack([links.cause, links.sources.levels])
        for each in self.seen:
            if _rise_and_fall_alike(each, here, session.layout.events.trials, links.design):
                raise ValueError(_REFUSAL)

    def among(
        self, patterns: np.ndarray, levels: np.ndarray, own_tissue: np.ndarray, trials: Trials
    ) -> Named | None:
        """Return the source that it names, or None if nothing lies there."""
        if self.filter is not None:
            likeness = passed(trials.covs.mean, patterns, self.filter)
            return _best(likeness, likeness >= limits.SAME_WAVEFORM)
        there = (
            np.zeros(len(patterns), bool)
            if self.site is None
            else self.site.makes(patterns, limits.REACH)
        )
        if self.pattern is not None:
            # Under another cap or in another head, it is only known by its place and its look.
            on_scalp, likeness = _likeness(self.pattern, patterns, trials)
            return _best(
                likeness,
                (likeness >= limits.SAME_WAVEFORM) | (there & (on_scalp >= limits.SAME_WAVEFORM)),
            )
        assert self.site is not None
        # The cause responds more than any effect, so it is taken only where it lies nearest.
        nearest = np.where(there, self.site.distances(patterns), np.inf).argmin()
        there = there & (own_tissue == own_tissue[nearest])
        named = _best(f_test(levels, trials.stim, trials.covariates).statistic, there)
        return named and named._replace(n_rivals=int(there.sum()))

    def places(self, grid: DipoleGrid, trials: Trials) -> np.ndarray:
        """Return its positions, in rows. A filter lies at its pattern's dipole."""
        if self.site is not None:
            return self.site.points
        return grid.fit((trials.covs.mean @ self.own_filter(trials))[None]).positions

    def own_filter(self, trials: Trials) -> np.ndarray:
        """Return the minimum-variance filter for its own field, to show where nothing was found."""
        if self.filter is not None:
            return self.filter
        if self.pattern is not None:
            mixer, field = _on_shared_channels(self.pattern, trials)
        else:
            assert self.site is not None
            grid = self.site.grid
            nearest = np.linalg.norm(grid.positions - self.site.centre, axis=1).argmin()
            mixer, field = grid.mixer, grid.bases[nearest, -1]
        whitener = _whitener(mixer, trials)
        return field @ whitener @ whitener.T @ mixer


def _best(scores: np.ndarray, eligible: np.ndarray) -> Named | None:
    return Named(int(np.where(eligible, scores, -1).argmax()), 1) if eligible.any() else None


def _likeness(
    pattern: np.ndarray, patterns: np.ndarray, trials: Trials
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cosines with the pattern: as it looks, and whitened, as its waveform would be."""
    mixer, field = _on_shared_channels(pattern, trials)
    fields, whitener = patterns @ mixer.T, _whitener(mixer, trials)
    with np.errstate(invalid="ignore"):  # a source may lie on other channels alone
        cosines = cosine(fields, field), cosine(fields @ whitener, field @ whitener)
    return np.nan_to_num(cosines[0]), np.nan_to_num(cosines[1])


def _on_shared_channels(pattern: np.ndarray, trials: Trials) -> tuple[np.ndarray, np.ndarray]:
    """Return a map to the channels that it has, scaled and free of a reference, and its image."""
    shared, types = np.isfinite(pattern), trials.channel_types
    eeg = 1.0 * (shared & (types == "eeg"))
    centring = np.eye(len(pattern)) - np.outer(eeg, eeg) / max(eeg.sum(), 1)
    mixer = (centring / np.sqrt(type_variances(np.diag(trials.covs.mean), types)))[shared]
    return mixer, mixer @ np.nan_to_num(pattern)


def _whitener(mixer: np.ndarray, trials: Trials) -> np.ndarray:
    cov = mixer @ trials.covs.mean @ mixer.T
    return data_space(cov, np.zeros(len(cov)), np.arange(len(cov)), None).whitener


# --- Refuse a target that was found in the very trials that are to test it.

_N_MARKS = 16  # trials of a session by which a study knows it again
_ROUNDING = 1e-7  # of a log-bandpower
_REFUSAL = (
    "target was found in these same trials, or in some of them, so it would be tested by the data "
    "that chose it. Take it from other trials or another session, or leave target out."
)


def _refuse_same_values(result: Result, epochs: mne.BaseEpochs) -> None:
    """Raise if the result's filter gives its own values again, in any order."""
    here = np.empty(0)
    with suppress(ValueError), collected_warnings():  # with other channels or times, none can tell
        here = result.log_bandpower(epochs)
    by_chance = max(3, limits.EQUAL_BY_CHANCE * min(len(here), len(result.effect)))
    if n_shared(here, result.effect, _ROUNDING) > by_chance:
        raise ValueError(_REFUSAL)


def marks_of(trials: Trials) -> np.ndarray:
    """Return a few trials' total log-bandpower, which no filter or option changes."""
    return _totals(trials)[:: -(-len(trials) // _N_MARKS)]


def _rise_and_fall_alike(
    seen: np.ndarray, here: np.ndarray, events: np.ndarray, design: Design
) -> bool:
    """Return whether a signal here follows one that was seen, at the same events.

    Two sessions may share a design, but not what their powers do from trial to trial beyond it.
    """
    _, ours, theirs = np.intersect1d(events, seen[0].astype(int), return_indices=True)
    given = design.terms[ours], design.adjustment[ours]
    if len(ours) < _N_MARKS or (dof := len(ours) - span(*given).shape[1]) < limits.LEAST_DOF:
        return False
    left = [unit(residuals(each, *given).T + 1e-300) for each in (here[ours], seen[1:, theirs].T)]
    r = min(1.0, np.abs(left[0] @ left[1].T).max())
    p = Quantity.of_correlation(r, dof - 1).p * 2 * here.shape[1]
    return r > limits.SAME_RECORDING and p < limits.RARE_LEVEL**2


def _totals(trials: Trials) -> np.ndarray:
    return 0.5 * np.log(np.einsum("nrc,nrc->n", trials.covs.factors, trials.covs.factors))


# --- From the argument ``target`` to a place and a field in this session's channels.

_ACCEPTED = "a result, evidence, study, place, beamformer, filter, label, region or position"


def check_target(request: Request, options: Mapping[str, Any]) -> Target | None:
    """Return what ``target`` names, or raise."""
    if (given := options["target"]) is None:
        return None
    with collected_warnings() as about_the_head:
        target = _Reader(request, options).read(given)
    request.warnings.extend(about_the_head)
    return target


class _Reader:
    """Reads each kind of target."""

    def __init__(self, request: Request, options: Mapping[str, Any]) -> None:
        self._request, self._info = request, request.info
        self._forward, self._picks = options["forward"], options["picks"]
        self._frame, self._subjects_dir = options["coord_frame"], options["subjects_dir"]

    def read(self, given: Any) -> Target:
        if isinstance(given, Result):
            return self._of_result(given)
        if isinstance(given, Judged | Place):
            return self._of_record(given)
        if isinstance(given, Beamformer):
            return Target("a beamformer's place", self._of_beamformer(given, None))
        if isinstance(given, tuple) and len(given) == 2 and isinstance(given[0], Beamformer):
            return Target("a beamformer's place", self._of_beamformer(*given))
        if isinstance(given, CauseRegion):
            return Target("a region", region_site(given, self._request.heads))
        if isinstance(given, str) and self._forward is None:  # it names a structure of a head
            raise TypeError(f"target must be {_ACCEPTED}, got {brief(given)}.")
        if is_area(given):
            return Target("an area", self._of_area(given))
        return self._of_numbers(given)

    def _of_record(self, record: Any) -> Target:
        """A study has a place alone, and so has a place that is not a result's effect."""
        if (result := getattr(record, "result", None)) is not None:
            return self._of_result(result, getattr(record, "mni", None))
        site = self._at_mni(record.mni)
        if isinstance(record, Place):
            return Target("a place", site)
        table = pd.DataFrame(record.mediation and record.mediation.trial_table)
        sessions = table.groupby(pd.factorize(table.session)[0]) if len(table) else ()
        seen = tuple(own[["trial", "cause", "effect"]].to_numpy(float).T for _, own in sessions)
        return Target("the place of an earlier study", site, marks=record.marks, seen=seen)

    def _of_result(self, result: Result, mni: np.ndarray | None = None) -> Target:
        if result.info is None:
            raise TypeError("target is a result of fit, which has no channels. Use fit_epochs.")
        if kind := result.artefacts.get("effect"):
            raise ValueError(f"target is no brain source ({kind}), so it cannot be an effect.")
        _refuse_same_values(result, self._request.epochs)
        known = (
            {} if other_cap(result.info, self._info) else dict(zip(result.ch_names, result.pattern))
        )
        pattern = np.array([known.get(name, np.nan) for name in self._info.ch_names])
        enough = np.isfinite(pattern).sum() >= min(geometry.MIN_SENSORS, len(result.pattern))
        mni = (
            template_mni(result.pattern, result.info) if mni is None or np.isnan(mni).any() else mni
        )
        placed = mni is not None and head_grids(self._request.heads, self._forward) is not None
        if not (enough or placed):
            raise ValueError(
                "target shares too few channels with epochs, and one of the two has no positions. "
                "Set a montage, or use the same channels."
            )
        site = self._at_mni(mni) if placed and mni is not None else None
        seen = (np.array([result.selection, result.cause, result.effect]),)
        return Target(
            "the effect of an earlier analysis", site, pattern if enough else None, seen=seen
        )

    def _of_beamformer(self, given: Beamformer, source: Any) -> Site:
        if source is None and (count := sum(map(len, given["vertices"]))) > 1:
            raise ValueError(
                f"target must be a beamformer for one source, but it has {count}. Pass "
                "target=(beamformer, position) or (beamformer, row), or just the position."
            )
        if np.ndim(source):
            source = row_at(given, source, "target", self._forward, self._frame, self._subjects_dir)
        shared = [name for name in self._info.ch_names if name in given["ch_names"]]
        if len(shared) < min(geometry.MIN_SENSORS, self._info["nchan"]):
            if "source_rr" not in given:
                raise ValueError("target is a beamformer for other channels. Give its position.")
            return self._at(given["source_rr"][0])
        try:
            return site_of(given, self._info, self._grids(), source, None)
        except ValueError as error:
            raise ValueError(f"target must be a beamformer for one source: {error}") from error

    def _of_area(self, area: Any) -> Site:
        forward = template_forward(self._info) if self._forward is None else self._forward
        try:
            return region_site(CauseRegion(forward, area), self._request.heads)
        except ValueError as error:
            raise ValueError(str(error).replace("where", "target", 1)) from error

    def _of_numbers(self, given: Any) -> Target:
        if not hasattr(given, "__len__"):
            raise TypeError(f"target must be {_ACCEPTED}, got {type(given).__name__}.")
        if is_position(given, self._info["nchan"]):
            point = to_head(given, "target", self._forward, self._frame, self._subjects_dir)
            frame = "head" if self._frame == "head" else self._frame.upper()
            return Target(f"a position in {frame} coordinates", self._at(point))
        info, names = self._request.epochs.info, self._info.ch_names
        return Target("a filter", filter=filters.weights("target", given, info, names, self._picks))

    def _at_mni(self, mni: np.ndarray) -> Site:
        if not np.isfinite(mni).all():
            raise ValueError("target is a place with no coordinates, so it is no brain source.")
        return self._at(to_head(mni / 1000, "target", self._forward, "mni", self._subjects_dir))

    def _at(self, position: np.ndarray) -> Site:
        grid = self._grids().cortex
        nearest(grid.positions, position, "target")  # which refuses a position outside the head
        return Site(grid, position[None], position)

    def _grids(self) -> Grids:
        if (grids := head_grids(self._request.heads, self._forward)) is None:
            raise ValueError(
                "target is a place, but too few channels have a position. Set a "
                "montage, pass forward, or name the target by a filter."
            )
        return grids
