"""`fit_epochs`, `fit_effects` and `fit`: find a candidate effect."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any, Unpack

import mne
import numpy as np
import pandas as pd
import scipy.special
from mne.utils import logger

from . import limits
from .inputs import columns
from .inputs.channels import type_scales
from .inputs.filters import real_array, vector
from .inputs.keywords import Seed, complete, generator, takes_options
from .inputs.options import FitOptions, Objective, SolverOptions
from .records.result import Result
from .search.effects import Search, find_scalar_effect, paper_effect
from .search.solution import Solution
from .session import handover
from .session.reading import Session, read_sessions
from .session.request import check_request
from .sources.settings import Settings, describe_search, search_settings
from .stats.links import Links
from .utils.linear import chain_correlations, correlation, cosine, residuals, span, stimulus_axis
from .utils.messages import Verbose, check_count, check_option, log_level, warn
from .utils.parallel import single_threaded
from .utils.terms import REFERENCE, UNPLACED, counted
from .verdict.findings import artefact_warning

# --- The warnings that a search's solution calls for.


def announce(results: Iterable[Result]) -> None:
    """Issue the results' warnings, each once."""
    for message in dict.fromkeys(text for result in results for text in result.warnings):
        warn(message)


def alike_patterns(pattern: np.ndarray, cause_pattern: np.ndarray) -> list[str]:
    """Return a warning if the effect's topography is the cause's."""
    if (likeness := cosine(pattern, cause_pattern)) <= limits.SAME_PATTERN:
        return []
    return [
        f"The effect's pattern resembles the cause's (cosine {likeness:.2f}), so it may be the "
        "cause itself, leaking through the filter. Check it with assess."
    ]


def alike_values(r: float) -> list[str]:
    """Return a warning if the effect's values are those of a cause that has no pattern."""
    if abs(r) <= limits.SAME_VALUES:
        return []
    return [
        f"The effect resembles the cause (r = {r:.2f}), so it may be the cause's own source. Pass "
        "its topography as cause_pattern to keep it out."
    ]


def search_warnings(
    stim: np.ndarray, cause: np.ndarray, covariates: np.ndarray, solution: Solution, tol: float
) -> list[str]:
    """Return warnings about a weak first link and about the solver."""
    found = []
    r = correlation(stimulus_axis(stim, cause), cause, covariates)
    left = len(cause) - span(covariates, stim).shape[1]
    if scipy.special.betaincc(stim.shape[1] / 2, left / 2, r**2) > limits.USUAL_LEVEL:
        found.append(
            f"The stimulus hardly moves the cause (r = {r:.2f}, not significant), so a chain "
            "cannot be shown. Check stim, v, the band and the time window."
        )
    if not (solution.converged or solution.abandoned):
        found.append(
            f"The solver did not converge to tol={tol:g} in {solution.n_iter} steps; the relative "
            f"gradient is {solution.gradient_norm:.1e}. Raise max_iter or tol."
        )
    return found


def passed_over(kind: str | None) -> list[str]:
    """Return a warning if an artefact follows the cause better than any brain source does."""
    if kind is None:
        return []
    others = {UNPLACED: "a source on channels that have no position", REFERENCE: "reference noise"}
    what = others.get(kind, f"{kind} activity")
    return [
        f"The best match to an effect was {what}, which is no brain source. It was passed over for "
        "the best source in the brain. evidence.sources() lists both. Check the other source's "
        "pattern for remains of it, or remove it first, with ICA for example."
    ]


# --- Turn a search's solution into a result, with the warnings that it calls for.


