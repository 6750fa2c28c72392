"""Test each link of S → cause → effect, on the separated source that a fit points to."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .. import limits
from ..core.linear import (
    FTest,
    chain_correlations,
    correlation,
    f_test,
    slopes,
    span,
    stimulus_axis,
)
from ..core.measuring.trials import Trials
from ..core.searching.named import Named
from . import breadth, direction, sensitivity, share
from .fluctuation import shared_factors
from .folds import Plan
from .lags import Lags
from .leakage import leakage
from .quantity import Quantity, mean_correlation
from .randomisation import Randomiser
from .regression import Paths, link_basis, regress, stimulus_terms
from .reliability import reliabilities
from .selection import Links, Selection, select
from .sources import Nearness, Sources
from .timing import Timing


@dataclass(frozen=True)
class Examination:
    """The tests of one effect, before any correction for the number of effects."""

    table: dict[str, Quantity]
    nearness: Nearness
    echo: bool  # the source is the cause's own field, delayed by the channels
    screening: share.Screening | None = None  # None if the trials are too few
    other_contrasts: bool = False  # one that leaves the cause alone moves the effect
    ceiling: float = 1.0  # no source apart from the cause has both links stronger than this
    responses: np.ndarray | None = None  # of the cause, the effect and the other sources
    measures: "Measures | None" = None
    timing: Timing = field(default_factory=Timing)
    record: dict[str, int | bool] = field(default_factory=dict)  # what the data made the tests do

    @classmethod
    def of_nothing(cls, first_link: Quantity) -> "Examination":
        """Return that of a target at which no source lies."""
        table = {"stim_cause": first_link, "leakage": Quantity(), "separation": Quantity()}
        return cls(table, Nearness(np.nan, False, False), False)


@dataclass(frozen=True)
class Choice:
    """The separated source that a fit points to, or that a target names."""

    index: int
    table: dict[str, Quantity]  # how like the fit it is
    nearness: Nearness
    echo: bool
    shared: np.ndarray  # (n_trials, n_factors): the fluctuation that the other sources share
    links: Links | None  # None if the trials are too few
    named: Named | None = None


class Measures(NamedTuple):
    """What the sizes of a chain are estimated from, in each trial."""

    cause: np.ndarray  # or, for a curved link, what it predicts of the effect
    effect: np.ndarray
    shared: np.ndarray


class Examiner:
    """What the tests of all effects in one session and band have in common."""

    def __init__(self, trials: Trials, plan: Plan, sources: Sources, curved: bool) -> None:
        self.trials, self.plan, self.sources, self.curved = trials, plan, sources, curved
        self._cause = sources.cause.level
        self._basis = link_basis(self._cause, curved)
        self._columns = self._basis(self._cause)
        self._terms = stimulus_terms(trials.stim, curved)
        self._given = self._terms, plan.adjustment

    def aim(self, w: np.ndarray, named: Named | None = None) -> Choice:
        """Find the source most like the output of the filter ``w``, and test every link."""
        sources, cov = self.sources, self.trials.covs.mean
        index, likeness = sources.match(w, cov) if named is None else (named.row, 1.0)
        partner = sources.coupled[index] and not sources.own_tissue[index]
        partner = partner and likeness >= limits.SAME_WAVEFORM
        patterns = [] if partner else [cov @ w]  # that would be a mixture with the cause's
        if likeness >= limits.SAME_WAVEFORM:  # else that source says nothing of where the fit lies
            patterns.append(sources.patterns[index])
        echo = bool(sources.skew.explains(sources.patterns[[index]])[0])
        nearness = sources.nearness(np.array(patterns))
        table = {
            "leakage": Quantity(0.0 if partner else leakage(self.trials, w)),  # it has no lag
            "separation": Quantity(likeness),
        }
        if not (self.plan.testable and self._has_enough_trials()):
            return Choice(index, table, nearness, echo, self._terms[:, :0], None)
        shared = shared_factors(sources.levels[:, sources.bystanders(index)], *self._given)
        test = f_test(sources.levels, self._columns, *self._given, shared)
        return Choice(index, table, nearness, echo, shared, Links(test, ~sources.own_tissue), named)

    def _has_enough_trials(self) -> bool:
        n_given = span(*self._given).shape[1]
        n_columns = span(self._columns, *self._given).shape[1]
        return n_columns > n_given and len(self.trials) - n_columns >= limits.LEAST_DOF_ALONE

    def test(
        self,
        first_link: Quantity,
        choice: Choice,
        others: Sequence[Links],
        alpha: float,
        randomiser: Randomiser,
        bursts_are_noise: bool,
    ) -> Examination:
        """Test the chain to a source. ``others`` are the links that were searched besides."""
        table = {"stim_cause": first_link} | choice.table
        if choice.links is None:
            return Examination(table, choice.nearness, choice.echo)
        effect, shared = self.sources.levels[:, choice.index], choice.shared
        if choice.named is None:
            selection = select(choice.links, choice.index, others, alpha)
        else:
            selection = Selection.of_named(choice.links, choice.named)
        paths = regress(effect, self._cause, self._basis, *self._given, shared)
        n_bins = self.trials.cause_band.n_bins
        reliable = reliabilities(self.sources.cause, n_bins, paths.curve, *self._given, shared)
        screening = share.screening(
            paths.ratio(selection.factor, choice.named is not None),
            reliable,
            alpha,
            bursts_are_noise,
        )

        table |= self._correlations(effect, paths, shared)
        for name, p in self._p_values(effect, paths, selection, randomiser).items():
            table[name] = table[name]._replace(p=p)
        direct = table["stim_effect_given_cause"]
        table["stim_effect_given_cause"] = direct._replace(p=screening.p_direct)
        table |= screening.rows()
        table["reliability"] = reliable.split_half.quantity(alpha)
        table |= sensitivity.alternatives(table["cause_effect_given_stim"], screening.plain)
        table |= self._direction(choice.index, paths)
        responses, how_widely = self._breadth(choice.index, paths)
        placed = self.sources.tissue is not None
        lags = Lags(self.trials, self.sources.cause, placed, paths.dose, self.plan.adjustment)
        of_lags, curves = lags.measure(self.sources.filters[choice.index], effect)
        record = {
            "coherent_pair": bool(self.sources.coupled[choice.index]),
            "n_sources": len(self.sources.filters),
            "n_shared": shared.shape[1],
            "cause_separated": self.sources.cause.separated,
            "noise_allowed_for": screening.corrected,
        }
        return Examination(
            table | how_widely | of_lags,
            choice.nearness,
            choice.echo,
            screening=screening,
            other_contrasts=paths.p_other_contrasts < alpha / 2,
            ceiling=self._ceiling(choice.links),
            responses=responses,
            measures=Measures(
                paths.curve(self._cause) if self.curved else self._cause, effect, shared
            ),
            timing=Timing.of(of_lags, curves),
            record=record,
        )

    def _direction(self, index: int, paths: Paths) -> dict[str, Quantity]:
        """Look for signs of a reversed chain. Through a curve, the curve stands for the cause."""
        driver, effect = paths.curve(self._cause), self.sources.levels[:, index]
        order = direction.order(paths.dose, driver, effect, self.plan.adjustment)
        table = {direction.ORDER: order}
        if self.trials.has_halves:
            of_effect = self.trials.halves(self.sources.filters[index])
            of_cause = self._columns, self.sources.cause.halves
            r, dof = direction.halves_given_cause(of_effect, *of_cause, *self._given)
            table[direction.HALVES] = Quantity.t_tested(float(r), np.sqrt(1 / dof), dof)
        return table

    def _breadth(self, index: int, paths: Paths) -> tuple[np.ndarray, dict[str, Quantity]]:
        """Return every source's response to the stimulus, and the rows that sum them up."""
        pair = np.column_stack([self._cause, self.sources.levels[:, index]])
        axis = paths.dose if self._terms.shape[1] > 1 else self._terms[:, 0]
        of_pair = slopes(pair, axis, self.plan.nuisance).estimates
        every = breadth.Breadth.of(self.sources, axis, self.plan.adjustment)
        others = every[self.sources.bystanders(index)]
        rows = breadth.rows(others.summary(of_pair[1]), of_pair[1])
        return np.r_[of_pair, others.responses], rows

    def _p_values(
        self, effect: np.ndarray, paths: Paths, selection: Selection, randomiser: Randomiser
    ) -> dict[str, float]:
        """Test that the effect follows the cause, and that the stimulus reaches it."""
        p_link = max(selection.p_link, self._p_unadjusted(effect, paths))
        design = self.plan.nuisance, self.plan.strata
        if self.curved:  # the effect's own means have had a say in the dose
            p_reach = randomiser.moves(self._terms, effect, *design)
        else:
            p_reach = randomiser.raises(paths.dose, effect, *design)
        return {
            "cause_effect_given_stim": p_link,
            "stim_effect": min(1.0, selection.factor * selection.n_rivals * p_reach),
        }

    def _p_unadjusted(self, effect: np.ndarray, paths: Paths) -> float:
        """Test that the link is there, with the same sign, before the shared factors are removed.

        Removing a factor that both the cause and the effect drive would otherwise create one.
        """
        predicted = paths.curve(self._cause)
        one_sided = float(f_test(effect, predicted[:, None], *self._given).p) / 2
        return one_sided if correlation(effect, predicted, *self._given) > 0 else 1 - one_sided

    def _correlations(
        self, effect: np.ndarray, paths: Paths, shared: np.ndarray
    ) -> dict[str, Quantity]:
        axis = stimulus_axis(self.trials.stim, self._cause)
        found = chain_correlations(axis, self._cause, effect, self.plan.nuisance)
        del found["stim_cause"]
        driver = paths.curve(self._cause) if self.curved else self._cause
        found["cause_effect_given_stim"] = correlation(driver, effect, *self._given, shared)
        return {name: mean_correlation([r], [paths.dof]) for name, r in found.items()}

    def _ceiling(self, links: Links) -> float:
        """Return a bound on the weaker of the two links, for every source that is eligible."""
        reach = f_test(self.sources.levels, *self._given)
        weaker = np.minimum(_upper_bounds(links.test), _upper_bounds(reach))
        return float(weaker[links.eligible].max(initial=0))


def _upper_bounds(test: FTest) -> np.ndarray:
    """Return the upper ends of the 95% intervals of the correlations that were tested."""
    fisher_z = np.arcsinh(np.sqrt(test.statistic * test.n_tested / test.dof))
    return np.tanh(fisher_z + 1.96 / np.sqrt(test.dof))
