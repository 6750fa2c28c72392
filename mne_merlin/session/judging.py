"""From candidate effects to their evidence. `assess`, `explore` and `plan_study` all come here."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from .._version import __version__
from ..head.location import Places
from ..inputs.keywords import Seed, generator
from ..inputs.options import Options
from ..records import methods, sizes
from ..records.evidence import Evidence
from ..records.mediation import Mediation, described
from ..records.result import Result
from ..search.effects import Search
from ..search.solution import Solution
from ..stats.chain import BETWEEN, WITHIN, Choice, Examination, examine, replicate
from ..stats.links import Links
from ..stats.misleading import refuse_misleading
from ..stats.paths import Path, Quantity
from ..stats.randomisation import UNTESTABLE, Randomiser
from ..utils.parallel import single_threaded
from ..utils.terms import BRAIN, CAUSE, DELAYED
from ..verdict.rules import judge, session_findings
from ..verdict.sentences import remedies_used
from .fitted import to_result
from .reading import Session

_RECORDED = ("alpha", "drift", "external", "bursts_are_noise", "n_permutations")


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


class Hypothesis(NamedTuple):
    """That one source, in one band and window of a session, is the effect."""

    session: Session
    links: Links
    solution: Solution
    choice: Choice | None  # None if nothing lies at a target
    record: dict[str, Any]  # how it was arrived at, for the evidence's parameters


def best_sources(
    session: Session,
    links: Links,
    solutions: list[Solution],
    record: dict[str, Any],
    others: Sequence[Links] = (),
) -> list[Hypothesis]:
    """Return a search's solutions as hypotheses. ``others`` were searched too."""
    choices = [Choice(links.sources.match(each.point)[0], others) for each in solutions]
    return [
        Hypothesis(session, links, solution, choice, record | {"effect": index})
        for index, (solution, choice) in enumerate(zip(solutions, choices))
    ]


@single_threaded()
def judge_each(hypotheses: Sequence[Hypothesis], streams: Streams) -> list[Evidence]:
    """Test and judge hypotheses about one recording, which share its folds and its faults."""
    session, design = hypotheses[0].session, hypotheses[0].links.design
    options = session.options
    fold = design.folds(options.n_folds if options.target is None else 0, streams.folding)
    faults = session.faults(design)
    testable = UNTESTABLE.isdisjoint(faults)
    randomiser = Randomiser(options.n_permutations, streams.shuffling, options.alpha)
    first_links: dict[bytes, Quantity] = {}  # by the cause, which most bands share

    found = []
    for each in hypotheses:
        links, choice, n_effects = each.links, each.choice, each.record["n_effects"]
        if testable and (cause := links.cause.tobytes()) not in first_links:
            first_links[cause] = session.first_link(links.sources.cause, links.design, randomiser)
        first = first_links[cause] if testable else Quantity()
        tests = Examination(None if choice is None else choice.row, {"stim_cause": first})
        if testable and links.testable and choice is not None:
            alpha = options.alpha / n_effects  # Bonferroni's correction
            tests = examine(links, choice, first, alpha, randomiser, options.bursts_are_noise)
            tests = tests.corrected(n_effects)
        found.append(_evidence(each, tests, faults, fold))
    return found


def _evidence(
    hypothesis: Hypothesis, tests: Examination, faults: list[str], fold: np.ndarray
) -> Evidence:
    """Pass the verdict, and gather what is reported beside it."""
    session, links, solution, _, record = hypothesis
    options, searched = session.options, "target" not in record
    result = to_result(session, solution, links, searched)
    places = _places(session, links, tests.row, result)
    distance = Quantity(float(places.distances[-2]) / 1000)
    tests = replace(tests, table=tests.table | {"distance": distance})

    in_time = ["too_early"] if session.trials.precedes_cause else []
    findings = session_findings(links, tests, result, in_time + faults, options)
    findings = replace(findings, used=remedies_used([result.params | record]))
    verdict = judge(findings, options.alpha)

    mediation = _mediation(session, links, tests, searched)
    result.warnings += mediation.warnings if mediation else []
    # No trial chose a target, so all count as held out.
    folds = [] if searched else [(np.arange(len(fold)), result.filter)]
    held_out, replicated = replicate(links, folds, result.filter)
    params = described_tests(options) | record | tests.record
    params |= {"n_folds": int(fold.max()) + 1, "n_bootstrap": 0, "tested_on": "all trials"}
    params |= {"allowed_for": links.design.allowed_for, "bursts_tested": findings.tests_bursts}
    params["testable"] = UNTESTABLE.isdisjoint(faults)
    evidence = Evidence(
        verdict=verdict.word,
        reasons=verdict.reasons,
        p_value=verdict.p_value,
        numbers={name: row._asdict() for name, row in (findings.table | replicated).items()},
        result=result,
        fold=fold,
        held_out_effect=held_out,
        bootstrap_patterns=np.empty((0, len(result.filter))),
        params=params,
        responses=tests.responses,
        timing=findings.timing,
        checklist=verdict.checklist,
        mediation=mediation,
        source_table=_source_table(session, links, tests.row, places),
        source_filters=links.sources.filters.astype(np.float32),
        source_patterns=links.sources.patterns.astype(np.float32),
        source_powers=links.sources.levels.T.astype(np.float32),
        places=_named_places(result, places),
        conditions=session.experiment.contrast.labels,
    )
    return _with_methods(evidence)


