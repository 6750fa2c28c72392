"""The keyword options that an assessment adds to those of a fit."""

from collections.abc import Mapping
from typing import Annotated, Any, TypedDict

import numpy as np

from .._version import __version__
from ..checking import memory
from ..checking.keywords import Option, checked, count, flag, number
from ..checking.options import FitOptions, HeadOption, SearchOptions, SignalOptions, TrialOptions


class DesignOptions(TypedDict, total=False):
    """How the experiment was run, and the level of the tests."""

    blocks: Annotated[
        Any,
        Option(
            None,
            "array-like | str | None",
            "A label per trial, or a metadata column, if the stimulus was randomised within "
            "blocks. For consecutive pairs, that is ``np.arange(n_trials) // 2``.",
        ),
    ]
    runs: Annotated[
        Any,
        Option(
            None,
            "array-like | str | None",
            "A label per trial, or a metadata column. Each run's mean is then removed, the "
            "stimulus is only shuffled within runs, and folds are whole runs.",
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
        float,
        Option(
            0.05,
            "float",
            "The level of the tests.",
            number(1e-6, 0.25),
        ),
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
            "area as in `make_cause_filter`, a `CauseRegion`, or a position in head coordinates. "
            "Only the source there is tested, with no search and no correction for one.",
        ),
    ]


class EvidenceOptions(VerdictOptions, total=False):
    """How much is shuffled and refitted."""

    n_permutations: Annotated[
        int,
        Option(
            1999,
            "int",
            "The shuffles of the stimulus in each randomisation test.",
            count(1, memory.MAX_PERMUTATIONS),
        ),
    ]
    n_folds: Annotated[
        int,
        Option(
            3,
            "int",
            "The most folds to cut for the held-out correlations, in which each fold meets the "
            "filter that those before it choose. They do not change the verdict. 0 skips them.",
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


class AssessOptions(EvidenceOptions, FitOptions, TargetOption, total=False):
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


def describe(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options as plain values, for the evidence's record."""
    as_given = ("alpha", "drift", "external", "bursts_are_noise", "n_permutations", "n_bootstrap")
    record = {"version": __version__} | {name: options[name] for name in as_given}
    return record | {name: options[name] is not None for name in ("blocks", "runs")}
