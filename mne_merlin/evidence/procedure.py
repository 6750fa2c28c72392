"""An assessment from start to end: read once, fit, separate, test and judge."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import mne
from mne.utils import logger

from .._parallel import count_workers
from ..core.searching.named import Target
from ..core.searching.search import Search
from ..core.threads import single_threaded
from ..criteria import TESTS
from ..fitting.epochs import check_n_effects
from ..reading.session import Checked, Session
from ..stats.first_link import first_link
from ..stats.link_tests import Examination, Examiner
from ..stats.randomisation import Randomiser
from ..stats.refits import Refits, refit
from ..stats.sources import separate
from .conclusion import to_evidence
from .novelty import refuse_marked
from .options import check_evidence_options, describe
from .record import Evidence
from .steps import Streams, is_curved, memory_load, plan_tests, refit_all
from .target import check_target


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


def _corrected(tests: Examination, n_effects: int) -> Examination:
    """Apply Bonferroni's correction to the tests that differ between effects."""
    table = dict(tests.table)
    for name in table.keys() & {*TESTS[1:], "plain_share"}:
        table[name] = table[name]._replace(p=min(1.0, table[name].p * n_effects))
    screening = tests.screening
    if screening is not None:
        screening = screening._replace(share=table["mediated_share"], plain=table["plain_share"])
    return replace(tests, table=table, screening=screening)
