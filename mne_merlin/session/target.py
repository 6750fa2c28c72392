"""An effect that is named in advance: how it is given, and which source it names."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
import pandas as pd
from mne.beamformer import Beamformer

from .. import limits
from ..head import geometry
from ..head.dipoles import DipoleGrid, Site
from ..head.leadfield import other_cap, template_forward
from ..head.location import Place, template_mni
from ..head.placing import Head
from ..head.pointing import is_position, row_at, to_head
from ..head.region import CauseRegion
from ..head.source_space import is_area, rows_in
from ..inputs import filters
from ..records.evidence import Judged
from ..records.result import Result
from ..search.effects import standardised
from ..search.solution import Solution
from ..signals.covariances import data_space, type_variances
from ..signals.trials import Trials
from ..sources.table import Sources
from ..stats.chain import Choice
from ..stats.design import Design
from ..stats.links import Links
from ..stats.paths import Quantity
from ..utils.linear import cosine, f_test, n_shared, passed, residuals, span, unit
from ..utils.messages import collected_warnings
from ..utils.parallel import single_threaded
from ..utils.terms import brief
from .judging import Hypothesis
from .reading import Session
from .request import Request

# --- Find the source that a target names. No link to the cause has a say in that.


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
            if _rise_and_fall_alike(
                each, here, session.experiment.layout.events.trials, links.design
            ):
                raise ValueError(_REFUSAL)

    @single_threaded()
    def hypothesis(self, session: Session, links: Links) -> Hypothesis:
        """Return the one source that is to be tested."""
        self.refuse_own_trials(session, links)
        sources, words = links.sources, self.words
        if (choice := self._among(sources)) is None:
            solution = Solution.at(self.own_filter(session.trials))
            words += ", where no source was found"
        else:
            solution = Solution.at(sources.filters[choice.row], sources.beside(choice.row))
        session = replace(session, params=session.params | {"target": words})
        record = {"n_effects": 1, "effect": 0, "target": self.words, "at_target": bool(choice)}
        solution = standardised(solution, session.trials.covs.mean)
        return Hypothesis(session, links, solution, choice, record)

    def _among(self, sources: Sources) -> Choice | None:
        """Return the source that it names, or None if nothing lies there."""
        patterns, trials, own_tissue = sources.patterns, sources.trials, sources.of_cause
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
        named = _best(f_test(sources.levels, trials.stim, trials.covariates).statistic, there)
        return named and named._replace(n_at_target=int(there.sum()))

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


def _best(scores: np.ndarray, eligible: np.ndarray) -> Choice | None:
    return Choice(int(np.where(eligible, scores, -1).argmax()), (), 1) if eligible.any() else None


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
    return data_space(cov).whitener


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


def check_target(request: Request) -> Target | None:
    """Return what ``target`` names, or raise."""
    if (given := request.settings.options.target) is None:
        return None
    with collected_warnings() as about_the_head:
        target = _read(given, request)
    request.rows.warnings.extend(about_the_head)
    return target


def _read(given: Any, request: Request) -> Target:
    head, options = request.head, request.settings.options
    if isinstance(given, Result):
        return _of_result(given, request)
    if isinstance(given, Judged | Place):
        return _of_record(given, request)
    if isinstance(given, Beamformer):
        given = given, None
    if isinstance(given, tuple) and len(given) == 2 and isinstance(given[0], Beamformer):
        return Target("a beamformer's place", _of_beamformer(*given, head, options.coord_frame))
    if isinstance(given, CauseRegion):
        return Target("a region", head.site(given))
    # Text names a structure of the user's own head.
    if isinstance(given, str) and head.forward is None:
        raise TypeError(f"target must be {_ACCEPTED}, got {brief(given)}.")
    if is_area(given):
        forward = template_forward(head.info) if head.forward is None else head.forward
        rows_in(forward, given, "target")  # so that a refusal names this argument
        return Target("an area", head.site(CauseRegion(forward, given)))
    if not hasattr(given, "__len__"):
        raise TypeError(f"target must be {_ACCEPTED}, got {type(given).__name__}.")
    if is_position(given, head.info["nchan"]):
        point = to_head(given, "target", head.forward, options.coord_frame, head.subjects_dir)
        frame = "head" if options.coord_frame == "head" else options.coord_frame.upper()
        return Target(f"a position in {frame} coordinates", _site(head, point))
    info, names = request.epochs.info, head.info.ch_names
    return Target("a filter", filter=filters.weights("target", given, info, names, options.picks))


def _of_record(record: Any, request: Request) -> Target:
    """A study has a place alone, and so has a place that is not a result's effect."""
    if (result := getattr(record, "result", None)) is not None:
        return _of_result(result, request, getattr(record, "mni", None))
    site = _at_mni(request.head, record.mni)
    if isinstance(record, Place):
        return Target("a place", site)
    table = pd.DataFrame(record.mediation and record.mediation.trial_table)
    sessions = table.groupby(pd.factorize(table.session)[0]) if len(table) else ()
    seen = tuple(own[["trial", "cause", "effect"]].to_numpy(float).T for _, own in sessions)
    return Target("the place of an earlier study", site, marks=record.marks, seen=seen)


