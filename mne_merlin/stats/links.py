"""The one model of the link from the cause to each source. It chooses the effect, and tests it.

A link shows between trials, in what the stimulus and the design leave of each trial's power. If it
acts from moment to moment, it shows within trials too, where it is far less confounded by rhythms
that rise and fall together. So each source gets a slope at either time scale, given the fluctuation
that the *other* sources share there. Trials are the unit of all errors. A link counts if the slope
between trials shows it, or the two pooled do, so a chain that acts only from trial to trial is not
diluted by what happens within them.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

from .. import limits
from ..signals import envelopes
from ..sources.table import Sources
from ..utils.linear import f_test, residuals, span, thin_svd
from ..utils.terms import BRAIN, CAUSE, DELAYED
from .design import LAST_TRIAL, Design
from .paths import Path, PathModel, slope_variance
from .share import link_basis

COHERENT, LINKED, MEDIATED = 1, 2, 3  # how far a source gets; the first only shares a waveform
_AT_ONCE = 16  # sources whose waveforms are held in memory
_SLOPES = np.geomspace(1, 30, 40)  # multiples of the weakest link that counts, each tried in turn


class Moments(NamedTuple):
    """Each trial's sums of products of the cause, x, and each source, y: (n_trials, n_sources)."""

    xx: np.ndarray
    xy: np.ndarray
    yy: np.ndarray
    n_values: int  # per trial
    n_given: int  # the degrees of freedom that each of them has lost

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, n_given: int) -> "Moments":
        """Sum arrays of shape (n_trials, n_sources, n_values)."""
        products = (np.einsum("nsv,nsv->ns", *pair) for pair in ((x, x), (x, y), (y, y)))
        return cls(next(products), next(products), next(products), x.shape[2], n_given)

    def slope(self, index: np.ndarray | slice = slice(None), clustered: bool = False) -> Path:
        """Regress y on x in these trials. ``clustered`` errors may depend on each other in one."""
        xx, xy, yy = self.xx[index], self.xy[index], self.yy[index]
        spread, dof = np.maximum(xx.sum(axis=0), 1e-24), max(1, len(xx) - self.n_given - 1)
        estimate = xy.sum(axis=0) / spread
        left = np.maximum(yy.sum(axis=0) - estimate**2 * spread, 1e-24)
        variance = left / (dof * self.n_values) / spread
        if clustered:
            sandwich = np.sum((xy - estimate * xx) ** 2, axis=0) / spread**2 * len(xx) / dof
            variance = np.maximum(variance, sandwich)
        return Path(estimate, variance, dof)

    def slope_within(self, dose: np.ndarray, index: np.ndarray | slice = slice(None)) -> Path:
        """Return the slope within trials or, where it differs between conditions, the weaker one.

        A response whose onset or duration varies makes two unlinked sources rise and fall together,
        as far as the stimulus evokes it. A link acts in every condition.
        """
        trials, whole = np.arange(len(dose))[index], self.slope(index, clustered=True)
        high = dose[trials] > dose[trials].mean()
        if min(high.sum(), (~high).sum()) < limits.LEAST_DOF:
            return whole
        alone = self._replace(n_given=1)
        first, second = (alone.slope(trials[each], clustered=True) for each in (high, ~high))
        differs = first.minus(second).p < limits.DESIGN_LEVEL
        in_first = np.sign(whole.estimate) * (first.estimate - second.estimate) < 0
        weaker = np.where(in_first, first[:2], second[:2])
        estimate, variance = np.where(differs, weaker, whole[:2])
        return Path(estimate, variance, whole.dof)

    def spread(self) -> np.ndarray:
        """Return the ratio of y's standard deviation to x's."""
        return np.sqrt(self.yy.sum(axis=0) / np.maximum(self.xx.sum(axis=0), 1e-24))

    def turned(self) -> "Moments":
        """Return those of the cause on each source."""
        return self._replace(xx=self.yy, yy=self.xx)


