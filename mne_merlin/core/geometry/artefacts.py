"""Tell a brain source from an eye or a muscle."""

from dataclasses import dataclass

import numpy as np

from ..measuring.tilt import Spectra
from .dipoles import DipoleGrid

_MIN_FIT = 0.6  # a pattern that nothing explains this well is not named
# The brain must leave more unexplained than an artefact does: this many times as much, and this
# share more. A shallow rhythm is nearly as focal as a muscle, so that takes a wide margin. The eyes
# lie just under the frontal lobes, so no wide margin is to be had.
_MARGINS = {"muscle": (2.0, 0.01), "eye": (1.2, 0.001)}
_TIE = 0.005  # the margin where the spectrum already speaks for a muscle
_NO_DIPOLE = 0.1  # left unexplained by the brain; a wrong head leaves a fifth of that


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
        factors, floors = np.array([_MARGINS[kind] for kind in kinds]).T[:, :, None]
        clear = (table < 1 - _MIN_FIT) & (brain > factors * table + floors)
        muscle = clear[kinds.index("muscle")]
        muscle &= tilts >= 0
        muscle |= (tilts > 0) & (
            brain > np.minimum(_NO_DIPOLE, table[kinds.index("muscle")] + _TIE)
        )
        best = np.where(clear, table, np.inf).argmin(axis=0)
        return [kinds[row] if flag else None for row, flag in zip(best, clear.any(axis=0))]
