"""Every keyword option, with its type, default, documentation and check.

`keywords.takes_options` gives some of them to a function.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

import mne
import numpy as np

from ..utils.messages import check_count, check_number, check_option, check_type
from . import memory

# --- The checks. Each maps an option's name and value to the value to use.

Check = Callable[[str, Any], Any]
Objective = str | Callable[[Any], Any]
CHECKS = ("order", "codes", "units", "skew", "covariates", "arousal", "noise")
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


def number(low: float, high: float = np.inf) -> Check:
    """Accept a finite number in this range."""
    return partial(check_number, low=low, high=high)


def count(minimum: int, maximum: float = np.inf) -> Check:
    """Accept a whole number in this range."""
    return partial(check_count, minimum=minimum, maximum=maximum)


def one_of(*allowed: str) -> Check:
    """Accept one of these words."""

    def check(name: str, value: Any) -> str:
        check_option(name, value, allowed)
        return value

    return check


def flag(name: str, value: Any) -> bool:
    """Accept True or False."""
    check_type(name, value, bool | np.bool_, "True or False")
    return bool(value)


def _objective(name: str, value: Any) -> Objective:
    return value if callable(value) else one_of("bp", "bp+", "nlbp")(name, value)


def check_allowed(name: str, value: Any) -> tuple[str, ...]:
    """Accept the name of a check, or several."""
    names = value if isinstance(value, list | tuple | set) else [value]
    return tuple(sorted(one_of(*CHECKS)(name, each) for each in names))


def _refits(maximum: int) -> Check:
    def check(name: str, value: Any) -> int:
        if check_count(name, value, 0, maximum) == 1:
            raise ValueError(f"{name} must be at least 2, or 0 to skip those refits.")
        return int(value)

    return check


# --- The options.

# The defaults that depend on the method. docs/method.md gives the reasons for the robust ones.
_METHOD_DEFAULTS = {
    "robust": {"tau": 0.2, "separation": 25.0, "n_starts": 9},
    "paper": {"tau": 0.0, "separation": 0.0, "n_starts": 30},
}
_KERNEL_TAU = 4.0  # a wide kernel rewards a source that swings far, as bp's slope does


def option(
    default: Any, kind: str, doc: str, check: Check | None = None, usual: bool = False
) -> Any:
    """Declare one. ``kind`` is its type as a reader should see it.

    It has no ``check`` if only the data can show it to be wrong. The reference lists the ``usual``
    ones beside the required arguments.
    """
    return field(
        default=default, metadata={"kind": kind, "doc": doc, "check": check, "usual": usual}
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """The options of one call, as far as they can be checked without the data."""

    # What is read from the epochs, and what the cause is.
    tmin: float | None = option(
        None, "float | None", "The start of the time window, in seconds.", usual=True
    )
    tmax: float | None = option(
        None, "float | None", "The end of the time window, in seconds.", usual=True
    )
    source: Any = option(
        None,
        "int | array-like | None",
        "Which source is the cause, if ``v`` is a beamformer for several. Give its row, or a "
        "position in metres, for which the nearest source is taken. On a head other than the "
        "template, a position needs ``forward``.",
        usual=True,
    )
    coord_frame: str = option(
        "head",
        '"head" | "mri" | "mni"',
        "The coordinate frame of a position that you give as ``v``, ``source`` or ``target``. "
        "Positions are always in metres. On the template, MRI and MNI coordinates are the "
        "same.",
        one_of(*FRAMES),
        usual=True,
    )
    picks: Any = option(
        None,
        "str | array-like | slice | None",
        "The channels to use, as in MNE. Bad channels and those that are not EEG, MEG or iEEG "
        "are always left out.",
    )
    frequency: float | None = option(
        None,
        "float | None",
        "Which frequency to use, in Hz, if ``v`` is a DICS beamformer for several frequencies.",
    )
    adapt: bool = option(
        True,
        "bool",
        "A beamformer partly cancels its own source if the head model is slightly wrong. If "
        "True, the source at the beamformer's location is looked for in the data, and is used "
        "instead if the beamformer cancels it. If False, ``v`` is used exactly as it is. "
        "Plain weights, and any filter under ``method='paper'``, are never replaced. A "
        "`CauseRegion` is always searched.",
        flag,
    )
    cause_pattern: Any = option(
        None,
        "array-like | mapping | None",
        "The cause's topography, such as its lead field. The effect's filter is kept "
        "orthogonal to it, so that it does not pick up the cause. If None, it is estimated "
        "from ``v`` and the data.",
    )
    cause_band: tuple[float, float] | None = option(
        None,
        "tuple of float | None",
        "The cause's frequency band as (fmin, fmax), in Hz, if it differs from the effect's.",
    )
    cause_window: tuple[float | None, float | None] | None = option(
        None,
        "tuple of float | None",
        "The cause's time window as (tmin, tmax), in seconds, if it differs from the effect's.",
    )
    cause: Any = option(
        None,
        "array-like | str | None",
        "The cause's value in each trial, or the name of a metadata column that holds it. Use "
        "this instead of ``v`` if you have measured the cause yourself.",
    )

    # How the experiment was run, and what is tested.
    runs: Any = option(
        None,
        "array-like | str | None",
        "The run of each trial, or the name of a metadata column. Each run's mean is then "
        "removed, the stimulus is permuted only within runs, and cross-validation leaves out "
        "whole runs.",
        usual=True,
    )
    blocks: Any = option(
        None,
        "array-like | str | None",
        "The block of each trial, or the name of a metadata column, if the stimulus was "
        "randomised within blocks. The permutation tests then keep to those blocks. For "
        "consecutive pairs, pass ``np.arange(n_trials) // 2``.",
    )
    covariates: Any = option(
        None,
        "array-like | pandas.DataFrame | str | list of str | None",
        "Nuisance variables to regress out, as an array of shape (n_trials, n_covariates) or "
        "as the names of metadata columns. Text is treated as categories. So are a few whole "
        "numbers that repeat, such as those of items. The stimulus must not influence them.",
        usual=True,
    )
    by: Any = option(
        None,
        "array-like | str | mapping | None",
        "A second factor, such as the task. The effect sizes are then also estimated at each "
        "of its levels, and `Mediation.contrast` compares them. Give a label per trial, the "
        "name of a metadata column, or labels by event name. Every estimate is adjusted "
        "for it, and the sources are the same at all levels. In a group, a whole session may "
        'have one label: put ``"by": "patient"`` in its dict, or pass a label for each '
        "session, by name or in order.",
        usual=True,
    )
    target: Any = option(
        None,
        "Result | Evidence | Study | Place | Beamformer | mne.Label | array-like | None",
        "The effect, if you can name it in advance. Only that source is then tested, so there "
        "is no search to correct for. Give a result from other data, a beamformer, a filter, "
        "an area as in `make_cause_filter`, a `CauseRegion`, or a position in "
        "``coord_frame``. For one source of a whole-brain beamformer, pass (beamformer, "
        "source), with a row or a position as the source.",
        usual=True,
    )
    drift: bool = option(
        True,
        "bool",
        "Whether to adjust for what depends on the order of the trials, such as drift, warming "
        "up and the last trial. Use False only if their recorded order is lost. It then has no "
        "effect on any estimate, and the cross-validation folds are random.",
        flag,
    )
    external: bool = option(
        False,
        "bool",
        "Pass True if ``cause`` was not computed from these channels, as with pupil size or "
        "another modality. Otherwise a chain from a ``cause`` without a ``cause_pattern`` is "
        "never supported, because the cause's own source would be mistaken for its effect.",
        flag,
    )
    allow: Any = option(
        (),
        "str | list of str",
        "Data that would give a wrong size are refused, and the message names the check. If "
        "you know that they are right, give its name here: ``'order'`` for sorted trials, "
        "``'codes'`` for an extreme that looks like a code, ``'units'``, ``'skew'`` for raw "
        "power, or ``'covariates'`` for one that depends on the stimulus. ``'arousal'`` "
        "reports an indirect effect that the whole recording's power explains as well.",
        check_allowed,
    )
    alpha: float = option(0.05, "float", "The significance level of the tests.", number(1e-6, 0.25))
    bursts_are_noise: bool = option(
        False,
        "bool",
        "Pass True if you know that the effect ignores the cause's bursts of power within "
        "trials. They then count as measurement noise when the mediated share is corrected "
        "for attenuation. The data cannot check this, and effort or arousal that acts on both "
        "sources is then mistaken for a chain.",
        flag,
    )
    n_permutations: int = option(
        1999,
        "int",
        "The number of permutations of the stimulus in each test. More are drawn where a "
        "corrected p-value could not otherwise reach ``alpha``.",
        count(1, memory.MAX_PERMUTATIONS),
    )
    n_folds: int = option(
        3,
        "int",
        "The maximum number of folds for the cross-validated correlations. Each fold is "
        "tested with the filter from the folds before it. These correlations do not change "
        "the verdict, and 0 skips them.",
        _refits(memory.MAX_FOLDS),
    )
    n_bootstrap: int = option(
        25,
        "int",
        "The number of bootstrap samples of the trials, which give the uncertainty of the "
        "pattern and the source map. They do not change the verdict, and 0 skips them.",
        _refits(memory.MAX_RESAMPLES),
    )

    # Where sources lie.
    forward: mne.Forward | None = option(
        None,
        "mne.Forward | None",
        "The head model in which sources are located, to measure their distance from the "
        "cause. If None, a sphere is fitted to the channels. That needs at least 12 channels "
        "with a position or a standard name.",
        check_head,
    )
    subjects_dir: Any = option(
        None,
        "path-like | None",
        "The FreeSurfer subjects folder. It is needed to convert MNI coordinates to a head "
        "other than the template. If None, MNE's ``SUBJECTS_DIR`` is used.",
    )
    min_distance: float = option(
        MIN_DISTANCE,
        "float",
        "The least distance between the cause and the effect, in metres. A nearer source may "
        "be the same patch of cortex, so it is not taken as the effect. 0 turns this off. For "
        "intracranial data it applies only if you give a value; with no ``forward``, it is "
        "then measured between the contacts where the two patterns peak. ``method='paper'`` "
        "ignores it in the fit, but `assess` still applies it.",
        check_distance,
    )

    # How the effect is searched for.
    objective: Objective = option(
        "bp",
        '"bp" | "bp+" | "nlbp" | callable',
        "What the fit maximises. ``'bp'`` looks for a linear link between the two sources' "
        "log-bandpower. ``'bp+'`` also favours a source whose waveform has lagged coherence "
        "with the cause's. ``'nlbp'`` allows a non-linear link. You can also pass your own "
        "function of a `Candidate`.",
        _objective,
    )
    method: str = option(
        "robust",
        '"robust" | "paper"',
        "``'robust'`` starts from a blind source separation, and is the one to use on real "
        "data. ``'paper'`` is the published algorithm. It assumes that the sources mix "
        "orthogonally, and on a real head it tends to return the cause.",
        one_of("robust", "paper"),
    )
    search_picks: Any = option(
        None,
        "str | array-like | slice | None",
        "The channels that the effect's filter may use. The cause's filter and the patterns "
        "still use all channels in ``picks``.",
    )
    rank: int | None = option(
        None,
        "int | None",
        "The number of principal components to search in. If None, it is the data's numerical "
        "rank.",
        count(2),
    )
    lam: float = option(
        0.5,
        "float",
        "Balances the objective's two terms, from 0 to 1. Lower values favour a source that "
        "depends on the cause. Higher values favour one that is independent of the stimulus, "
        "given the cause.",
        number(0, 1),
    )
    penalty: float = option(
        0.0,
        "float",
        "The weight of an L1 penalty on the filter, which is scaled to unit length. Larger "
        "values favour filters that use few channels or features.",
        number(0),
    )
    tau: Any = option(
        None,
        "float | None",
        "A regulariser against overfitting, which is added to the residual variance in the "
        "objective. If None, it is 0.2, or 4 for ``'nlbp'``, or 0 for ``method='paper'``.",
        number(0),
    )
    separation: Any = option(
        None,
        "float | None",
        "How strongly ``method='robust'`` penalises a filter that mixes several sources. If "
        "None, it is 25.",
        number(0),
    )
    n_starts: Any = option(
        None,
        "int | None",
        "The number of starting points for the optimiser. If None, there are 9, or 30 random "
        "ones for ``method='paper'``.",
        count(1, memory.MAX_STARTS),
    )
    max_iter: int = option(
        500, "int", "The maximum number of iterations of the optimiser.", count(1)
    )
    tol: float = option(
        1e-7,
        "float",
        "The optimiser stops when three steps in a row improve the objective by less than "
        "this proportion.",
        number(0),
    )

    def __post_init__(self) -> None:
        """Run the checks, and fill in the method's defaults."""
        values = vars(self)
        for item in fields(self):
            is_left_open = values[item.name] is None and item.default is None
            if (check := item.metadata["check"]) and not is_left_open:
                values[item.name] = check(item.name, values[item.name])
        if self.method == "paper" and self.separation:
            raise ValueError("separation belongs to method='robust'. Leave it out.")
        defaults = dict(_METHOD_DEFAULTS[self.method])
        if (self.method, self.objective) == ("robust", "nlbp"):
            defaults["tau"] = _KERNEL_TAU
        values.update({name: each for name, each in defaults.items() if values[name] is None})

    def named(self, names: Iterable[str]) -> dict[str, Any]:
        """Return some of them by name."""
        return {name: getattr(self, name) for name in names}


