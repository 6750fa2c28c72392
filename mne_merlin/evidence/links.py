"""Test each link of S → cause → effect, on the separated source that a fit points to."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..core.stats import FTest, chain_correlations, correlation, f_test, span, stimulus_axis
from ..core.trials import Trials
from . import sensitivity, share
from .fluctuation import shared_factors
from .folds import Plan
from .leakage import leakage
from .paths import Paths, link_basis, regress, stimulus_terms
from .quantity import Quantity, pooled
from .randomisation import Randomiser
from .selection import select
from .sources import SAME_SOURCE, Sources

_MIN_DOF = 20  # with fewer, neither the separation nor the sandwich variance can be relied on


@dataclass(frozen=True)
class Findings:
    """The numbers of one effect, before any correction for the number of effects."""

    table: dict[str, Quantity]
    neighbour: bool  # the source is the cause's own tissue
    tested: bool = False  # False if the trials are too few
    direct_path: bool = False
    ceiling: float = 1.0  # no source apart from the cause has both links stronger than this
    record: dict[str, int | bool] = field(default_factory=dict)  # what the data made the tests do


@dataclass(frozen=True)
class Examiner:
    """What the tests of all effects in one session have in common."""

    trials: Trials
    plan: Plan
    sources: Sources
    curved: bool
    alpha: float
    randomiser: Randomiser

    def examine(self, w: np.ndarray) -> Findings:
        """Test the separated source that is most like the output of the filter ``w``."""
        cov = self.trials.covs.mean(axis=0)
        index, likeness = self.sources.match(w, cov)
        tissue, patterns = self.sources.tissue, np.vstack([cov @ w, self.sources.patterns[index]])
        if likeness < SAME_SOURCE:  # the separated source says nothing of where the fit lies
            patterns = patterns[:1]
        table = {
            "stim_cause": self._first_link(),
            "leakage": Quantity(leakage(self.trials, w)),
            "distance": Quantity(float(tissue.distances(patterns).min()) if tissue else np.nan),
            "separation": Quantity(likeness),
        }
        untested = Findings(table, neighbour=bool(tissue and tissue.holds(patterns).any()))
        columns = link_basis(self.sources.cause.level, self.curved)(self.sources.cause.level)
        given = span(self._terms, self.plan.nuisance).shape[1]
        n_columns = span(columns, self._terms, self.plan.nuisance).shape[1]
        if n_columns == given or len(self.trials) - n_columns < _MIN_DOF:
            return untested
        return self._test(index, untested)

    @property
    def _terms(self) -> np.ndarray:
        return stimulus_terms(self.trials.stim, self.curved)

    def _first_link(self) -> Quantity:
        trials, plan = self.trials, self.plan
        r = correlation(stimulus_axis(trials.stim, trials.cause), trials.cause, plan.nuisance)
        dof = len(trials) - span(plan.nuisance, trials.stim).shape[1]
        p = self.randomiser.moves(trials.stim, trials.cause, plan.nuisance, plan.strata)
        return pooled([r], [dof])._replace(p=p)

    def _test(self, index: int, untested: Findings) -> Findings:
        sources, terms, nuisance = self.sources, self._terms, self.plan.nuisance
        cause, effect = sources.cause.level, sources.levels[:, index]
        bystanders = ~sources.own_tissue & (np.arange(len(sources.filters)) != index)
        shared = shared_factors(sources.levels[:, bystanders], terms, nuisance)
        basis = link_basis(cause, self.curved)

        links = f_test(sources.levels, basis(cause), terms, nuisance, shared)
        selection = select(links, index, sources.own_tissue, self.alpha)
        paths = regress(effect, cause, basis, terms, nuisance, shared)
        p_link = max(selection.p_link, self._p_unadjusted(effect, paths))
        reliable = share.reliability(sources.cause, paths.curve, terms, nuisance, shared)
        screening = share.screening(paths, reliable, selection.factor, self.alpha)

        table = untested.table | self._correlations(effect, paths, shared)
        for name, p in (
            ("cause_effect_given_stim", p_link),
            ("stim_effect", min(1.0, selection.factor * self._p_reach(effect, paths))),
            ("stim_effect_given_cause", screening.p_direct),
        ):
            table[name] = table[name]._replace(p=p)
        table["mediated_share"] = screening.share
        table["reliability"] = reliable.quantity(self.alpha)
        table |= sensitivity.alternatives(table["cause_effect_given_stim"], screening.plain_share)
        record = {
            "n_sources": len(sources.filters),
            "n_shared": shared.shape[1],
            "cause_separated": sources.cause.separated,
            "noise_allowed_for": screening.noise_allowed_for,
        }
        direct = bool(screening.direct_path)
        reach = f_test(sources.levels, terms, nuisance)
        weaker = np.minimum(_upper_bounds(links), _upper_bounds(reach))
        ceiling = float(weaker[~sources.own_tissue].max(initial=0))
        return replace(
            untested, table=table, tested=True, direct_path=direct, ceiling=ceiling, record=record
        )

    def _p_reach(self, effect: np.ndarray, paths: Paths) -> float:
        """Test that the stimulus moves the effect, in the direction that a line predicts."""
        design = self.plan.nuisance, self.plan.strata
        if self.curved:  # the effect's own means have had a say in the dose
            return self.randomiser.moves(self._terms, effect, *design)
        return self.randomiser.raises(paths.dose, effect, *design)

    def _p_unadjusted(self, effect: np.ndarray, paths: Paths) -> float:
        """Test that the link is there, with the same sign, before the shared factors are removed.

        Removing a factor that both the cause and the effect drive would otherwise create one.
        """
        predicted, given = paths.curve(self.sources.cause.level), (self._terms, self.plan.nuisance)
        one_sided = float(f_test(effect, predicted[:, None], *given).p) / 2
        return one_sided if correlation(effect, predicted, *given) > 0 else 1 - one_sided

    def _correlations(
        self, effect: np.ndarray, paths: Paths, shared: np.ndarray
    ) -> dict[str, Quantity]:
        cause, nuisance = self.sources.cause.level, self.plan.nuisance
        axis = stimulus_axis(self.trials.stim, cause)
        found = chain_correlations(axis, cause, effect, nuisance)
        del found["stim_cause"]
        driver = paths.curve(cause) if self.curved else cause
        found["cause_effect_given_stim"] = correlation(
            driver, effect, self._terms, nuisance, shared
        )
        return {name: pooled([r], [paths.dof]) for name, r in found.items()}


def _upper_bounds(test: FTest) -> np.ndarray:
    """Return the upper ends of the 95% intervals of the correlations that were tested."""
    fisher_z = np.arcsinh(np.sqrt(test.statistic * test.n_tested / test.dof))
    return np.tanh(fisher_z + 1.96 / np.sqrt(test.dof))