@single_threaded()
def to_result(
    session: Session, solution: Solution, links: Links | None = None, searched: bool = True
) -> Result:
    """Return the result of one effect. The published algorithm needs no ``links``."""
    trials, w = session.trials, solution.point
    cov = trials.covs.mean
    (pattern, *beside), effect = solution.patterns(cov), trials.effect(w)
    cause_pattern = session.settings.pattern_of_cause(trials)
    if beside and session.settings.cause_pattern is None:  # that of v holds some of the effect's
        cause_pattern = beside[0] * (beside[0] @ cause_pattern) / (beside[0] @ beside[0])
    cause, v = _cause_and_filter(session, links)
    stim = stimulus_axis(trials.stim, cause)
    correlations = chain_correlations(stim, cause, effect, trials.covariates)
    artefacts = _artefacts(session, {"effect": pattern, "cause": cause_pattern})
    if links is not None and searched:
        row, likeness = links.sources.match(w)
        if likeness >= limits.SAME_WAVEFORM:  # it is that source, whose kind the table knows
            artefacts.pop("effect", None)
            artefacts |= {"effect": kind} if (kind := links.sources.artefacts[row]) else {}
    tol = session.settings.options["tol"]
    warnings = list(session.warnings)
    warnings += search_warnings(trials.stim, cause, trials.covariates, solution, tol)
    if cause_pattern is None:
        warnings += alike_values(correlations["cause_effect"])
    else:
        scales = type_scales(session.info, np.diag(cov))
        warnings += alike_patterns(pattern / scales, cause_pattern / scales)
    warnings += [artefact_warning(source, kind) for source, kind in artefacts.items()]
    if links is not None and searched and "effect" not in artefacts and not trials.band.paper:
        warnings += passed_over(links.winning_artefact())
    return Result(
        filter=w,
        pattern=pattern,
        ch_names=list(session.info.ch_names),
        info=session.info,
        stim=stim,
        cause=cause,
        effect=effect,
        correlations=correlations,
        converged=solution.converged,
        value=solution.value,
        n_iter=solution.n_iter,
        cause_filter=v,
        cause_pattern=cause_pattern,
        imaginary_coherency=float(trials.coherency(w).imag),
        selection=np.array(session.layout.events.trials),
        params=session.params | ({"coherent_pair": True} if beside else {}),
        warnings=warnings,
        covariance=cov,
        artefacts=artefacts,
    )


