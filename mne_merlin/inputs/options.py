"""Every keyword option, with its type, default, documentation and check.

`keywords.takes_options` gives a group of them to a function.
"""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypedDict

import mne
import numpy as np

from .._version import __version__
from ..utils.messages import check_number, check_type
from . import memory
from .keywords import Option, checked, count, flag, number, one_of
from .memory import MAX_STARTS

# --- The arguments that say what is near the cause: ``forward`` and ``min_distance``.

FRAMES = ("head", "mri", "mni")
_WIDEST = 0.2  # m; more than any head


class _Default(float):
    """A number that the user did not choose. Pickled estimators refer to this class."""


# Scalp sensors cannot tell sources apart that lie closer. Contacts in the brain can, so for them
# only a distance that the user gives counts.
MIN_DISTANCE: float = _Default(0.025)


def is_default(distance: float) -> bool:
    """Return whether the user left the distance as it was."""
    return isinstance(distance, _Default)


def check_forward(forward: Any) -> None:
    """Raise unless ``forward`` is a forward model."""
    check_type("forward", forward, mne.Forward, "an mne.Forward, such as from template_forward")


def check_head(name: str, forward: Any) -> mne.Forward:
    """Accept a forward model."""
    check_forward(forward)
    return forward


def check_distance(name: str, value: Any) -> float:
    """Accept a distance in metres. The default stays recognisable."""
    distance = check_number(name, value, 0)
    if distance > _WIDEST:
        raise ValueError(f"{name} is {distance:g}. Give it in metres, as in 0.025.")
    return value if is_default(value) else distance


