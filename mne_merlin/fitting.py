"""Fit MERLiN to epochs."""

from typing import Any

import mne
from mne.utils import logger

from ._messages import Verbose, check_count, log_level, warn
from .assembly import assemble
from .core.search import find_effects
from .inputs.neighbours import MIN_DISTANCE
from .inputs.options import Objective, Options, Seed, generator
from .inputs.session import prepare
from .result import Result


def fit_epochs(
    epochs: mne.BaseEpochs,
    stim: Any,
    v: Any,
    fmin: float,
    fmax: float,
    *,
    objective: Objective = "bp",
    method: str = "robust",
    picks: Any = None,
    search_picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    rank: int | None = None,
    cause_pattern: Any = None,
    source: int | None = None,
    frequency: float | None = None,
    cause: Any = None,
    cause_band: tuple[float, float] | None = None,
    cause_window: tuple[float | None, float | None] | None = None,
    covariates: Any = None,
    lam: float = 0.5,
    tau: float | None = None,
    penalty: float = 0.0,
    separation: float | None = None,
    n_starts: int | None = None,
    max_iter: int = 500,
    tol: float = 1e-7,
    forward: mne.Forward | None = None,
    min_distance: float = MIN_DISTANCE,
    rng: Seed = None,
    verbose: Verbose = None,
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
    v : mne.beamformer.Beamformer | array-like | mapping | pandas.Series | None
        The cause's spatial filter: an LCMV or real DICS beamformer, weights over all channels or
        over the picked ones, or weights by channel name. None if ``cause`` is given.
    fmin, fmax : float
        The band, in Hz.
    objective : "bp" | "bp+" | "nlbp" | callable
        Log-bandpower; the same, favouring phase-lagged coupling; a non-linear link; or your own
        function of a `Candidate`.
    method : "robust" | "paper"
        ``"paper"`` is the published algorithm. It assumes orthogonal mixing, and on a real head it
        tends to return the cause.
    picks : str | array-like | slice | None
        The channels to use, as in MNE. Bad channels and those that are not EEG, MEG or iEEG are
        always left out.
    search_picks : str | array-like | slice | None
        The channels that the effect's filter may use. The cause and the patterns use all picks.
    tmin, tmax : float | None
        The time window, in seconds.
    rank : int | None
        Search only this many principal components. None uses the data's numerical rank.
    cause_pattern : array-like | mapping | None
        The cause's topography, such as its lead field. The filter is kept orthogonal to it. None
        estimates it from ``v``.
    source : int | None
        The row of the cause in a beamformer for several sources.
    frequency : float | None
        The frequency, in Hz, to take from a DICS beamformer for several.
    cause : array-like | str | None
        The cause as one value per trial, or a metadata column, in place of ``v``.
    cause_band, cause_window : tuple of float | None
        The cause's own (fmin, fmax) and (tmin, tmax), if they differ from the effect's.
    covariates : array-like | pandas.DataFrame | str | list of str | None
        Nuisance variables to regress out, as (n_trials, n_covariates) or as metadata columns.
        Text is categorical. The stimulus must not influence them.
    lam : float
        From 0 to 1: the weight of independence from the stimulus, against dependence on the cause.
    tau : float | None
        Added to the residual variance, against overfitting. None is 0.2, or 4 for ``"nlbp"``,
        or 0 for ``"paper"``.
    penalty : float
        The weight of an L1 penalty on the unit filter.
    separation : float | None
        For ``"robust"``: how strongly the effect is held to a single source. None is 25.
    n_starts : int | None
        The number of starts. None is 9, or 30 random ones for ``"paper"``.
    max_iter : int
        The most steps that a climb may take.
    tol : float
        A climb ends when three steps in a row gain less than this share of the objective.
    forward : mne.Forward | None
        The head in which ``min_distance`` is measured. None is a sphere under the channels'
        positions or standard names, if at least 12 have either.
    min_distance : float
        A source within this many metres of the cause is the cause's own tissue, and the search
        goes on to the next. 0 turns this off. For intracranial data it is off unless you give a
        value, which with no ``forward`` is measured between the contacts where the patterns peak.
        ``"paper"`` passes nothing over, but `assess` heeds the distance.
    rng : int | numpy.random.Generator | None
        Seeds the starts of ``"paper"``. The robust method is deterministic.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    result : Result
        The effect's filter, pattern and log-bandpower.

    See Also
    --------
    assess, fit_effects, make_cause_filter
    """
    options = dict(locals())
    for name in ("epochs", "stim", "v", "fmin", "fmax"):
        del options[name]
    return fit_effects(epochs, stim, v, fmin, fmax, n_effects=1, **options)[0]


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
    **options: Any,
) -> list[Result]:
    """Find several distinct sources that the cause drives.

    As many come back as are asked for. `assess_effects` says which of them are real.

    Parameters
    ----------
    epochs, stim, v, fmin, fmax
        As in `fit_epochs`.
    n_effects : int
        How many to find. More than one needs the robust method.
    rng, verbose, **options
        As in `fit_epochs`.

    Returns
    -------
    results : list of Result
        In the order found, so the first is that of `fit_epochs`.
    """
    checked = Options.from_keywords(options)
    with log_level(verbose):
        results = fit_silently(epochs, stim, v, fmin, fmax, n_effects, checked, rng)
        logger.info(f"MERLiN: fitted {n_effects} effect(s) on {len(results[0].stim)} trials")
    announce(results)
    return results


def fit_silently(
    epochs: mne.BaseEpochs,
    stim: Any,
    v: Any,
    fmin: float,
    fmax: float,
    n_effects: int,
    options: Options,
    rng: Seed,
) -> list[Result]:
    """Fit, and leave the warnings in the results."""
    check_n_effects(n_effects, options)
    random = generator(rng)
    session = prepare(epochs, stim, v, fmin, fmax, options)
    solutions = find_effects(session.trials, session.settings, n_effects, random)
    return [assemble(session, solution) for solution in solutions]


def check_n_effects(n_effects: int, options: Options) -> None:
    """Raise unless the method can find this many effects."""
    if check_count("n_effects", n_effects) > 1 and options.method == "paper":
        raise ValueError("method='paper' cannot separate several effects. Use method='robust'.")


def announce(results: list[Result]) -> None:
    """Issue the results' warnings, each once."""
    for message in dict.fromkeys(text for result in results for text in result.warnings):
        warn(message)