def _cause_and_filter(
    session: Session, links: Links | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the cause that is tested, on the scale of the user's own filter."""
    v, cov = session.v, session.trials.covs.mean
    if links is None or not links.sources.cause.separated:
        return session.trials.cause, v
    w = links.sources.cause.filter
    assert v is not None and w is not None
    gain = np.sqrt((v @ cov @ v) / (w @ cov @ w))
    return links.cause + np.log(gain), np.copysign(gain, v @ cov @ w) * w


def _artefacts(session: Session, patterns: dict[str, np.ndarray | None]) -> dict[str, str]:
    """Return the kind of artefact of each pattern that looks like one."""
    known = {source: pattern for source, pattern in patterns.items() if pattern is not None}
    kinds = session.classify(np.array(list(known.values())))
    return {source: kind for source, kind in zip(known, kinds) if kind is not None}


# --- Fit MERLiN to epochs.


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

    The result is a candidate: a source is always returned, even if the cause drives none. Test it
    with `assess` before you report it.

    Parameters
    ----------
    %(epochs)s
    %(stim)s
    %(v)s
    %(fmin)s
    rng : int | numpy.random.Generator | None
        Seeds the random starts of ``method='paper'``. The default method uses no randomness.
    %(verbose)s
    **options

    Returns
    -------
    result : Result
        The effect's filter, pattern and log-bandpower.

    See Also
    --------
    assess : Test whether the chain is supported.
    fit_effects : Find several candidate effects.
    make_cause_filter : Make a beamformer for the cause.

    References
    ----------
    %(Weichwald)s

    Examples
    --------
    >>> import mne_merlin as mm
    >>> epochs, truth, forward = mm.simulation.neurofeedback_session(rng=0)
    >>> v = mm.make_cause_filter(epochs, forward, truth.positions["cause"], fmin=55, fmax=85)
    >>> result = mm.fit_epochs(epochs, truth.stim, v, fmin=55, fmax=85)
    >>> bool(truth.similarity(result.pattern) > 0.9)  # it is the simulated effect
    True
    >>> stc = result.to_source(forward)  # a dSPM map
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

    You always get as many as you ask for, even from noise. `assess_effects` says which of them the
    data support.

    Parameters
    ----------
    %(epochs)s
    %(stim)s
    %(v)s
    %(fmin)s
    n_effects : int
        How many to find. More than one needs the robust method.
    rng : int | numpy.random.Generator | None
        Seeds the random starts of ``method='paper'``. The default method uses no randomness.
    %(verbose)s
    **options

    Returns
    -------
    results : list of Result
        In the order found, so the first is that of `fit_epochs`.

    See Also
    --------
    fit_epochs : Find the candidate effect, without testing it.
    assess_effects : Test several effects.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> epochs, truth, forward = mm.simulation.neurofeedback_session(rng=0)
    >>> first, second = mm.fit_effects(epochs, truth.stim, truth.v, 55, 85, n_effects=2)
    >>> first.pattern.shape
    (64,)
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
            search = Search(session.links(ordered=True), n_effects)
            # The user may change a result, so it shares nothing with what is left for `assess`.
            results = [deepcopy(to_result(session, s, search.links)) for s in search.run(random)]
            handover.leave(request, options, session, search)
        logger.info(
            f"MERLiN: fitted {counted(n_effects, 'effect')} on {len(session.trials)} trials"
        )
    announce(results)
    return results


def check_n_effects(n_effects: int, options: Mapping[str, Any]) -> None:
    """Raise unless the method can find this many effects."""
    if check_count("n_effects", n_effects) > 1 and options["method"] == "paper":
        raise ValueError("method='paper' cannot separate several effects. Use method='robust'.")


# --- The basic algorithm's default τ.

_FEW_FEATURES = 20  # up to here, the paper's own objective does not overfit much


def default_tau(data: np.ndarray, *given: np.ndarray) -> float:
    """Return what to add to the residual variance, so that the search does not fit noise.

    Among d noise features in m samples, the quietest direction has only (1 - sqrt(d / m))² of its
    true variance (Marchenko and Pastur), and the objective rewards that. τ is twice this shortfall.
    It fades when the quietest direction stands apart from the next, as a real one does.
    """
    ceiling = float(data.var(axis=0).sum())
    n_features, dof = data.shape[1], len(data) - span(*given).shape[1]
    if n_features > dof:
        return ceiling
    if n_features <= _FEW_FEATURES:
        return 0.0
    left = residuals(data, *given)
    variances = np.linalg.eigvalsh(left.T @ left / (len(data) - 1))
    variances = variances[variances > 1e-12 * variances[-1]]
    if len(variances) < 2:
        return 0.0
    kept = max((1 - np.sqrt(len(variances) / dof)) ** 2, 1e-12)
    return min(ceiling, float(2 * (1 / kept - 1) * variances[0] ** 2 / variances[1]))


# --- The paper's basic algorithm, for one value per sample and feature.

# The formulas are those of the objectives for epochs, with a plain value for the log-bandpower.
_OBJECTIVES = {"linear": "bp", "nonlinear": "nlbp"}


@takes_options()
def fit(
    data: Any,
    stim: Any,
    v: Any,
    *,
    objective: Objective = "linear",
    cause: Any = None,
    cause_pattern: Any = None,
    covariates: Any = None,
    tau: float | None = None,
    n_starts: int = 10,
    rng: Seed = None,
    verbose: Verbose = None,
    **options: Unpack[SolverOptions],
) -> Result:
    """Find the linear combination of features that the cause drives.

    The search is orthogonal to ``v``, which removes the cause only if the mixing is orthogonal.
    Otherwise, give ``cause_pattern``.

    Parameters
    ----------
    data : array-like, shape (n_samples, n_features)
        The observed features, each a linear mixture of the underlying variables. There may be more
        features than samples.
    stim : array-like, shape (n_samples,)
        The randomised stimulus: numbers, booleans or text labels.
    v : array-like, shape (n_features,) | None
        The filter that extracts the cause. None if ``cause`` is given.
    objective : "linear" | "nonlinear" | callable
        The paper's precision contrast, the kernel objective, or a function of a `Candidate`.
    cause : array-like, shape (n_samples,) | None
        The cause's values, in place of ``v``.
    cause_pattern : array-like, shape (n_features,) | None
        The cause's column of the mixing matrix. The filter is kept orthogonal to it.
    covariates : array-like, shape (n_samples, n_covariates) | None
        Nuisance variables to regress out.
    tau : float | None
        A ridge penalty on the filter, which is added to the residual variance. 0 gives the paper's
        objective. If None, it is 0 for up to 20 features, and is otherwise estimated from the data,
        to offset overfitting.
    n_starts : int
        The number of random starts.
    rng : int | numpy.random.Generator | None
        Seeds the random starts.
    %(verbose)s
    **options

    Returns
    -------
    result : Result
        Its pattern is the covariance of the data with the effect.

    See Also
    --------
    fit_epochs : Find the candidate effect, without testing it.

    References
    ----------
    %(Weichwald)s

    Examples
    --------
    >>> import mne_merlin as mm
    >>> import numpy as np
    >>> stim, noise, cause_noise = np.random.default_rng(0).standard_normal((3, 300))
    >>> cause = stim + cause_noise
    >>> data = np.column_stack([cause, stim + noise, cause + noise[::-1]])
    >>> result = mm.fit(data, stim, v=[1, 0, 0], rng=0)
    >>> int(abs(result.filter).argmax())  # the cause drives the last feature
    2
    """
    settings = _settings(objective, {**options, "tau": tau, "n_starts": n_starts})
    labels = data.columns if isinstance(data, pd.DataFrame) else None
    data = _samples(data)
    rows = columns.Rows(len(data))
    stim = columns.stimulus(rows, stim)
    covariates = columns.nuisance(rows, covariates, stim)
    v = _per_feature("v", v, data, labels)
    cause_pattern = _per_feature("cause_pattern", cause_pattern, data, labels)
    cause = _cause(rows, data, v, cause)
    if tau is None:
        settings = settings.with_options(tau=default_tau(data, stim, cause, covariates))

    avoid = v if cause_pattern is None else cause_pattern
    found = find_scalar_effect(data, stim, cause, covariates, avoid, settings, generator(rng))
    effect, axis = data @ found.point, stimulus_axis(stim, cause)
    if cause_pattern is None and v is not None:
        cause_pattern = _pattern(data, cause)
    warnings = search_warnings(stim, cause, covariates, found, settings.options["tol"])
    result = Result(
        filter=found.point,
        pattern=_pattern(data, effect),
        ch_names=[str(name) for name in (range(data.shape[1]) if labels is None else labels)],
        info=None,
        stim=axis,
        cause=cause,
        effect=effect,
        correlations=chain_correlations(axis, cause, effect, covariates),
        converged=found.converged,
        value=found.value,
        n_iter=found.n_iter,
        cause_filter=v,
        cause_pattern=cause_pattern,
        imaginary_coherency=np.nan,
        selection=np.arange(len(data)),
        params=describe_search(settings.with_options(objective=objective, method="basic")),
        warnings=rows.warnings + warnings,
    )
    with log_level(verbose):
        logger.info(f"MERLiN: fitted one effect on {len(data)} samples")
    announce([result])
    return result


def _settings(objective: Objective, options: dict[str, Any]) -> Settings:
    if not callable(objective):
        check_option("objective", objective, _OBJECTIVES)
        objective = _OBJECTIVES[objective]
    given = options | {"objective": objective, "method": "paper"}
    return search_settings(complete(FitOptions, given))


def _samples(data: Any) -> np.ndarray:
    data = real_array("data", data, "an array")
    if data.ndim != 2 or data.shape[1] < 2:
        raise ValueError(
            f"data must have shape (n_samples, n_features), with at least 2 features, got "
            f"{data.shape}. For time series, use fit_epochs."
        )
    columns.check_enough(len(data))
    return data


def _cause(rows: columns.Rows, data: np.ndarray, v: np.ndarray | None, given: Any) -> np.ndarray:
    if (v is None) == (given is None):
        raise ValueError("Give the cause once: either as v, or with v=None as cause=<values>.")
    cause = columns.numbers(rows, "cause", given) if v is None else data @ v
    if np.ptp(cause) <= 1e-12 * np.abs(cause).max():
        raise ValueError("The cause is constant over samples. Check v, or the values of cause.")
    return cause


def _pattern(data: np.ndarray, source: np.ndarray) -> np.ndarray:
    """Return each feature's covariance with a source."""
    return (source - source.mean()) @ data / (len(data) - 1)


def _per_feature(name: str, values: Any, data: np.ndarray, labels: Any) -> np.ndarray | None:
    if values is None:
        return None
    if labels is not None and isinstance(values, dict | pd.Series):
        if unknown := [key for key in dict(values) if key not in labels]:
            raise ValueError(f"{name} names {unknown}, which are not columns of data.")
        values = [values.get(label, 0.0) for label in labels]
    weights = vector(name, values)
    if len(weights) != data.shape[1]:
        raise ValueError(
            f"{name} has {len(weights)} values, but data has {data.shape[1]} features. Pass one "
            "per column of data."
        )
    return weights.copy()
