"""Tell a brain source from an eye or a muscle."""

from dataclasses import dataclass

import numpy as np

from ... import limits
from ..measuring.tilt import Spectra
from .dipoles import DipoleGrid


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
