"""`assess`: say whether stimulus → cause → effect may be reported, from one session."""

from typing import TYPE_CHECKING, Any, Unpack

import mne
from mne.utils import logger

from .inputs.keywords import Seed, takes_options
from .inputs.options import ASSESS, Options
from .records.evidence import Evidence
from .search.effects import Search
from .session import handover
from .session.fitted import announce
from .session.judging import Streams, best_sources, judge_each, with_refits
from .session.reading import Session, read_sessions
from .session.request import Request, check_request, check_tests
from .session.target import Target, check_target
from .utils.messages import Verbose, check_count, log_level

if TYPE_CHECKING:
    from .inputs.completion import AssessOptions


@takes_options(ASSESS)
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
    **options: "Unpack[AssessOptions]",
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
    rng : int | numpy.random.Generator | None
        The seed. It gives the same evidence for any number of workers.
    **options
    n_effects, effect : int
        To test one of several candidates, give their number and the index of the one to test, in
        the order of `fit_effects`. The p-values are corrected for their number. `assess_effects`
        tests all of them in one run.
    %(n_jobs)s
    %(verbose)s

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
    with log_level(verbose):
        found = _assess((epochs, stim, v, fmin, fmax), Options(**options), n_effects, n_jobs, rng)
    announce([found[effect].result])
    return found[effect]


@takes_options(ASSESS)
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
    **options: "Unpack[AssessOptions]",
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
    rng : int | numpy.random.Generator | None
        The seed of the permutations and resamples. It gives the same result for any ``n_jobs``.
    **options
    %(n_jobs)s
    %(verbose)s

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
    with log_level(verbose):
        found = _assess((epochs, stim, v, fmin, fmax), Options(**options), n_effects, n_jobs, rng)
    announce([evidence.result for evidence in found])
    return found


def _assess(
    given: tuple[Any, ...], options: Options, n_effects: int, n_jobs: int | None, rng: Seed
) -> list[Evidence]:
    """Check every argument, and only then read the data."""
    streams = Streams.of(rng)
    epochs, stim, v, fmin, fmax = given
    load = check_tests(options, n_effects, n_jobs)
    request = check_request(epochs, stim, v, fmin, fmax, options, load)
    return assess_request(request, check_target(request), n_effects, n_jobs, streams)


def assess_request(
    request: Request, target: Target | None, n_effects: int, n_jobs: int | None, streams: Streams
) -> list[Evidence]:
    """Find the effects or the target's source, judge each, and refit it."""
    request.announce()
    session, search = handover.take(request, n_effects) or _read(request, n_effects)
    if target is None:
        solutions, held = search.run(streams.fitting), None
        hypotheses = best_sources(session, search.links, solutions, {"n_effects": int(n_effects)})
    else:
        hypotheses = [target.hypothesis(session, search.links)]
        if hypotheses[0].choice is None:
            return judge_each(hypotheses, streams)
        solutions, held = [hypotheses[0].solution], hypotheses[0].choice.row
    found = judge_each(hypotheses, streams)
    for index, each in enumerate(found):
        logger.info(f"MERLiN: effect {index + 1} of {n_effects} is {each.verdict}")
    count = session.options.n_bootstrap
    return with_refits(found, search, solutions, count, streams, n_jobs, held)


def _read(request: Request, n_effects: int) -> tuple[Session, Search]:
    session = read_sessions(request)[0]
    session.separation.check_rank(n_effects)
    return session, Search(session.links(), n_effects)
