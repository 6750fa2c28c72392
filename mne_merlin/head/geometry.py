"""The dipoles by which sources are placed: in the user's head, or in a sphere under the sensors."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from functools import cache, partial
from pathlib import Path

import mne
import numpy as np
import scipy

from .._version import __version__
from ..inputs.channels import subset
from ..signals.trials import Spectra
from ..utils.files import cache_dir, cached_file
from ..utils.isolation import own_info
from ..utils.linear import unit
from ..utils.messages import quiet
from ..utils.recent import LAYOUTS
from ..utils.terms import UNPLACED
from . import leadfield
from .anatomy import (
    N_VERTICES,
    SPHERE_CENTRE,
    cortex_vertices,
    medial_wall,
    mni_to_head,
    sphere_volume,
)
from .artefacts import ArtefactModel, artefact_model
from .dipoles import DipoleGrid
from .electrodes import POOR_NAMES, Electrodes, fit_electrodes, placeable
from .leadfield import solve_forward

# --- Keep the geometry of a layout of sensors on disk, since it takes seconds to build.

_FOLDER = "grids-v4"  # raise this when the model of the head or of the artefacts changes
_N_KEPT = 24  # files; every digitised cap has its own


@dataclass(frozen=True)
class Geometry:
    """What the sensors' places alone say about sources."""

    grid: DipoleGrid  # in a spherical head
    cortex: DipoleGrid  # the template's, in the same head, where places are reported
    artefacts: ArtefactModel


def cached_geometry(layout: bytes, build: Callable[[], Geometry | None]) -> Geometry | None:
    """Read a layout's geometry, or else build and keep it. A cache that fails only costs time."""
    # Environments share the cache, and other libraries build a slightly different grid.
    versions = __version__, mne.__version__, np.__version__, scipy.__version__
    name = hashlib.sha256(repr(versions).encode() + layout).hexdigest()
    built = cache(build)
    with suppress(OSError, RuntimeError):  # the second if the user has no home folder
        path = cache_dir() / _FOLDER / f"{name}.npz"
        if path.exists() or built() is not None:
            return _read(cached_file(path, lambda scratch: _write(scratch, built())))
    return built()


def _write(path: Path, geometry: Geometry | None) -> None:
    if geometry is None:
        raise OSError("There is nothing to keep.")
    grids = {"all": geometry.grid, "cortex": geometry.cortex, "brain": geometry.artefacts.brain}
    for kind, of_kind in geometry.artefacts.kinds.items():
        grids |= {f"{kind}.{index}": grid for index, grid in enumerate(of_kind)}
    arrays = {f"{name}/{key}": x for name, grid in grids.items() for key, x in asdict(grid).items()}
    np.savez(path, names=np.array(list(grids)), **arrays)
    _prune(cache_dir() / _FOLDER)


def _read(path: Path) -> Geometry:
    with np.load(path) as arrays:
        grids = {
            name: DipoleGrid(*(arrays[f"{name}/{each.name}"] for each in fields(DipoleGrid)))
            for name in arrays["names"].tolist()
        }
    everywhere, cortex, brain = (grids.pop(name) for name in ("all", "cortex", "brain"))
    kinds: dict[str, list[DipoleGrid]] = {}
    for name, grid in grids.items():
        kinds.setdefault(name.partition(".")[0], []).append(grid)
    return Geometry(everywhere, cortex, ArtefactModel(brain, kinds))


def _prune(folder: Path) -> None:
    by_age = sorted(folder.glob("*.npz"), key=lambda path: path.stat().st_mtime)
    for path in by_age[: 1 - _N_KEPT]:  # the new file is still to come
        for each in folder.glob(f"*{path.name}*"):  # and its checksum
            each.unlink(missing_ok=True)


# --- A grid of dipoles for a recording: from the user's head, or else from its sensors.

MIN_SENSORS = 12  # a dipole has six parameters, so on fewer it fits anything anywhere
_STEP = 0.007  # m; well under the distances that matter, and quick to scan
_N_ICO4 = 2562  # the first vertices of each hemisphere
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
    def read_or_build() -> Geometry | str | None:
        try:
            with quiet("error"):
                return cached_geometry(key, partial(build, info))
        except (ValueError, RuntimeError) as error:  # such sensors must still be fitted
            return str(error)

    key = layout(info)
    return LAYOUTS.recall(key, read_or_build)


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
    forward = solve_forward(sensors, electrodes, sphere_volume(_STEP))
    grid = leadfield.Leadfield.of(forward, info).grid
    cortex = leadfield.Leadfield.of(solve_forward(sensors, electrodes, _cortex()), info).grid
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
    on_grid = np.arange(N_VERTICES) < _N_ICO4
    points = mni_to_head(cortex_vertices()[(on_grid & ~medial_wall()).ravel()])
    return mne.setup_volume_source_space(pos={"rr": points, "nn": unit(points - SPHERE_CENTRE)})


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
