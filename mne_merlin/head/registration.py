"""Move the electrodes of any cap onto the template's scalp."""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.optimize import least_squares
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ..core.linear import unit
from . import shapes
from .names import standard_positions

MIN_ELECTRODES = 4  # the fewest that fix a sphere
_MANY_NAMES = 12  # from here on, names can fix the head's shape as well as its size
_ON_SCALP = 0.004  # m, median: such positions are the template's already
_AT_HOME = 0.004  # m, median distance from the sites of their names: the same
_ROUND = 0.015  # relative spread of the radii, under which a cap was drawn on a sphere
_CAP_FLOOR = 0.0  # m: above the ears and the nasion, a head is close to a sphere
_FIDUCIAL_REACH = 0.025  # m; MNE invents fiducials where a file has none, and those lie further off
# How far each part of a fit by shape may be off, one standard deviation.
_SCALP_SD, _FIDUCIAL_SD = 0.005, 0.003  # m: how far real digitisations stray from each
_SHIFT_SD, _TURN_SD, _STRETCH_SD = 0.01, 0.03, 0.06  # m, radians, log


class Registration(NamedTuple):
    """A cap on the template."""

    points: np.ndarray  # (n_electrodes, 3), in head coordinates
    misfits: np.ndarray  # m: from the site of each electrode's name, or else from the scalp
    method: str


@cache
def _scalp() -> tuple[KDTree, np.ndarray]:
    points, normals = shapes.scalp()
    return KDTree(points), normals


def heights(points: np.ndarray) -> np.ndarray:
    """Return how far each point lies outside the template's scalp."""
    tree, normals = _scalp()
    nearest = tree.query(points)[1]
    return np.sum((points - tree.data[nearest]) * normals[nearest], axis=1)


def fit_sphere(points: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the centre and the radius of the sphere through the points, in any unit."""
    mean, size = points.mean(axis=0), np.ptp(points) or 1.0
    scaled = (points - mean) / size
    design = np.column_stack([2 * scaled, np.ones(len(points))])
    centre = mean + size * np.linalg.lstsq(design, np.sum(scaled**2, axis=1))[0][:3]
    return centre, float(np.linalg.norm(points - centre, axis=1).mean())


@cache
def _template_sphere() -> tuple[np.ndarray, float]:
    sites = np.array(list(standard_positions().values()))
    return fit_sphere(sites[sites[:, 2] > _CAP_FLOOR])


def onto_scalp(points: np.ndarray) -> np.ndarray:
    """Move points along their radii until they lie on the scalp."""
    centre, radius = _template_sphere()
    directions = unit(points - centre)
    points = centre + radius * directions
    for _ in range(4):
        points = points - heights(points)[:, None] * directions
    return points


def is_flat(points: np.ndarray) -> bool:
    """Return whether the points lie in one plane, and so cannot show a head's shape."""
    if len(points) < MIN_ELECTRODES:
        return True
    extents = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(extents[2] <= 0.02 * extents[0])


def _is_round(points: np.ndarray) -> bool:
    centre, radius = fit_sphere(points)
    return bool(np.linalg.norm(points - centre, axis=1).std() < _ROUND * radius)


def similarity(points: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix and the shift that best turn, mirror and scale points onto targets."""
    centred = points - points.mean(axis=0)
    turn, overlap = scipy.linalg.orthogonal_procrustes(centred, targets - targets.mean(axis=0))
    matrix = turn * overlap / np.sum(centred**2)
    return matrix, targets.mean(axis=0) - points.mean(axis=0) @ matrix


def by_names(points: np.ndarray, sites: np.ndarray) -> Registration:
    """Register by the 10-05 sites of the electrodes' names, which are NaN for other names."""
    named = np.isfinite(sites[:, 0])
    misfits = np.linalg.norm(points - sites, axis=1)
    if np.median(misfits[named]) < _AT_HOME and _lie_on_scalp(points):
        return Registration(points, misfits, "taken as they are, since they fit the template")
    matrix, shift = similarity(points[named], sites[named])
    if np.linalg.det(matrix) < 0:
        raise ValueError(
            "The EEG positions are a mirror image of their names: left and right, or two axes, are "
            "swapped. Mend the montage, or call set_montage(None) to place the channels by name."
        )
    moved = points @ matrix + shift
    if named.sum() >= _MANY_NAMES:
        design = np.column_stack([moved, np.ones(len(moved))])
        moved = design @ np.linalg.lstsq(design[named], sites[named])[0]
    moved = onto_scalp(moved)
    misfits = np.linalg.norm(moved - sites, axis=1)
    if _is_round(points):  # such positions were never measured, so the names say more
        moved[named] = sites[named]
        return Registration(moved, misfits, "drawn on a sphere, so placed by their 10-05 names")
    return Registration(moved, misfits, "turned, shifted and scaled to the sites of their names")


def _lie_on_scalp(points: np.ndarray) -> bool:
    return bool(np.median(np.abs(heights(points))) < _ON_SCALP)


def by_shape(points: np.ndarray, fiducials: np.ndarray | None) -> Registration:
    """Register by the cap's shape, with x to the right, y forwards and z up."""
    if not _is_round(points) and np.quantile(np.abs(heights(points)), 0.9) < 1.5 * _ON_SCALP:
        method = "taken as they are, since they fit the template"
        return Registration(points, np.abs(heights(points)), method)
    centre, radius = fit_sphere(points)
    on_cap = points[:, 2] > centre[2] - 0.45 * radius  # leaves out the face and the neck
    if not is_flat(points[on_cap]):
        centre, radius = fit_sphere(points[on_cap])
    home, home_radius = _template_sphere()
    around = (points - centre) * home_radius / radius
    if _is_round(points):
        method = "drawn on a sphere, so moved along its radii to the scalp"
        return Registration(onto_scalp(home + around), np.zeros(len(points)), method)
    marks = None if fiducials is None else (fiducials - centre) * home_radius / radius
    if marks is not None:
        gaps = np.linalg.norm(home + marks - shapes.fiducials(), axis=1)
        marks = marks if gaps.max() < _FIDUCIAL_REACH else None
    moved = _mould(around, marks, home)
    method = "shifted and scaled to the scalp" + " and the fiducials" * (marks is not None)
    return Registration(onto_scalp(moved), np.abs(heights(moved)), method)


def _mould(points: np.ndarray, fiducials: np.ndarray | None, home: np.ndarray) -> np.ndarray:
    """Shift, turn and stretch points around the origin, as little as brings them to the scalp."""
    spreads = np.repeat([_SHIFT_SD, _TURN_SD, _STRETCH_SD], 3)
    # Neighbouring electrodes share their error, so a dense cap says no more than a sparse one.
    scalp_sd = _SCALP_SD * np.sqrt(max(1, len(points) / 32))

    def move(scores: np.ndarray, which: np.ndarray) -> np.ndarray:
        shift, turn, stretch = (scores * spreads).reshape(3, 3)
        return Rotation.from_rotvec(turn).apply(which) * np.exp(stretch) + home + shift

    def misfits(scores: np.ndarray) -> np.ndarray:
        parts = [scores, heights(move(scores, points)) / scalp_sd]
        if fiducials is not None:
            parts.append((move(scores, fiducials) - shapes.fiducials()).ravel() / _FIDUCIAL_SD)
        return np.concatenate(parts)

    return move(least_squares(misfits, np.zeros(9), loss="soft_l1").x, points)
