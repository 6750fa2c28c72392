"""`assess`: say whether stimulus → cause → effect may be reported, from one session."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import mne
import numpy as np
import scipy.special
from mne.utils import logger

from .fitting import announce, check_n_effects, to_result
from .head.location import Places
from .inputs.keywords import Seed, generator, takes_options
from .inputs.memory import Load
from .inputs.options import AssessOptions, check_evidence_options, describe_tests
from .records import methods, sizes
from .records.evidence import Evidence
from .records.mediation import Mediation, described
from .records.result import Result
from .search.effects import Search, standardised
from .search.solution import Solution
from .session import handover
from .session.reading import Session, read_sessions
from .session.request import Request, check_request
from .session.target import Target, check_target
from .stats.chain import BETWEEN, WITHIN, Choice, Examination, examine, replicate
from .stats.links import Links
from .stats.misleading import Allowed, refuse_misleading
from .stats.paths import Path, Quantity
from .stats.randomisation import UNTESTABLE, Randomiser
from .utils.messages import Verbose, check_count, log_level
from .utils.parallel import count_workers, single_threaded
from .utils.terms import BRAIN, CAUSE, DELAYED
from .verdict.rules import judge, session_findings
from .verdict.sentences import remedies_used

_MEMORY_PER_WORKER = 1.3  # in fits: a worker copies its sample of the trials
_MEMORY_PER_BAND = 0.4  # in fits: one more covariance per trial, or its sources' envelopes
Refits = tuple[
    np.ndarray, np.ndarray
]  # an effect's filters in the folds, and patterns in resamples


@takes_options()
def assess(
    epochs: mne.BaseEpochs,
    stim: Any,
    v: Any,
    fmin: float,
    fmax: float,
    *,
    n_effects: int = 1,
    effect: int = 0,
    n_jobs: int | None = None,
    rng: Seed = None,
    verbose: Verbose = None,
    **options: Unpack[AssessOptions],
) -> Evidence:
    """Test stimulus → cause → effect.

    A fit is optimised to look like a chain, so testing it on the same trials would be circular.
    This function therefore separates the recording into sources, blind to the stimulus, and tests
    the brain source that looks most like an effect, with a correction for that choice. That is the
    source from which `fit_epochs` starts. If you give a ``target``, only that source is tested.

    Parameters
    ----------
    %(epochs)s
        The tests need about 24 trials, and have useful power from 60.
    %(stim)s
    %(v)s
    %(fmin)s
    n_effects, effect : int
        To test one of several candidates, give their number and the index of the one to test, in
        the order of `fit_effects`. The p-values are corrected for their number. `assess_effects`
        tests all of them in one run.
    %(n_jobs)s
    rng : int | numpy.random.Generator | None
        The seed. It gives the same evidence for any number of workers.
    %(verbose)s
    **options

    Returns
    -------
    evidence : Evidence
        The verdict, its reasons and numbers, and the fit on all trials.

    See Also
    --------
    fit_epochs : Find the candidate effect, without testing it.
    explore : Search several bands and time windows.
    assess_group : Test one effect that participants share.

    References
    ----------
    %(Weichwald)s

    Examples
    --------
    >>> import mne_merlin as mm
    >>> epochs, truth, forward = mm.simulation.neurofeedback_session(rng=0)
    >>> evidence = mm.assess(epochs, truth.stim, truth.v, fmin=55, fmax=85, rng=0)
    >>> evidence.verdict
    'supported'
    >>> paragraph = evidence.methods()
    """
    if check_count("effect", effect, 0) >= check_count("n_effects", n_effects):
        raise ValueError(f"effect is {effect}, but it counts from 0 and n_effects is {n_effects}.")
    streams = Streams.of(rng)
    with log_level(verbose):
        assessment = Assessment.of(epochs, stim, v, fmin, fmax, options, n_effects, n_jobs)
        found = assessment.run(streams)
    announce([found[effect].result])
    return found[effect]


@takes_options()
def assess_effects(
    epochs: mne.BaseEpochs,
    stim: Any,
    v: Any,
    fmin: float,
    fmax: float,
    n_effects: int = 2,
    *,
    n_jobs: int | None = None,
    rng: Seed = None,
    verbose: Verbose = None,
    **options: Unpack[AssessOptions],
) -> list[Evidence]:
    """Judge each of several effects, with Bonferroni's correction for their number.

    Parameters
    ----------
    %(epochs)s
    %(stim)s
    %(v)s
    %(fmin)s
    n_effects : int
        How many sources to test. Each further one lowers the statistical power for all.
    %(n_jobs)s
    rng : int | numpy.random.Generator | None
        The seed of the permutations and resamples. It gives the same result for any ``n_jobs``.
    %(verbose)s
    **options

    Returns
    -------
    evidence : list of Evidence
        In the order of `fit_effects`.

    See Also
    --------
    assess : Test whether the chain is supported.
    fit_effects : Find several candidate effects.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> epochs, truth, forward = mm.simulation.neurofeedback_session(rng=0)
    >>> both = mm.assess_effects(epochs, truth.stim, truth.v, 55, 85, 2, n_bootstrap=0, rng=0)
    >>> [each.supported for each in both]  # the simulation holds one effect
    [True, False]
    """
    streams = Streams.of(rng)
    with log_level(verbose):
        assessment = Assessment.of(epochs, stim, v, fmin, fmax, options, n_effects, n_jobs)
        found = assessment.run(streams)
    announce([evidence.result for evidence in found])
    return found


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


class Assessment(NamedTuple):
    """A call of `assess` whose arguments are checked, and whose data are still unread."""

    request: Request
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
        request = check_request(epochs, stim, v, fmin, fmax, options, load)
        return cls(request, options, n_effects, n_jobs, check_target(request, options))

    def run(self, streams: Streams) -> list[Evidence]:
        """Read the data, and assess every effect. The warnings stay in the results."""
        self.request.announce()
        session, search = handover.take(self.request, self.options, self.n_effects) or self._read()
        verdicts = Verdicts(session, search.links, self.options, streams)
        if self.target is not None:
            return [verdicts.of_target(self.target, self.n_jobs)]
        return verdicts.of_effects(search, self.n_jobs)

    def _read(self) -> tuple[Session, Search]:
        session = read_sessions(self.request)[0]
        session.separation.check_rank(self.n_effects)
        return session, Search(session.links(self.options["drift"]), self.n_effects)


class Verdicts:
    """What all verdicts on one session share, in whichever band: its folds and its faults."""

    def __init__(
        self, session: Session, links: Links, options: Mapping[str, Any], streams: Streams
    ) -> None:
        self._session, self._links, self._options, self._streams = session, links, options, streams
        n_folds = options["n_folds"] if options.get("target") is None else 0
        self._fold = links.design.folds(n_folds, streams.folding)
        self._faults = session.faults(links.design, options["external"])
        self._testable = UNTESTABLE.isdisjoint(self._faults)
        count, alpha = options["n_permutations"], options["alpha"]
        self._randomiser = Randomiser(count, streams.shuffling, alpha)
        self._first_links: dict[bytes, Quantity] = {}  # by the cause, which most bands share

    def _first_link(self, links: Links) -> Quantity:
        if self._testable and links.cause.tobytes() not in self._first_links:
            found = self._session.first_link(links.sources.cause, links.design, self._randomiser)
            self._first_links[links.cause.tobytes()] = found
        return self._first_links.get(links.cause.tobytes(), Quantity())

    def of_effects(self, search: Search, n_jobs: int | None) -> list[Evidence]:
        """Choose the effects from the table of sources, fit them, and judge each."""
        links, n_effects = self._links, search.n_effects
        solutions = search.run(self._streams.fitting)
        refits, found = self.refit(search, solutions, n_jobs), []
        for index, solution in enumerate(solutions):
            choice = Choice(links.sources.match(solution.point)[0])
            tests = self.test(links, choice, n_effects)
            record = {"n_effects": int(n_effects), "effect": index}
            found.append(
                self.evidence(self._session, links, tests, solution, refits[index], record)
            )
            logger.info(f"MERLiN: effect {index + 1} of {n_effects} is {found[-1].verdict}")
        return found

    def of_target(self, target: Target, n_jobs: int | None) -> Evidence:
        """Test the one source that a target names. No trial chose it, so all count as held out."""
        session, trials = self._session, self._session.trials
        links = self._links
        target.refuse_own_trials(session, links)
        sources, refits = links.sources, None
        with single_threaded():
            named = target.among(sources.patterns, sources.levels, sources.of_cause, trials)
            if named is None:
                tests = Examination(None, {"stim_cause": self._first_link(links)})
                solution = standardised(Solution.at(target.own_filter(trials)), trials.covs.mean)
            else:
                tests = self.test(links, Choice(named.row, n_at_target=named.n_rivals))
                at_target = Solution.at(sources.filters[named.row], sources.beside(named.row))
                solution = standardised(at_target, trials.covs.mean)
        if named is not None:
            refits = self.refit(Search(links, 1), [solution], n_jobs, named.row)[0]
        words = target.words + ", where no source was found" * (named is None)
        session = replace(session, params=session.params | {"target": words})
        record = {"n_effects": 1, "effect": 0, "target": target.words, "at_target": bool(named)}
        return self.evidence(session, links, tests, solution, refits, record)

    def refit(
        self, search: Search, solutions: list[Solution], n_jobs: int | None, held: int | None = None
    ) -> list[Refits]:
        """Refit on the folds, and on resamples that are drawn as the design allows."""
        streams, count = self._streams, self._options["n_bootstrap"]
        training = [np.flatnonzero(self._fold < k) for k in range(1, self._fold.max() + 1)]
        resamples = [self._links.design.resample(streams.resampling) for _ in range(count)]
        return list(
            zip(*search.refit(solutions, training, resamples, streams.fitting, n_jobs, held))
        )

    @single_threaded()
    def test(self, links: Links, choice: Choice, n_effects: int = 1) -> Examination:
        """Test the chain to one source, with Bonferroni's correction for the number of effects."""
        if not (self._testable and links.testable):
            return Examination(choice.row, {"stim_cause": self._first_link(links)})
        alpha, bursts = self._options["alpha"] / n_effects, self._options["bursts_are_noise"]
        tests = examine(links, choice, self._first_link(links), alpha, self._randomiser, bursts)
        return tests.corrected(n_effects)

    @single_threaded()
    def evidence(
        self,
        session: Session,
        links: Links,
        tests: Examination,
        solution: Solution,
        refits: Refits | None,
        record: dict[str, Any],
    ) -> Evidence:
        """Judge one effect, and gather what is reported beside the verdict."""
        options, searched = self._options, "target" not in record
        result = to_result(session, solution, links, searched)
        places = _places(session, links, tests.row, result, options)
        distance = Quantity(float(places.distances[-2]) / 1000)
        tests = replace(tests, table=tests.table | {"distance": distance})
        faults = ["too_early"] * session.trials.precedes_cause + self._faults
        findings = session_findings(
            links, tests, result, faults, options["external"], options["alpha"]
        )
        used = remedies_used([result.params | record])
        findings = replace(findings, used=used, bursts_are_noise=options["bursts_are_noise"])
        verdict = judge(findings, options["alpha"])
        mediation = _mediation(session, links, tests, searched, options["allow"])
        result.warnings += mediation.warnings if mediation else []
        filters, patterns = refits or ([], np.empty((0, len(result.filter))))
        folds = [(np.flatnonzero(self._fold == k), w) for k, w in enumerate(filters, 1)]
        folds = folds if searched else [(np.arange(len(self._fold)), result.filter)]
        held_out, replicated = replicate(links, folds, result.filter)
        how: dict[str, Any] = {"n_folds": int(self._fold.max()) + 1, "n_bootstrap": len(patterns)}
        how |= {"tested_on": "all trials", "allowed_for": links.design.allowed_for}
        how["bursts_tested"] = findings.tests_bursts
        params = (
            describe_tests(options) | record | how | {"testable": self._testable} | tests.record
        )
        paragraph = methods.of_session(result, params, verdict.checklist, findings.timing)
        if mediation is not None:
            paragraph = " ".join([paragraph, *methods.comparison({}, list(mediation.by_level))])
        return Evidence(
            verdict=verdict.word,
            reasons=verdict.reasons,
            p_value=verdict.p_value,
            numbers={name: row._asdict() for name, row in (findings.table | replicated).items()},
            result=result,
            fold=self._fold,
            held_out_effect=held_out,
            bootstrap_patterns=patterns.copy(),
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
            conditions=session.contrast.labels,
            paragraph=paragraph,
        )


