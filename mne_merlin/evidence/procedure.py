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
from ..core.searching.search import Search
from ..core.searching.settings import Solution
from ..core.threads import single_threaded
from ..criteria import TESTS
from ..fitting.epochs import check_n_effects
from ..fitting.solution_to_result import to_result
from ..reading.session import Checked, Session
from ..results.result import Result
from ..rules.obstacles import Circumstances, to_findings
from ..rules.verdict import judge
from ..stats import design
from ..stats.first_link import first_link
from ..stats.folds import Plan, make_plan
from ..stats.link_tests import Examination, Examiner
from ..stats.quantity import Quantity
from ..stats.randomisation import Randomiser
from ..stats.refits import Refits, refit
from ..stats.regression import stimulus_terms
from ..stats.replication import replicate
from ..stats.sequence import UNTESTABLE, design_faults
from ..stats.sources import separate
from .options import check_evidence_options, describe
from .record import Evidence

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
        return cls(
            Checked.of(epochs, stim, v, fmin, fmax, options, load), options, n_effects, n_jobs
        )

    def run(self, streams: Streams) -> list[Evidence]:
        """Read the data, and assess every effect. The warnings stay in the results."""
        session = self.checked.read(split=True)
        search = session.search(self.n_effects)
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
            target = examiner.aim(effect.solution.point)
            tests = examiner.test(moved, target, [], alpha, randomiser, options["bursts_are_noise"])
            tests = _corrected(tests, n_effects)
            record = describe(options) | {"n_effects": int(n_effects), "effect": index}
            found.append(to_evidence(session, plan, effect, tests, circumstances, record))
            logger.info(f"MERLiN: effect {index + 1} of {n_effects} is {found[-1].verdict}")
    return found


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


def _distance(session: Session, result: Result) -> float:
    """Return how far apart the two sources lie, just as `Result.locate` gives it in this head."""
    if session.grid is None or result.cause_pattern is None or not session.params["min_distance"]:
        return np.nan
    effect, cause = session.grid.fit(np.array([result.pattern, result.cause_pattern])).positions
    return float(np.linalg.norm(effect - cause))


def to_evidence(
    session: Session,
    plan: Plan,
    effect: Refits,
    tests: Examination,
    circumstances: Circumstances,
    record: dict[str, Any],
) -> Evidence:
    """Judge one effect, and gather what is reported beside the verdict."""
    if circumstances.external:  # such a cause has no source here that could leak
        tests = replace(tests, table=tests.table | {"leakage": Quantity(0.0)})
    if session.trials.precedes_cause:
        circumstances = circumstances._replace(faults=("too_early", *circumstances.faults))
    result = to_result(session, effect.solution)
    tests = replace(tests, table=tests.table | {"distance": Quantity(_distance(session, result))})
    verdict = judge(to_findings(tests, circumstances, result.artefacts), circumstances.alpha)
    held_out, replicated = replicate(session.trials, plan, effect.fold_filters, result.filter)
    how = {"n_folds": len(plan.splits) + 1, "tested_on": "all trials"}
    how |= {"allowed_for": list(circumstances.allowed_for), "testable": plan.testable}
    return Evidence(
        verdict=verdict.word,
        reasons=verdict.reasons,
        p_value=verdict.p_value,
        numbers={name: row._asdict() for name, row in (tests.table | replicated).items()},
        result=result,
        fold=plan.fold,
        held_out_effect=held_out,
        bootstrap_patterns=effect.bootstrap_patterns,
        params=record | how | tests.record,
        responses=tests.responses,
        timing=tests.timing,
        checklist=verdict.checklist,
    )