class _Within(NamedTuple):
    """What happens within trials."""

    adjusted: Moments  # without the shared fluctuation
    unadjusted: Moments
    weights: np.ndarray  # of each source in that fluctuation


class Links:
    """The slopes of every source of a table: on the cause, and on the stimulus."""

    def __init__(self, sources: Sources, design: Design) -> None:
        self.sources, self.design, self.cause = sources, design, sources.cause.level
        self.given = design.terms, design.adjustment
        self.basis = link_basis(self.cause, design.curved)
        self.dose = design.dose
        left = residuals(sources.levels, *self.given)
        factors = _factors_without_each(left, ~sources.of_cause, design.adjustment.shape[1])
        last = residuals(design.last(sources.levels), *self.given)
        # For each source, orthonormal: the fluctuation between trials that all the others share,
        # and its own level in the trial before.
        self.shared = [_with_column(*each) for each in zip(factors, last.T)]
        self._between, self.between = self._between_trials(left)
        nuisance = np.hstack([design.other_contrasts, design.adjustment])
        self._model = PathModel(self.cause, self.dose, nuisance, left[:, :0], design.order)
        self.first, self.total = map(self._model.response, (self.cause, sources.levels))

    def _between_trials(self, left: np.ndarray) -> tuple[Moments, Path]:
        """Do what `PathModel.link` does, for all sources at once, each with its own columns."""
        given, widths = span(*self.given), np.array([each.shape[1] for each in self.shared])
        own = np.zeros((len(left), len(widths), widths.max()))
        for row, columns in enumerate(self.shared):
            own[:, row, : widths[row]] = columns
        cause = np.broadcast_to(residuals(self.cause, *self.given)[:, None], left.shape)
        x, y = (
            each - np.einsum("nsk,sk->ns", own, np.einsum("nsk,ns->sk", own, each))
            for each in (cause, left)
        )
        moments = Moments.of(x[:, :, None], y[:, :, None], given.shape[1] + widths.max())
        (estimate, _, dof), size = moments.slope(), np.maximum(np.linalg.norm(x, axis=0), 1e-12)
        model = [given[:, None], own, (x / size)[:, :, None]]
        dofs = len(x) - given.shape[1] - widths - 1
        variance = slope_variance(x / size**2, y - estimate * x, model, dofs, self.design.order)
        return moments, Path(estimate, np.maximum(variance, 1e-300), dof)

    @property
    def has_within(self) -> bool:
        """Whether the trials can show a link within them."""
        dof = len(self.cause) - self._mean_courses.shape[1]
        return len(self.sources.times) > 0 and dof >= limits.LEAST_DOF

    @cached_property
    def within(self) -> Path | None:
        """Each source's slope on the cause within trials, if they can show one."""
        return self.moments.slope_within(self.dose) if self.has_within else None

    @cached_property
    def in_bursts(self) -> Path | None:
        """The same or, if trials are too short for that, the slope of their halves' differences."""
        if self.within is not None or self.sources.cause.filter is None:
            return self.within
        if (halves := self.sources.halves(slice(None))) is None:
            return None
        of_cause = np.diff(self.sources.trials.band.halves(self.sources.cause.spectra))[:, 0]
        model = PathModel(
            of_cause, self.dose, np.hstack(self.given), np.empty((len(halves), 0)), None
        )
        return model.link(np.diff(halves)[..., 0])

    @property
    def moments(self) -> Moments:
        """What those slopes are estimated from."""
        return self._within.adjusted

    @cached_property
    def _within(self) -> _Within:
        changes = self._beyond_the_design(envelopes.slow_changes(self.sources.courses))
        cause, sources = np.broadcast_arrays(changes[:, :1], changes[:, 1:])
        weights = _leading_factor(sources, ~self.sources.of_cause)
        factor = np.einsum("nsv,s->nv", sources, weights)[:, None] - sources * weights[:, None]
        n_given = self._mean_courses.shape[1]
        adjusted = Moments.of(_without(cause, factor), _without(sources, factor), n_given)
        return _Within(adjusted, Moments.of(cause, sources, n_given), weights)

    @cached_property
    def _mean_courses(self) -> np.ndarray:
        return span(self.sources.trials.conditions, self.design.adjustment)

    def _beyond_the_design(self, courses: np.ndarray) -> np.ndarray:
        """Remove each condition's mean course, and all else that the design predicts."""
        basis = self._mean_courses
        return courses - np.tensordot(basis, np.tensordot(basis, courses, (0, 0)), 1)

    @cached_property
    def _responses(self) -> Moments:
        """Those of the cause and then of each source, for resamples."""
        given = self.design.other_contrasts, self.design.adjustment
        levels = residuals(np.column_stack([self.cause, self.sources.levels]), *given)
        dose = np.broadcast_to(residuals(self.dose, *given)[:, None], levels.shape)
        return Moments.of(dose[:, :, None], levels[:, :, None], span(*given).shape[1])

    @cached_property
    def _log_courses(self) -> np.ndarray:
        return envelopes.log_amplitudes(self.sources.courses)

    def envelopes(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """Return what is left of the cause's log envelope and of a source's, within each trial."""
        levels = self._log_courses
        weights = self._within.weights * (np.arange(len(self.sources)) != row)
        factor = weights.astype(levels.dtype) @ levels[:, 1:]
        effect = envelopes.log_amplitudes(self.sources.whitened_course(row))
        signals = self._beyond_the_design(np.stack([levels[:, 0], effect, factor], 1))
        signals -= signals.mean(axis=2, keepdims=True)
        cause, effect = _without(signals[:, :2], signals[:, 2:]).swapaxes(0, 1)
        return cause, effect

    @property
    def testable(self) -> bool:
        """Whether the trials are enough for a verdict of their own."""
        n_given = span(*self.given).shape[1]
        n_columns = span(self.basis(self.cause), *self.given).shape[1]
        return n_columns > n_given and len(self.cause) - n_columns >= limits.LEAST_DOF_ALONE

    def within_share(self, row: int, reverse: bool = False) -> float:
        """Return the slope within trials, as a share of that which the two responses imply."""
        first, total = self.first, self.total.at(row)
        if min(abs(first.t), abs(total.t)) <= limits.STANDARD_ERRORS:  # there is nothing to carry
            return np.nan
        slope = self.moments.turned().slope_within(self.dose) if reverse else self.within
        assert slope is not None
        implied = first.estimate / total.estimate if reverse else total.estimate / first.estimate
        return float(slope.estimate[row] / implied)

    def slope(self, row: int, kept: np.ndarray, pooled: bool) -> Path:
        """Return a source's slope on the cause in some of the trials."""
        given = self.dose[kept], np.hstack(self.given)[kept], self.shared[row][kept]
        between = PathModel(self.cause[kept], *given, None).link(self.sources.levels[kept, row])
        if not pooled:
            return between
        return between.pooled_with(self.moments.slope_within(self.dose, kept).at(row))

    def unadjusted_within(self, row: int) -> Path:
        """Return the slope within trials, before the shared fluctuation is removed."""
        return self._within.unadjusted.slope(clustered=True).at(row)

    def spread(self, row: int, pooled: bool) -> float:
        """Return the ratio of a source's standard deviation to the cause's, at one time scale."""
        between = self._between.spread()[row]
        if not pooled or self.within is None:
            return float(between)
        weights = 1 / np.array([self.between.variance[row], self.within.variance[row]])
        return float(
            np.sqrt(np.average([between**2, self._within.adjusted.spread()[row] ** 2], 0, weights))
        )

    @cached_property
    def p_values(self) -> np.ndarray:
        """Against no link, as (2, n_sources): between trials, and pooled. The two share a level."""
        if not self.design.curved:
            if self.within is None:
                return np.array([self.between.p, np.ones(len(self.sources))])
            both = np.array([self.between.p, self.between.pooled_with(self.within).p])
            return np.minimum(both / self._levels[:, None], 1)
        columns, levels = self.basis(self.cause), self.sources.levels.T
        tests = [f_test(y, columns, *self.given, shared) for y, shared in zip(levels, self.shared)]
        return np.array([[float(each.p) for each in tests], np.ones(len(tests))])

    @property
    def _levels(self) -> np.ndarray:
        """The shares of the level for the slope between trials and for the pooled one."""
        share = limits.LEVEL_BETWEEN_TRIALS if self.has_within else 1.0
        return np.array([share, 1 - share])

    def strengths(self, level: float) -> np.ndarray:
        """Return a weight for each source whose link passes this level, and else 0.

        It is the link's chi-square, but less for the faint couplings that many rhythms have.
        """
        p, scales = self.p_values.min(axis=0), (self.between, self.within or self.between)
        sizes = np.max([np.abs(each.estimate) for each in scales], axis=0) / self._between.spread()
        faintness = 1 if self.design.curved else np.minimum(1, sizes / limits.SMALL_LINK) ** 4
        return np.where(p <= level, _z(p) ** 2 * faintness, 0)

    @property
    def n_shared(self) -> int:
        """How many principal components of the other sources are allowed for."""
        return max(each.shape[1] for each in self.shared) - (LAST_TRIAL in self.design.allowed_for)

    def shows_within(self, row: int) -> bool:
        """Return whether a source's link acts within trials, at least half as much as between."""
        if self.within is None or self.design.curved:
            return False
        within, between = self.within.at(row), self.between.at(row)
        shown = within.p * len(self.sources) <= limits.USUAL_LEVEL
        return bool(shown and abs(within.estimate) > limits.SHARE_BOUNDS[0] * abs(between.estimate))

    def least_p(self) -> float:
        """Return the p-value of the best link, corrected for the number of sources."""
        apart = ~self.sources.of_cause
        return float(self.p_values[:, apart].min(initial=1) * len(self.sources))

    def scores(
        self, index: np.ndarray | slice = slice(None), n_effects: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return how much each source is like an effect, and how far it gets in the tests.

        The score is the weaker of two z-statistics: its link to the cause, of either sign, and its
        response to the stimulus in the direction which that link predicts. Its stage is `LINKED` if
        both are significant, and `MEDIATED` if the mediated share is shown to be large as well.
        Each kind of evidence is consulted only while the effects have not all been found: the
        slopes between trials, then those pooled with the slopes within, and then the waveforms.
        """
        first, total, between = float(self.first.estimate), self.total, self.between
        if not isinstance(index, slice):  # a resample has no order, and no test rests on it
            responses, between = self._responses.slope(index), self._between.slope(index)
            first, total = responses.estimate[0], responses.at(np.arange(1, 1 + len(self.sources)))
        is_brain, levels = self.sources.kinds == BRAIN, self._levels
        score, stage = _scored(first, between, total, levels[0])
        if self.has_within and np.sum(stage[is_brain] == MEDIATED) < n_effects:
            pooled = between.pooled_with(self.moments.slope_within(self.dose, index))
            score, stage = np.maximum((score, stage), _scored(first, pooled, total, levels[1]))
        coherent = self.sources.coupled
        if np.sum(stage[is_brain] >= LINKED) < n_effects:
            weaker, shares_waveform = self._coherent(total)
            coherent = coherent | shares_waveform
            score = np.where(coherent & (stage < LINKED), weaker, score)
        return score, np.maximum(stage, COHERENT * coherent)

    def _coherent(self, total: Path) -> tuple[np.ndarray, np.ndarray]:
        """Return the weaker z-statistic of each source's lagged coherence and of its response.

        Which sources may receive the cause's waveform is returned too.
        """
        z, strong = self._waveforms
        weaker = np.minimum(z, np.abs(total.t))
        return weaker, strong | (weaker > _z(limits.RARE_LEVEL / len(self.sources)))

    @cached_property
    def _waveforms(self) -> tuple[np.ndarray, np.ndarray]:
        """Each source's lagged coherence with the cause: its z-statistic, and if it is strong."""
        sources, trials = self.sources, self.sources.trials
        z, medians = np.zeros((2, len(sources)))
        if trials.shares_waveform and sources.cause.filter is not None:
            for rows in np.array_split(np.arange(len(sources)), -(-len(sources) // _AT_ONCE)):
                pairs = trials.pairs(sources.cause.filter, sources.filters[rows])
                z[rows], medians[rows] = pairs.lagged_z(), np.median(pairs.lagged_by_part(), axis=1)
        return z, medians >= limits.STRONG_LAG

    def scores_of(self, levels: np.ndarray) -> np.ndarray:
        """Return the same score for signals that are not in the table, from between trials."""
        link, total = self._model.link(levels), self._model.response(levels)
        return np.minimum(np.abs(link.t), np.sign(self.first.estimate * link.estimate) * total.t)

    def choose(self, scores: np.ndarray, stages: np.ndarray, taken: Sequence[int] = ()) -> int:
        """Return the row of the effect: the best brain source that is not yet taken.

        What may be the cause's own delayed field is taken only if its links are shown, and those of
        no brain source are. Anything else is taken only if nothing is left.
        """
        kinds = self.sources.kinds
        brain, linked = kinds == BRAIN, stages > 0
        if self.sources.cause_artefact:  # as in the wrong units, where nothing fits a dipole
            brain = ~self.sources.of_cause
        cases = [brain & linked, (kinds == DELAYED) & linked, brain, kinds != CAUSE]
        rank = np.select(cases, [3 + stages, 3, 2, 1])
        rank[list(taken)] = -1
        return int(np.lexsort((np.nan_to_num(scores, nan=-np.inf), rank))[-1])

    def winning_artefact(self) -> str | None:
        """Return the kind of artefact that would have been chosen, if artefacts could be."""
        best = self.sources.kinds[np.lexsort((*self.scores(), ~self.sources.of_cause))[-1]]
        return None if best in (BRAIN, CAUSE, DELAYED) else best

    @cached_property
    def excluded(self) -> np.ndarray:
        """Which sources are shown to be no effect: between trials, within them and by waveform.

        A cause that came as values has noise of unknown size, which can hide any link.
        """
        if self.sources.cause.filter is None:
            return np.zeros(len(self.sources), bool)
        if self.design.curved:  # only the strengths of the two links are comparable
            reach = f_test(self.sources.levels, *self.given).p
            z = np.minimum(_z(self.p_values[0] / 2), _z(reach / 2)) + limits.STANDARD_ERRORS
            return np.tanh(z / np.sqrt(self.between.dof)) < limits.SMALL_LINK
        first, excluded = float(self.first.estimate), ~self._coherent(self.total)[1]
        scales = [(self.between, self._between)]
        scales += [] if self.within is None else [(self.within, self._within.adjusted)]
        for link, moments in scales:
            least = limits.SMALL_LINK * moments.spread()
            excluded &= excludes_chain(first, link, self.total, least)
        return excluded


def _scored(first: float, link: Path, total: Path, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Return `Links.scores` at one time scale, whose link is tested at this share of the level."""
    p, turn = np.minimum(link.p / level, 1), np.sign(first * link.estimate)
    reach, least = turn * total.t, limits.SHARE_BOUNDS[0]
    linked = (p * len(p) <= limits.USUAL_LEVEL) & (reach > limits.STANDARD_ERRORS)
    beyond = turn * (first * link.estimate - least * total.estimate)
    error = np.sqrt(first**2 * link.variance + least**2 * total.variance)
    mediated = linked & (reach > limits.CLEAR_RESPONSE) & (beyond > limits.STANDARD_ERRORS * error)
    return np.minimum(_z(p / 2), reach), np.select([mediated, linked], [MEDIATED, LINKED])


def excludes_chain(first: float, link: Path, total: Path, least: np.ndarray | float) -> np.ndarray:
    """Return where no chain with a slope of at least ``least``, of either sign, fits the data.

    In a chain, the total effect is that slope times ``first``, the cause's response, to within the
    bounds of the mediated share.
    """
    tried = np.multiply.outer(np.r_[_SLOPES, -_SLOPES], np.broadcast_to(least, link.t.shape))
    step = np.abs(tried) * (_SLOPES[1] - 1)  # each slope stands for those up to the next
    excess = np.sign(tried) * (link.estimate - tried)
    misfit = (excess - np.clip(excess, 0, step)) ** 2 / link.variance
    low, high = np.sort(np.multiply.outer(np.reciprocal(limits.SHARE_BOUNDS), first * tried), 0)
    misfit += (total.estimate - np.clip(total.estimate, low, high)) ** 2 / total.variance
    return misfit.min(axis=0) > limits.STANDARD_ERRORS**2


def _z(p: np.ndarray | float) -> np.ndarray:
    return -scipy.special.ndtri(np.maximum(p, 1e-300))


def _leading_factor(changes: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Return the weights of the first principal component of the sources that are counted.

    Further components would hold what leaks of the cause and the effect, which inflates a slope.
    """
    weights, spreads = np.zeros(len(counted)), changes.std(axis=(0, 2))
    counted = counted & (spreads > 1e-9)
    if counted.sum() > limits.SOURCES_PER_FACTOR:
        values = (
            (changes[:, counted] / spreads[counted, None]).swapaxes(0, 1).reshape(counted.sum(), -1)
        )
        weights[counted] = np.linalg.eigh(values @ values.T)[1][:, -1] / spreads[counted]
    return weights


def _without(values: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Regress a factor out of each source on the middle axis."""
    sizes = np.maximum(np.sum(factor**2, axis=(0, 2), keepdims=True), 1e-300)
    return values - factor * np.sum(values * factor, axis=(0, 2), keepdims=True) / sizes


def shared_factors(levels: np.ndarray, terms: np.ndarray, nuisance: np.ndarray) -> np.ndarray:
    """Return the principal components of bystanders' levels, as (n_trials, n_factors).

    Every bystander counts, whether or not the stimulus moves it. The components are orthogonal to
    the stimulus, so allowing for them can never change its total effect on anything.
    """
    left = residuals(levels, terms, nuisance)
    left = left[:, left.std(axis=0) > 1e-9]
    count = _count_factors(left, left.shape[1], nuisance.shape[1])
    if not count:
        return left[:, :0]
    return thin_svd(left / left.std(axis=0))[0][:, :count]


def _with_column(basis: np.ndarray, column: np.ndarray) -> np.ndarray:
    left = column - basis @ (basis.T @ column)
    size = np.linalg.norm(left)
    return np.column_stack([basis, left / size]) if size > 1e-9 else basis


def _count_factors(left: np.ndarray, n_sources: int, n_nuisance: int) -> int:
    most = (len(left) - n_nuisance + 1) // limits.TRIALS_PER_FACTOR
    return max(0, min(most, n_sources // limits.SOURCES_PER_FACTOR))


def _factors_without_each(
    left: np.ndarray, counted: np.ndarray, n_nuisance: int
) -> list[np.ndarray]:
    """Return for each column the principal components of the other columns that are counted."""
    spreads = left.std(axis=0)
    counted = counted & (spreads > 1e-9)
    axes, sizes, loadings = thin_svd(left[:, counted] / spreads[counted])
    count = _count_factors(left, int(counted.sum()) - 1, n_nuisance)
    found = [axes[:, :count]] * len(counted)
    leading = len(sizes) - count, len(sizes) - 1
    for column, own in zip(np.flatnonzero(counted), loadings.T * sizes) if count else ():
        others = np.diag(sizes**2) - np.outer(own, own)
        found[column] = (
            axes @ scipy.linalg.eigh(others, subset_by_index=leading, check_finite=False)[1]
        )
    return found
