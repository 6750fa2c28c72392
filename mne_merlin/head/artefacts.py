"""Tell a brain source from an eye or a muscle, by the fields that each can make."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import mne
import numpy as np
from scipy.spatial import KDTree

from .. import limits
from ..signals.trials import Spectra
from . import leadfield
from .anatomy import depths_in_skull, mni_to_head, scalp_vertices
from .dipoles import DipoleGrid
from .electrodes import Electrodes
from .leadfield import solve_forward

# --- Tell a brain source from an eye or a muscle.


@dataclass(frozen=True)
class ArtefactModel:
    """The patterns that the brain can make, and those of each kind of artefact."""

    brain: DipoleGrid
    kinds: dict[str, list[DipoleGrid]]

    def misfits(self, patterns: np.ndarray) -> dict[str, np.ndarray]:
        """Return what the best source of each kind, and of the brain, leaves of each pattern."""
        return {
            kind: 1 - np.max([grid.fit(patterns).goodness for grid in grids], axis=0)
            for kind, grids in (self.kinds | {"brain": [self.brain]}).items()
        }

    def classify(self, patterns: np.ndarray, spectra: Spectra | None = None) -> list[str | None]:
        """Return each pattern's kind of artefact, or None where the brain explains it as well.

        Several muscles at once make a pattern that nothing explains. Their spectrum gives them
        away, and that of a shallow rhythm shows that it is none.
        """
        tilts = np.zeros(len(patterns)) if spectra is None else spectra.tilts(patterns)
        misfits = self.misfits(patterns)
        brain, kinds = misfits.pop("brain"), list(misfits)
        table = np.array(list(misfits.values()))
        margins = np.array(
            [limits.EYE_MARGIN if k == "eye" else limits.MUSCLE_MARGIN for k in kinds]
        )
        clear = (table < 1 - limits.DIPOLAR) & (brain > margins[:, None] * table + limits.TIE)
        muscle = clear[kinds.index("muscle")]
        muscle &= tilts >= 0
        muscle |= (tilts > 0) & (
            brain > np.minimum(limits.NO_DIPOLE, table[kinds.index("muscle")] + limits.TIE)
        )
        best = np.where(clear, table, np.inf).argmin(axis=0)
        return [kinds[row] if flag else None for row, flag in zip(best, clear.any(axis=0))]


# --- The fields of the eyes and of the muscles under the scalp.

_EYES = np.array([[-0.033, 0.058, -0.036], [0.033, 0.058, -0.036]])  # MNI, m
_EYE_SHIFTS = np.array([[0, y, z] for y in (-0.005, 0.008, 0.02) for z in (-0.012, 0, 0.01)])  # m
_UNDER_SKULL = 0.003  # m: the least depth of cortex under the inner skull
_MUSCLE_DEPTH = 0.006  # m, under the skin
_MUSCLE_WIDTHS = (0.008, 0.016, 0.025)  # m, over which a sheet of muscle's field falls to 1 / e
_LID_WIDTHS = (0.03, 0.04, 0.055)  # the same, for the lids' field on the forehead
# Zones in head coordinates, in metres.
_MUSCLES_Z = (-0.05, 0.09)  # no cap reaches lower, and the crown has no muscle
_BROW_Y, _BROW_Z = 0.095, 0.06  # the forehead lies in front of the one, and under the other
_ORBIT_Y, _ORBIT_Z = 0.065, 0.015  # and so do the orbits
_FULL_CAP = 19  # electrodes; with fewer, MEG decides if there is more of it

_Sources = list[tuple[np.ndarray, np.ndarray]]  # positions, and their fields on the sensors


def artefact_model(
    info: mne.Info, forward: mne.Forward, grid: DipoleGrid, electrodes: Electrodes | None
) -> ArtefactModel:
    """Model artefacts on the EEG or else on the MEG, beside the sources of a spherical head."""
    eeg = [] if electrodes is None else list(electrodes.positions)
    meg = [name for name in forward.ch_names if name not in eeg]
    by_eeg = len(eeg) >= min(len(meg), _FULL_CAP)
    sensors = leadfield.modelled(info, forward, eeg if by_eeg else meg)
    if eeg and meg:  # the grid of all sensors then serves neither
        grid = leadfield.Leadfield.of(forward, info, sensors.ch_names).grid
    to_model = grid.mixer[:, [info.ch_names.index(name) for name in sensors.ch_names]]

    def grids(sources: _Sources) -> list[DipoleGrid]:
        return [
            DipoleGrid.of(points, fields @ to_model.T, grid.mixer) for points, fields in sources
        ]

    if electrodes is not None and by_eeg:
        eye, muscle = _electric_sources(electrodes, sensors.ch_names)
    else:
        eye, muscle = _magnetic_sources(sensors)
    # A sphere has no orbits, so there the eyes lie inside the skull.
    in_orbit = (grid.positions[:, 1] > _ORBIT_Y) & (grid.positions[:, 2] < _ORBIT_Z)
    in_brain = (depths_in_skull(grid.positions) > _UNDER_SKULL) & ~in_orbit
    eye.append(_both_eyes(grid.positions[in_orbit], leadfield.gain(forward, sensors)[in_orbit]))
    return ArtefactModel(grid.subset(in_brain), {"eye": grids(eye), "muscle": grids(muscle)})


def _eye_points() -> np.ndarray:
    return (mni_to_head(_EYES)[:, None] + _EYE_SHIFTS).reshape(-1, 3)


def _muscle_zone(points: np.ndarray) -> np.ndarray:
    return points[(_MUSCLES_Z[0] < points[:, 2]) & (points[:, 2] < _MUSCLES_Z[1])]


def _muscle_points() -> np.ndarray:
    skin, normals = scalp_vertices()
    return _muscle_zone(skin - _MUSCLE_DEPTH * normals)


def _both_eyes(points: np.ndarray, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add to each dipole the pair that it makes with its mirror image, since eyes move together."""
    mirrored = KDTree(points).query(points * [-1, 1, 1])[1]
    return np.vstack([points, points]), np.vstack([fields, fields + fields[mirrored]])


