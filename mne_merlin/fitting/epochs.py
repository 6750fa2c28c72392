"""Fit MERLiN to epochs."""

from collections.abc import Mapping
from typing import Any, Unpack

import mne
from mne.utils import logger

from .._messages import Verbose, check_count, log_level
from ..checking.keywords import takes_options
from ..checking.options import FitOptions
from ..checking.seeds import Seed, generator
from ..reading.request import check_request
from ..reading.session import read_sessions
from ..results.result import Result
from ..search.effects import Search, paper_effect
from .cautions import announce
from .solution_to_result import to_result


@takes_options()
def fit_epochs(
    epochs: mne.BaseEpochs,
    stim: Any,
    v: Any,
    fmin: float,
    fmax: float,
    *,
    rng: Seed = None,
    verbose: Verbose = None,
    **options: Unpack[FitOptions],
) -> Result:
    """Find the source whose bandpower the cause drives.

    A filter always comes back, whether or not an effect exists. `assess` says which it is.

    Parameters
    ----------
    epochs : mne.Epochs
        EEG, MEG, iEEG or a mix, loaded or not, and never modified. Pending projectors count as
        applied.
    stim : array-like | str | mapping
        The randomised stimulus: numbers, booleans or text labels, one per epoch or one per
        original event; the name of a metadata column; or a mapping from event name to value.
        Numbers are a graded dose. Text labels and a ``pandas.Categorical`` are categories.
    v : mne.beamformer.Beamformer | array-like | mapping | pandas.Series | CauseRegion | None
        The cause's spatial filter: an LCMV or real DICS beamformer, weights over all channels or
        over the picked ones, or weights by channel name. Or a region. A beamformer and a region ask
        for the source at their place; see ``adapt``. None if ``cause`` is given.
    fmin, fmax : float
        The band, in Hz.
    rng : int | numpy.random.Generator | None
        Seeds the starts of ``"paper"``. The robust method is deterministic.
    verbose : bool | str | int | None
        MNE's log level.
    **options

    Returns
    -------
    result : Result
        The effect's filter, pattern and log-bandpower.

    See Also
    --------
    assess, fit_effects, make_cause_filter
    """
    return fit_effects(epochs, stim, v, fmin, fmax, 1, rng=rng, verbose=verbose, **options)[0]


@takes_options()
def fit_effects(
    epochs: mne.BaseEpochs,
    stim: Any,
    v: Any,
    fmin: float,
    fmax: float,
    n_effects: int = 2,
    *,
    rng: Seed = None,
    verbose: Verbose = None,
    **options: Unpack[FitOptions],
) -> list[Result]:
    """Find several distinct sources that the cause drives.

    As many come back as are asked for. `assess_effects` says which of them are real.

    Parameters
    ----------
    epochs, stim, v, fmin, fmax
        As in `fit_epochs`.
    n_effects : int
        How many to find. More than one needs the robust method.
    rng, verbose
        As in `fit_epochs`.
    **options

    Returns
    -------
    results : list of Result
        In the order found, so the first is that of `fit_epochs`.
    """
    check_n_effects(n_effects, options)
    random = generator(rng)
    with log_level(verbose):
        request = check_request(epochs, stim, v, fmin, fmax, options)
        session = read_sessions(request, tested=False)[0]
        session.separation.check_rank(n_effects)
        if session.trials.band.paper:
            results = [to_result(session, paper_effect(session.trials, session.settings, random))]
        else:
            links = session.links(session.design(ordered=True))
            results = [
                to_result(session, each, links) for each in Search(links, n_effects).run(random)
            ]
        logger.info(f"MERLiN: fitted {n_effects} effect(s) on {len(session.trials)} trials")
    announce(results)
    return results


def check_n_effects(n_effects: int, options: Mapping[str, Any]) -> None:
    """Raise unless the method can find this many effects."""
    if check_count("n_effects", n_effects) > 1 and options["method"] == "paper":
        raise ValueError("method='paper' cannot separate several effects. Use method='robust'.")
