"""The model of the trials: what every regression allows for, and which trials may trade stimuli.

The second link rests on what varies within conditions. Whatever else varies there, and moves both
measures, would pass for a link: warming up, fatigue, the last trial, or a response that lingers,
fades or saturates. Its terms follow from the design alone, since one that is too weak to be
significant in a session still adds up across participants.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander

from .. import limits
from ..inputs.columns import MIN_TRIALS
from ..inputs.events import Events
from ..inputs.memory import MAX_TERMS
from ..utils.linear import f_test, residuals, span, thin_svd, zscore
from .paths import least_squares

# What can be allowed for, in words.
BEND = "a response that is not linear in the dose"
CROSSED, BY_LEVEL = "further conditions in the event codes", "the second factor"
DRIFT, WARM_UP = "slow drift", "the position in the run"
EARLIER, LATER = "earlier stimuli", "the next stimulus"
LAST_TRIAL = "the last trial's cause and outcome"
UNKNOWN = "trials after a dropped event of unknown condition"
OVER_TIME = "a response that changes over time"
BY_RUN = "a response that differs between runs"
BY_COVARIATE = "a response that depends on a covariate"
BY_REPETITION = "a response that depends on the stimulus before"

_FIRST_FOLD = 0.85  # of an even share: a filter needs fewer trials than a test does
_MANY_BLOCKS = 10  # from here on, whole blocks are the units that are shuffled and resampled
_FEW_DOSES, _TRIALS_PER_KNOT, _MOST_KNOTS = 5, 30, 8  # of the curve over doses
# Of a stimulus in later trials, until it is lost in rounding.
_TRACE = np.r_[0, 0.8 ** np.arange(160)]
_N_SHARED = 12  # of the first terms, which participants share if they cannot carry them


class Term(NamedTuple):
    """Columns that stand or fall together."""

    name: str
    columns: np.ndarray

    @property
    def is_nuisance(self) -> bool:
        """Whether it is not made from the stimulus, so that a shuffle can allow for it."""
        return self.name in (DRIFT, WARM_UP)


class Layout(NamedTuple):
    """What is known of the trials besides their measures."""

    events: Events
    covariates: np.ndarray  # (n_trials, n_covariates)
    blocks: np.ndarray | None = None
    runs: np.ndarray | None = None
    by: list[Any] | None = None  # each trial's level of a second factor
    names: Sequence[str] = ()  # of the covariates' columns
    by_order: Sequence[Any] = ()  # of the levels, if it was declared


@dataclass(frozen=True)
class Design:
    """What every regression of a session allows for."""

    terms: np.ndarray  # (n_trials, n_terms): the stimulus's own columns
    dose: np.ndarray  # z-scores: the stimulus, or its categories' contrast that moves the cause
    other_contrasts: np.ndarray  # the rest of those columns, orthogonal to the dose
    strata: np.ndarray  # per trial: the stimulus was randomised within these
    runs: np.ndarray  # per trial
    covariates: np.ndarray  # (n_trials, n_columns): the user's, `by`, and drift
    kinds: list[str]  # of those columns
    # The other traces of the stimulus, and the last trial's cause. They are orthogonal to the
    # stimulus, so they cannot change its total effect.
    traces: np.ndarray
    spare: np.ndarray  # (n_trials, _N_SHARED), or no columns if the session carries all of those
    before: np.ndarray  # the index of the trial before each one, or -1
    allowed_for: list[str]  # the terms, in words
    order: np.ndarray | None  # of the trials as they were recorded, if that means anything
    curved: bool  # whether the link is tested as a curve

    @classmethod
    def of(
        cls,
        stim: np.ndarray,
        cause: np.ndarray,
        layout: Layout,
        ordered: bool,
        curved: bool = False,
        in_study: bool = False,
    ) -> "Design":
        """Take as many terms as the trials can carry."""
        n_trials, events = len(stim), layout.events
        runs = np.zeros(n_trials, int) if layout.runs is None else layout.runs
        terms, levels = stimulus_terms(stim, curved), _indicators(layout.by, stim)
        fixed = {"covariate": layout.covariates, "by": levels}
        covariates, shapes = np.hstack(list(fixed.values())), _dose_shapes(events)
        nuisance = with_runs(runs, covariates, cause, shapes[events.trials])
        response = _response(cause, shapes, events, nuisance)
        taken = list(_of_the_conditions(shapes, response, events, levels))
        places = np.searchsorted(events.counted, events.trials)
        before = pd.Index(places).get_indexer(places - 1)

        spare = np.empty((n_trials, 0))
        if ordered:
            n_given = rank_with_runs(runs, terms, covariates, *(each.columns for each in taken)) + 1
            count = _affordable(n_trials, n_given, in_study)
            last = lagged(cause, before)
            offered = list(_of_the_order(response, last, places, layout, runs, count))
            widths = np.cumsum([each.columns.shape[1] for each in offered])
            taken += [each for each, width in zip(offered, widths) if width <= count]
            if count < _N_SHARED:
                spare = np.hstack([each.columns for each in offered])[:, :_N_SHARED]

        fixed["drift"] = _stacked([each for each in taken if each.is_nuisance], n_trials)
        covariates = np.hstack([covariates, fixed["drift"]])
        traces = _stacked([each for each in taken if not each.is_nuisance], n_trials)
        names = list(dict.fromkeys(each.name for each in taken))
        if EARLIER in names and np.isnan(response[events.counted]).any():
            nuisance = np.hstack([_indicators_of(runs), covariates])
            unknown = _beside_unknown(cause, response, events, terms, nuisance, traces)
            traces = np.hstack([traces, unknown])
            names += [UNKNOWN] if unknown.size else []
        nuisance = with_runs(runs, covariates, cause, terms, traces)
        dose, others = _contrasts(stim, terms, cause, nuisance)
        return cls(
            terms=terms,
            dose=dose,
            other_contrasts=others,
            strata=strata_of(runs, layout.blocks, n_trials),
            runs=runs,
            covariates=covariates,
            kinds=[kind for kind, columns in fixed.items() for _ in columns.T],
            traces=beyond(traces, terms, nuisance),
            spare=spare,
            before=before,
            allowed_for=names,
            order=np.argsort(events.trials) if ordered else None,
            curved=curved,
        )

    @property
    def ordered(self) -> bool:
        """Whether the trials' order means anything."""
        return self.order is not None

    @property
    def nuisance(self) -> np.ndarray:
        """The runs' means and the covariates, for any outcome."""
        return self.adjustment[:, : self.runs.max() + 1 + self.covariates.shape[1]]

    @cached_property
    def adjustment(self) -> np.ndarray:
        """All that a regression allows for.

        A shuffle allows for the nuisance alone, which is not made from the stimulus.
        """
        return np.hstack([np.eye(self.runs.max() + 1)[self.runs], self.covariates, self.traces])

    def last(self, outcomes: np.ndarray) -> np.ndarray:
        """Return each column's value in the trial before, or zeros if that is not allowed for."""
        values = lagged(outcomes, self.before)
        return values if LAST_TRIAL in self.allowed_for else np.zeros_like(values)

    def folds(self, n_folds: int, rng: np.random.Generator) -> np.ndarray:
        """Return each trial's fold. They are cut between runs or blocks."""
        n_trials = len(self.runs)
        units = self.runs if self.runs.max() else self._units
        if not self.ordered:
            units = rng.permutation(units.max() + 1)[units]
        order = np.argsort(units, kind="stable")
        allowed = np.flatnonzero(np.diff(units[order])) + 1
        smallest, fold = MIN_TRIALS + self.kinds.count("covariate"), np.zeros(n_trials, int)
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
    axes, sizes, _ = thin_svd(others)
    return dose, axes[:, sizes > 1e-8 * np.linalg.norm(terms)] * np.sqrt(len(dose))