def described_tests(options: Options) -> dict[str, Any]:
    """Return the options of the tests as plain values."""
    record = {"version": __version__, **options.named(_RECORDED), "allow": list(options.allow)}
    return record | {"blocks": options.blocks is not None, "runs": options.runs is not None}


def _with_methods(evidence: Evidence) -> Evidence:
    assert evidence.checklist is not None and evidence.timing is not None
    text = methods.of_session(evidence.result, evidence.params, evidence.checklist, evidence.timing)
    levels = list(evidence.mediation.by_level) if evidence.mediation else []
    return replace(evidence, paragraph=" ".join([text, *methods.comparison({}, levels)]))


def with_refits(
    found: list[Evidence],
    search: Search,
    solutions: list[Solution],
    n_bootstrap: int,
    streams: Streams,
    n_jobs: int | None,
    held: int | None = None,
) -> list[Evidence]:
    """Add what a search finds in the folds and in resamples, which changes no verdict.

    With the row ``held``, that source is only separated anew.
    """
    links, fold = search.links, found[0].fold
    training = [np.flatnonzero(fold < k) for k in range(1, fold.max() + 1)]
    resamples = [links.design.resample(streams.resampling) for _ in range(n_bootstrap)]
    refits = search.refit(solutions, training, resamples, streams.fitting, n_jobs, held)
    refitted = []
    for each, filters, patterns in zip(found, *refits):
        each = replace(each, bootstrap_patterns=patterns.copy())
        each.params = each.params | {"n_bootstrap": n_bootstrap}
        if folds := [(np.flatnonzero(fold == k), w) for k, w in enumerate(filters, 1)]:
            with single_threaded():
                each.held_out_effect, rows = replicate(links, folds, each.result.filter)
            each.numbers = each.numbers | {name: row._asdict() for name, row in rows.items()}
        refitted.append(_with_methods(each))
    return refitted


# --- What is reported beside a verdict.


def _places(session: Session, links: Links, row: int | None, result: Result) -> Places:
    """Place every source, then the effect, and last the cause. The tested source is the effect."""
    has_place = result.cause_pattern is not None
    cause = result.pattern if result.cause_pattern is None else result.cause_pattern
    patterns = np.vstack([links.sources.patterns, result.pattern, cause])
    if row is not None:
        patterns[row] = result.pattern
    found = Places.of(patterns, session.head)
    if not (has_place and session.params["min_distance"]):
        found.distances[:] = np.nan
    return found


def _named_places(result: Result, places: Places) -> dict[str, list[float]]:
    """Return the coordinates and the radius of the effect and the cause, where they are known."""
    rows = {"effect": -2} if result.cause_pattern is None else {"effect": -2, "cause": -1}
    return {
        name: [*places.mni[row].tolist(), float(places.radii[row])]
        for name, row in rows.items()
        if np.isfinite(places.goodness[row])
    }


def _mediation(
    session: Session, links: Links, tests: Examination, searched: bool
) -> Mediation | None:
    """Return the sizes, if there was a test. Other contrasts of the stimulus are held fixed."""
    if tests.row is None or tests.driver is None:
        return None
    design, sources, row = links.design, links.sources, tests.row
    sample = session.sample(design, sources, sources.levels[:, row], shared=links.shared[row])
    if design.curved:
        sample = replace(sample, cause=tests.driver, noise=None)
    if tests.within is not None:
        sample = sample.with_moments(links.moments, row)
    refuse_misleading({None: sample}, session.options.allow, is_source=True)
    params = sizes.source_params(session.experiment.contrast.words, searched)
    if searched:
        params["n_searched"] = tests.n_searched
    return described(sizes.of_session(sample, params, design.curved))


def _source_table(
    session: Session, links: Links, row: int | None, places: Places
) -> dict[str, list[Any]]:
    """Return the columns of `Evidence.sources`."""
    sources = links.sources
    mni, radii, goodness, distances = (each[: len(sources)].copy() for each in places)
    mni[~np.isin(sources.kinds, [BRAIN, CAUSE, DELAYED])] = np.nan
    radii[np.isnan(mni[:, 0])] = np.nan
    columns = {"kind": sources.kinds, "tested": np.arange(len(sources)) == row}
    columns |= dict(zip("xyz", mni.T)) | {"radius": radii, "goodness_of_fit": goodness}
    columns |= {"distance": distances, "power": sources.powers / sources.powers.sum()}
    total, unknown = (
        links.total.times(session.experiment.contrast.step),
        np.full(len(sources), np.nan),
    )
    for name, path in {"response": total, BETWEEN: links.between, WITHIN: links.within}.items():
        path = path or Path(unknown, unknown, 1)
        reach = scipy.special.stdtrit(path.dof, 0.975) * path.error
        columns[name] = path.estimate
        columns |= {f"{name}_low": path.estimate - reach, f"{name}_high": path.estimate + reach}
        columns[f"{name}_p_uncorrected"] = path.p
    columns["score"] = links.scores()[0]
    return {name: values.tolist() for name, values in columns.items()}
