"""The model of the design: what the tests allow for, and which trials may trade their stimulus.

The second link rests on what varies within conditions. Any other trace of the stimulus in that
variation would act as a confounder: a response that lingers, fades or saturates does so in every
source that the stimulus drives. A term confounds only as far as it predicts the cause, so only
those that do are kept, and a plain design loses no power.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.signal
import scipy.special

from .. import limits
from ..inputs.columns import MIN_TRIALS
from ..inputs.events import Events
from ..utils.linear import f_test, residuals, span, zscore
from .paths import least_squares

# What can be allowed for, in words.
BEND = "a response that is not linear in the dose"
EARLIER, LATER = "earlier stimuli", "later stimuli"
UNKNOWN = "trials beside a dropped event of unknown condition"
CROSSED = "further conditions in the event codes"
OVER_TIME = "a response that changes over time"
BY_RUN = "a response that differs between runs"
BY_COVARIATE = "a response that depends on a covariate"
BY_REPETITION = "a response that depends on the stimulus before"

_FIRST_FOLD = 0.85  # of an even share: a filter needs fewer trials than a test does
_TRIALS_PER_DEGREE, _MAX_DEGREE = 50, 4  # of the polynomial drift; longer sessions bend more
_MANY_BLOCKS = 10  # from here on, whole blocks are the units that are shuffled and resampled
_N_KNOTS = 8  # of a curve over doses or over time
_LOOK_AHEAD = 2  # trials beyond the furthest neighbour that has counted so far
_DECAYS = (0.6, 0.85)  # per trial, of a trace that outlasts many


class Term(NamedTuple):
    """Columns that stand or fall together."""

    name: str
    columns: np.ndarray
    n_trials: int = 0  # that it takes out of the regression, each with a degree of freedom


@dataclass(frozen=True)
class Design:
    """What every regression of a session allows for."""

    terms: np.ndarray  # (n_trials, n_terms): the stimulus's own columns
    dose: (
        np.ndarray
    )  # z-scores: the stimulus, or the contrast of its categories that moves the cause
    other_contrasts: np.ndarray  # the rest of those columns, orthogonal to the dose
    strata: np.ndarray  # per trial: the stimulus was randomised within these
    runs: np.ndarray  # per trial
    nuisance: np.ndarray  # (n_trials, n_columns): each run's mean, drift and covariates
    n_covariates: int  # the last of those columns
    # The other traces of the stimulus in the cause. They are orthogonal to the stimulus, so they
    # cannot change its total effect.
    traces: np.ndarray
    allowed_for: list[str]  # what those are, in words
    ordered: bool  # whether the trials' order means anything
    curved: bool  # whether the link is tested as a curve

    @classmethod
    def of(
        cls,
        stim: np.ndarray,
        cause: np.ndarray,
        covariates: np.ndarray,
        events: Events,
        blocks: np.ndarray | None,
        runs: np.ndarray | None,
        ordered: bool,
        curved: bool = False,
        always_drifts: bool = True,
    ) -> "Design":
        """Model the drift, and find what else predicts the cause.

        EEG power ``always_drifts``. Other measures are allowed to only where they are seen to.
        """
        n_trials = len(stim)
        runs = np.zeros(n_trials, int) if runs is None else runs
        degree = int(np.clip(n_trials // _TRIALS_PER_DEGREE, 1, _MAX_DEGREE)) * ordered
        trends = np.polynomial.legendre.legvander(np.linspace(-1, 1, n_trials), degree)[:, 1:]
        means, terms = np.eye(runs.max() + 1)[runs], stimulus_terms(stim, curved)
        drifts = f_test(cause, trends, stim, means, covariates).p < limits.USUAL_LEVEL
        trends = trends if always_drifts or drifts else trends[:, :0]
        nuisance = np.hstack([means, trends, covariates])
        traces, names = predict(cause, terms, nuisance, events, runs, covariates)
        dose, others = _contrasts(stim, terms, cause, nuisance)
        return cls(
            terms=terms,
            dose=dose,
            other_contrasts=others,
            strata=strata_of(runs, blocks, n_trials),
            runs=runs,
            nuisance=nuisance,
            n_covariates=covariates.shape[1],
            traces=traces,
            allowed_for=names,
            ordered=ordered,
            curved=curved,
        )

    def named_nuisance(self) -> dict[str, np.ndarray]:
        """Return the columns of the nuisance by kind. An intercept stands for the first run."""
        ends = [1, self.runs.max() + 1, self.nuisance.shape[1] - self.n_covariates]
        return dict(zip(("run", "drift", "covariate"), np.hsplit(self.nuisance, ends)[1:]))

    @property
    def adjustment(self) -> np.ndarray:
        """All that a regression allows for.

        A shuffle allows for the nuisance alone, which is not made from the stimulus.
        """
        return np.hstack([self.nuisance, self.traces])

    def folds(self, n_folds: int, rng: np.random.Generator) -> np.ndarray:
        """Return each trial's fold. They are cut between runs or blocks."""
        n_trials = len(self.runs)
        units = self.runs if self.runs.max() else self._units
        if not self.ordered:
            units = rng.permutation(units.max() + 1)[units]
        order = np.argsort(units, kind="stable")
        allowed = np.flatnonzero(np.diff(units[order])) + 1
        smallest, fold = MIN_TRIALS + self.n_covariates, np.zeros(n_trials, int)
        for count in range(min(n_folds, n_trials // smallest), 1, -1):
            first = max(smallest + 1, _FIRST_FOLD * n_trials / count)
            ideal = np.linspace(first, n_trials, count)[:-1]
            cuts = allowed[np.abs(allowed - ideal[:, None]).argmin(axis=1)]
            if np.diff([0, *cuts, n_trials]).min() >= smallest:
                fold[order] = np.searchsorted(cuts, np.arange(n_trials), "right")
                break
        return fold

    def resample(self, rng: np.random.Generator) -> np.ndarray:
        """Return the trials of one bootstrap sample."""
        units = self._units
        counts = np.bincount(rng.integers(units.max() + 1, size=units.max() + 1))
        return np.repeat(np.arange(len(units)), np.pad(counts, (0, len(units)))[units])

    @property
    def _units(self) -> np.ndarray:
        many = self.strata.max() + 1 >= _MANY_BLOCKS
        return self.strata if many else np.arange(len(self.strata))


def strata_of(runs: np.ndarray | None, blocks: np.ndarray | None, n_trials: int) -> np.ndarray:
    """Number the sets of trials within which the stimulus was randomised."""
    runs, blocks = (np.zeros(n_trials, int) if each is None else each for each in (runs, blocks))
    return pd.factorize(runs * n_trials + blocks)[0]


def _contrasts(
    stim: np.ndarray, terms: np.ndarray, cause: np.ndarray, nuisance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the contrast that moves the cause, among those that the runs leave, and the others."""
    dose = stim[:, 0]
    if stim.shape[1] > 1:
        dose = zscore(stim @ (least_squares(stim, nuisance) @ cause))
    others = residuals(terms, dose, nuisance)
    axes, sizes, _ = np.linalg.svd(others, full_matrices=False)
    return dose, axes[:, sizes > 1e-8 * np.linalg.norm(terms)] * np.sqrt(len(dose))


def stimulus_terms(stim: np.ndarray, curved: bool) -> np.ndarray:
    """Return the stimulus's columns. Through a curved link, a dose can act by its square too."""
    if curved and stim.shape[1] == 1 and len(np.unique(stim.round(9))) > 2:
        return np.hstack([stim, stim**2 - np.mean(stim**2)])
    return stim


class _Model:
    """A regression of the cause that grows by forward selection."""

    def __init__(self, cause: np.ndarray, *given: np.ndarray) -> None:
        self.basis, self.cause, self.terms = span(*given), cause, list[Term]()

    def grow(self, offer: Callable[[], Iterator[Term]]) -> None:
        """Add the most significant of the terms on offer, until none is."""
        while tested := [(*self._test(term), term) for term in offer()]:
            p, new, term = min(tested, key=lambda each: each[0])
            if not p < limits.DESIGN_LEVEL:
                return
            self.basis = np.hstack([self.basis, new])
            self.terms.append(term)

    def leaving_out(self, unknown: np.ndarray) -> Iterator[Term]:
        """Yield the term that gives these trials a slope of their own, so that they have no say.

        It is what is left of the cause in them. A column for each would do the same, but slowly.
        """
        if unknown.any() and not any(term.name == UNKNOWN for term in self.terms):
            yield Term(UNKNOWN, unknown * self._fitted_without(unknown), int(unknown.sum()))

    def _fitted_without(self, unknown: np.ndarray) -> np.ndarray:
        """Return the cause's residuals from the regression on all other trials."""
        weights = np.linalg.lstsq(self.basis[~unknown], self.cause[~unknown])[0]
        return self.cause - self.basis @ weights

    def _test(self, term: Term) -> tuple[float, np.ndarray]:
        """Return the F-test's p-value, and a basis of what the columns add."""
        columns = term.columns.reshape(len(self.cause), -1)
        axes, sizes, _ = np.linalg.svd(self._left(columns), full_matrices=False)
        new, left = axes[:, sizes > 1e-8 * np.linalg.norm(columns)], self._left(self.cause)
        n_new = new.shape[1] and (term.n_trials or new.shape[1])
        dof = len(left) - self.basis.shape[1] - n_new - sum(each.n_trials for each in self.terms)
        if not n_new or dof < limits.LEAST_DOF:
            return 1.0, new
        explained = np.sum((left @ new) ** 2)
        noise = max(left @ left - explained, 1e-18 * (self.cause @ self.cause)) / dof
        return float(scipy.special.fdtrc(n_new, dof, explained / n_new / noise)), new

    def _left(self, values: np.ndarray) -> np.ndarray:
        return values - self.basis @ (self.basis.T @ values)


def predict(
    cause: np.ndarray,
    terms: np.ndarray,
    nuisance: np.ndarray,
    events: Events,
    runs: np.ndarray,
    covariates: np.ndarray,
) -> tuple[np.ndarray, list[str]]:
    """Find what predicts the cause beside the stimulus's own ``terms`` and the nuisance."""
    model = _Model(cause, terms, nuisance)
    n_given = model.basis.shape[1]
    shapes = _dose_shapes(events)
    model.grow(lambda: iter([Term(BEND, shapes[events.trials])]))
    shapes = shapes if model.terms else events.stim
    response = shapes @ _coefficients(cause, shapes[events.trials], nuisance)
    response -= response[events.trials].mean()

    if (crossed := events.crossed) is not None:
        in_each = (crossed[:, :, None] * shapes[events.trials][:, None]).reshape(len(cause), -1)
        model.grow(
            lambda: iter([Term(CROSSED, crossed), Term(CROSSED, np.hstack([crossed, in_each]))])
        )

    orders = [_Neighbours(response, *each) for each in _orders(events)]
    model.grow(lambda: (term for each in orders for term in each.offer(model.terms)))
    unknown = [each.unknown(model.terms) for each in orders]
    model.grow(lambda: (term for each in unknown for term in model.leaving_out(each)))
    drivers = [term.columns for term in model.terms if term.name in (EARLIER, LATER)]
    columns = np.column_stack([response[events.trials], *drivers])
    drive = columns @ _coefficients(cause, columns, nuisance)
    gains = [*_gains(events, runs, covariates), Term(BY_REPETITION, orders[0].at(1)[:, None])]
    gains += [Term(BY_REPETITION, drive[:, None])] * bool(drivers)  # what adds up may saturate
    model.grow(lambda: (Term(name, drive[:, None] * gain) for name, gain, _ in gains))
    return model.basis[:, n_given:], list(dict.fromkeys(term.name for term in model.terms))


def _coefficients(cause: np.ndarray, columns: np.ndarray, nuisance: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(np.hstack([columns, nuisance]), cause)[0][: columns.shape[1]]


def _dose_shapes(events: Events) -> np.ndarray:
    """Return a basis of any response to each event's dose. Categories have all of theirs."""
    if events.stim.shape[1] > 1:
        return events.stim
    return _hats(events.stim[:, 0], events.stim[events.trials, 0])


def _hats(values: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return a basis of broken lines. If the usual values are few, each is a knot."""
    knots = np.unique(usual.round(9))
    if len(knots) > _N_KNOTS:
        knots = np.unique(np.quantile(usual, np.linspace(0, 1, _N_KNOTS)))
    return np.column_stack([np.interp(values, knots, row) for row in np.eye(len(knots))])


def _orders(events: Events) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
    """Yield the events that count as neighbours, the trials' places among them, and a step.

    An ignored event may be a marker between trials, or a trial that was left out. Both are tried.
    """
    counted = events.counted
    yield counted, np.searchsorted(counted, events.trials), 1
    if len(counted) < len(events.stim):
        step = max(1, int(np.median(np.diff(counted))))
        yield np.arange(len(events.stim)), events.trials, step


class _Neighbours:
    """The responses to the events around each trial."""

    def __init__(self, response: np.ndarray, events: np.ndarray, places: np.ndarray, step: int):
        self._response, self._places, self._step = response[events], places, step
        self._shifts: dict[int, np.ndarray] = {}

    def _shifted(self, lag: int) -> np.ndarray:
        padded = np.pad(self._response, abs(lag))
        return padded[self._places + abs(lag) - lag]

    def at(self, lag: int) -> np.ndarray:
        """Return the response to the event this many before, or 0 where it is unknown."""
        if lag not in self._shifts:
            self._shifts[lag] = np.nan_to_num(self._shifted(lag))
        return self._shifts[lag]

    def _taken(self, terms: list[Term]) -> list[int]:
        return [lag for lag, each in self._shifts.items() if any(t.columns is each for t in terms)]

    def offer(self, terms: list[Term]) -> Iterator[Term]:
        """Yield the next few neighbours on either side, and traces that fade slowly."""
        taken, ahead = [0, *self._taken(terms)], _LOOK_AHEAD * self._step
        for lag in range(min(taken) - self._step, max(taken) + ahead + 1):
            if lag not in taken:
                yield Term(EARLIER if lag > 0 else LATER, self.at(lag))
        for decay in _DECAYS if self._step == 1 else ():
            trace = scipy.signal.lfilter([0, 1], [1, -decay], np.nan_to_num(self._response))
            yield Term(EARLIER, trace[self._places])

    def unknown(self, terms: list[Term]) -> np.ndarray:
        """Return which trials have a neighbour that counts, but whose condition is unknown."""
        counts = any(term.name == EARLIER for term in terms)
        found = np.zeros(len(self._places), bool)
        for lag in {*self._taken(terms), *[self._step] * counts}:
            found |= np.isnan(self._shifted(lag))
        return found


def _gains(events: Events, runs: np.ndarray, covariates: np.ndarray) -> Iterator[Term]:
    """Yield what may scale the response."""
    time = events.trials - events.trials.min() + 0.0
    yield from (Term(OVER_TIME, shape) for shape in _courses(time))
    if runs.max():
        starts = np.array([time[runs == run].min() for run in range(runs.max() + 1)])
        yield from (Term(OVER_TIME, shape) for shape in _courses(time - starts[runs]))
        yield Term(BY_RUN, np.eye(runs.max() + 1)[runs])
    if covariates.size:
        yield Term(BY_COVARIATE, covariates)


def _courses(time: np.ndarray) -> list[np.ndarray]:
    """Return a line, a quick decay and any broken line."""
    time = time / max(time.max(), 1)
    return [time[:, None], np.exp(-_N_KNOTS * time)[:, None], _hats(time, time)]
