"""Find a candidate effect: in epochs, or in one value per sample and feature."""

from .arrays import fit
from .epochs import fit_effects, fit_epochs

__all__ = ["fit", "fit_effects", "fit_epochs"]
