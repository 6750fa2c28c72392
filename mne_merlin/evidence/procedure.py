"""An assessment from start to end: read once, fit, separate, test and judge."""

from dataclasses import dataclass, fields, replace
from typing import Any

import mne
import numpy as np
from mne.utils import logger

from .._messages import check_count, check_number, check_type
from .._parallel import count_workers
from .._version import __version__
from ..assembly import artefact_warning, assemble
from ..core.threads import single_threaded
from ..fitting import check_n_effects
from ..inputs import memory
from ..inputs.options import Options, Seed, generator
from ..inputs.session import prepare
from .folds import make_plan
from .links import Examiner, Findings
from .quantity import Quantity
from .randomisation import Randomiser
from .record import Evidence
from .refits import refit
from .replication import replicate
from .sources import separate
from .verdict import CLUSTERED_P, TESTS, Circumstances, judge

_MEMORY_PER_WORKER = 1.3  # in fits: a worker copies its sample of the trials
_MEMORY_FOR_HALVES = 0.3  # in fits: one more covariance per trial
_CLUSTER_SHUFFLES = 1999


@dataclass(frozen=True)
class Protocol:
    """The options that `mne_merlin.assess` adds to those of a fit."""

    blocks: Any = None
    runs: Any = None
    drift: bool = True
    external: bool = False
    alpha: float = 0.05
    n_folds: int = 3
    n_permutations: int = 1999
    n_bootstrap: int = 25
    n_effects: int = 1
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        for name in ("drift", "external"):
            check_type(name, getattr(self, name), bool | np.bool_, "True or False")
        alpha = check_number("alpha", self.alpha, 1e-6, 0.25)
        check_count("n_folds", self.n_folds, 2, memory.MAX_FOLDS)
        check_count("n_permutations", self.n_permutations, 1, memory.MAX_PERMUTATIONS)
        if self.n_permutations + 1 < 1 / alpha - 1e-9:
            raise ValueError(
                f"n_permutations={self.n_permutations} can never give p <= alpha={alpha:g}. Raise "
                f"it to at least {np.ceil(1 / alpha):.0f}."
            )
        if check_count("n_bootstrap", self.n_bootstrap, 0, memory.MAX_RESAMPLES) == 1:
            raise ValueError("n_bootstrap must be 0, to skip the bootstrap, or at least 2.")

    def describe(self) -> dict[str, Any]:
        """Return plain values, for the evidence's record."""
        counts = ("n_permutations", "n_bootstrap", "n_effects")
        return {
            "version": __version__,
            "alpha": float(self.alpha),
            "drift": bool(self.drift),
            "external": bool(self.external),
            "blocks": self.blocks is not None,
            "runs": self.runs is not None,
        } | {name: int(getattr(self, name)) for name in counts}


def split_keywords(keywords: dict[str, Any]) -> tuple[Protocol, Options]:
    """Sort options that were passed on by name."""
    own = {item.name: keywords[item.name] for item in fields(Protocol) if item.name in keywords}
    return Protocol(**own), Options.from_keywords({k: keywords[k] for k in keywords.keys() - own})


def assess_silently(
    epochs: mne.BaseEpochs,
    stim: Any,
    v: Any,
    fmin: float,
    fmax: float,
    protocol: Protocol,
    options: Options,
    rng: Seed,
) -> list[Evidence]:
    """Assess every effect, and leave the warnings in the results."""
    n_effects, alpha = protocol.n_effects, protocol.alpha
    check_n_effects(n_effects, options)
    if protocol.external and v is not None:
        raise ValueError("external=True describes a cause given by its values, but v is not None.")
    streams = np.random.default_rng(generator(rng).integers(2**63))
    fitting, folding, resampling, shuffling = streams.spawn(4)
    groups = {"blocks": protocol.blocks, "runs": protocol.runs}
    copies = _MEMORY_PER_WORKER * count_workers(protocol.n_jobs) + _MEMORY_FOR_HALVES
    load = {"copies": copies, "n_resamples": protocol.n_bootstrap}
    session = prepare(epochs, stim, v, fmin, fmax, options, groups, load, split=v is not None)
    trials, settings, (blocks, runs) = session.trials, session.settings, session.groups.values()

    plan = make_plan(trials.covariates, blocks, runs, protocol.n_folds, protocol.drift, folding)
    training = [train for train, _ in plan.splits]
    resamples = [plan.resample(resampling) for _ in range(protocol.n_bootstrap)]
    unsplit = replace(trials, early_covs=np.empty((len(trials), 0, 0)))
    effects = refit(unsplit, settings, n_effects, training, resamples, fitting, protocol.n_jobs)

    p_clustered = Randomiser(_CLUSTER_SHUFFLES, folding).clusters(trials.stim, plan.strata)
    circumstances = Circumstances(
        alpha=alpha,
        n_trials=len(trials),
        clustered=protocol.drift and p_clustered < CLUSTERED_P,
        unplaced=v is None and options.cause_pattern is None and not protocol.external,
        external=protocol.external,
        min_distance=session.params["min_distance"],
    )
    with single_threaded():
        examiner = Examiner(
            trials=trials,
            plan=plan,
            sources=separate(trials, settings),
            curved=options.objective == "nlbp" or callable(options.objective),
            alpha=alpha / n_effects,
            randomiser=Randomiser(protocol.n_permutations, shuffling),
        )
        examined = [_corrected(examiner.examine(each.solution.point), protocol) for each in effects]

    found = []
    for index, (effect, findings) in enumerate(zip(effects, examined)):
        result = assemble(session, effect.solution)
        artefacts = tuple(artefact_warning(*each) for each in result.artefacts.items())
        verdict = judge(findings, circumstances._replace(artefacts=artefacts))
        logger.info(f"MERLiN: effect {index + 1} of {n_effects} is {verdict.word}")
        held_out, replicated = replicate(trials, plan, effect.fold_filters, effect.solution.point)
        record = {"n_folds": len(training) + 1, "effect": index, "tested_on": "all trials"}
        found.append(
            Evidence(
                verdict=verdict.word,
                reasons=verdict.reasons,
                p_value=verdict.p_value,
                numbers={key: row._asdict() for key, row in (findings.table | replicated).items()},
                result=result,
                fold=plan.fold,
                held_out_effect=held_out,
                bootstrap_patterns=effect.bootstrap_patterns,
                params=protocol.describe() | record | findings.record,
            )
        )
    return found


def _corrected(findings: Findings, protocol: Protocol) -> Findings:
    """Apply Bonferroni's correction to the tests that differ between effects."""
    table = {
        name: row._replace(p=min(1.0, row.p * protocol.n_effects)) if name in TESTS[1:] else row
        for name, row in findings.table.items()
    }
    if protocol.external:
        table["leakage"] = Quantity(0.0)
    return replace(findings, table=table)