def _electric_sources(electrodes: Electrodes, names: list[str]) -> tuple[_Sources, _Sources]:
    """Return the eyes' and the muscles' sources: dipoles, and sheets on the skin."""

    def dipoles(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return points, _derive(_dipole_potentials, points, electrodes, names)

    def sheets(points: np.ndarray, widths: tuple[float, ...]) -> _Sources:
        spreads = (partial(_sheet_potentials, width) for width in widths)
        return [(points, _derive(spread, points, electrodes, names)) for spread in spreads]

    skin = np.vstack([scalp_vertices()[0], *electrodes.positions.values()])
    brow = skin[(skin[:, 1] > _BROW_Y) & (skin[:, 2] < _BROW_Z)]
    eye = [_both_eyes(*dipoles(_eye_points())), *sheets(brow, _LID_WIDTHS)]
    return eye, [dipoles(_muscle_points()), *sheets(_muscle_zone(skin), _MUSCLE_WIDTHS)]


def _magnetic_sources(sensors: mne.Info) -> tuple[_Sources, _Sources]:
    eyes, muscles = _eye_points(), _muscle_points()
    points = np.vstack([eyes, muscles])
    src = mne.setup_volume_source_space(
        pos={"rr": points, "nn": np.tile([0, 0, 1.0], (len(points), 1))}
    )
    fields = leadfield.gain(solve_forward(sensors, None, src), sensors)
    return [_both_eyes(eyes, fields[: len(eyes)])], [(muscles, fields[len(eyes) :])]


def _derive(
    potentials: Callable[[np.ndarray], np.ndarray],
    points: np.ndarray,
    electrodes: Electrodes,
    names: list[str],
) -> np.ndarray:
    """Return what each channel measures, as (n_points, n_orientations, n_channels)."""

    def at(places: dict[str, np.ndarray]) -> np.ndarray:
        return potentials(np.array([places[name] for name in names]).T - points[:, :, None])

    return at(electrodes.positions) - (at(electrodes.references) if electrodes.references else 0)


def _dipole_potentials(offsets: np.ndarray) -> np.ndarray:
    """No skull lies between these dipoles and the electrodes, so the medium is taken as uniform."""
    return offsets / np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-3) ** 3


def _sheet_potentials(width: float, offsets: np.ndarray) -> np.ndarray:
    return np.exp(-np.linalg.norm(offsets, axis=1, keepdims=True) / width)
