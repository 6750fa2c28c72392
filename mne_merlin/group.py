"""Many sessions: fit them in parallel, and summarise them together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import mne
import numpy as np
import pandas as pd
import scipy.stats

from ._files import PathLike
from ._messages import Verbose, check_number, check_type, log_level, quiet, warn
from ._parallel import run_tasks
from ._tables import html_table, text_table
from .criteria import p_text
from .evidence.options import AssessOptions, check_evidence_options
from .evidence.procedure import assess_silently
from .evidence.record import Evidence
from .head.geometry import layout
from .head.inverse import with_values
from .head.morph import morph_like
from .inputs.keywords import complete, takes_options
from .inputs.seeds import Seed, generator
from .inputs.settings import search_settings
from .result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GIVEN = ("epochs", "stim", "v", "fmin", "fmax", "rng")


class GroupTest(NamedTuple):
    """The evidence of all sessions together."""

    p_value: float
    """Against the chain holding in no session, by Fisher's method."""
    at_least: int
    """A lower confidence bound on the number of sessions in which it holds."""
    n_sessions: int
    """The number of sessions that were analysed."""


@dataclass(eq=False, repr=False)
class Group:
    """The sessions of a study. ``Group(evidence, {})`` rebuilds one from saved evidence.

    Attributes
    ----------
    evidence : dict of Evidence
        By session name.
    failures : dict of str
        The error of each session that could not be analysed.
    """

    evidence: dict[Any, Evidence]
    failures: dict[Any, str]

    @property
    def results(self) -> dict[Any, Result]:
        """Each session's fit, by name."""
        return {name: evidence.result for name, evidence in self.evidence.items()}

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = [
            (str(name), f"{e.verdict} ({p_text(e.p_value)})") for name, e in self.evidence.items()
        ]
        rows += [(str(name), f"FAILED: {error}") for name, error in self.failures.items()]
        test = self.test()
        bound = f"the chain holds in at least {test.at_least} of {test.n_sessions} sessions"
        rows.append(("together", f"{p_text(test.p_value)}; {bound}"))
        return "MERLiN group", rows

    def __repr__(self) -> str:
        return text_table(*self._summary())

    def _repr_html_(self) -> str:
        return html_table(*self._summary())

    def to_data_frame(self, *, held_out: bool = True) -> pd.DataFrame:
        """Return the paper's table of correlations, with a row per session.

        Parameters
        ----------
        held_out : bool
            False gives the in-sample correlations, which the paper reports without their signs.

        Returns
        -------
        table : pandas.DataFrame
            The four correlations, then ``p_value`` and ``verdict``. A failed session's is "failed".
        """
        rows: dict[Any, dict[str, Any]] = {
            name: {
                **(e if held_out else e.result).correlations,
                "p_value": e.p_value,
                "verdict": e.verdict,
            }
            for name, e in self.evidence.items()
        }
        rows |= {name: {"verdict": "failed"} for name in self.failures}
        return pd.DataFrame.from_dict(rows, orient="index")

    def test(self, alpha: float = 0.05) -> GroupTest:
        """Combine the sessions' p-values. The sessions must be independent recordings.

        This does not show that the effect is the same source in each; the maps speak to that.

        Parameters
        ----------
        alpha : float
            One minus the confidence of the bound.

        Returns
        -------
        test : GroupTest
            The bound is the partial conjunction: Fisher's method still rejects when all but one of
            that many best sessions are left out.
        """
        alpha = check_number("alpha", alpha, 0, 1)
        worst_first = np.sort([evidence.p_value for evidence in self.evidence.values()])[::-1]
        statistics = -2 * np.cumsum(np.log(np.maximum(worst_first, 1e-300)))
        combined = scipy.stats.chi2.sf(statistics, 2 * np.arange(1, len(statistics) + 1))[::-1]
        at_least = int(np.cumprod(combined <= alpha).sum())
        return GroupTest(float(combined[0]) if len(combined) else 1.0, at_least, len(combined))

    def to_source(
        self,
        forward: Any,
        method: str = "dSPM",
        *,
        subjects_dir: PathLike | None = None,
        **options: Any,
    ) -> Any:
        """Average the sessions' maps, each scaled to a peak of 1, whatever their verdicts.

        Parameters
        ----------
        forward : mne.Forward | mne.minimum_norm.InverseOperator | mapping
            One head for all, or one by session name. Maps are morphed to the first session's head.
        method : str
            As in `Result.to_source`.
        subjects_dir : path-like | None
            The FreeSurfer folder, for heads other than the template.
        **options
            As in `Result.to_source`.

        Returns
        -------
        stc : mne.SourceEstimate | mne.VolSourceEstimate
            The group average.
        """
        return _average(list(self._maps(forward, method, options).values()), subjects_dir)

    def _maps(self, forward: Any, method: str, options: dict[str, Any]) -> dict[Any, Any]:
        shared = isinstance(forward, mne.Forward | mne.minimum_norm.InverseOperator)
        check_type("forward", forward, Mapping, "a forward model, or a mapping of one per session")
        if not shared and (missing := [name for name in self.evidence if name not in forward]):
            raise ValueError(f"forward has no head for the sessions {missing}. Add them.")
        alike: dict[Any, list[Any]] = {}  # the sessions that one inverse operator serves
        for name, result in self.results.items():
            noise = result._default_noise if options.get("noise_cov") is None else None
            own_noise = noise is not None and method == "dSPM"
            key = name if own_noise or not shared else (layout(result.info), noise is None)
            alike.setdefault((own_noise, key), []).append(name)
        maps: dict[Any, Any] = {}
        for names in alike.values():
            patterns = np.array([self.results[name].pattern for name in names])
            head = forward if shared else forward[names[0]]
            stc = self.results[names[0]]._maps(patterns, head, method, **options)
            maps |= {name: with_values(stc, column) for name, column in zip(names, stc.data.T)}
        return {name: maps[name] for name in self.evidence}

    def plot(
        self,
        forward: Any,
        method: str = "dSPM",
        *,
        threshold: float = 0.5,
        subjects_dir: PathLike | None = None,
        show: bool = True,
        **options: Any,
    ) -> "Figure":
        """Draw the paper's results figure: the group average above each session's map.

        Parameters
        ----------
        forward, method
            As in `to_source`, on cortical surfaces.
        threshold, subjects_dir, show
            As in `plot_source`.
        **options
            As in `Result.to_source`.

        Returns
        -------
        fig : matplotlib.figure.Figure
            Each session is labelled with its verdict.
        """
        from .viz.group import plot_group

        maps = self._maps(forward, method, options)
        average = _average(list(maps.values()), subjects_dir)
        titled = {f"{name}: {self.evidence[name].verdict}": stc for name, stc in maps.items()}
        return plot_group(average, titled, method, threshold, subjects_dir, show)


