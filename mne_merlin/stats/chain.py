"""Test each link of stimulus → cause → effect, for one row of the table of sources."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..core.linear import chain_correlations, correlation, f_test, slopes
from ..criteria import BRAIN, DELAYED, TESTS
from . import breadth, direction, sensitivity, share
from .lags import Lags
from .links import Links
from .paths import Path
from .quantity import Quantity
from .randomisation import Randomiser
from .regression import Paths, regress
from .reliability import Reliabilities, reliabilities
from .timing import Timing

BETWEEN, WITHIN = "slope_between_trials", "slope_within_trials"


class Choice(NamedTuple):
    """The source that is tested, and among what it was chosen."""

    row: int
    others: Sequence[Links] = ()  # any other bands and windows that were searched
    # None if it was searched for. For a target, how many sources lie at its place.
    n_at_target: int | None = None


@dataclass(frozen=True)
class Examination:
    """The tests of one effect."""

    row: int | None  # None if a target names no source
    table: dict[str, Quantity]
    screening: share.Screening | None = None  # None if there was no test
    other_contrasts: bool = False  # one that leaves the cause alone moves the effect
    others_excluded: bool = False  # every other source is shown to be no effect
    responses: np.ndarray | None = None  # of the cause, the effect and the other sources
    driver: np.ndarray | None = None  # the cause or, for a curved link, what that predicts
    within: Path | None = None  # the slope within trials, if it was pooled with that between
    timing: Timing = field(default_factory=Timing)
    record: dict[str, int | bool] = field(default_factory=dict)  # what the data made the tests do

    def corrected(self, n_effects: int) -> "Examination":
        """Apply Bonferroni's correction to the tests that differ between effects."""
        table, screening = dict(self.table), self.screening
        for name in table.keys() & {*TESTS[1:], "plain_share"}:
            table[name] = table[name]._replace(p=min(1.0, table[name].p * n_effects))
        if screening is not None:
            screening = screening._replace(
                share=table["mediated_share"], plain=table["plain_share"]
            )
        return replace(self, table=table, screening=screening)


class _Scale(NamedTuple):
    """The second link and the mediated share, between trials or pooled."""

    paths: Paths
    p_link: float
    screening: share.Screening
    within: Path | None


def examine(
    links: Links,
    choice: Choice,
    first_link: Quantity,
    alpha: float,
    randomiser: Randomiser,
    bursts_are_noise: bool,
) -> Examination:
    """Test the chain to a source."""
    sources, design, row = links.sources, links.design, choice.row
    effect, shared = sources.levels[:, row], links.shared[row]
    paths = regress(effect, links.cause, links.basis, *links.given, shared)
    reliable = reliabilities(
        sources.cause, sources.trials.cause_band, paths.curve, *links.given, shared
    )
    p_links, factor = _corrected_for_choice(links, choice, alpha)
    scale = _time_scale(links, choice, paths, reliable, p_links, factor, alpha, bursts_are_noise)
    driver = paths.curve(links.cause) if design.curved else links.cause

    table = {"stim_cause": first_link} | _correlations(links, row, driver, scale)
    p_reach = factor * (choice.n_at_target or 1) * _p_reach(links, effect, scale.paths, randomiser)
    table["stim_effect"] = table["stim_effect"]._replace(p=min(1.0, p_reach))
    table |= scale.screening.rows() | {"reliability": reliable.split_half.quantity(alpha)}
    table |= _slopes(links, row)
    table |= sensitivity.alternatives(table["cause_effect_given_stim"], scale.screening.plain)
    table |= _direction(links, row, paths)
    responses, how_widely = _breadth(links, row, paths)
    of_lags, curves = Lags(links).measure(row)

    could_be = np.isin(sources.kinds, [BRAIN, DELAYED]) & (np.arange(len(sources)) != row)
    return Examination(
        row,
        table | how_widely | of_lags,
        scale.screening,
        other_contrasts=paths.p_other_contrasts < alpha / 2,
        others_excluded=choice.n_at_target is not None or bool(links.excluded[could_be].all()),
        responses=responses,
        driver=driver,
        within=scale.within,
        timing=Timing.of(of_lags, curves),
        record={
            "coherent_pair": bool(sources.coupled[row]),
            "n_sources": len(sources),
            "n_shared": shared.shape[1],
            "cause_separated": sources.cause.separated,
            "noise_allowed_for": scale.screening.corrected,
            "within_trials": links.within is not None and not design.curved,
            "pooled": scale.within is not None,
        },
    )


def _corrected_for_choice(links: Links, choice: Choice, alpha: float) -> tuple[np.ndarray, float]:
    """Return the link's two p-values, and the factor by which those of further tests grow.

    The link gets Bonferroni's correction for all sources. Those whose link passes then share alpha,
    by the strength of their links. A target needs neither.
    """
    p_links = links.p_values[:, choice.row]
    if choice.n_at_target is not None:
        return p_links, 1.0
    n_sources = sum(len(each.sources) for each in (links, *choice.others))
    own = links.strengths(alpha / n_sources)
    total = own.sum() + sum(each.strengths(alpha / n_sources).sum() for each in choice.others)
    # A source whose link has failed is only described by its further tests.
    factor = float(total / own[choice.row]) if own[choice.row] else 1.0
    return np.minimum(1, p_links * n_sources), factor


