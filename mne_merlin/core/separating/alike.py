"""Tell apart by their spectra two sources whose powers change alike.

A separation by changing powers leaves such a pair turned by a chance angle. A cause and the effect
that follows it closely are one, and the blend of the two would seem to lie somewhere between them.
"""

import numpy as np

from ..measuring.covariances import Covariances
from ..measuring.spectra import as_complex
from ..measuring.transfer import in_parts

# The correlation of two log-bandpowers. Below it, powers tell more than spectra do, and a turn
# would mostly mix sources that pass each other signals.
_ALIKE = 0.9
_ANGLES = np.deg2rad(np.arange(-45, 45))
_N_PARTS = 8


def turn_alike(filters: np.ndarray, covs: Covariances, coefs: np.ndarray) -> np.ndarray:
    """Turn each such pair among these separated sources, which pass unit variance."""
    turned = filters.copy()
    for pair in _alike_pairs(covs.levels(filters)):
        spectra = as_complex(filters[pair].astype(coefs.dtype) @ coefs)
        turned[pair] = _best_turn(spectra) @ filters[pair]
    return turned


def _alike_pairs(levels: np.ndarray) -> list[list[int]]:
    """Return the pairs of columns that are each other's best match, and a close one."""
    correlations = np.atleast_2d(np.corrcoef(levels.T))
    np.fill_diagonal(correlations, 0)
    return [
        [first, second]
        for first, second in enumerate(correlations.argmax(axis=1))
        if first < second
        and correlations[second].argmax() == first
        and correlations[first, second] > _ALIKE
    ]


def _best_turn(spectra: np.ndarray) -> np.ndarray:
    """Return the likeliest rotation, if each source has its own power in each trial and part."""
    first, second = spectra.swapaxes(0, 1)
    products = np.real([first * first.conj(), second * second.conj(), first * second.conj()])
    products = in_parts(products, _N_PARTS).reshape(3, -1)
    cosines, sines = np.cos(_ANGLES), np.sin(_ANGLES)
    powers = np.column_stack([cosines**2, sines**2, 2 * cosines * sines]) @ products
    rest = products[0] + products[1] - powers
    best = np.log(np.maximum(powers * rest, np.finfo(float).tiny)).sum(axis=1).argmin()
    return np.array([[cosines[best], sines[best]], [-sines[best], cosines[best]]])