def _average(maps: list[Any], subjects_dir: PathLike | None) -> Any:
    average = maps[0].copy()
    average.data = np.mean([morph_like(stc, average, subjects_dir).data for stc in maps], axis=0)
    return average


@takes_options(n_bootstrap=0)
def fit_group(
    sessions: Mapping[Any, Any] | Sequence[Any],
    fmin: float,
    fmax: float,
    *,
    n_effects: int = 1,
    n_jobs: int | None = None,
    rng: Seed = None,
    verbose: Verbose = None,
    **options: Unpack[AssessOptions],
) -> Group:
    """Fit and assess many sessions. One that fails is reported, and the rest are kept.

    Parameters
    ----------
    sessions : mapping | list
        By name, or numbered from 0. Each is a tuple ``(epochs, stim, v)``; or a dict with those
        keys and any options of its own, such as ``blocks``; or a function that loads either, so
        that only a worker holds the data.
    fmin, fmax : float
        The band, in Hz.
    n_effects : int
        As in `assess`. The first of them is kept.
    n_jobs : int | None
        The number of sessions analysed at once, through joblib.
    rng, verbose
        As in `assess`.
    **options

    Returns
    -------
    group : Group
        The sessions' evidence and failures.
    """
    check_type("sessions", sessions, Mapping | list | tuple, "a mapping or a list of sessions")
    named = dict(sessions) if isinstance(sessions, Mapping) else dict(enumerate(sessions))
    if not named:
        raise ValueError("sessions is empty. Pass at least one (epochs, stim, v).")
    search_settings(
        check_evidence_options(options)
    )  # a mistake that all sessions share is raised at once
    tasks = list(zip(named.values(), generator(rng).integers(2**63, size=len(named)).tolist()))
    common = {"fmin": fmin, "fmax": fmax, "n_effects": n_effects, "n_jobs": 1, **options}
    with log_level(verbose):
        outcomes = dict(
            zip(named, run_tasks(_analyse, (common,), tasks, n_jobs, "MERLiN sessions"))
        )
    failures = {name: error for name, error in outcomes.items() if isinstance(error, str)}
    evidence = {name: each for name, each in outcomes.items() if isinstance(each, Evidence)}
    if not evidence:
        raise ValueError(f"Every session failed: {failures}")
    for name, error in failures.items():
        warn(f"Session {name!r} failed and is left out. {error}")
    for name, each in evidence.items():
        for message in each.result.warnings:
            warn(f"Session {name!r}: {message}")
    return Group(evidence, failures)


def _analyse(common: dict[str, Any], task: tuple[Any, int]) -> Evidence | str:
    session, seed = task
    try:
        with quiet():
            session = session() if callable(session) else session
            if not isinstance(session, Mapping):
                if not isinstance(session, tuple | list) or len(session) != 3:
                    raise TypeError(
                        "A session must be (epochs, stim, v), or a dict with these keys."
                    )
                session = dict(zip(("epochs", "stim", "v"), session))
            arguments: dict[str, Any] = {**common, "rng": seed, **session}
            if missing := [key for key in _GIVEN if key not in arguments]:
                raise TypeError(f"The session lacks {missing}.")
            epochs, stim, v, fmin, fmax, rng = (arguments.pop(key) for key in _GIVEN)
            counts = arguments.pop("n_effects"), arguments.pop("n_jobs")
            options = complete(AssessOptions, arguments)
            return assess_silently(epochs, stim, v, fmin, fmax, options, rng, *counts)[0]
    except Exception as error:  # whatever a loader raises, the other sessions must survive
        return f"{type(error).__name__}: {error}"
