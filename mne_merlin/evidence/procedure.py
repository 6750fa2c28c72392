"""An assessment from start to end: read once, fit, separate, test and judge."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.utils import logger

from .._parallel import count_workers
from ..checking.memory import Load
from ..checking.seeds import Seed, generator
from ..core.searching.named import Target
from ..core.searching.search import Search
from ..core.searching.settings import Solution
from ..core.threads import single_threaded
from ..criteria import TESTS
from ..fitting.epochs import check_n_effects
from ..reading.session import Checked, Session
from ..rules.obstacles import Circumstances
from ..stats import design
from ..stats.first_link import first_link
from ..stats.folds import Plan, make_plan
from ..stats.link_tests import Examination, Examiner
from ..stats.randomisation import Randomiser
from ..stats.refits import Refits, refit
from ..stats.regression import stimulus_terms
from ..stats.sequence import UNTESTABLE, design_faults
from ..stats.sources import separate
from .conclusion import to_evidence
from .novelty import refuse_marked
from .options import check_evidence_options, describe
from .record import Evidence
from .target import check_target

_MEMORY_PER_WORKER = 1.3  # in fits: a worker copies its sample of the trials
_MEMORY_PER_BAND = 0.4  # in fits: one more covariance per trial, of another band or of its halves


class Streams(NamedTuple):
    """Independent random numbers for each step, so that an option of one leaves the rest alone."""

    fitting: np.random.Generator
    folding: np.random.Generator
    resampling: np.random.Generator
    shuffling: np.random.Generator

    @classmethod
    def of(cls, rng: Seed) -> "Streams":
        """Return the streams of a user's seed."""
        return cls(*np.random.default_rng(generator(rng).integers(2**63)).spawn(4))


@dataclass(frozen=True)
class Assessment:
    """A call of `assess` whose arguments are checked, and whose data are still unread."""

    checked: Checked
    options: dict[str, Any]
    n_effects: int
    n_jobs: int | None
    target: Target | None

    @classmethod
    def of(
        cls,
        epochs: mne.BaseEpochs,
        stim: Any,
        v: Any,
        fmin: float,
        fmax: float,
        options: Mapping[str, Any],
        n_effects: int = 1,
        n_jobs: int | None = None,
    ) -> "Assessment":
        """Check every argument."""
        options = check_evidence_options(options)
        check_n_effects(n_effects, options)
        load = memory_load(options, count_workers(n_jobs))
        if options["target"] is not None and n_effects > 1:
            raise ValueError(f"target names one effect, but n_effects is {n_effects}. Pass 1.")
        checked = Checked.of(epochs, stim, v, fmin, fmax, options, load)
        return cls(checked, options, n_effects, n_jobs, check_target(checked.request, options))

    def run(self, streams: Streams) -> list[Evidence]:
        """Read the data, and assess every effect. The warnings stay in the results."""
        session = self.checked.read(split=True)
        search = session.search(self.n_effects)
        if self.target is not None:
            return [assess_target(session, search, self.target, self.options, streams, self.n_jobs)]
        return assess_search(session, search, self.options, streams, self.n_jobs)


def assess_search(
    session: Session,
    search: Search,
    options: Mapping[str, Any],
    streams: Streams,
    n_jobs: int | None,
) -> list[Evidence]:
    """Run the search of a session that has been read, and assess every effect."""
    n_effects = search.n_effects
    plan, circumstances = plan_tests(session, options, streams)
    solutions = search.run(streams.fitting)
    with single_threaded():
        examiner = Examiner(session.trials, plan, separate(search), is_curved(options))
    effects = refit_all(search, solutions, plan, options["n_bootstrap"], streams, n_jobs)

    found, alpha = [], options["alpha"] / n_effects
    randomiser = Randomiser(options["n_permutations"], streams.shuffling)
    with single_threaded():
        moved = first_link(session, plan, randomiser)
        for index, effect in enumerate(effects):
            choice = examiner.aim(effect.solution.point)
            tests = examiner.test(moved, choice, [], alpha, randomiser, options["bursts_are_noise"])
            tests = _corrected(tests, n_effects)
            record = describe(options) | {"n_effects": int(n_effects), "effect": index}
            found.append(to_evidence(session, plan, effect, tests, circumstances, record))
            logger.info(f"MERLiN: effect {index + 1} of {n_effects} is {found[-1].verdict}")
    return found


