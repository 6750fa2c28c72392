"""Which signal is the cause. Every analysis takes it from here.

`choose_cause` finds the source that a beamformer or a region asks for by its place. A beamformer
takes whatever differs from its lead field for interference. No head model is exact, so it cancels
the very source that it points at, the more so the stronger that is. A blind separation needs no
head model, which then only has to say roughly where each source lies.

`measure_cause` then measures that source as cleanly as the separation allows.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.special

from .. import limits
from ..head.dipoles import Site
from ..inputs.filters import LOADINGS
from ..signals.covariances import Covariances, type_variances
from ..signals.spectra import as_complex
from ..signals.trials import Trials
from ..utils.linear import (
    explained,
    f_test,
    joint_patterns,
    residuals,
    stimulus_axis,
    waveform_correlations,
)
from .coherent import Coupling, dipolar_pairs
from .separation import Separation
from .settings import Settings

# --- What it is, in a filter's output, that responds to the stimulus.
# As one source grows, so does each channel's covariance with any filter that passes some of it, in
# proportion to the source's own pattern. This holds however little of it the filter passes, and
# needs no head model.

_USUAL_MIXTURE = 0.1  # of a separated source's power, that belongs to others


class Responding(NamedTuple):
    """A filter that is aimed at what responds in another. It passes unit variance."""

    filter: np.ndarray
    # Each trial's log-bandpower through the filter that the other trials give, which cannot have
    # been fitted to that trial's own stimulus.
    level: np.ndarray


class Responses:
    """The trials in the coordinates of separated sources, whose errors are nearly independent."""

    def __init__(
        self, covs: Covariances, blind: np.ndarray, stim: np.ndarray, nuisance: np.ndarray
    ) -> None:
        self._covs, self._blind, self._stim, self._nuisance = covs, blind, stim, nuisance
        weights = 1 / covs.powers(blind).mean(axis=1)  # so that no loud trial dominates
        self._weights = weights / weights.mean()
        self._cov = covs.weighted_mean(self._weights)
        self._to_filter = np.linalg.solve(blind @ self._cov @ blind.T, blind)

    def aim(self, w: np.ndarray) -> Responding:
        """Return the minimum-variance filter for the pattern of the response in ``w``."""
        covs, w = self._covs, w / np.sqrt(w @ self._cov @ w)
        passed = covs.outputs(w)
        with_sources = (passed[:, None] @ covs.factors)[:, 0] @ self._blind.T
        axis = stimulus_axis(self._stim, residuals(covs.levels(w), self._nuisance))
        dose = self._weights * residuals(axis, self._nuisance)
        growth = dose * np.sum(passed**2, axis=1)
        if not growth.sum():  # as when the nuisance determines the stimulus
            return Responding(covs.standardised(w[None])[0], covs.levels(w))
        along = np.outer(growth, self._blind @ self._cov @ w)
        across = dose[:, None] * with_sources - along
        aimed = self._shrunk(w, growth.sum(), across.sum(axis=0), across)
        held_out = self._shrunk(w, growth.sum() - growth, across.sum(axis=0) - across, across)
        outputs = np.einsum("nrc,nc->nr", covs.factors, covs.standardised(held_out))
        level = 0.5 * np.log(np.maximum(np.sum(outputs**2, axis=1), np.finfo(float).tiny))
        return Responding(covs.standardised(aimed)[0], level)

    def _shrunk(
        self, w: np.ndarray, growth: np.ndarray, sums: np.ndarray, terms: np.ndarray
    ) -> np.ndarray:
        """Add to ``w`` the part of ``sums / growth`` that is more than noise, by Wiener's rule."""
        growth, variances = np.reshape(growth, (-1, 1)), np.sum(terms**2, axis=0)
        signal = _USUAL_MIXTURE * growth**2
        trusted = np.maximum(signal / (signal + variances.sum()), _evident_share(terms))
        return w + trusted * sums / growth @ self._to_filter


def _evident_share(terms: np.ndarray) -> float:
    """Return James and Stein's factor for the columns' sums, or 0 if they may well be chance."""
    dof = terms.shape[1] - 1
    chi_square = np.sum(terms.sum(axis=0) ** 2 / np.maximum(np.sum(terms**2, axis=0), 1e-300))
    return (
        float(1 - dof / chi_square)
        if scipy.special.chdtrc(dof, chi_square) < limits.RARE_LEVEL
        else 0.0
    )


# --- Which signal is the cause. Every analysis takes it from here.