def _places(
    session: Session, links: Links, row: int | None, result: Result, options: Mapping[str, Any]
) -> Places:
    """Place every source, then the effect, and last the cause. The tested source is the effect."""
    has_place = result.cause_pattern is not None
    cause = result.pattern if result.cause_pattern is None else result.cause_pattern
    patterns = np.vstack([links.sources.patterns, result.pattern, cause])
    if row is not None:
        patterns[row] = result.pattern
    found = Places.of(patterns, session.heads, options["forward"], options.get("subjects_dir"))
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
    session: Session, links: Links, tests: Examination, searched: bool, allow: Allowed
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
    refuse_misleading({None: sample}, allow, is_source=True)
    params = sizes.source_params(session.contrast.words, searched)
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
    total, unknown = links.total.times(session.contrast.step), np.full(len(sources), np.nan)
    for name, path in {"response": total, BETWEEN: links.between, WITHIN: links.within}.items():
        path = path or Path(unknown, unknown, 1)
        reach = scipy.special.stdtrit(path.dof, 0.975) * path.error
        columns[name] = path.estimate
        columns |= {f"{name}_low": path.estimate - reach, f"{name}_high": path.estimate + reach}
        columns[f"{name}_p_uncorrected"] = path.p
    columns["score"] = links.scores()[0]
    return {name: values.tolist() for name, values in columns.items()}
