"""Say whether S → cause → effect may be reported."""

from typing import Any, Unpack

import mne

from .._messages import Verbose, check_count, log_level
from ..checking.keywords import takes_options
from ..checking.seeds import Seed
from ..fitting.cautions import announce
from .options import AssessOptions
from .procedure import Assessment
from .record import Evidence
from .steps import Streams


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

    A fit is bent towards the chain, so it is not tested itself. The recording is separated into
    sources without the stimulus, and the one most like the fit is tested on all trials, with a
    correction for the choice. With ``target``, the one that it names is tested instead.

    Parameters
    ----------
    epochs, stim, v, fmin, fmax
        As in `fit_epochs`.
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

    Returns
    -------
    evidence : Evidence
        The verdict, its reasons and numbers, and the fit on all trials.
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
    epochs, stim, v, fmin, fmax, n_effects
        As in `fit_effects`.
    n_jobs, rng, verbose
        As in `assess`.
    **options

    Returns
    -------
    evidence : list of Evidence
        In the order of `fit_effects`.
    """
    streams = Streams.of(rng)
    with log_level(verbose):
        assessment = Assessment.of(epochs, stim, v, fmin, fmax, options, n_effects, n_jobs)
        found = assessment.run(streams)
    announce([evidence.result for evidence in found])
    return found