# --- Which of them each function takes.

SOLVER = ("lam", "penalty", "max_iter", "tol")
SEARCH = (*SOLVER, "min_distance", "objective", "method", "rank", "tau", "separation", "n_starts")
_SIGNAL = ("picks", "tmin", "tmax", "source", "coord_frame", "frequency", "adapt")
_CAUSE = ("cause_pattern", "cause_window", "cause_band")
_TRIALS = ("cause", "covariates")
_DESIGN = ("blocks", "runs", "drift", "external", "allow", "alpha", "by")
_REFITS = ("n_permutations", "n_folds", "n_bootstrap")

SCAN = (*_SIGNAL, *_CAUSE, *_TRIALS)
ESTIMATOR = (*_SIGNAL, *_CAUSE, *SEARCH, "search_picks", "forward")
FIT = (*ESTIMATOR, *_TRIALS)
ASSESS = (*FIT, *_DESIGN, *_REFITS, "bursts_are_noise", "target", "subjects_dir")
EXPLORE = tuple(
    name for name in ASSESS if name not in ("cause_band", "target", "by", "subjects_dir")
)
STUDY = (*SCAN, *_DESIGN, "min_distance", "bursts_are_noise", "target")
MEDIATE = (*(name for name in SCAN if name != "cause_band"), *_DESIGN, "min_distance", "forward")
