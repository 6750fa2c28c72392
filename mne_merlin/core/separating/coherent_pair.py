"""Separate two coherent sources, once the plane that they span is known.

Uncorrelated waveforms cannot be asked for here. Three weaker things are asked for together: each
pattern is a dipole's, the sender's power changes apart from that of the receiver's own activity,
and the two are not nearly one waveform.
"""

import numpy as np

from ..geometry.dipoles import DipoleGrid
from ..linear import joint_patterns
from ..measuring.transfer import PairSpectra, in_parts
from ..measuring.trials import Trials

_ANGLES = np.linspace(0, np.pi, 90, endpoint=False)
_PATTERNS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_DEAF = _PATTERNS @ [[0, 1], [-1, 0]]  # the filter that does not hear each pattern
_OVERLAPS = (_PATTERNS @ _PATTERNS.T) ** 2  # the squared correlation that two patterns imply
_HEAD_ERROR = 0.003  # of a pattern's sum of squares: a better fit than this is luck
N_PARTS = 6  # of the band: enough for a delay, and few enough for it to stand out
_OF_POWERS, _OF_OVERLAP = 30.0, 1.1  # weights beside the dipoles' log misfits


def separate_pair(
    trials: Trials, plane: np.ndarray, grid: DipoleGrid | None
) -> tuple[np.ndarray, float]:
    """Mix these two filters into the cause's and the effect's. Return their log misfit too."""
    cov = trials.covs.mean
    variances, axes = np.linalg.eigh(plane @ cov @ plane.T)
    white = (axes / np.sqrt(variances)).T @ plane
    misfits = np.zeros(len(_ANGLES))
    if grid is not None:
        misfits = np.log(1 - grid.fit_in_plane(white @ cov, _PATTERNS) + _HEAD_ERROR)
    of_receiver = misfits + _OF_POWERS * _power_costs(trials.spectra(white))
    alike = -_OF_OVERLAP * np.log(np.maximum(1 - _OVERLAPS, 1e-9))
    costs = of_receiver[:, None] + misfits + alike
    rows = np.unravel_index(costs.argmin(), costs.shape)
    filters = _DEAF[list(rows)] @ white
    in_v = joint_patterns(cov, filters) @ trials.v
    return filters[np.argsort(-np.abs(in_v))], float(misfits[list(rows)].sum())


def _power_costs(spectra: np.ndarray) -> np.ndarray:
    """Return the Gaussian loss per sample, for each pattern that the receiver may have.

    The filter that is deaf to it passes the sender. That and the receiver's own activity each have
    one spectrum, and a power of their own in each trial.
    """
    products = in_parts(spectra[:, :, None] * spectra[:, None].conj(), N_PARTS)
    entries = products.transpose(1, 2, 0, 3).reshape(4, -1)

    def between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        outer = (first[:, :, None] * second[:, None]).reshape(-1, 4)
        return (outer @ entries).reshape(len(first), len(spectra), -1)

    sender, mixture = between(_DEAF, _DEAF).real, between(_PATTERNS, _PATTERNS).real
    pair = PairSpectra(sender, mixture, between(_PATTERNS, _DEAF), spectra.shape[-1])
    costs = np.log(np.sum(pair.cause / pair.mean(pair.cause), axis=2))
    costs += np.log(np.sum(pair.own / pair.mean(pair.own), axis=2))
    return costs.mean(axis=1) + 2 * np.log(pair.weights.sum(axis=(1, 2)))
