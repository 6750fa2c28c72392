"""The paper's basic algorithm, for one value per sample and feature."""

from typing import Any, Unpack

import numpy as np
import pandas as pd
from mne.utils import logger

from .._messages import Verbose, check_option, log_level
from ..checking import columns
from ..checking.filters import real_array, vector
from ..checking.keywords import complete, takes_options
from ..checking.options import FitOptions, Objective, SolverOptions
from ..checking.seeds import Seed, generator
from ..checking.settings import describe, search_settings
from ..core.linear import chain_correlations, stimulus_axis
from ..core.searching.ridge import default_tau
from ..core.searching.settings import Settings
from ..results.result import Result
from ..search.effects import find_scalar_effect
from .cautions import announce, search_warnings

# The formulas are those of the objectives for epochs, with a plain value for the log-bandpower.
_OBJECTIVES = {"linear": "bp", "nonlinear": "nlbp", "bp": "bp", "nlbp": "nlbp"}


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
        The mixtures. There may be more features than samples.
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
        Added to the residual variance, which makes it a ridge penalty on the filter. 0 is the
        paper's objective. None is 0 for up to 20 features, and otherwise offsets the overfitting
        that their number allows.
    n_starts : int
        The number of random starts.
    rng, verbose
        As in `fit_epochs`.
    **options

    Returns
    -------
    result : Result
        Its pattern is the covariance of the data with the effect.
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
        params=describe(settings.with_options(objective=objective, method="basic")),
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