def _of_result(result: Result, request: Request, mni: np.ndarray | None = None) -> Target:
    head = request.head
    if result.info is None:
        raise TypeError("target is a result of fit, which has no channels. Use fit_epochs.")
    if kind := result.artefacts.get("effect"):
        raise ValueError(f"target is no brain source ({kind}), so it cannot be an effect.")
    _refuse_same_values(result, request.epochs)
    known = {} if other_cap(result.info, head.info) else dict(zip(result.ch_names, result.pattern))
    pattern = np.array([known.get(name, np.nan) for name in head.info.ch_names])
    enough = np.isfinite(pattern).sum() >= min(geometry.MIN_SENSORS, len(result.pattern))
    if mni is None or np.isnan(mni).any():
        mni = template_mni(result.pattern, result.info)
    site = None if mni is None or head.cortex is None else _at_mni(head, mni)
    if not enough and site is None:
        raise ValueError(
            "target shares too few channels with epochs, and one of the two has no positions. "
            "Set a montage, or use the same channels."
        )
    seen = (np.array([result.selection, result.cause, result.effect]),)
    return Target("the effect of an earlier analysis", site, pattern if enough else None, seen=seen)


def _of_beamformer(given: Beamformer, source: Any, head: Head, frame: str) -> Site:
    if source is None and (count := sum(map(len, given["vertices"]))) > 1:
        raise ValueError(
            f"target must be a beamformer for one source, but it has {count}. Pass "
            "target=(beamformer, position) or (beamformer, row), or just the position."
        )
    if np.ndim(source):
        source = row_at(given, source, "target", head.forward, frame, head.subjects_dir)
    shared = [name for name in head.info.ch_names if name in given["ch_names"]]
    if len(shared) < min(geometry.MIN_SENSORS, head.info["nchan"]):
        if "source_rr" not in given:
            raise ValueError("target is a beamformer for other channels. Give its position.")
        return _site(head, given["source_rr"][0])
    try:
        return _site(head, given, source)
    except ValueError as error:
        raise ValueError(f"target must be a beamformer for one source: {error}") from error


def _at_mni(head: Head, mni: np.ndarray) -> Site:
    if not np.isfinite(mni).all():
        raise ValueError("target is a place with no coordinates, so it is no brain source.")
    return _site(head, to_head(mni / 1000, "target", head.forward, "mni", head.subjects_dir))


def _site(head: Head, where: Any, source: Any = None) -> Site:
    if (site := head.site(where, source)) is None:
        raise ValueError(
            "target is a place, but too few channels have a position. Set a montage, pass forward, "
            "or name the target by a filter."
        )
    return site
