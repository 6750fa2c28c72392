"""Say whether S → cause → effect may be reported."""

from typing import Any

import mne

from .._messages import Verbose, check_count, log_level
from ..fitting import announce
from ..inputs.options import Options, Seed
from .procedure import Protocol, assess_silently, split_keywords
from .record import Evidence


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
    """Test stimulus → cause → effect.

    A fit is bent towards the chain, so it is not tested itself. The recording is separated into
    sources without the stimulus, and the one most like the fit is tested on all trials, with a
    correction for the choice.

    Parameters
    ----------
    epochs, stim, v, fmin, fmax
        As in `fit_epochs`.
    blocks : array-like | str | None
        A label per trial, or a metadata column, if the stimulus was randomised within blocks. For
        consecutive pairs, that is ``np.arange(n_trials) // 2``.
    runs : array-like | str | None
        A label per trial, or a metadata column. Each run's mean is then removed, the stimulus is
        only shuffled within runs, and folds are whole runs.
    drift : bool
        Whether to allow for slow drift, by a polynomial over the trials. Use False only if their
        order means nothing; the folds are then random.
    external : bool
        True declares that ``cause`` was not computed from these channels, as with pupil size or
        another modality. Otherwise a ``cause`` without a ``cause_pattern`` is never supported,
        since its own source would pass for its effect.
    alpha : float
        The level of the tests.
    n_folds : int
        The most folds to cut for the held-out correlations, in which each fold meets the filter
        fitted on those before it. They do not change the verdict.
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
    protocol = Protocol(
        blocks,
        runs,
        drift,
        external,
        alpha,
        n_folds,
        n_permutations,
        n_bootstrap,
        n_effects,
        n_jobs,
    )
    with log_level(verbose):
        found = assess_silently(
            epochs, stim, v, fmin, fmax, protocol, Options.from_keywords(options), rng
        )
    evidence = found[effect]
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
    rng: Seed = None,
    verbose: Verbose = None,
    **options: Any,
) -> list[Evidence]:
    """Judge each of several effects, with Bonferroni's correction for their number.

    Parameters
    ----------
    epochs, stim, v, fmin, fmax, n_effects
        As in `fit_effects`.
    rng, verbose, **options
        As in `assess`.

    Returns
    -------
    evidence : list of Evidence
        In the order of `fit_effects`.
    """
    protocol, checked = split_keywords(options | {"n_effects": n_effects})
    with log_level(verbose):
        found = assess_silently(epochs, stim, v, fmin, fmax, protocol, checked, rng)
    announce([evidence.result for evidence in found])
    return found
