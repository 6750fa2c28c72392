"""The exhaustive search that the paper compares against: a beamformer on every dipole."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import mne
import numpy as np
import pandas as pd
import scipy.stats
from scipy.spatial import KDTree

from . import limits
from .head import leadfield
from .head.region import lcmv_filters
from .inputs.keywords import takes_options
from .inputs.memory import Load
from .inputs.options import SCAN, Options, check_forward
from .session.reading import Session, read_sessions
from .session.request import check_request
from .signals.covariances import data_space
from .signals.trials import Trials
from .utils.isolation import keeps_log_level
from .utils.linear import residuals, span, unit, zscore
from .utils.messages import Verbose, check_number, check_option, log_level, warn

if TYPE_CHECKING:
    from .inputs.completion import ScanOptions

_BLOCK = 1024  # dipoles whose filters stay in cache
_OWN_SOURCE = (
    "The cause came as values, so the dipole that follows it most closely was taken for its own "
    "source, and left out. Pass cause_pattern, or external=True if the cause has no source here."
)


@dataclass(eq=False, repr=False)
class Scan:
    """The dipoles that behave as an effect of the cause would.

    Attributes
    ----------
    stc : mne.SourceEstimate | mne.VolSourceEstimate
        For each dipole, the share of those around it that were selected.
    table : pandas.DataFrame
        One row per dipole: ``r_cause`` and ``p_cause`` for its dependence on the cause;
        ``r_stim`` (unsigned) and ``p_stim`` for that on the stimulus, given the cause;
        ``contrast``, its slope on the cause less half that on the stimulus; ``overlap``, its
        waveform's correlation with the cause's; and ``selected``.
    best : int
        The row with the highest contrast, selected or not, that is not the cause itself.
    position : numpy.ndarray, shape (3,)
        That dipole's head coordinates, in metres.
    pattern : numpy.ndarray, shape (n_channels,)
        Its beamformer's Haufe pattern.
    ch_names : list of str
        The order of the channels.
    """

    stc: Any
    table: pd.DataFrame
    best: int
    position: np.ndarray
    pattern: np.ndarray
    ch_names: list[str]

    def __repr__(self) -> str:
        return (
            f"<Scan | {self.table.selected.sum()} of {len(self.table)} dipoles selected, in-sample "
            f"and uncorrected; best at {np.round(1000 * self.position).astype(int).tolist()} mm>"
        )


@keeps_log_level()
@takes_options(SCAN)
def beamformer_scan(
    epochs: mne.BaseEpochs,
    stim: Any,
    v: Any,
    forward: mne.Forward,
    fmin: float,
    fmax: float,
    *,
    orientation: str | None = None,
    reg: float = 0.05,
    alpha: float = 0.01,
    accept: float = 0.25,
    radius: float = 0.007,
    external: bool = False,
    verbose: Verbose = None,
    **options: "Unpack[ScanOptions]",
) -> Scan:
    """Test every dipole for dependence on the cause, and independence of the stimulus given it.

    This is stimulus-based causal inference (Grosse-Wentrup et al., 2016), with correlation tests.
    They are not corrected for the number of dipoles, so some are often selected with no effect
    present. The scan explores; `assess` gives evidence.

    Parameters
    ----------
    %(epochs)s
    %(stim)s
    %(v)s
    forward : mne.Forward
        The dipoles. The scan is only as good as this head model.
    fmin, fmax : float
        The band, in Hz.
    orientation : "normal" | "max-power" | None
        The dipoles' orientation. The default is the normal on a cortical surface, and the
        orientation of greatest power in a volume.
    reg : float
        The LCMV filters' diagonal loading, as a share of the mean variance.
    alpha : float
        Dependence on the cause needs a p-value below this.
    accept : float
        Independence of the stimulus needs a p-value above this.
    radius : float
        At each dipole, the map shows the proportion of selected dipoles within this radius, in
        metres.
    external : bool
        As in `assess`. Otherwise, for a ``cause`` with no ``cause_pattern``, the dipole that
        follows it most closely is taken for its own source, with a warning.
    **options
    %(verbose)s

    Returns
    -------
    scan : Scan
        The map and the tests. Dipoles that carry the cause's own waveform are never selected.

    See Also
    --------
    assess : Test whether the chain is supported.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> epochs, truth, forward = mm.simulation.neurofeedback_session(rng=0)
    >>> scan = mm.beamformer_scan(epochs, truth.stim, truth.v, forward, fmin=55, fmax=85)
    >>> fig = mm.plot_source(scan.stc, show=False)
    """
    check_forward(forward)
    check_option("orientation", orientation, ("normal", "max-power", None))
    for name, value in {"reg": reg, "alpha": alpha, "accept": accept, "radius": radius}.items():
        check_number(name, value, 0, 1)
    reading = Options(**options, min_distance=0)
    with log_level(verbose):
        load = Load(n_dipoles=forward["nsource"])
        request = check_request(epochs, stim, v, fmin, fmax, reading, load, tested=False)
        session = read_sessions(request)[0]
    for message in session.warnings:
        warn(message)

    cov = session.trials.covs.mean
    filters = _filters(session, forward, orientation, reg)
    table = _test(session.trials, filters)
    pattern = _cause_pattern(session, filters[table.r_cause.idxmax()], external)
    table["overlap"] = 0.0 if pattern is None else _overlaps(filters, pattern, session.trials)
    distinct = table.overlap < limits.RELATED_WAVEFORM
    table["selected"] = (table.p_cause < alpha) & (table.p_stim > accept) & distinct
    best = int(np.argmax(table.contrast.where(distinct | ~distinct.any(), -np.inf)))
    return Scan(
        stc=_selected_nearby(forward, table.selected.to_numpy(), radius),
        table=table,
        best=best,
        position=forward["source_rr"][best].copy(),
        pattern=cov @ filters[best],
        ch_names=list(session.head.info.ch_names),
    )


def _filters(
    session: Session, forward: mne.Forward, orientation: str | None, reg: float
) -> np.ndarray:
    """Return every dipole's filter over the session's channels, in rows."""
    head = session.head.match(forward)
    sensors, mixer = head.sensors, head.mixer
    normal = orientation == "normal" or (orientation is None and forward["src"].kind == "surface")
    cov = mixer @ session.trials.covs.mean @ mixer.T
    return lcmv_filters(cov, leadfield.gain(forward, sensors, normal), sensors, reg) @ mixer


def _cause_pattern(session: Session, closest: np.ndarray, external: bool) -> np.ndarray | None:
    """Return the cause's pattern. ``closest`` is the filter that follows the cause best."""
    trials = session.trials
    if session.settings.cause_pattern is not None or (trials.v is None and external):
        return session.settings.cause_pattern
    if trials.v is None:
        warn(_OWN_SOURCE)
    return trials.covs.mean @ (closest if trials.v is None else trials.v)