def strongest_at(site: Site, separation: Separation) -> np.ndarray | None:
    """Return the filter of a site's main source, if it has one. The stimulus has no say."""
    filters = separation.sources()[0]
    coherent, of_coherent = _of_coherent_pairs(site, separation)
    patterns = np.vstack([filters @ separation.covs.mean, of_coherent])
    filters, there = np.vstack([filters, coherent]), site.makes(patterns, limits.BLIND_REACH)
    powers = np.sum((patterns @ site.grid.mixer.T) ** 2, axis=1)
    scores = powers * np.exp(-0.5 * (site.distances(patterns) / limits.MARGIN) ** 2)
    return filters[np.where(there, scores, -1).argmax()] if there.any() else None


def _of_coherent_pairs(site: Site, separation: Separation) -> tuple[np.ndarray, np.ndarray]:
    """Return the filters and the patterns of sources that share their waveform with another.

    A beamformer cancels such a source with its partner, and no blindly separated one lies there.
    """
    cov, pairs = separation.covs.mean, dipolar_pairs(separation, separation.sources()[0], site.grid)
    patterns = [joint_patterns(cov, pair) for pair in pairs]
    return np.reshape(pairs, (-1, len(cov))), np.reshape(patterns, (-1, len(cov)))


class CauseChoice(NamedTuple):
    """The filter that is taken for the cause, and what was seen at its place."""

    filter: np.ndarray  # with the sign and the size of output that the given one has
    replaced: bool  # whether that is another than the given one
    # What takes each trial's log-bandpower to the one through the filter that the others give.
    held_out_change: np.ndarray
    rivals: np.ndarray | None  # (n_trials, n_candidates): the log-bandpower of all that could win
    likeness: float  # the correlation of the given filter's waveform with the responding source's
    doubts: list[str]  # keys of `FAULTS`


def choose_cause(
    site: Site,
    given: np.ndarray,
    separation: Separation,
    design: tuple[np.ndarray, np.ndarray],
    adapts: bool,
    own_filter: bool,
) -> CauseChoice:
    """Compare the given filters with the sources at the site, by the stimulus and the nuisance.

    Unless it ``adapts``, the first filter stays, and the comparison only raises doubts.
    ``own_filter`` says that this filter is the user's, and not one of a region's beamformers.
    """
    candidates = _Candidates(site, given, separation, *design, brief=not adapts)
    if not adapts:
        return candidates.compare()
    return _with_coherent(candidates.adapt(own_filter), site, given[0], separation, design)


def _with_coherent(
    choice: CauseChoice,
    site: Site,
    v: np.ndarray,
    separation: Separation,
    design: tuple[np.ndarray, np.ndarray],
) -> CauseChoice:
    """Prefer one of a coherent pair that lies at the site and clearly responds.

    The choice stands if it is a source of its own that responds more.
    """
    covs, (filters, patterns) = separation.covs, _of_coherent_pairs(site, separation)
    if not len(filters):
        return choice
    row = int(site.distances(patterns).argmin())
    w, cov = filters[row], covs.mean
    tests = f_test(covs.levels(np.array([w, choice.filter])), *design)
    pair = filters[[row, row ^ 1]]
    passes = waveform_correlations(cov, pair, choice.filter[None])
    in_pair = (passes.T @ np.linalg.solve(pair @ cov @ pair.T, passes)).item()
    is_outdone = in_pair < limits.RELATED_WAVEFORM**2 and tests.statistic[1] > tests.statistic[0]
    responds = tests.p[0] < limits.RARE_LEVEL
    if is_outdone or not (responds and site.makes(patterns, limits.REACH)[row]):
        return choice
    assert choice.rivals is not None
    likeness = abs(waveform_correlations(cov, w[None], v[None]).item())
    rivals = np.column_stack([choice.rivals, covs.levels(w)])
    replaced = likeness < limits.PURE_WAVEFORM
    w = w * np.copysign(np.sqrt(v @ cov @ v), w @ cov @ v) if replaced else v
    return CauseChoice(w, replaced, np.zeros(len(covs)), rivals, likeness, [])


