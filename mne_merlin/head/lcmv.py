"""LCMV filters for many dipoles at once."""

import mne
import numpy as np

from ..checking.channels import type_scales
from ..core.measuring.space import data_space


def lcmv_filters(cov: np.ndarray, gain: np.ndarray, info: mne.Info, reg: float) -> np.ndarray:
    """Return a filter for each dipole of ``gain``, (n_dipoles, n_orientations, n_channels).

    ``reg`` is the diagonal loading, as a share of the mean variance.
    """
    scales = type_scales(info, np.diag(cov))
    cov, fields = cov / np.outer(scales, scales), gain / scales
    basis = data_space(cov, np.zeros(len(cov)), np.arange(len(cov)), None).basis
    basis = np.linalg.qr(basis)[0]
    loading = reg * np.trace(cov) / len(cov) * np.eye(basis.shape[1])
    precision = basis @ np.linalg.inv(basis.T @ cov @ basis + loading) @ basis.T
    oriented = fields[:, 0] if fields.shape[1] == 1 else _loudest(fields, precision)
    return oriented @ precision / scales


def _loudest(fields: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Among each dipole's audible orientations, take that with the most power per unit noise."""
    _, strengths, axes = np.linalg.svd(fields, full_matrices=False)
    silent = strengths < 1e-4 * strengths[:, :1]
    passed = axes @ precision @ axes.transpose(0, 2, 1)
    passed += 1e6 * np.trace(precision) * silent[:, :, None] * np.eye(fields.shape[1])
    return (np.linalg.eigh(passed)[1][:, None, :, 0] @ axes)[:, 0]