def assess_target(
    session: Session,
    search: Search,
    target: Target,
    options: Mapping[str, Any],
    streams: Streams,
    n_jobs: int | None,
) -> Evidence:
    """Test the one source that a target names. No trial chose it, so all count as held out."""
    trials, alpha = session.trials, options["alpha"]
    refuse_marked(target.marks, trials)
    plan, circumstances = plan_tests(session, {**options, "n_folds": 0}, streams)
    randomiser = Randomiser(options["n_permutations"], streams.shuffling)
    with single_threaded():
        sources, moved = separate(search), first_link(session, plan, randomiser)
        named = target.among(sources.patterns, sources.levels, sources.own_tissue, trials)
        if named is None:
            effect = Refits.none(search.as_solution(target.own_filter(trials)))
            tests = Examination.of_nothing(moved)
            circumstances = circumstances._replace(faults=(*circumstances.faults, "vacant"))
        else:
            held = search.as_solution(sources.filters[named.row], sources.beside(named.row))
            examiner = Examiner(trials, plan, sources, is_curved(options))
            choice = examiner.aim(held.point, named)
            tests = examiner.test(moved, choice, [], alpha, randomiser, options["bursts_are_noise"])
    if named is not None:
        resamples = [plan.resample(streams.resampling) for _ in range(options["n_bootstrap"])]
        effect = refit(search, [held], [], resamples, streams.fitting, n_jobs, held)[0]

    words = target.words + ", where no source was found" * (named is None)
    session = replace(session, params=session.params | {"target": words})
    record = describe(options) | {"n_effects": 1, "effect": 0, "target": target.words}
    record |= {"n_bootstrap": len(effect.bootstrap_patterns), "at_target": named is not None}
    with single_threaded():
        return to_evidence(session, plan, effect, tests, circumstances, record)


def memory_load(options: Mapping[str, Any], n_workers: int, n_bands: int = 1) -> Load:
    """Return what an assessment holds in memory."""
    copies = _MEMORY_PER_WORKER * n_workers + _MEMORY_PER_BAND * n_bands
    return Load(copies, n_resamples=options["n_bootstrap"])


def is_curved(options: Mapping[str, Any]) -> bool:
    """Return whether the link is tested as a curve, as any objective but the linear ones needs."""
    return options["objective"] not in ("bp", "bp+")


def plan_tests(
    session: Session, options: Mapping[str, Any], streams: Streams
) -> tuple[Plan, Circumstances]:
    """Return the session's design, and what bears on any verdict about it."""
    trials, drift, external = session.trials, options["drift"], options["external"]
    groups = session.blocks, session.runs
    plan = make_plan(trials.covariates, *groups, options["n_folds"], drift, streams.folding)
    runs = np.zeros(len(trials), int) if session.runs is None else session.runs
    terms = stimulus_terms(trials.stim, is_curved(options))
    with single_threaded():
        given = terms, plan.nuisance, session.events, runs, trials.covariates
        plan = replace(plan, predicted=design.predict(trials.cause, *given))
    faults = design_faults(trials.stim, plan.strata, session.events, drift, streams.folding)
    plan = replace(plan, testable=UNTESTABLE.isdisjoint(faults))
    faults += session.doubts
    if session.settings.pattern_of_cause(trials) is None and not external:
        faults.append("unplaced")
    return plan, Circumstances(
        alpha=options["alpha"],
        n_trials=len(trials),
        faults=tuple(faults),
        external=external,
        ordered=drift,
        allowed_for=tuple(plan.predicted.names) if plan.predicted else (),
        min_distance=session.params["min_distance"],
    )


def refit_all(
    search: Search,
    solutions: list[Solution],
    plan: Plan,
    n_bootstrap: int,
    streams: Streams,
    n_jobs: int | None,
) -> list[Refits]:
    """Refit on the plan's folds, and on resamples drawn by its design."""
    training = [train for train, _ in plan.splits]
    resamples = [plan.resample(streams.resampling) for _ in range(n_bootstrap)]
    return refit(search, solutions, training, resamples, streams.fitting, n_jobs)


def _corrected(tests: Examination, n_effects: int) -> Examination:
    """Apply Bonferroni's correction to the tests that differ between effects."""
    table = dict(tests.table)
    for name in table.keys() & {*TESTS[1:], "plain_share"}:
        table[name] = table[name]._replace(p=min(1.0, table[name].p * n_effects))
    screening = tests.screening
    if screening is not None:
        screening = screening._replace(share=table["mediated_share"], plain=table["plain_share"])
    return replace(tests, table=table, screening=screening)
