"""Say whether S → cause → effect may be reported."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np
from mne.utils import logger
from scipy.optimize import linear_sum_assignment

from .._messages import Verbose, check_count, check_number, check_type, log_level
from .._parallel import count_workers, run_tasks
from .._version import __version__
from ..assembly import assemble
from ..core.search import find_effects
from ..core.settings import Settings, Solution
from ..core.trials import Trials
from ..fitting import announce, check_n_effects
from ..inputs.options import Options, Seed, generator
from ..inputs.session import prepare
from .folds import make_plan
from .leakage import waveform_correlations
from .links import Quantity, examine
from .randomisation import Randomiser
from .record import Evidence
from .verdict import CLUSTERED_P, TESTS, judge

_Task = tuple[np.ndarray | slice, int]


def assess(
    epochs: mne.BaseEpochs,
    stim: Any,
    v: Any,
    fmin: float,
    fmax: float,
    *,
    blocks: Any = None,
    runs: Any = None,
    drift: bool = True,
    external: bool = False,
    alpha: float = 0.05,
    n_folds: int = 3,
    n_permutations: int = 1999,
    n_bootstrap: int = 25,
    n_effects: int = 1,
    effect: int = 0,
    n_jobs: int | None = None,
    rng: Seed = None,
    verbose: Verbose = None,
    **options: Any,
) -> Evidence:
    """Test stimulus → cause → effect on trials that did not choose the filter.

    The trials are cut into folds in their recorded order. Each fold tests the filter that was
    fitted, whitening included, on the folds before it.

    Parameters
    ----------
    epochs, stim, v, fmin, fmax
        As in `fit_epochs`.
    blocks : array-like | str | None
        A label per trial, or a metadata column, if the stimulus was randomised within blocks. For
        consecutive pairs, that is ``np.arange(n_trials) // 2``.
    runs : array-like | str | None
        A label per trial, or a metadata column. Folds are then whole runs, each run's mean is
        removed, and the stimulus is only shuffled within runs.
    drift : bool
        Whether to allow for slow drift, by folds in recorded order and a linear trend in each.
        Use False only if the order of the trials means nothing; the folds are then random.
    external : bool
        True declares that ``cause`` was not computed from these channels, as with pupil size or
        another modality. Otherwise a ``cause`` without a ``cause_pattern`` is never supported,
        since its own source would pass for its effect.
    alpha : float
        The level of the tests.
    n_folds : int
        The most folds to cut. The first only trains.
    n_permutations : int
        The shuffles of the stimulus in each randomisation test.
    n_bootstrap : int
        The refits on resampled trials, for the uncertainty of the pattern and the source map. They
        take most of the time and do not change the verdict. 0 skips them.
    n_effects, effect : int
        Judge the effect with this index, of ``n_effects`` as `fit_effects` finds them. The
        p-values are corrected for their number. `assess_effects` judges all in one run.
    n_jobs : int | None
        The number of joblib workers. None is 1, or what ``joblib.parallel_config`` says.
    rng : int | numpy.random.Generator | None
        The seed. It gives the same evidence for any number of workers.
    verbose : bool | str | int | None
        MNE's log level. Long runs show a progress bar at "info".
    **options
        The options of `fit_epochs`.

    Returns
    -------
    evidence : Evidence
        The verdict, its reasons and numbers, and the fit on all trials.
    """
    if check_count("effect", effect, 0) >= check_count("n_effects", n_effects):
        raise ValueError(f"effect is {effect}, but it counts from 0 and n_effects is {n_effects}.")
    with log_level(verbose):
        evidence = assess_silently(
            epochs, stim, v, fmin, fmax, n_effects, blocks=blocks, runs=runs, drift=drift,
            external=external, alpha=alpha, n_folds=n_folds, n_permutations=n_permutations,
            n_bootstrap=n_bootstrap, n_jobs=n_jobs, rng=rng, **options,
        )[effect]  # fmt: skip
    announce([evidence.result])
    return evidence


def assess_effects(
    epochs: mne.BaseEpochs,
    stim: Any,
    v: Any,
    fmin: float,
    fmax: float,
    n_effects: int = 2,
    *,
    verbose: Verbose = None,
    **options: Any,
) -> list[Evidence]:
    """Judge each of several effects, with Bonferroni's correction for their number.

    Parameters
    ----------
    epochs, stim, v, fmin, fmax, n_effects
        As in `fit_effects`.
    verbose, **options
        As in `assess`.

    Returns
    -------
    evidence : list of Evidence
        In the order of `fit_effects`.
    """
    with log_level(verbose):
        found = assess_silently(epochs, stim, v, fmin, fmax, n_effects, **options)
    announce([evidence.result for evidence in found])
    return found


def assess_silently(
    epochs: mne.BaseEpochs,
    stim: Any,
    v: Any,
    fmin: float,
    fmax: float,
    n_effects: int,
    *,
    blocks: Any = None,
    runs: Any = None,
    drift: bool = True,
    external: bool = False,
    alpha: float = 0.05,
    n_folds: int = 3,
    n_permutations: int = 1999,
    n_bootstrap: int = 25,
    n_jobs: int | None = None,
    rng: Seed = None,
    **options: Any,
) -> list[Evidence]:
    """Assess, and leave the warnings in the results."""
    checked = Options.from_keywords(options)
    check_n_effects(n_effects, checked)
    if external and v is not None:
        raise ValueError("external=True describes a cause given by its values, but v is not None.")
    unplaced = v is None and checked.cause_pattern is None and not external
    params = _check_tests(drift, alpha, n_folds, n_permutations, n_bootstrap, n_effects)
    fitting, folding, resampling, shuffling = np.random.default_rng(
        generator(rng).integers(2**63)
    ).spawn(4)
    groups = {"blocks": blocks, "runs": runs}
    session = prepare(epochs, stim, v, fmin, fmax, checked, groups, 1.3 * count_workers(n_jobs))
    trials, (blocks, runs) = session.trials, session.groups.values()
    plan = make_plan(trials.covariates, blocks, runs, n_folds, drift, folding)

    samples: list[Any] = [train for train, _ in plan.splits] + [slice(None)]
    samples += [plan.resample(resampling) for _ in range(n_bootstrap)]
    tasks = list(zip(samples, fitting.integers(2**63, size=len(samples)).tolist()))
    shared = trials, session.settings, n_effects
    fits = run_tasks(_refit, shared, tasks, n_jobs, "MERLiN refits", max_chunk=16)
    n_splits = len(plan.splits)
    solutions = fits[n_splits][0]
    filters = [np.array([solution.point for solution in found]) for found, _ in fits]
    tracks = _track(trials, samples[:n_splits], filters[: n_splits + 1])
    cov = trials.covs.mean(axis=0)
    resampled = [
        patterns[_match(cov, filters[n_splits], others)]
        for (_, patterns), others in zip(fits[n_splits + 1 :], filters[n_splits + 1 :])
    ]

    randomiser = Randomiser(n_permutations, shuffling)
    clustered = drift and Randomiser(1999, folding).clusters(trials.stim, plan.strata) < CLUSTERED_P
    params |= {"n_folds": n_splits + 1, "blocks": blocks is not None, "runs": runs is not None}
    found = []
    for index, solution in enumerate(solutions):
        along = [each[index] for each in tracks]
        curved = checked.objective == "nlbp" or callable(checked.objective)
        findings = examine(
            trials, plan, along, solution.point, curved, alpha / n_effects, randomiser
        )
        table = {
            name: row._replace(p=min(1.0, row.p * n_effects)) if name in TESTS[1:] else row
            for name, row in findings.table.items()
        }
        if external:
            table["leakage"] = Quantity(0.0)
        verdict = judge(replace(findings, table=table), alpha, clustered, unplaced)
        logger.info(f"MERLiN: effect {index + 1} of {n_effects} is {verdict.word}")
        found.append(
            Evidence(
                verdict=verdict.word,
                reasons=verdict.reasons,
                p_value=verdict.p_value,
                numbers={name: row._asdict() for name, row in table.items()},
                result=assemble(session, solution),
                fold=plan.fold,
                held_out_effect=findings.effect,
                bootstrap_patterns=np.reshape([each[index] for each in resampled], (-1, len(cov))),
                params=params | {"effect": index},
            )
        )
    return found


def _check_tests(
    drift: bool, alpha: float, n_folds: int, n_permutations: int, n_bootstrap: int, n_effects: int
) -> dict[str, Any]:
    check_type("drift", drift, bool | np.bool_, "True or False")
    alpha = check_number("alpha", alpha, 1e-6, 0.25)
    check_count("n_folds", n_folds, 2)
    if check_count("n_permutations", n_permutations) + 1 < 1 / alpha - 1e-9:
        raise ValueError(
            f"n_permutations={n_permutations} can never give p <= alpha={alpha:g}. Raise it to at "
            f"least {np.ceil(1 / alpha):.0f}."
        )
    if check_count("n_bootstrap", n_bootstrap, 0) == 1:
        raise ValueError("n_bootstrap must be 0, to skip the bootstrap, or at least 2.")
    counts = {"n_permutations": n_permutations, "n_bootstrap": n_bootstrap, "n_effects": n_effects}
    return {"version": __version__, "alpha": alpha, "drift": bool(drift)} | {
        key: int(n) for key, n in counts.items()
    }


def _refit(
    trials: Trials, settings: Settings, n_effects: int, task: _Task
) -> tuple[list[Solution], np.ndarray]:
    """Search some of the trials, and return the solutions and their patterns."""
    sample = trials[task[0]]
    solutions = find_effects(sample, settings, n_effects, np.random.default_rng(task[1]))
    return solutions, np.array([s.point for s in solutions]) @ sample.covs.mean(axis=0)


def _match(cov: np.ndarray, filters: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return for each filter the index of its counterpart among the others."""
    return linear_sum_assignment(waveform_correlations(cov, filters, others) ** 2, maximize=True)[1]


def _track(
    trials: Trials, trained_on: list[np.ndarray], filters: list[np.ndarray]
) -> list[np.ndarray]:
    """Put each fold's effects in the order of the final ones.

    Each fold is matched with the next only, so no test fold has a say in which filter meets it.
    """
    tracks = [filters[-1]]
    for train, earlier in zip(trained_on[::-1], filters[-2::-1]):
        tracks.insert(0, earlier[_match(trials.covs[train].mean(axis=0), tracks[0], earlier)])
    return tracks[:-1]
