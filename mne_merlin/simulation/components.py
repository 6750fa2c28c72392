"""A recording's own sources, as ICA finds them in a band."""

import warnings
from typing import NamedTuple

import numpy as np
import scipy.fft
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from ..core.geometry.dipoles import DipoleGrid
from ..core.linear import joint_patterns
from ..core.measuring.space import data_space
from ..core.measuring.spectra import Band

_MAX_COMPONENTS = 30  # the weaker principal components of scalp EEG hold few dipolar sources
_N_STRONG = 8  # the pair is drawn from this many of the strongest dipolar components
_DIPOLAR = 0.85  # the customary limit of 15% residual variance
MIN_DISTANCE = 0.04  # m: well beyond the cause's own tissue


class Components(NamedTuple):
    """Independent components in rows, strongest first."""

    filters: np.ndarray
    patterns: np.ndarray


def separate(
    data: np.ndarray, band: Band, scales: np.ndarray, rng: np.random.Generator
) -> Components:
    """Run FastICA on the band of trials of shape (n_trials, n_channels, n_times)."""
    signals = np.hstack([_baseband(trial / scales[:, None], band) for trial in data])
    cov, channels = np.cov(signals), np.arange(len(signals))
    whitener = data_space(cov, np.zeros(len(cov)), channels, _MAX_COMPONENTS).whitener
    ica = FastICA(whiten=False, max_iter=100, tol=1e-3, random_state=rng.integers(2**32))
    with warnings.catch_warnings():
        # Near-Gaussian components keep turning, but the strong ones settle early.
        warnings.simplefilter("ignore", ConvergenceWarning)
        ica.fit((signals.T @ whitener).astype(np.float32))
    filters = ica.components_ @ whitener.T
    patterns = joint_patterns(cov, filters)
    order = np.argsort(-np.linalg.norm(patterns, axis=1))
    return Components(filters[order] / scales, patterns[order] * scales)


def _baseband(trial: np.ndarray, band: Band) -> np.ndarray:
    """Return the band's signals at the lowest sampling rate that holds them, bursts intact."""
    real, imaginary = np.split(band.transform(trial), 2, axis=1)
    return scipy.fft.irfft(np.pad(real + 1j * imaginary, ((0, 0), (1, 1))))


def choose_pair(
    patterns: np.ndarray, grid: DipoleGrid, near: np.ndarray | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw two strong, dipolar components that lie apart. Return their rows and positions.

    ``near`` holds two points, and asks for the pair that lies nearest to them.
    """
    fits = grid.fit(patterns)
    dipolar = np.flatnonzero(fits.goodness >= _DIPOLAR)
    for rows in (dipolar[:_N_STRONG], dipolar):
        places = fits.positions[rows]
        pairs = np.argwhere(np.linalg.norm(places[:, None] - places, axis=2) >= MIN_DISTANCE)
        if len(pairs):
            drawn = rng.choice(pairs)
            if near is not None:
                drawn = pairs[np.sum((places[pairs] - near) ** 2, axis=(1, 2)).argmin()]
            pair = rows[drawn]
            return pair, fits.positions[pair]
    raise ValueError(
        f"epochs holds {len(dipolar)} dipolar source(s) in this band, and no two that lie "
        f"{100 * MIN_DISTANCE:g} cm apart. Use more channels or trials, or a band with rhythms."
    )