class _Candidates:
    """The given filters, of which the first is the cause unless another is shown to be, and then
    the separated sources. Each is aimed at what responds in it, and placed by that.
    """

    def __init__(
        self,
        site: Site,
        given: np.ndarray,
        separation: Separation,
        stim: np.ndarray,
        nuisance: np.ndarray,
        brief: bool = False,
    ) -> None:
        """A ``brief`` look ends at once if the first filter passes a source that responds."""
        covs, blind = separation.covs, separation.sources()[0]
        self._site, self._covs, self._n_given = site, covs, len(given)
        self._blind, self._design = blind, (stim, nuisance)
        # A poor dipole fit may have misplaced a source by as much again.
        self._around = site.holds(site.positions(blind @ covs.mean), 2 * limits.REACH)
        likeness = np.abs(waveform_correlations(covs.mean, given[:1], blind))[0]
        self._purity = likeness.max()
        if (
            brief
            and self._purity >= limits.PURE_WAVEFORM
            and f_test(covs.levels(given[0]), stim, nuisance).p < limits.RARE_LEVEL
        ):
            self._around = likeness == self._purity
        self._filters = np.vstack([given, blind[self._around]])
        responses = Responses(covs, blind, stim, nuisance)
        self._aimed = [responses.aim(w) for w in self._filters]
        self._patterns = np.array([each.filter for each in self._aimed]) @ covs.mean
        self._tests = f_test(np.column_stack([each.level for each in self._aimed]), stim, nuisance)

    @cached_property
    def _at_site(self) -> np.ndarray:
        """A given filter was made for the site, so a poor dipole fit does not count against it.

        But its pattern lies there by construction, so it goes with whatever makes it respond.
        """
        found, given = self._site.makes(self._patterns, limits.REACH), slice(self._n_given)
        of_blind = np.zeros(len(self._blind), bool)
        of_blind[self._around] = found[self._n_given :]
        found[given] = self._site.holds(self._site.positions(self._patterns[given]), limits.REACH)
        found[given] &= ~self._respond_through(self._blind[~of_blind])
        return found

    def _respond_through(self, sources: np.ndarray) -> np.ndarray:
        """Return which given filters owe most of their response to these separated sources.

        Each source's response reaches a filter in proportion to its share of the filter's power.
        """
        if not len(sources):
            return np.zeros(self._n_given, bool)
        levels = self._covs.levels(sources)
        responding = f_test(levels, *self._design).p <= limits.USUAL_LEVEL
        shares = (self._patterns[: self._n_given] @ sources.T) ** 2 * responding
        given = np.column_stack([each.level for each in self._aimed[: self._n_given]])
        leaked, own = (explained(each, *self._design) for each in (levels @ shares.T, given))
        return np.sum(leaked * own, axis=0) > limits.MAJORITY * np.sum(own**2, axis=0)

    def _likeness(self, row: int) -> float:
        pair = self._filters[:1], self._aimed[row].filter[None]
        return abs(waveform_correlations(self._covs.mean, *pair).item())

    def adapt(self, own_filter: bool) -> CauseChoice:
        """Take what responds most."""
        covs, v, row = self._covs, self._filters[0], self._best(own_filter)
        likeness = 1.0 if row is None else self._likeness(row)
        replaced = row is not None and not (own_filter and self._passes(likeness))
        w, change = v, np.zeros(len(covs))
        if row is not None and replaced:
            source, level = self._aimed[row]
            w = source * np.copysign(np.sqrt(v @ covs.mean @ v), source @ covs.mean @ v)
            change = level - covs.levels(w)
        rivals = self._site.makes(self._filters @ covs.mean, limits.REACH)
        rivals[: self._n_given] = True
        is_single = self._purity >= limits.PURE_WAVEFORM and not replaced
        responds_around = self._tests.p.min() * len(self._filters) <= limits.USUAL_LEVEL
        doubts = ["elsewhere"] if row is None and self._responds[0] and not self._at_site[0] else []
        doubts += ["faint"] if responds_around or not is_single else []
        levels = covs.levels(self._filters[rivals])
        return CauseChoice(w, replaced, change - change.mean(), levels, likeness, doubts)

    def compare(self) -> CauseChoice:
        """Keep the first filter, and say whether it misses a source that clearly responds more."""
        row = self._best(own_filter=True)
        likeness = 1.0 if row is None else self._likeness(row)
        responds = bool(row) and self._tests.p[row] * len(self._filters) < limits.RARE_LEVEL
        doubts = ["missed"] if responds and likeness < limits.SAME_WAVEFORM else []
        doubts += ["faint"] if self._purity < limits.PURE_WAVEFORM else []
        unchanged = np.zeros(len(self._covs))
        return CauseChoice(self._filters[0], False, unchanged, None, likeness, doubts)

    @property
    def _responds(self) -> np.ndarray:
        return self._tests.p * max(1, self._at_site.sum()) <= limits.USUAL_LEVEL

    def _best(self, own_filter: bool) -> int | None:
        responds = self._responds
        if responds[0] and self._at_site[0] and self._passes(self._likeness(0)):
            return 0
        eligible = self._at_site & (responds | (not own_filter))
        eligible[: self._n_given] &= ~self._pass_any(self._at_site & responds)
        strengths = np.where(eligible, self._tests.statistic, -1)
        return int(strengths.argmax()) if eligible.any() else None

    def _pass_any(self, rows: np.ndarray) -> np.ndarray:
        """Return which given filters pass much of a separated source among these rows.

        They must give way to it: a mixture of two sources that respond would respond most of all,
        and the second would then seem to follow the cause.
        """
        sources = self._filters[self._n_given :][rows[self._n_given :]]
        return np.any(
            np.abs(self._patterns[: self._n_given] @ sources.T) > limits.RELATED_WAVEFORM, axis=1
        )

    def _passes(self, likeness: float) -> bool:
        """Return whether the first filter passes one source, which is this like it."""
        return bool(min(likeness, self._purity) >= limits.PURE_WAVEFORM)


