"""The tests of stimulus → cause → effect, for one row of the table of sources."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.special

from .. import limits
from ..signals.covariances import data_space
from ..signals.trials import Trials
from ..sources.table import Sources
from ..utils.linear import (
    chain_correlations,
    correlation,
    cosine,
    f_test,
    residuals,
    span,
    waveform_correlations,
)
from ..utils.terms import BRAIN, DELAYED, TESTS
from . import bursts, share
from .bursts import Bursts
from .links import Links
from .paths import Path, Quantity, mean_correlation
from .randomisation import Randomiser
from .share import Paths, Reliabilities, alternatives, regress, reliabilities
from .timing import Lags, Timing

# --- How widely the stimulus acts, and whether the pair stands out from that.

RESPONDING, N_ALIKE = "responding_sources", "sources_moved_alike"
TYPICAL, NEARBY = "typical_response", "nearby_response"
BREADTH_ROWS = (RESPONDING, N_ALIKE, TYPICAL, NEARBY)


@dataclass(frozen=True)
class Breadth:
    """The responses of separated sources, in log amplitude per unit of stimulus."""

    responses: np.ndarray
    responds: np.ndarray  # whether each differs from 0
    nearness: np.ndarray  # each one's weight in the cause's surroundings

    @classmethod
    def of(cls, sources: Sources, found: Path) -> "Breadth":
        """Take every source's response. With no geometry, all count as near the cause."""
        closeness = np.exp(-0.5 * (np.nan_to_num(sources.distances) / limits.SURROUNDINGS) ** 2)
        return cls(found.estimate, found.p < limits.DESIGN_LEVEL, sources.powers * closeness)

    def __getitem__(self, chosen: np.ndarray) -> "Breadth":
        return Breadth(self.responses[chosen], self.responds[chosen], self.nearness[chosen])

    def summary(self, of_effect: np.ndarray | float) -> dict[str, np.ndarray | float]:
        """Return what `rows` needs, for one response of the effect or for several."""
        if not len(self.responses):
            return dict.fromkeys(BREADTH_ROWS, 0.0)
        clear = self.responses[self.responds]
        alike = (
            np.multiply.outer(of_effect, clear)
            >= limits.MOVED_ALIKE * np.square(of_effect)[..., None]
        )
        return {
            RESPONDING: float(self.responds.mean()),
            N_ALIKE: alike.sum(axis=-1),
            TYPICAL: float(np.median(self.responses)),
            NEARBY: float(self.nearness @ self.responses / max(self.nearness.sum(), 1e-300)),
        }


def breadth_rows(summary: dict[str, np.ndarray | float], of_effect: float) -> dict[str, Quantity]:
    """Return the table's rows, in which responses are parts of the effect's."""
    scales = {TYPICAL: of_effect or np.nan, NEARBY: of_effect or np.nan}
    return {name: Quantity(float(value / scales.get(name, 1))) for name, value in summary.items()}


# --- Might the chain run the other way, from the stimulus through the effect to the cause?

ORDER, HALVES = "stim_cause_minus_stim_effect", "effect_halves_given_cause"


def response_order(
    dose: np.ndarray, cause: np.ndarray, effect: np.ndarray, *given: np.ndarray
) -> Quantity:
    """Compare the stimulus's correlations with the two sources, by Williams's test.

    Each step of a chain adds noise, so the first source follows the stimulus more closely than the
    second. The p-value is small where that is the cause, and near 1 where it is the effect.
    """
    first, second = (correlation(dose, each, *given) for each in (cause, effect))
    between = correlation(cause, effect, *given) * np.sign(first * second)
    first, second = abs(first), abs(second)
    dof = len(dose) - span(*given).shape[1] - 2
    determinant = 1 - first**2 - second**2 - between**2 + 2 * first * second * between
    spread = 2 * determinant * (dof + 2) / dof + (first + second) ** 2 / 4 * (1 - between) ** 3
    error = np.sqrt(max(spread, 1e-24) / ((dof + 2) * max(1 + between, 1e-12)))
    return Quantity.t_tested(first - second, error, dof)


def p_direction(order: Quantity, halves: Quantity) -> float:
    """Combine the two tests by Stouffer's method. The p-value is NaN if either is missing."""
    scores = scipy.special.ndtri(np.clip([order.p, halves.p], 1e-300, 1 - 1e-16))
    return float(scipy.special.ndtr(scores.sum() / np.sqrt(2)))


