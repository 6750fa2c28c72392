"""An LCMV filter for the cause."""

from collections.abc import Callable
from typing import Any

import mne
import numpy as np
from mne.beamformer import Beamformer, make_lcmv

from .head import leadfield, source_space
from .head.pointing import source_at
from .head.region import site_at
from .head.source_space import is_area, rows_in
from .inputs import recording
from .inputs.bands import make_band
from .inputs.channels import locate, projector_of
from .inputs.memory import Load, check_memory
from .inputs.options import FRAMES, check_forward
from .signals.spectra import Band
from .signals.trials import Summary
from .sources.cause import strongest_at
from .sources.separation import Separation
from .utils.docs import fill_doc
from .utils.files import PathLike
from .utils.isolation import keeps_log_level
from .utils.linear import unit
from .utils.messages import Verbose, check_number, check_option, quiet
from .utils.parallel import single_threaded

_MIN_TRIALS = 10  # with fewer, changes of power cannot separate sources


@fill_doc
@keeps_log_level()
def make_cause_filter(
    epochs: mne.BaseEpochs,
    forward: mne.Forward,
    where: Any,
    fmin: float,
    fmax: float,
    *,
    coord_frame: str = "head",
    subjects_dir: PathLike | None = None,
    reg: float = 0.05,
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    adapt: bool = True,
    verbose: Verbose = None,
) -> Beamformer:
    """Make MNE's LCMV beamformer for one source, from the band covariance.

    A beamformer cancels its own source when the head model is wrong. So the data are also separated
    into sources, and the strongest one within 2 cm of ``where`` gives the filter. Neither step sees
    the stimulus, so you can make the filter from the epochs that you analyse without circularity.
    The analysis then compares it with the other sources at that location, as it does any
    beamformer.

    Parameters
    ----------
    epochs : mne.Epochs
        The data. They need not be preloaded, and may have any EEG reference.
    forward : mne.Forward
        From `template_forward`, or your own.
    where : array-like, shape (3,) | mne.Label | str | tuple | list
        A position in metres, for the nearest source. Or an area, for its most active source: a
        label; the name of a structure of a volume source space; ``(atlas, region)``, with a volume
        atlas's file or image and a region's number or FreeSurfer name; or a list of these.
    fmin, fmax : float
        The cause's band, in Hz.
    coord_frame : "head" | "mri" | "mni"
        The position's frame. The template's MRI coordinates are MNI coordinates.
    subjects_dir : path-like | None
        The FreeSurfer folder, which converts MNI coordinates to a head other than the template.
    reg : float
        The diagonal loading, as a share of the mean variance.
    picks : str | array-like | slice | None
        The channels to use, as in MNE.
    tmin, tmax : float | None
        The time window of the covariance, in seconds.
    adapt : bool
        If False, the data are not separated into sources, and you get the plain LCMV filter.
    %(verbose)s

    Returns
    -------
    v : mne.beamformer.Beamformer
        The beamformer, with unit noise gain. It records its location, so that a brain plot can mark
        it.

    See Also
    --------
    CauseRegion : Name the cause by its region.
    mne.beamformer.make_lcmv : MNE's own beamformer, which also serves as ``v``.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> epochs, truth, forward = mm.simulation.neurofeedback_session(rng=0)
    >>> parietal = (0.025, -0.060, 0.060)  # MNI coordinates, in metres
    >>> v = mm.make_cause_filter(epochs, forward, parietal, 55, 85, coord_frame="mni")
    >>> v["weights"].shape
    (1, 64)
    """
    check_forward(forward)
    check_option("coord_frame", coord_frame, FRAMES)
    reg = check_number("reg", reg, 0)
    if is_area(where):
        rows = rows_in(forward, where)
    else:
        rows = np.array([source_at(forward, where, coord_frame, subjects_dir)])
    epochs = recording.settled(epochs)
    if not len(epochs):
        raise ValueError("epochs is empty. Relax the rejection of epochs.")
    band = make_band(epochs.info["sfreq"], epochs.times, (fmin, fmax), (tmin, tmax))
    info = leadfield.modelled(epochs.info, forward, picks)
    head = leadfield.Leadfield(forward, info, projector_of(info))
    adapt = adapt and len(epochs) >= _MIN_TRIALS
    check_memory(len(epochs), info["nchan"], adapt * band.n_bins, Load())
    summary = _measure(epochs, head, band, waveforms=adapt)
    cov = summary.covs.mean
    with quiet(verbose):
        beamformer = _lcmv_maker(head, cov, 2 * band.n_bins * len(epochs), reg, rows)
        if len(rows) > 1:
            rows = rows[[_most_active(beamformer(rows), cov)]]
        made = beamformer(rows)
    if adapt:
        with single_threaded():
            separation = Separation(summary, np.array(info.get_channel_types()))
            found = strongest_at(site_at(head, rows), separation)
        if found is not None:
            _steer(made, found, cov)
    made["source_rr"] = forward["source_rr"][rows]
    made["source_mri"] = source_space.to_mri(made["source_rr"], forward)
    return made


