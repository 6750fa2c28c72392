"""The steps that assessments, explorations, studies and mediations share."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..checking.memory import Load
from ..checking.seeds import Seed, generator
from ..core.searching.search import Search
from ..core.searching.settings import Solution
from ..core.threads import single_threaded
from ..reading.session import Session
from ..rules.obstacles import Circumstances
from ..stats import design
from ..stats.folds import Plan, make_plan
from ..stats.refits import Refits, refit
from ..stats.regression import stimulus_terms
from ..stats.sequence import UNTESTABLE, design_faults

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