def _time_scale(
    links: Links,
    choice: Choice,
    paths: Paths,
    reliable: Reliabilities,
    p_links: np.ndarray,
    factor: float,
    alpha: float,
    bursts_are_noise: bool,
) -> _Scale:
    """Return the pooled slope's tests if the link shows within trials, and else those between.

    If it shows at both time scales and only the share between trials fits a chain, that is taken.
    A direct path counts only if it is shown at both.
    """
    row, effect = choice.row, links.sources.levels[:, choice.row]
    held_out = choice.n_at_target is not None and not np.all(p_links <= alpha)
    p_between = max(p_links[0], _p_unadjusted(links, effect, paths))
    screening = share.screening(paths.ratio(factor, held_out), reliable, alpha, bursts_are_noise)
    between = _Scale(paths, float(p_between), screening, None)
    if links.within is None or links.design.curved:
        return between

    within, unadjusted = links.within.at(row), links.unadjusted_within(row)
    both = paths.pooled_with(within)
    sampling = Reliabilities(reliable.measurement, reliable.measurement)  # bursts are its signal
    p_unadjusted = unadjusted.times(np.sign(both.mediated.estimate * paths.first)).positive().p
    screening = share.screening(both.ratio(factor, held_out), sampling, alpha, False)
    pooled = _Scale(both, float(max(p_links[1], p_unadjusted)), screening, within)

    def misfit(scale: _Scale) -> tuple[bool, bool, bool]:
        found = scale.screening
        return scale.p_link > alpha, found.share.p > alpha, found.direct_path

    best = min((pooled, between) if links.shows_within(row) else (between, pooled), key=misfit)
    at_both = between.screening.direct_path and pooled.screening.direct_path
    return best._replace(screening=best.screening._replace(at_both_scales=at_both))


def _p_unadjusted(links: Links, effect: np.ndarray, paths: Paths) -> float:
    """Test that the link is there, with the same sign, before the shared factors are removed.

    Removing a factor that both the cause and the effect drive would otherwise create one.
    """
    predicted = paths.curve(links.cause)
    one_sided = float(f_test(effect, predicted[:, None], *links.given).p) / 2
    return one_sided if correlation(effect, predicted, *links.given) > 0 else 1 - one_sided


def _p_reach(links: Links, effect: np.ndarray, paths: Paths, randomiser: Randomiser) -> float:
    """Test that the stimulus reaches the effect, in the direction that the two links predict."""
    design = links.design
    if design.curved:  # the effect's own means have had a say in the dose
        return randomiser.moves(design.terms, effect, design.nuisance, design.strata)
    dose = paths.dose * np.copysign(1, paths.mediated.estimate)
    return randomiser.raises(dose, effect, design.nuisance, design.strata)


def _correlations(links: Links, row: int, driver: np.ndarray, scale: _Scale) -> dict[str, Quantity]:
    effect, dof = links.sources.levels[:, row], scale.paths.dof
    found = chain_correlations(links.dose, links.cause, effect, links.design.nuisance)
    del found["stim_cause"]
    found["cause_effect_given_stim"] = correlation(driver, effect, *links.given, links.shared[row])
    table = {name: Quantity.of_correlation(r, dof)._replace(p=np.nan) for name, r in found.items()}
    link, direct = table["cause_effect_given_stim"], table["stim_effect_given_cause"]
    if scale.within is not None:  # a standardised slope is a correlation
        pooled = links.between.at(row).pooled_with(scale.within)
        ends = pooled.times(1 / links.spread(row, pooled=True)).tested()[:3]
        link = Quantity(*np.clip(ends, -1, 1).tolist())
    table["cause_effect_given_stim"] = link._replace(p=scale.p_link)
    table["stim_effect_given_cause"] = direct._replace(p=scale.screening.p_direct)
    return table


def _slopes(links: Links, row: int) -> dict[str, Quantity]:
    """Return the slope of the effect's log amplitude on the cause's, at each time scale."""
    scales = {BETWEEN: links.between, WITHIN: links.within}
    found = {name: each.at(row).tested() for name, each in scales.items() if each is not None}
    return {name: each._replace(p=np.nan) for name, each in found.items()}


def _direction(links: Links, row: int, paths: Paths) -> dict[str, Quantity]:
    """Look for signs of a reversed chain. Through a curve, the curve stands for the cause."""
    sources, driver = links.sources, paths.curve(links.cause)
    effect, adjustment = sources.levels[:, row], links.design.adjustment
    table = {direction.ORDER: direction.order(paths.dose, driver, effect, adjustment)}
    if (of_effect := sources.halves(row)) is not None:
        of_cause = links.basis(links.cause), sources.trials.band.halves(sources.cause.spectra)
        r, dof = direction.halves_given_cause(of_effect, *of_cause, *links.given)
        table[direction.HALVES] = Quantity.t_tested(float(r), np.sqrt(1 / dof), dof)
    return table


def _breadth(links: Links, row: int, paths: Paths) -> tuple[np.ndarray, dict[str, Quantity]]:
    """Return every source's response to the stimulus, and the rows that sum them up."""
    sources, design = links.sources, links.design
    pair = np.column_stack([links.cause, sources.levels[:, row]])
    axis = paths.dose if design.terms.shape[1] > 1 else design.terms[:, 0]
    of_pair = slopes(pair, axis, design.nuisance).estimates
    others = breadth.Breadth.of(sources, axis, design.adjustment)[sources.bystanders(row)]
    return np.r_[of_pair, others.responses], breadth.rows(others.summary(of_pair[1]), of_pair[1])
