"""A grid of dipoles for a recording: from the user's head, or else from its sensors."""

import threading
from functools import partial

import mne
import numpy as np

from .._isolation import own_info
from .._messages import quiet
from ..checking.channels import subset
from ..core.geometry.dipoles import DipoleGrid
from ..core.linear import unit
from ..core.measuring.tilt import Spectra
from ..criteria import UNPLACED
from . import atlas, leadfield, shapes, sphere, template
from .artefacts import artefact_model
from .electrodes import POOR_NAMES, Electrodes, fit_electrodes, placeable
from .geometry_cache import Geometry, kept

MIN_SENSORS = 12  # a dipole has six parameters, so on fewer it fits anything anywhere
_STEP = 0.007  # m; well under the distances that matter, and quick to scan
_N_ICO4 = 2562  # the first vertices of each hemisphere
_N_REMEMBERED = 4  # layouts of sensors; a grid takes 4 to 20 MB
_remembered: dict[bytes, Geometry | str | None] = {}
_lock = threading.Lock()
_FIDUCIAL = mne.io.constants.FIFF.FIFFV_POINT_CARDINAL


def of_sensors(info: mne.Info) -> Geometry | None:
    """Return the geometry of these channels, or None if too few have a place or a model."""
    found = _geometry_or_fault(info)
    return None if isinstance(found, str) else found


def model_warnings(info: mne.Info) -> list[str]:
    """Say which checks are lost, if the sensors have places that cannot be modelled."""
    if not isinstance(fault := _geometry_or_fault(info), str):
        return []
    return [
        "The sensors could not be modelled, so eyes and muscles are not recognised, and without "
        f"forward neither min_distance nor adapt has any effect. {fault}"
    ]


def _geometry_or_fault(info: mne.Info) -> Geometry | str | None:
    key = layout(info)
    with _lock:
        if key not in _remembered:
            if len(_remembered) == _N_REMEMBERED:
                del _remembered[next(iter(_remembered))]
            try:
                with quiet("error"):
                    _remembered[key] = kept(key, partial(build, info))
            except (ValueError, RuntimeError) as error:  # such sensors must still be fitted
                _remembered[key] = str(error)
        return _remembered[key]


def grid_of_sensors(info: mne.Info) -> DipoleGrid | None:
    """Return a grid in a spherical head, or None if too few sensors have a place."""
    found = of_sensors(info)
    return None if found is None else found.grid


def build(info: mne.Info) -> Geometry | None:
    """Model the sources of these channels anew, which takes seconds."""
    info = own_info(info)
    for channel in info["chs"]:  # compensation hardly changes the field of a source in the head
        channel["coil_type"] = int(channel["coil_type"]) & 0xFFFF
    meg, electrodes = _placed_meg(info), None
    try:
        electrodes = _electrodes(info)
    except ValueError:
        if len(meg) < MIN_SENSORS:  # or else the MEG serves alone
            raise
    eeg = list(electrodes.positions) if electrodes else []
    if len(eeg) + len(meg) < MIN_SENSORS:
        return None
    sensors = subset(info, [name for name in info.ch_names if name in eeg + meg])
    forward = template.solve(sensors, electrodes, sphere.volume(_STEP))
    grid = leadfield.Leadfield.of(forward, info).grid
    cortex = leadfield.Leadfield.of(template.solve(sensors, electrodes, _cortex()), info).grid
    return Geometry(grid, cortex, artefact_model(info, forward, grid, electrodes))


def _electrodes(info: mne.Info) -> Electrodes | None:
    """Return the EEG's places, or None if it has none. Raise if they would mislead."""
    if not (names := placeable(info)):
        return None
    try:
        found = fit_electrodes(subset(info, names))
    except ValueError:
        if len(names) < MIN_SENSORS:  # they would not have sufficed
            return None
        raise
    if found.misfit <= POOR_NAMES:
        return found
    if len(found.positions) < MIN_SENSORS:
        return None
    raise ValueError(found.warnings[0])


def _cortex() -> mne.SourceSpaces:
    """Return the sources of the default `template_forward` that lie off the medial wall."""
    on_grid = np.arange(shapes.N_VERTICES) < _N_ICO4
    points = shapes.to_head(shapes.cortex()[(on_grid & ~atlas.medial_wall()).ravel()])
    return mne.setup_volume_source_space(pos={"rr": points, "nn": unit(points - sphere.CENTRE)})


def _placed_meg(info: mne.Info) -> list[str]:
    if info["dev_head_t"] is None:
        return []
    channels = [info["chs"][index] for index in mne.pick_types(info, meg=True, ref_meg=False)]
    return [
        ch["ch_name"] for ch in channels if np.isfinite(ch["loc"]).all() and ch["loc"][3:].any()
    ]


def layout(info: mne.Info) -> bytes:
    """Return everything in ``info`` on which a model of its sources depends."""
    parts = [repr([(ch["ch_name"], int(ch["kind"]), int(ch["coil_type"])) for ch in info["chs"]])]
    parts += [repr(info["bads"])] + [repr(proj["data"]["col_names"]) for proj in info["projs"]]
    arrays = [ch["loc"] for ch in info["chs"]] + [proj["data"]["data"] for proj in info["projs"]]
    arrays += [point["r"] for point in info["dig"] or [] if point["kind"] == _FIDUCIAL]
    if info["dev_head_t"] is not None:
        arrays.append(info["dev_head_t"]["trans"])
    return "".join(parts).encode() + b"".join(array.tobytes() for array in arrays)


def artefacts_among(
    patterns: np.ndarray, info: mne.Info, spectra: Spectra | None
) -> list[str | None]:
    """Return for each row "eye", "muscle" or "unplaced", or None if it may be a brain source."""
    if (sensors := of_sensors(info)) is None:
        return [None] * len(patterns)
    kinds = sensors.artefacts.classify(patterns, spectra)
    unplaced = _on_unplaced_channels(patterns, info, sensors.grid)
    return [UNPLACED if lies else kind for kind, lies in zip(kinds, unplaced)]


def _on_unplaced_channels(patterns: np.ndarray, info: mne.Info, grid: DipoleGrid) -> np.ndarray:
    """Return which patterns lie mostly on EEG channels with no place, as an EMG's does."""
    is_eeg = np.array(info.get_channel_types()) == "eeg"
    placed = np.count_nonzero(grid.mixer, axis=0) > 0
    if not (is_eeg & placed).any() or placed[is_eeg].all():
        return np.zeros(len(patterns), bool)
    on_eeg = patterns[:, is_eeg] - np.median(patterns[:, is_eeg & placed], axis=1, keepdims=True)
    unplaced = ~placed[is_eeg]
    # Halfway between the share that any source has there, and all of it.
    return on_eeg**2 @ unplaced > (1 + unplaced.mean()) / 2 * np.sum(on_eeg**2, axis=1)
