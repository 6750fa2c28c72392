"""The three-shell sphere that stands in for a head."""

import mne
import numpy as np

from ..core.linear import unit

SHELL_RADII = (0.88, 0.93, 1.0)  # brain, skull and scalp
_SHELL_SIGMAS = (0.33, 0.0042, 0.33)  # S/m: the classical values, with a skull ratio of 1:80
# The smallest sphere around the template's cortex, in head coordinates and metres. It is nudged
# towards the cortex's centroid, since it could otherwise slide up and down.
CENTRE = np.array([-0.0020232, 0.01239455, 0.0414965])
CORTEX_RADIUS = 0.08550235
SCALP_RADIUS = (CORTEX_RADIUS + 0.002) / SHELL_RADII[0]


def conductor(with_shells: bool) -> mne.bem.ConductorModel:
    """Return the sphere. MEG needs no shells."""
    radius = SCALP_RADIUS if with_shells else None
    return mne.make_sphere_model(CENTRE, radius, relative_radii=SHELL_RADII, sigmas=_SHELL_SIGMAS)


def onto_scalp(positions: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Move electrodes along their radii, onto the outer shell."""
    return {name: CENTRE + SCALP_RADIUS * unit(at - CENTRE) for name, at in positions.items()}


def volume(step: float) -> mne.SourceSpaces:
    """Return a grid that fills the sphere's brain, down to the cerebellum."""
    reach = int(CORTEX_RADIUS / step)
    offsets = step * np.mgrid[3 * (slice(-reach, reach + 1),)].reshape(3, -1).T
    radii = np.linalg.norm(offsets, axis=1)
    inside = (radii > 0) & (radii <= CORTEX_RADIUS) & (offsets[:, 2] > -0.7 * CORTEX_RADIUS)
    points = {"rr": CENTRE + offsets[inside], "nn": unit(offsets[inside])}
    return mne.setup_volume_source_space(pos=points)
