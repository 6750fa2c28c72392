"""A grid of dipoles for a recording: from the user's head, or else from its sensors."""

import threading

import mne
import numpy as np

from .._messages import quiet
from ..core.dipoles import DipoleGrid
from ..inputs.channels import subset, type_scales
from . import leadfield, sphere, template
from .montage import placed_channels

MIN_SENSORS = 12  # a dipole has six parameters, so on fewer it fits anything anywhere
_STEP = 0.007  # m; well under the distances that matter, and quick to scan
_N_REMEMBERED = 4  # layouts of sensors; a grid takes 4 to 20 MB
_remembered: dict[bytes, DipoleGrid] = {}
_lock = threading.Lock()
_FIDUCIAL = mne.io.constants.FIFF.FIFFV_POINT_CARDINAL


def grid_of_forward(forward: mne.Forward, info: mne.Info) -> DipoleGrid:
    """Return the grid of a forward model, for patterns over the channels of ``info``."""
    sensors = leadfield.modelled(info, forward.ch_names)
    fields = leadfield.gain(forward, sensors)
    # Each sensor type is scaled by what it hears of the whole brain.
    scales = type_scales(sensors, np.mean(np.square(fields, dtype=float), axis=(0, 1)))
    mixer = leadfield.mixer(info, sensors) / scales[:, None]
    return DipoleGrid.of(forward["source_rr"].copy(), fields / scales, mixer)


def grid_of_sensors(info: mne.Info) -> DipoleGrid | None:
    """Return a grid in a spherical head, or None if too few sensors have a place."""
    names = placed_channels(info)
    if len(names) < MIN_SENSORS:
        return None
    key = _layout(info)
    with _lock:
        if key not in _remembered:
            if len(_remembered) == _N_REMEMBERED:
                del _remembered[next(iter(_remembered))]
            with quiet("error"):
                forward = template.solve(subset(info, names), sphere.volume(_STEP))
            _remembered[key] = grid_of_forward(forward, info)
        return _remembered[key]


def _layout(info: mne.Info) -> bytes:
    """Return everything in ``info`` on which its grid depends."""
    parts = [repr([(ch["ch_name"], int(ch["kind"]), int(ch["coil_type"])) for ch in info["chs"]])]
    parts += [repr(info["bads"])] + [repr(proj["data"]["col_names"]) for proj in info["projs"]]
    arrays = [ch["loc"] for ch in info["chs"]] + [proj["data"]["data"] for proj in info["projs"]]
    arrays += [point["r"] for point in info["dig"] or [] if point["kind"] == _FIDUCIAL]
    if info["dev_head_t"] is not None:
        arrays.append(info["dev_head_t"]["trans"])
    return "".join(parts).encode() + b"".join(array.tobytes() for array in arrays)