class Cause(NamedTuple):
    """The cause, as it is tested."""

    level: np.ndarray  # (n_trials,): log-bandpower
    pattern: np.ndarray | None
    filter: np.ndarray | None  # of its waveform, if it has one
    spectra: np.ndarray  # (n_trials, n_bins): that waveform in its own band, or no bins
    separated: bool  # whether a separated source stands in for the output of v
    rivals: tuple[np.ndarray, ...] = ()  # the levels between which the stimulus helped to choose


def measure_cause(
    trials: Trials,
    settings: Settings,
    separation: Separation,
    filters: np.ndarray,
    coupling: Coupling | None,
    unload: bool,
) -> tuple[Cause, np.ndarray]:
    """Return the cause, and how like it each of the separated ``filters`` is, from 0 to 1.

    A beamformer passes background as well. So a separated source stands in for it where that is
    clearly purer, or was separated from an effect that shares its waveform. With ``unload``, its
    regularisation is undone instead.
    """
    pattern = settings.pattern_of_cause(trials)
    cause = Cause(trials.cause, pattern, trials.v, as_complex(trials.cause_coefs), False)
    if pattern is None:
        return cause, np.zeros(len(filters))
    size = np.linalg.norm(pattern @ separation.space.whitener) or 1.0
    likeness = np.abs(filters @ pattern) / size
    if coupling is not None:  # v mixes the pair
        likeness[coupling.replaced] = np.eye(len(coupling.replaced))[0]
        cause = cause._replace(filter=coupling.filters[0])
    if unload and coupling is None:
        w = _unloaded(trials, separation.space.whitener)
        own = trials.covs.mean @ w if settings.cause_pattern is None else pattern
        return Cause(trials.covs.levels(w), own, w, trials.spectra(w), False), likeness
    refinable = trials.shares_band and settings.cause_pattern is None and settings.search is None
    if not refinable or likeness.max() <= limits.SAME_WAVEFORM:
        return cause, likeness
    w = filters[likeness.argmax()]
    pattern = trials.covs.mean @ w if coupling is None else coupling.patterns[0]
    level = trials.covs.levels(w)
    diluted = likeness.max() < limits.PURE_WAVEFORM and _is_diluted(trials, level)
    if settings.exact_cause:
        return cause._replace(pattern=pattern), likeness
    could_replace = coupling is not None or likeness.max() < limits.PURE_WAVEFORM
    rivals = (trials.cause, level) if could_replace else ()
    if coupling is not None or diluted:
        return Cause(level, pattern, w, trials.spectra(w), True, rivals), likeness
    return cause._replace(pattern=pattern, rivals=rivals), likeness


def _is_diluted(trials: Trials, source: np.ndarray) -> bool:
    """Return whether the output of v responds clearly less than this source does.

    Where it does not, the filter is as pure as the separation, which has errors of its own.
    """
    both = np.column_stack([trials.cause, source])
    of_filter, of_source = np.std(explained(both, trials.stim, trials.covariates), axis=0)
    return trials.band.n_bins > 1 and of_filter < limits.PURE_WAVEFORM * of_source


def _unloaded(trials: Trials, whitener: np.ndarray) -> np.ndarray:
    """Undo as much of the filter's loading as makes its output most like a single source.

    Noise in the cause attenuates the mediated share in every participant alike, so no number of
    them averages it out. A mixture's power varies less between trials than a source's does. So at
    unit variance, the purest output has the lowest mean log power. The stimulus has no say in this.
    """
    assert trials.v is not None
    cov = trials.covs.mean
    fields = implied_fields(trials.v, cov, trials.channel_types)
    filters = trials.covs.standardised(fields @ whitener @ whitener.T)
    faithful = filters @ cov @ filters[0] > limits.RELATED_WAVEFORM
    return filters[np.where(faithful, trials.covs.levels(filters).mean(axis=0), np.inf).argmin()]


def implied_fields(w: np.ndarray, cov: np.ndarray, types: np.ndarray) -> np.ndarray:
    """Return the lead fields for which ``w`` would be the beamformer, by its loading."""
    return cov @ w + np.outer(LOADINGS, type_variances(np.diag(cov), types) * w)
