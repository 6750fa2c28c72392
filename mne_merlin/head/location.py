"""The place of a source: its coordinates and its name."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.minimum_norm import InverseOperator

from .._files import PathLike
from .._isolation import keeps_log_level
from .._messages import check_type
from .._tables import Summarised
from . import leadfield, source_space
from .inverse import localise

_DIPOLAR = 0.8  # a pattern that one dipole explains less of has no single place


@dataclass(frozen=True, eq=False, repr=False)
class Place(Summarised):
    """Where a source lies.

    Attributes
    ----------
    position : numpy.ndarray, shape (3,)
        The forward model's best-fitting dipole, off the medial wall, in head coordinates in metres.
    mni : numpy.ndarray, shape (3,)
        The same in MNI coordinates, in millimetres, as MNE and papers give them.
    region : str
        The nearest region of the Desikan-Killiany atlas on the template.
    distance_to_cause : float
        From the cause's dipole, in metres. NaN if the cause has no pattern.
    goodness_of_fit : float
        From 0 to 1: the share of the pattern's sum of squares that the dipole explains. NaN with an
        inverse operator, which gives the sLORETA peak instead.
    warnings : list of str
        What makes the place doubtful.
    """

    position: np.ndarray
    mni: np.ndarray
    region: str
    distance_to_cause: float
    goodness_of_fit: float
    warnings: list[str]

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = [("MNI", "({}, {}, {}) mm".format(*(round(value) for value in self.mni)))]
        if np.isfinite(self.distance_to_cause):
            rows.append(("from the cause", f"{1000 * self.distance_to_cause:.0f} mm"))
        if np.isfinite(self.goodness_of_fit):
            rows.append(("dipole fit", f"{self.goodness_of_fit:.0%} of the pattern"))
        return f"MERLiN place | {self.region}", rows + [("warning", text) for text in self.warnings]


def fit_dipoles(
    patterns: np.ndarray, info: mne.Info, head: Any, subjects_dir: PathLike | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's position off the medial wall, in head coordinates, and its fit."""
    check_type("forward", head, mne.Forward | InverseOperator, "an mne.Forward or InverseOperator")
    cortex = source_space.cortical_rows(head, subjects_dir)
    if isinstance(head, InverseOperator):
        peaks = localise(patterns, info, head, "sLORETA").data[cortex].argmax(axis=0)
        return source_space.positions(head)[cortex][peaks], np.full(len(patterns), np.nan)
    fits = leadfield.dipole_grid(head, info).subset(cortex).fit(patterns)
    return fits.positions, fits.goodness.clip(0, 1)


@keeps_log_level()
def locate(
    pattern: np.ndarray,
    cause_pattern: np.ndarray | None,
    info: mne.Info,
    head: Any,
    subjects_dir: PathLike | None,
) -> Place:
    """Return the place of an effect."""
    patterns = np.array([pattern] if cause_pattern is None else [pattern, cause_pattern])
    (position, *cause), goodness = fit_dipoles(patterns, info, head, subjects_dir)
    mni, own_mri = source_space.to_mni(position, head, subjects_dir)
    warnings = []
    if goodness[0] < _DIPOLAR:
        warnings.append("One dipole explains the pattern poorly, so it may have no single place.")
    if not own_mri:
        warnings.append(
            "No MRI was found for this head, so the MNI coordinates and the region are rough: they "
            "take it for the template. Pass subjects_dir if there is one."
        )
    return Place(
        position=position,
        mni=1000 * mni,
        region=source_space.region_at(mni),
        distance_to_cause=float(np.linalg.norm(position - cause[0])) if cause else np.nan,
        goodness_of_fit=float(goodness[0]),
        warnings=warnings,
    )