def halves_given_cause(
    halves: np.ndarray, cause: np.ndarray, cause_halves: np.ndarray, *given: np.ndarray
) -> tuple[np.ndarray, int]:
    """Correlate a source's two halves of a trial, on the last axis, given the cause.

    What drives the source leaves them a correlation of 0 or more. But if their sum drives the
    supposed cause, then given that, more of the one means less of the other. The degrees of freedom
    are returned too.
    """
    given = cause, np.diff(cause_halves, axis=1), *given
    early, late = (residuals(halves[..., index], *given) for index in (0, 1))
    sizes = np.linalg.norm(early, axis=0) * np.linalg.norm(late, axis=0)
    dof = len(cause) - span(*given).shape[1] - 1
    return np.sum(early * late, axis=0) / np.maximum(sizes, 1e-300), dof


# --- Is the effect just the cause again?


def leakage(trials: Trials, w: np.ndarray) -> float:
    """Return how much of the effect is the cause's own waveform, from 0 to 1.

    Where the cause grows, the two filters' 2-by-2 covariance grows too. If one source makes both
    grow, that growth has rank one; if two sources do, it is diagonal. Its squared correlation
    tells these apart even when noise hides the shared waveform from a plain correlation.
    """
    if trials.v is None:
        return float(abs(correlation(trials.cause, trials.effect(w))) > limits.SAME_VALUES)
    if not trials.shares_band:  # v need not isolate the cause here, so go by the cause's pattern
        cov, pattern = trials.covs.mean, trials.cause_covs.mean(axis=0)
        whitener = data_space(cov, trials.channel_types).whitener
        return float(cosine(w @ cov @ whitener, pattern @ whitener) ** 2)
    cause, effect = trials.covs.outputs(trials.v), trials.covs.outputs(w)
    entries = np.sum([cause * cause, effect * effect, cause * effect], axis=2).T
    of_cause, of_effect, shared = entries.mean(axis=0)
    plain = shared**2 / (of_cause * of_effect)
    # Where the powers are hardly related, their ratio of slopes is mostly noise.
    if min(correlation(trials.cause, entries[:, k]) for k in (0, 1)) < limits.SMALL_LINK:
        return float(plain)
    of_cause, of_effect, shared = (trials.cause - trials.cause.mean()) @ entries
    return float(min(1, max(plain, shared**2 / (of_cause * of_effect))))


# --- What the filter of earlier trials finds in later ones. It describes, and does not decide.

_Fold = tuple[np.ndarray, np.ndarray]  # some trials, and a filter that they did not choose
HELD_OUT = ("cause_effect", "stim_effect", "stim_effect_given_cause")


def replicate(
    links: Links, folds: list[_Fold], final: np.ndarray
) -> tuple[np.ndarray, dict[str, Quantity]]:
    """Return each trial's held-out effect, NaN in the first fold, and the rows that it gives."""
    trials, design = links.sources.trials, links.design
    axis, cov = design.dose, trials.covs.mean
    held_out = np.full(len(trials), np.nan)
    correlations, dofs, signed = [], [], []
    for test, w in folds:
        held_out[test] = trials.effect(w)[test]
        nuisance = design.nuisance[test]
        four = chain_correlations(axis[test], links.cause[test], held_out[test], nuisance)
        correlations.append(four)
        dofs.append(len(test) - span(nuisance).shape[1] - 2)
        signed.append((test, w * np.sign(waveform_correlations(cov, w[None], final[None]).item())))
    table = {
        f"held_out_{name}": mean_correlation([four[name] for four in correlations], dofs)
        if correlations
        else Quantity()
        for name in HELD_OUT
    }
    return held_out, table | {"imaginary_coherency": _imaginary_coherency(trials, signed)}


def _imaginary_coherency(trials: Trials, folds: list[_Fold]) -> Quantity:
    if trials.v is None or not folds:
        return Quantity()
    cause_power, parts = trials.covs.powers(trials.v), []
    for test, w in folds:
        power = cause_power[test].mean() * trials.covs.powers(w)[test].mean()
        parts.append(trials.lagged[test] @ w / np.sqrt(power))
    values = np.concatenate(parts)
    error = values.std(ddof=1) / np.sqrt(len(values))
    return Quantity.t_tested(values.mean(), error, len(values) - 1).untested()


# --- Test each link of stimulus → cause → effect, for one row of the table of sources.

