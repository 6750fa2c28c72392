"""`fit_epochs`, `fit_effects` and `fit`: find a candidate effect."""

from copy import deepcopy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import mne
import numpy as np
import pandas as pd
from mne.utils import logger

from .inputs import columns
from .inputs.filters import real_array, vector
from .inputs.keywords import Seed, generator, takes_options
from .inputs.options import FIT, SOLVER, Objective, Options
from .records.result import Result
from .search.effects import Search, find_scalar_effect, paper_effect
from .session import handover
from .session.fitted import announce, search_warnings, to_result
from .session.reading import read_sessions
from .session.request import check_effects, check_request
from .sources.settings import Settings
from .utils.linear import chain_correlations, residuals, span, stimulus_axis
from .utils.messages import Verbose, check_option, log_level
from .utils.terms import counted

if TYPE_CHECKING:
    from .inputs.completion import FitOptions, SolverOptions

# --- Fit MERLiN to epochs.


@takes_options(FIT)
def fit_epochs(
    epochs: mne.BaseEpochs,
    stim: Any,
    v: Any,
    fmin: float,
    fmax: float,
    *,
    rng: Seed = None,
    verbose: Verbose = None,
    **options: "Unpack[FitOptions]",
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
    **options
    %(verbose)s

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


@takes_options(FIT)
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
    **options: "Unpack[FitOptions]",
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
    **options
    %(verbose)s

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
    checked, random = Options(**options), generator(rng)
    check_effects(checked, n_effects)
    with log_level(verbose):
        request = check_request(epochs, stim, v, fmin, fmax, checked, tested=False)
        session = read_sessions(request)[0]
        session.separation.check_rank(n_effects)
        if session.trials.band.paper:
            results = [to_result(session, paper_effect(session.trials, session.settings, random))]
        else:
            search = Search(session.links(), n_effects)
            # The user may change a result, so it shares nothing with what is left for `assess`.
            results = [deepcopy(to_result(session, s, search.links)) for s in search.run(random)]
            handover.leave(request, session, search)
        logger.info(
            f"MERLiN: fitted {counted(n_effects, 'effect')} on {len(session.trials)} trials"
        )
    announce(results)
    return results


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


@takes_options(SOLVER)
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
    **options: "Unpack[SolverOptions]",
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
    covariates : array-like, shape (n_samples, n_covariates) | None
        Nuisance variables to regress out.
    rng : int | numpy.random.Generator | None
        Seeds the random starts.
    **options
    cause_pattern : array-like, shape (n_features,) | None
        The cause's column of the mixing matrix. The filter is kept orthogonal to it.
    tau : float | None
        A ridge penalty on the filter, which is added to the residual variance. 0 gives the paper's
        objective. If None, it is 0 for up to 20 features, and is otherwise estimated from the data,
        to offset overfitting.
    n_starts : int
        The number of random starts.
    %(verbose)s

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
    if not callable(objective):
        check_option("objective", objective, _OBJECTIVES)
    formula = objective if callable(objective) else _OBJECTIVES[objective]
    checked = Options(**options, objective=formula, method="paper", tau=tau, n_starts=n_starts)
    labels = data.columns if isinstance(data, pd.DataFrame) else None
    data = _samples(data)
    rows = columns.Rows(len(data))
    stim = columns.stimulus(rows, stim)
    covariates = columns.nuisance(rows, covariates, stim)
    v = _per_feature("v", v, data, labels)
    cause_pattern = _per_feature("cause_pattern", cause_pattern, data, labels)
    cause = _cause(rows, data, v, cause)
    if tau is None:
        checked = replace(checked, tau=default_tau(data, stim, cause, covariates))

    avoid = v if cause_pattern is None else cause_pattern
    found = find_scalar_effect(data, stim, cause, covariates, avoid, checked, generator(rng))
    effect, axis = data @ found.point, stimulus_axis(stim, cause)
    if cause_pattern is None and v is not None:
        cause_pattern = _pattern(data, cause)
    warnings = search_warnings(stim, cause, covariates, found, checked.tol)
    params = Settings(checked).described() | {"method": "basic"}
    params |= {} if callable(objective) else {"objective": objective}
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
        params=params,
        warnings=rows.warnings + warnings,
    )
    with log_level(verbose):
        logger.info(f"MERLiN: fitted one effect on {len(data)} samples")
    announce([result])
    return result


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
