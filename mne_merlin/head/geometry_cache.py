"""Keep the geometry of a layout of sensors on disk, since it takes seconds to build."""

import hashlib
import io
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path

import mne
import numpy as np

from .._files import atomic_path, cache_dir
from .._version import __version__
from ..core.geometry.artefacts import ArtefactModel
from ..core.geometry.dipoles import DipoleGrid
from ..saving import seal

_FOLDER = "grids-v3"  # raise this when the model of the head or of the artefacts changes
_N_KEPT = 24  # files; every digitised cap has its own


@dataclass(frozen=True)
class Geometry:
    """What the sensors' places alone say about sources."""

    grid: DipoleGrid  # in a spherical head
    cortex: DipoleGrid  # the template's, in the same head, where places are reported
    artefacts: ArtefactModel


def kept(layout: bytes, build: Callable[[], Geometry | None]) -> Geometry | None:
    """Read a layout's geometry, or else build and keep it. A cache that fails only costs time."""
    name = hashlib.sha256(f"{__version__} {mne.__version__} ".encode() + layout).hexdigest()
    try:
        path = cache_dir() / _FOLDER / f"{name}.npz"
    except RuntimeError:  # a user with no home folder
        return build()
    with suppress(OSError):
        if seal.is_intact(content := path.read_bytes()):
            return _decode(content)
    if (geometry := build()) is not None:
        with suppress(OSError):
            _write(path, geometry)
            _prune(path.parent)
    return geometry


def _write(path: Path, geometry: Geometry) -> None:
    grids = {"all": geometry.grid, "cortex": geometry.cortex, "brain": geometry.artefacts.brain}
    for kind, of_kind in geometry.artefacts.kinds.items():
        grids |= {f"{kind}.{index}": grid for index, grid in enumerate(of_kind)}
    arrays = {f"{name}/{key}": x for name, grid in grids.items() for key, x in vars(grid).items()}
    path.parent.mkdir(parents=True, exist_ok=True)
    archive = io.BytesIO()
    np.savez(archive, names=np.array(list(grids)), **arrays)
    with atomic_path(path) as scratch:
        scratch.write_bytes(seal.sealed(bytes(seal.SIZE) + archive.getvalue()))


def _decode(content: bytes) -> Geometry:
    with np.load(io.BytesIO(content[seal.SIZE :])) as arrays:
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
    for path in by_age[:-_N_KEPT]:
        path.unlink(missing_ok=True)