# --- Every keyword option of a fit, with its type, default, documentation and check.
# `keywords.takes_options` gives a group of them to a function.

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
            usual=True,
        ),
    ]
    tmin: Annotated[
        float | None,
        Option(None, "float | None", "The start of the time window, in seconds.", usual=True),
    ]
    tmax: Annotated[
        float | None,
        Option(None, "float | None", "The end of the time window, in seconds.", usual=True),
    ]
    source: Annotated[
        Any,
        Option(
            None,
            "int | array-like | None",
            "The cause in a beamformer for several sources: its row, or a position in metres, "
            "whose nearest source is taken. On a head other than the template, that needs "
            "``forward``.",
            usual=True,
        ),
    ]
    coord_frame: Annotated[
        str,
        Option(
            "head",
            '"head" | "mri" | "mni"',
            "The frame of a position that is given as ``v``, ``source`` or ``target``, always in "
            "metres. On the template, MRI and MNI coordinates are the same.",
            one_of(*FRAMES),
            usual=True,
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
            usual=True,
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
            usual=True,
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
    max_iter: Annotated[int, Option(500, "int", "The most iterations of the optimiser.", count(1))]
    tol: Annotated[
        float,
        Option(
            1e-7,
            "float",
            "The optimiser stops when three steps in a row gain less than this share of the "
            "objective.",
            number(0),
        ),
    ]


class DistanceOption(TypedDict, total=False):
    """A group of its own, since it serves without a search too."""

    min_distance: Annotated[
        float,
        Option(
            MIN_DISTANCE,
            "float",
            "A source within this many metres of the cause may be the same patch of cortex, so it "
            "is not taken as the effect. 0 turns this off. For intracranial data it is off unless "
            "you give a value, which with no ``forward`` is measured between the contacts where "
            "the patterns peak. ``method='paper'`` ignores it in the fit, but `assess` applies it.",
            check_distance,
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
            usual=True,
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
            check_head,
            usual=True,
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


# --- The keyword options that an assessment adds to those of a fit.


class DesignOptions(TypedDict, total=False):
    """How the experiment was run, and the level of the tests."""

    blocks: Annotated[
        Any,
        Option(
            None,
            "array-like | str | None",
            "A label per trial, or a metadata column, if the stimulus was randomised within "
            "blocks. For consecutive pairs, that is ``np.arange(n_trials) // 2``.",
            usual=True,
        ),
    ]
    runs: Annotated[
        Any,
        Option(
            None,
            "array-like | str | None",
            "A label per trial, or a metadata column. Each run's mean is then removed, the "
            "stimulus is only shuffled within runs, and folds are whole runs.",
            usual=True,
        ),
    ]
    drift: Annotated[
        bool,
        Option(
            True,
            "bool",
            "Whether to allow for slow drift, by a polynomial over the trials. Use False only if "
            "their order means nothing; the folds are then random.",
            flag,
        ),
    ]
    external: Annotated[
        bool,
        Option(
            False,
            "bool",
            "True declares that ``cause`` was not computed from these channels, as with pupil "
            "size or another modality. Otherwise a ``cause`` without a ``cause_pattern`` is never "
            "supported, since its own source would pass for its effect.",
            flag,
        ),
    ]
    alpha: Annotated[
        float, Option(0.05, "float", "The level of the tests.", number(1e-6, 0.25), usual=True)
    ]


class VerdictOptions(DesignOptions, total=False):
    """What a verdict may assume besides."""

    bursts_are_noise: Annotated[
        bool,
        Option(
            False,
            "bool",
            "True declares that the effect ignores the cause's bursts within trials, so that the "
            "mediated share may be corrected for them as for measurement noise. The data cannot "
            "check this, and effort or arousal that acts on both sources then passes for a chain.",
            flag,
        ),
    ]


class TargetOption(TypedDict, total=False):
    """A group of its own, since an exploration is a search."""

    target: Annotated[
        Any,
        Option(
            None,
            "Result | Evidence | Study | Place | Beamformer | mne.Label | array-like | None",
            "The effect, named in advance: a record from other data, a beamformer, a filter, an "
            "area as in `make_cause_filter`, a `CauseRegion`, or a position in ``coord_frame``. A "
            "beamformer for several sources goes with a row or a position, as (beamformer, "
            "source). Only the source there is tested, with no search and no correction for one.",
            usual=True,
        ),
    ]


class FactorOption(TypedDict, total=False):
    """A group of its own, since an exploration compares nothing."""

    by: Annotated[
        Any,
        Option(
            None,
            "array-like | str | mapping | None",
            "A second factor, at each of whose levels the sizes are estimated too: a label per "
            "trial, a metadata column, or labels by event name. It has no say in the choice of the "
            "sources, or in the verdict. In a group, a whole session may have one label: put "
            '``"by": "patient"`` in its dict, or pass a label for each session, by name or in '
            "order. See `Mediation.contrast`.",
            usual=True,
        ),
    ]


class MriOption(TypedDict, total=False):
    """A group of its own, since a study takes this itself."""

    subjects_dir: Annotated[
        Any,
        Option(
            None,
            "path-like | None",
            "The FreeSurfer folder, through which a place in MNI space is brought into a head "
            "other than the template. None is MNE's ``SUBJECTS_DIR``.",
        ),
    ]


class EvidenceOptions(VerdictOptions, total=False):
    """How much is shuffled and refitted."""

    n_permutations: Annotated[
        int,
        Option(
            1999,
            "int",
            "The number of permutations of the stimulus in each test.",
            count(1, memory.MAX_PERMUTATIONS),
        ),
    ]
    n_folds: Annotated[
        int,
        Option(
            3,
            "int",
            "The most folds for the cross-validated correlations. Each fold is tested with the "
            "filter from the folds before it. They do not change the verdict. 0 skips them.",
            count(0, memory.MAX_FOLDS),
        ),
    ]
    n_bootstrap: Annotated[
        int,
        Option(
            25,
            "int",
            "The refits on resampled trials, for the uncertainty of the pattern and the source "
            "map. They do not change the verdict. 0 skips them.",
            count(0, memory.MAX_RESAMPLES),
        ),
    ]


class AssessOptions(
    EvidenceOptions, FitOptions, TargetOption, FactorOption, MriOption, total=False
):
    """The options of `assess`."""


class ExploreOptions(
    EvidenceOptions, SignalOptions, TrialOptions, SearchOptions, HeadOption, total=False
):
    """The options of `explore`, which takes ``cause_band`` by position."""


def check_evidence_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Check the options above, which need no data."""
    options = checked(EvidenceOptions, given)
    alpha, n_permutations = options["alpha"], options["n_permutations"]
    if n_permutations + 1 < 1 / alpha - 1e-9:
        raise ValueError(
            f"n_permutations={n_permutations} can never give p <= alpha={alpha:g}. Raise it to at "
            f"least {np.ceil(1 / alpha):.0f}."
        )
    for name in ("n_bootstrap", "n_folds"):
        if options[name] == 1:
            raise ValueError(f"{name} must be at least 2, or 0 to skip those refits.")
    return options


def describe_tests(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options as plain values, for the evidence's record."""
    as_given = ("alpha", "drift", "external", "bursts_are_noise", "n_permutations", "n_bootstrap")
    record = {"version": __version__} | {name: options[name] for name in as_given}
    return record | {name: options[name] is not None for name in ("blocks", "runs")}


# --- The keyword options of a mediation.


class MediateOptions(
    DesignOptions,
    SignalOptions,
    TrialOptions,
    DistanceOption,
    HeadOption,
    FactorOption,
    total=False,
):
    """The options of `mediate` and `mediate_group`."""


# --- The keyword options of a study.

OF_THE_STUDY = ("alpha", "bursts_are_noise", "target")  # no session may have its own


class StudyOptions(
    VerdictOptions,
    SignalOptions,
    CauseBandOption,
    TrialOptions,
    DistanceOption,
    TargetOption,
    FactorOption,
    total=False,
):
    """The options of `assess_group`. Each session may have its own, but for those above."""