def _measure(
    epochs: mne.BaseEpochs, head: leadfield.Leadfield, band: Band, waveforms: bool
) -> Summary:
    """Read the modelled sensors.

    Data that have the model's reference already are left as they are, to the last digit, so that an
    analysis finds their separation done.
    """
    located = locate(epochs.info, head.sensors.ch_names)
    to_sensors = np.eye(len(located.rows)) if located.projector is None else located.projector
    sample = to_sensors @ np.diff(recording.read(epochs, [0], located.rows)[0])
    change = np.abs(head.mixer @ sample - sample).max(axis=1)
    referenced = np.all(change < 1e-6 * np.abs(sample).max(axis=1))
    projector = located.projector if referenced else head.mixer @ to_sensors
    summary = Summary((len(epochs), len(located.names)), projector, band, waveforms)
    recording.summarise(epochs, located, [summary])
    return summary


def _lcmv_maker(
    head: leadfield.Leadfield, cov: np.ndarray, dof: int, reg: float, rows: np.ndarray
) -> Callable[[np.ndarray], Beamformer]:
    """Return the function that makes MNE's beamformer for any of these rows of the head."""
    info, forward = head.sensors, head.forward
    noise, rank = leadfield.noise_in_span(cov, info)
    data_cov = mne.Covariance(cov, info.ch_names, [], info["projs"], dof)
    noise_cov = mne.Covariance(noise, info.ch_names, [], info["projs"], dof)
    free = forward["sol"]["ncol"] > forward["nsource"]
    # A spherical head hides radial currents from MEG, which leaves two orientations.
    strengths = np.linalg.svd(head.fields[rows], compute_uv=False)
    silent = bool(np.any(strengths[:, -1] < 1e-4 * strengths[:, 0]))

    def beamformer(chosen: np.ndarray) -> Beamformer:
        sources = leadfield.source_estimate(forward, np.ones(len(chosen)), chosen)
        return make_lcmv(
            info,
            mne.forward.restrict_forward_to_stc(forward, sources),
            data_cov,
            reg,
            noise_cov,
            pick_ori="max-power" if free else None,
            rank=rank,
            weight_norm="unit-noise-gain",
            reduce_rank=silent,
        )

    return beamformer


def _most_active(filters: Beamformer, cov: np.ndarray) -> int:
    weights = filters["weights"] @ filters["whitener"]
    return int(np.sum(weights @ cov * weights, axis=1).argmax())


def _steer(made: Beamformer, w: np.ndarray, cov: np.ndarray) -> None:
    """Replace a beamformer's filter, and keep its sign and its unit noise gain."""
    whitener = made["whitener"]
    whitened = whitener @ cov
    weights = unit(np.linalg.lstsq(whitened @ whitener.T, whitened @ w, rcond=1e-12)[0])
    agreement = made["weights"][0].real @ whitened @ w
    made["lcmv_weights"] = made["weights"]  # which still tell where it was pointed
    made["weights"] = np.copysign(1, agreement) * weights[None]