def stimulus_terms(stim: np.ndarray, curved: bool) -> np.ndarray:
    """Return the stimulus's columns. Through a curved link, a dose can act by its square too."""
    if curved and stim.shape[1] == 1 and len(np.unique(stim.round(9))) > 2:
        return np.hstack([stim, stim**2 - np.mean(stim**2)])
    return stim


def run_columns(runs: np.ndarray, *variables: np.ndarray) -> np.ndarray:
    """Return columns that remove the runs' means, in any regression among these variables.

    The variables' own means in each run do that as well as a column for each run (Mundlak, 1978).
    With many runs they are far fewer.
    """
    values = np.column_stack(variables)
    if runs.max() <= values.shape[1] + MAX_TERMS:
        return _indicators_of(runs)
    means = run_means(runs, values)
    return means[:, np.linalg.norm(means, axis=0) > 1e-9 * np.linalg.norm(values, axis=0)]


def _indicators_of(runs: np.ndarray) -> np.ndarray:
    return np.eye(runs.max() + 1)[runs, 1:]  # an intercept stands for the first


def with_runs(runs: np.ndarray, covariates: np.ndarray, *variables: np.ndarray) -> np.ndarray:
    """Return the covariates, after the `run_columns` for them and for further variables."""
    return np.hstack([run_columns(runs, covariates, *variables), covariates])


