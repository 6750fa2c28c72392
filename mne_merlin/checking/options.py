"""Every keyword option of a fit, with its type, default, documentation and check.

`keywords.takes_options` gives a group of them to a function.
"""

from collections.abc import Callable
from typing import Annotated, Any, TypedDict

import mne

from . import neighbours
from .keywords import Option, count, flag, number, one_of
from .memory import MAX_STARTS

Objective = str | Callable[[Any], Any]


def _objective(name: str, value: Any) -> Objective:
    return value if callable(value) else one_of("bp", "bp+", "nlbp")(name, value)


class SignalOptions(TypedDict, total=False):
    """What is read from the epochs."""

    picks: Annotated[
        Any,
        Option(
            None,
            "str | array-like | slice | None",
            "The channels to use, as in MNE. Bad channels and those that are not EEG, MEG or iEEG "
            "are always left out.",
        ),
    ]
    tmin: Annotated[
        float | None,
        Option(
            None,
            "float | None",
            "The start of the time window, in seconds.",
        ),
    ]
    tmax: Annotated[
        float | None,
        Option(
            None,
            "float | None",
            "Its end.",
        ),
    ]
    source: Annotated[
        int | None,
        Option(
            None,
            "int | None",
            "The row of the cause in a beamformer for several sources.",
        ),
    ]
    frequency: Annotated[
        float | None,
        Option(
            None,
            "float | None",
            "The frequency, in Hz, to take from a DICS beamformer for several.",
        ),
    ]
    adapt: Annotated[
        bool,
        Option(
            True,
            "bool",
            "A beamformer asks for the source at its place. Where it cancels that source, the "
            "source itself is used. False takes ``v`` exactly as it is. Weights, and any filter "
            "under ``method='paper'``, are never replaced. A region is always searched.",
            flag,
        ),
    ]
    cause_pattern: Annotated[
        Any,
        Option(
            None,
            "array-like | mapping | None",
            "The cause's topography, such as its lead field. The filter is kept orthogonal to it. "
            "None estimates it from ``v``.",
        ),
    ]
    cause_window: Annotated[
        tuple[float | None, float | None] | None,
        Option(
            None,
            "tuple of float | None",
            "The cause's own (tmin, tmax), if it differs from the effect's.",
        ),
    ]


class CauseBandOption(TypedDict, total=False):
    """A group of its own, since a function may take it by position."""

    cause_band: Annotated[
        tuple[float, float] | None,
        Option(
            None,
            "tuple of float | None",
            "The cause's own (fmin, fmax), if it differs from the effect's.",
        ),
    ]


class TrialOptions(TypedDict, total=False):
    """Values that come with each trial."""

    cause: Annotated[
        Any,
        Option(
            None,
            "array-like | str | None",
            "The cause as one value per trial, or a metadata column, in place of ``v``.",
        ),
    ]
    covariates: Annotated[
        Any,
        Option(
            None,
            "array-like | pandas.DataFrame | str | list of str | None",
            "Nuisance variables to regress out, as (n_trials, n_covariates) or as metadata "
            "columns. Text is categorical. The stimulus must not influence them.",
        ),
    ]


class SolverOptions(TypedDict, total=False):
    """How any objective is weighed and climbed."""

    lam: Annotated[
        float,
        Option(
            0.5,
            "float",
            "From 0 to 1: the weight of independence from the stimulus, against dependence on the "
            "cause.",
            number(0, 1),
        ),
    ]
    penalty: Annotated[
        float,
        Option(
            0.0,
            "float",
            "The weight of an L1 penalty on the unit filter, which favours few channels or "
            "features.",
            number(0),
        ),
    ]
    max_iter: Annotated[
        int,
        Option(
            500,
            "int",
            "The most steps that a climb may take.",
            count(1),
        ),
    ]
    tol: Annotated[
        float,
        Option(
            1e-7,
            "float",
            "A climb ends when three steps in a row gain less than this share of the objective.",
            number(0),
        ),
    ]


class DistanceOption(TypedDict, total=False):
    """A group of its own, since it serves without a search too."""

    min_distance: Annotated[
        float,
        Option(
            neighbours.MIN_DISTANCE,
            "float",
            "A source within this many metres of the cause is the cause's own tissue, and the "
            "search goes on to the next. 0 turns this off. For intracranial data it is off unless "
            "you give a value, which with no ``forward`` is measured between the contacts where "
            "the patterns peak. ``'paper'`` passes nothing over, but `assess` heeds the distance.",
            neighbours.check_distance,
        ),
    ]


class SearchOptions(SolverOptions, DistanceOption, total=False):
    """How band summaries are searched."""

    objective: Annotated[
        Objective,
        Option(
            "bp",
            '"bp" | "bp+" | "nlbp" | callable',
            "Log-bandpower; the same, favouring phase-lagged coupling; a non-linear link; or your "
            "own function of a `Candidate`.",
            _objective,
        ),
    ]
    method: Annotated[
        str,
        Option(
            "robust",
            '"robust" | "paper"',
            "``'paper'`` is the published algorithm. It assumes orthogonal mixing, and on a real "
            "head it tends to return the cause.",
            one_of("robust", "paper"),
        ),
    ]
    search_picks: Annotated[
        Any,
        Option(
            None,
            "str | array-like | slice | None",
            "The channels that the effect's filter may use. The cause and the patterns use all "
            "picks.",
        ),
    ]
    rank: Annotated[
        int | None,
        Option(
            None,
            "int | None",
            "Search only this many principal components. None uses the data's numerical rank.",
            count(2),
        ),
    ]
    tau: Annotated[
        float | None,
        Option(
            None,
            "float | None",
            "Added to the residual variance, against overfitting. None is 0.2, or 4 for "
            "``'nlbp'``, or 0 for ``'paper'``.",
            number(0),
        ),
    ]
    separation: Annotated[
        float | None,
        Option(
            None,
            "float | None",
            "For ``'robust'``: how strongly the effect is held to a single source. None is 25.",
            number(0),
        ),
    ]
    n_starts: Annotated[
        int | None,
        Option(
            None,
            "int | None",
            "The number of starts. None is 9, or 30 random ones for ``'paper'``.",
            count(1, MAX_STARTS),
        ),
    ]


class HeadOption(TypedDict, total=False):
    """A group of its own, since a function may take it by position."""

    forward: Annotated[
        mne.Forward | None,
        Option(
            None,
            "mne.Forward | None",
            "The head in which ``min_distance`` is measured. None is a sphere under the channels' "
            "positions or standard names, if at least 12 have either.",
            neighbours.check_head,
        ),
    ]


class ScanOptions(SignalOptions, CauseBandOption, TrialOptions, total=False):
    """The options of `beamformer_scan`."""


class EstimatorOptions(SignalOptions, CauseBandOption, SearchOptions, HeadOption, total=False):
    """The options of `MERLiN`, which takes the values of trials in ``fit``."""


class FitOptions(EstimatorOptions, TrialOptions, total=False):
    """The options of `fit_epochs`."""


# The defaults that depend on the method. docs/method.md gives the reasons for the robust ones.
METHOD_DEFAULTS = {
    "robust": {"tau": 0.2, "separation": 25.0, "n_starts": 9},
    "paper": {"tau": 0.0, "separation": 0.0, "n_starts": 30},
}
KERNEL_TAU = 4.0  # a wide kernel rewards a source that swings far, as bp's slope does