BETWEEN, WITHIN = "slope_between_trials", "slope_within_trials"
STANDARDISED = "standardised_link"  # a study's second link, on the scale of a correlation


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
    excluded: bool = False  # this source is shown to be no effect, at both time scales
    others_excluded: bool = False  # every other source is shown to be no effect
    responses: np.ndarray | None = None  # of the cause, the effect and the other sources
    driver: np.ndarray | None = None  # the cause or, for a curved link, what that predicts
    within: Path | None = None  # the slope within trials, if it was pooled with that between
    timing: Timing = field(default_factory=Timing)
    bursts: Bursts = Bursts()
    n_searched: int = 1  # the sources among which it was chosen
    n_transients: int = 0  # trials with one in both sources, if the link rests on them
    record: dict[str, int | bool] = field(default_factory=dict)  # what the data made the tests do

    def corrected(self, n_effects: int) -> "Examination":
        """Apply Bonferroni's correction to the tests that differ between effects."""
        table, screening = dict(self.table), self.screening
        for name in table.keys() & {*TESTS[1:], "plain_share"}:
            table[name] = table[name]._replace(p=min(1.0, table[name].p * n_effects))
        if screening is not None:
            screening = screening._replace(
                share=screening.share._replace(p=table["mediated_share"].p),
                plain=screening.plain._replace(p=table["plain_share"].p),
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
    paths = regress(effect, links.cause, links.basis, *links.given, shared, design.order)
    reliable = reliabilities(
        sources.cause, sources.trials.cause_band, paths.curve, *links.given, shared
    )
    p_links, factor = corrected_for_choice(links, choice, alpha)
    of_lags, curves = Lags(links).measure(row)
    timing, of_bursts = Timing.of(of_lags, curves), _bursts(links, row, paths, reliable)
    held_out = choice.n_at_target is not None and not np.all(p_links <= alpha)
    ratio = partial(Paths.ratio, factor=factor, held_out=held_out, leads=timing.leader == "cause")
    scale = _time_scale(links, row, paths, reliable, p_links, ratio, alpha, bursts_are_noise)
    driver = paths.curve(links.cause) if design.curved else links.cause

    table = {"stim_cause": first_link.with_error_of(links.first)}
    table |= _correlations(links, row, driver, scale)
    correction = factor * (choice.n_at_target or 1)
    p_reach = correction * _p_reach(links, effect, scale.paths, randomiser.at(alpha / correction))
    table["stim_effect"] = table["stim_effect"]._replace(p=min(1.0, p_reach))
    table |= scale.screening.rows() | {"reliability": reliable.split_half.quantity()}
    table |= _slopes(links, row)
    table |= alternatives(table["cause_effect_given_stim"], scale.screening.plain)
    table |= _direction(links, row, paths)
    responses, how_widely = _breadth(links, row)

    could_be = np.isin(sources.kinds, [BRAIN, DELAYED]) & (np.arange(len(sources)) != row)
    return Examination(
        row,
        table | how_widely | of_lags | of_bursts.rows(),
        scale.screening,
        other_contrasts=paths.p_other_contrasts < alpha / 2,
        excluded=bool(links.excluded[row]),
        others_excluded=choice.n_at_target is not None or bool(links.excluded[could_be].all()),
        responses=responses,
        driver=driver,
        within=scale.within,
        timing=timing,
        bursts=of_bursts,
        n_searched=sum(len(each.sources) for each in (links, *choice.others)),
        n_transients=_transients_behind(links, row, scale.within is not None),
        record={
            "coherent_pair": bool(sources.coupled[row]),
            "n_sources": len(sources),
            "n_shared": links.n_shared,
            "cause_separated": sources.cause.separated,
            "noise_allowed_for": scale.screening.corrected,
            "within_trials": links.within is not None and not design.curved,
            "pooled": scale.within is not None,
        },
    )


def corrected_for_choice(links: Links, choice: Choice, alpha: float) -> tuple[np.ndarray, float]:
    """Return the link's two p-values, and the factor by which those of further tests grow.

    The link gets Bonferroni's correction for all sources. Those whose link passes then share alpha,
    by the strength of their links. A target needs neither.
    """
    p_links = links.p_values[:, choice.row]
    if choice.n_at_target is not None:
        return p_links, 1.0
    n_sources = sum(len(each.sources) for each in (links, *choice.others))
    level, total = alpha / n_sources, 0.0
    for each in (links, *choice.others):
        total += each.strengths(level)[each.sources.kinds == BRAIN].sum()
    own = links.strengths(level)[choice.row]
    total += own * (links.sources.kinds[choice.row] != BRAIN)
    factor = float(total / own) if own else 1.0  # one whose link has failed is only described
    return np.minimum(1, p_links * n_sources), factor


def _time_scale(
    links: Links,
    row: int,
    paths: Paths,
    reliable: Reliabilities,
    p_links: np.ndarray,
    ratio: Callable[[Paths], share.Ratio],
    alpha: float,
    bursts_are_noise: bool,
) -> _Scale:
    """Return the pooled slope's tests if the link shows within trials, and else those between.

    If it shows at both time scales and only the share between trials fits a chain, that is taken.
    """
    p_between = max(p_links[0], _p_unadjusted(links, links.sources.levels[:, row], paths))
    screening = share.screen_off(ratio(paths), reliable, alpha, bursts_are_noise)
    between = _Scale(paths, float(p_between), screening, None)
    if links.within is None or links.design.curved:
        return between

    within, unadjusted = links.within.at(row), links.unadjusted_within(row)
    both = paths.pooled_with(within)
    sampling = Reliabilities(reliable.measurement, reliable.measurement)  # bursts are its signal
    p_unadjusted = unadjusted.times(np.sign(both.mediated.estimate * paths.first)).positive().p
    screening = share.screen_off(ratio(both), sampling, alpha, False)
    pooled = _Scale(both, float(max(p_links[1], p_unadjusted)), screening, within)

    def misfit(scale: _Scale) -> tuple[bool, bool, bool]:
        found = scale.screening
        return scale.p_link > alpha, found.share.p > alpha, found.direct_path

    return min((pooled, between) if links.shows_within(row) else (between, pooled), key=misfit)


def _bursts(links: Links, row: int, paths: Paths, reliable: Reliabilities) -> Bursts:
    """Return whether the cause has bursts, and how the source in this row follows them."""
    sources, ratio = links.sources, paths.ratio()
    within = Path(np.zeros(()), np.zeros(()), paths.dof)
    if links.in_bursts is not None:
        within = links.in_bursts.at(row).times(paths.first * np.sign(paths.mediated.estimate))
    found = bursts.burstiness(sources.cause.spectra, sources.trials.cause_band, *links.given)
    return Bursts(
        bursts.against_stationary(found),
        bursts.of_session(ratio, within, reliable.split_half),
        bursts.are_shared(within, ratio.total),
    )


def _transients_behind(links: Links, row: int, pooled: bool) -> int:
    """Count the trials with a transient in both sources, if the others show a weaker link.

    Some link stays in those, since shared transients also mix the two in the separation.
    """
    sources, trials = links.sources, links.sources.trials
    if sources.cause.filter is None:
        return 0
    effect = trials.spectra(sources.filters[row])
    count, free = bursts.shared_transients(
        sources.cause.spectra, trials.cause_band, effect, trials.band
    )
    if count < limits.LEAST_TRANSIENTS:
        return 0
    if free.sum() > limits.LEAST_DOF + np.hstack(links.given).shape[1]:
        in_all, without = (links.slope(row, kept, pooled) for kept in (np.ones_like(free), free))
        remains = without.times(1 / in_all.estimate)
        if remains.estimate >= limits.NEGLIGIBLE_PATH[0] and remains.p <= limits.USUAL_LEVEL:
            return 0
    return count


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
    table = {name: Quantity.of_correlation(r, dof).untested() for name, r in found.items()}
    link, direct = table["cause_effect_given_stim"], table["stim_effect_given_cause"]
    if scale.within is not None:  # a standardised slope is a correlation
        pooled = links.between.at(row).pooled_with(scale.within)
        link = pooled.times(1 / links.spread(row, pooled=True)).tested()
        estimate, low, high = np.clip(link[:3], -1, 1).tolist()
        link = link._replace(estimate=estimate, low=low, high=high)
    elif not links.design.curved:
        link = link.with_error_of(links.between.at(row))
    table["stim_effect"] = table["stim_effect"].with_error_of(links.total.at(row))
    table["cause_effect_given_stim"] = link._replace(p=scale.p_link)
    table["stim_effect_given_cause"] = direct._replace(p=scale.screening.p_direct)
    return table


def _slopes(links: Links, row: int) -> dict[str, Quantity]:
    """Return the slope of the effect's log amplitude on the cause's, at each time scale."""
    scales = {BETWEEN: links.between, WITHIN: links.within}
    found = {name: each.at(row).tested() for name, each in scales.items() if each is not None}
    return {name: each.untested() for name, each in found.items()}


def _direction(links: Links, row: int, paths: Paths) -> dict[str, Quantity]:
    """Look for signs of a reversed chain. Through a curve, the curve stands for the cause."""
    sources, driver = links.sources, paths.curve(links.cause)
    effect, adjustment = sources.levels[:, row], links.design.adjustment
    table = {ORDER: response_order(paths.dose, driver, effect, adjustment)}
    if (of_effect := sources.halves(row)) is not None:
        of_cause = links.basis(links.cause), sources.trials.band.halves(sources.cause.spectra)
        r, dof = halves_given_cause(of_effect, *of_cause, *links.given)
        table[HALVES] = Quantity.t_tested(float(r), np.sqrt(1 / dof), dof)
    return table


def _breadth(links: Links, row: int) -> tuple[np.ndarray, dict[str, Quantity]]:
    """Return every source's response to the stimulus, and the rows that sum them up."""
    sources = links.sources
    of_pair = np.array([links.first.estimate, links.total.estimate[row]])
    others = Breadth.of(sources, links.total)[sources.bystanders(row)]
    return np.r_[of_pair, others.responses], breadth_rows(others.summary(of_pair[1]), of_pair[1])