def run_means(runs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return, for each trial, every column's mean in its run."""
    return pd.DataFrame(values).groupby(runs).transform("mean").to_numpy()


def rank_with_runs(runs: np.ndarray, *columns: np.ndarray) -> int:
    """Return the degrees of freedom that these columns and the runs' means take."""
    of_runs = run_columns(runs, *columns)
    return span(of_runs, *columns).shape[1] + n_absorbed(runs, of_runs)


def n_absorbed(runs: np.ndarray, of_runs: np.ndarray) -> int:
    """Return the degrees of freedom that the runs take, beyond those of their `run_columns`."""
    return len(np.unique(runs)) - span(of_runs).shape[1]


def beyond(columns: np.ndarray, *given: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of what the columns add to those given."""
    sizes = np.linalg.norm(columns, axis=0)
    left = residuals(columns[:, sizes > 0] / sizes[sizes > 0], *given)
    axes, strengths, _ = thin_svd(left)
    return axes[:, strengths > 1e-7]


def _stacked(terms: list[Term], n_trials: int) -> np.ndarray:
    return np.hstack([np.empty((n_trials, 0)), *(each.columns for each in terms)])


# --- The terms.


def _affordable(n_trials: int, n_given: int, in_study: bool) -> int:
    """Return how many terms of the order a session takes: about the root of its trials.

    That costs little power. A short session spends at most a quarter of the degrees of freedom that
    its test can spare. One in a study takes twice as many, since its own test needs no power.
    """
    n_free = n_trials - n_given - (limits.LEAST_DOF if in_study else limits.LEAST_DOF_ALONE)
    count = (1 + in_study) * min(n_trials**0.5, (n_free + 3) / 4)
    return int(np.clip(count, 0, MAX_TERMS))


def _indicators(by: list[Any] | None, stim: np.ndarray) -> np.ndarray:
    """Return a column for each further level, unless the levels are just the stimulus's."""
    codes = pd.factorize(pd.Series(by or [0] * len(stim), dtype=object))[0]
    columns = np.eye(codes.max() + 1)[codes, 1:]
    conditions = np.unique(stim.round(9), axis=0, return_inverse=True)[1].ravel()
    follows = len(set(zip(conditions, codes))) == conditions.max() + 1 < len(stim) / 2
    return columns[:, :0] if follows else columns


def _dose_shapes(events: Events) -> np.ndarray:
    """Return a basis of broken lines over each event's dose. Categories have all of theirs."""
    if events.stim.shape[1] > 1:
        return events.stim
    doses, usual = events.stim[:, 0], events.stim[events.trials, 0]
    knots = np.unique(usual.round(9))
    count = int(np.clip(len(usual) // _TRIALS_PER_KNOT, _FEW_DOSES, _MOST_KNOTS))
    if len(knots) > (count := min(count, max(2, len(usual) // MIN_TRIALS))):
        knots = np.unique(np.quantile(usual, np.linspace(0, 1, count)))
    return np.column_stack([np.interp(doses, knots, row) for row in np.eye(len(knots))])


def _response(
    cause: np.ndarray, shapes: np.ndarray, events: Events, nuisance: np.ndarray
) -> np.ndarray:
    """Return how strongly each event acts on the cause, as z-scores, or NaN where it is unknown."""
    response = events.stim[:, 0]
    if len(np.unique(events.stim[events.trials].round(9), axis=0)) > 2:
        response = shapes @ (least_squares(shapes[events.trials], nuisance) @ cause)
        if np.nansum(response * events.stim[:, 0]) < 0:  # so that participants can share terms
            response = -response
    of_trials = response[events.trials]
    return (response - of_trials.mean()) / (of_trials.std() or 1.0)


def _of_the_conditions(
    shapes: np.ndarray, response: np.ndarray, events: Events, levels: np.ndarray
) -> Iterator[Term]:
    """Yield the terms that every session has, whatever its order."""
    now = response[events.trials, None]
    if events.stim.shape[1] == 1 and shapes.shape[1] > 2:
        yield Term(BEND, shapes[events.trials])
    if events.crossed is not None:
        yield Term(CROSSED, np.hstack([events.crossed, now * events.crossed]))
    if levels.size:
        yield Term(BY_LEVEL, now * levels)


def _of_the_order(
    response: np.ndarray,
    last_cause: np.ndarray,
    places: np.ndarray,
    layout: Layout,
    runs: np.ndarray,
    count: int,
) -> Iterator[Term]:
    """Yield at least ``count`` further terms, the most needed first.

    ``places`` numbers the trials among the events that count, rejected ones included.
    """
    known = np.nan_to_num(response[layout.events.counted])
    padded = np.pad(known, 3)
    now, one_back, two_back, three_back, ahead = (
        padded[places + 3 - lag, None] for lag in (0, 1, 2, 3, -1)
    )
    trace = np.convolve(known, _TRACE)[places, None]
    elapsed = (places - places.min()) / np.ptp(places)
    in_run = np.log1p(places - pd.Series(places).groupby(runs).transform("min").to_numpy())
    time, position = (
        legvander(2 * each - 1, 4)[:, :, None] for each in (elapsed, in_run / (in_run.max() or 1))
    )
    listed = [
        (DRIFT, time[:, 1]),
        (EARLIER, one_back),
        (OVER_TIME, now * time[:, 1]),
        (WARM_UP, position[:, 1]),
        (LAST_TRIAL, last_cause[:, None]),
        (LATER, ahead),
        (WARM_UP, position[:, 2]),
        (DRIFT, time[:, 2]),
        (EARLIER, two_back),
        (WARM_UP, position[:, 3]),
        (WARM_UP, position[:, 4]),
        (BY_REPETITION, now * one_back),
        (OVER_TIME, now * time[:, 2]),
        (BY_RUN, now * np.eye(runs.max() + 1)[runs, 1:] if runs.max() < count else now[:, :0]),
        (OVER_TIME, one_back * time[:, 1]),
        (OVER_TIME, now * position[:, 1]),
        (EARLIER, trace),
        (BY_COVARIATE, now * layout.covariates[:, : count // 4]),
        (OVER_TIME, now * time[:, 3]),
        (EARLIER, three_back),
        (OVER_TIME, now * position[:, 2]),
    ]
    yield from (Term(name, columns) for name, columns in listed if columns.size)
    for half_cycles in range(3, count):
        yield Term(DRIFT, np.cos(np.pi * half_cycles * elapsed)[:, None])


def lagged(values: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Return the centred values of the trial before, and 0 where that has none."""
    centred = np.nan_to_num(values - np.nanmean(values, axis=0))
    return np.concatenate([centred, np.zeros_like(centred[:1])])[before]


def _beside_unknown(
    cause: np.ndarray, response: np.ndarray, events: Events, *given: np.ndarray
) -> np.ndarray:
    """Return a column that leaves the trials after an unknown stimulus no say in a slope, or none.

    That can cost a quarter of the trials, so it alone waits until the data show a carry-over. The
    column is what is left of the cause in them. One for each trial would do the same, but slowly.
    """
    padded = np.pad(response[events.counted], (2, 0))
    places, unknown = np.searchsorted(events.counted, events.trials), np.zeros(len(cause), bool)
    columns = np.column_stack([np.ones(len(cause)), *given])
    for earlier in padded[places + 1], padded[places]:
        known = ~(unknown | np.isnan(earlier))
        if np.isnan(earlier).any() and known.sum() > columns.shape[1] + limits.LEAST_DOF:
            test = f_test(cause[known], earlier[known], *(each[known] for each in given[:2]))
            unknown = ~known if test.p < limits.DESIGN_LEVEL else unknown
    if not unknown.any():
        return columns[:, :0]
    weights = np.linalg.lstsq(columns[~unknown], cause[~unknown])[0]
    return (unknown * (cause - columns @ weights))[:, None]