def _selected_nearby(forward: mne.Forward, selected: np.ndarray, radius: float) -> Any:
    """Return the map of the share of each dipole's neighbours that were selected."""
    points = forward["source_rr"]
    n_selected = KDTree(points[selected]).query_ball_point(points, radius, return_length=True)
    n_near = KDTree(points).query_ball_point(points, radius, return_length=True)
    return leadfield.source_estimate(forward, n_selected / n_near)


def _test(trials: Trials, filters: np.ndarray) -> pd.DataFrame:
    firsts = range(0, len(filters), _BLOCK)
    levels = np.hstack([trials.covs.levels(filters[first : first + _BLOCK]) for first in firsts])
    levels -= levels.mean(axis=0)
    columns = {}
    for name, tested, given in (
        ("cause", trials.cause, (trials.covariates,)),
        ("stim", trials.stim, (trials.covariates, trials.cause)),
    ):
        before, after = (
            np.sum(residuals(levels, *c) ** 2, axis=0) for c in (given, (*given, tested))
        )
        explained = np.clip(1 - (after + 1e-20) / (before + 1e-20), 0, 1)
        n_given, n_all = span(*given).shape[1], span(*given, tested).shape[1]
        columns[f"r_{name}"] = np.sqrt(explained)
        columns[f"p_{name}"] = scipy.stats.beta.sf(
            explained, (n_all - n_given) / 2, (len(trials) - n_all) / 2
        )
    columns["r_cause"] *= np.sign(unit(residuals(trials.cause, trials.covariates)) @ levels)
    # A slope, unlike a correlation, falls as the dipole moves off the source.
    design = residuals(np.column_stack([zscore(trials.cause), trials.stim]), trials.covariates)
    slopes = np.linalg.lstsq(design, levels)[0]
    columns["contrast"] = np.abs(slopes[0]) - np.linalg.norm(slopes[1:], axis=0) / 2
    return pd.DataFrame(columns)


def _overlaps(filters: np.ndarray, pattern: np.ndarray, trials: Trials) -> np.ndarray:
    """Return each filter's waveform correlation with the source that has this pattern."""
    cov = trials.covs.mean
    whitener = data_space(cov, trials.channel_types).whitener
    spreads = np.sqrt(np.sum(filters @ cov * filters, axis=1))
    return np.abs(filters @ pattern) / spreads / np.linalg.norm(pattern @ whitener)
