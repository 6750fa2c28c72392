"""From one effect's tests to its verdict, and to the record of all that goes with it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.linear import residuals
from ..fitting.solution_to_result import to_result
from ..mediation import words
from ..mediation.record import Mediation, to_mediation
from ..reading.session import Session
from ..results.result import Result
from ..rules.obstacles import Circumstances, to_findings
from ..rules.verdict import judge
from ..stats.folds import Plan
from ..stats.link_tests import Examination, Measures
from ..stats.paths import PathModel
from ..stats.quantity import Quantity
from ..stats.refits import Refits
from ..stats.replication import replicate
from ..stats.sizes import Sizes
from .record import Evidence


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
    findings = to_findings(tests, circumstances, result.artefacts)
    verdict = judge(findings, circumstances.alpha)
    named = "target" in record
    every = [(np.arange(len(session.trials)), result.filter)]
    folds = [(test, w) for (_, test), w in zip(plan.splits, effect.fold_filters)]
    held_out, replicated = replicate(session.trials, plan, every if named else folds, result.filter)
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
        timing=findings.timing,
        checklist=verdict.checklist,
        mediation=_mediation(session, plan, tests.measures, circumstances.ordered, not named),
    )


def _mediation(
    session: Session, plan: Plan, measures: Measures | None, ordered: bool, searched: bool
) -> Mediation | None:
    """Return the sizes, if there was a test. Other contrasts of the stimulus are held fixed."""
    if measures is None:
        return None
    (cause, effect, shared), dose = measures, session.dose
    others = residuals(session.trials.stim, dose).round(9)
    model = PathModel(cause, dose, np.hstack([plan.adjustment, others]), shared, ordered)
    sizes = Sizes.of_trials(model, cause, effect, words.ALPHA).as_percentages()
    return to_mediation(sizes, words.of_source(session.contrast.words, len(dose), searched))
