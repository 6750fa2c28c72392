"""Say what padding and dropouts were found, and refuse those that leave too little to measure."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..core.measuring.gaps import Gaps, runs
from ..core.measuring.spectra import Band

_MOST = 0.5  # of a window, that may be filled from the rest
_STRAY = 0.01  # of the trials, that may lack more: too few to move a contrast
_NOTABLE = 0.02  # of all samples; the padded end of a recording stays below
_DROPOUT = 0.1  # of the window; rounding and brief clipping stay below
_N_NAMED = 5


def watch_for_gaps(shape: tuple[int, int], bands: Sequence[Band]) -> Gaps:
    """Return what fills the gaps in the stretch that these bands' windows cover."""
    return Gaps(shape, min(band.start for band in bands), max(band.stop for band in bands))


def check_gaps(gaps: Gaps, bands: Sequence[Band], times: np.ndarray) -> None:
    """Raise if most of any band's window was flat in more than a stray trial."""
    for start, stop in {(band.start, band.stop) for band in bands}:
        inside = slice(start - gaps.start, stop - gaps.start)
        flat = {index: gaps.found[index][inside] for index in sorted(gaps.found)}
        lost = [index for index in flat if flat[index].mean() > _MOST]
        if len(lost) <= _STRAY * len(gaps.stuck):
            continue
        remedy = "Drop those epochs"
        if len(clear := runs(~np.any(list(flat.values()), axis=0))):
            first, end = start + clear[np.diff(clear).argmax()]
            remedy += f", or analyse only tmin={times[first]:.3g} to tmax={times[end - 1]:.3g}"
        raise ValueError(
            f"epochs is flat on every channel, as from padding or a dropout, for over {_MOST:.0%} "
            f"of the window in {len(lost)} epoch(s) ({_some(lost)}), which leaves too little to "
            f"measure their power. {remedy}."
        )


def gap_warnings(gaps: Gaps, names: Sequence[str]) -> list[str]:
    """Return warnings if much was filled, or if single channels stand still in some trials."""
    found = []
    filled = sum(flat.mean() for flat in gaps.found.values()) / len(gaps.stuck)
    if filled > _NOTABLE:
        found.append(
            f"{len(gaps.found)} epoch(s) ({_some(sorted(gaps.found))}) have flat stretches, as "
            f"from padding, that make up {filled:.0%} of the data. Their power was measured on the "
            "rest of each trial. If the trials' lengths depend on the stimulus, choose a window "
            "that all of them fill."
        )
    dropped = gaps.stuck > gaps.stuck.min(axis=0) + _DROPOUT
    if dropped.any():
        channels = np.array(names)[dropped.any(axis=0)]
        trials = np.flatnonzero(dropped.any(axis=1))
        found.append(
            f"{len(channels)} channel(s) ({_some(channels)}) have flat stretches in {len(trials)} "
            f"epoch(s) ({_some(trials)}), as from a dropout or clipping. That can pass for a "
            "change of power. Mark the channels as bad, or drop those epochs."
        )
    return found


def _some(items: Iterable[object]) -> str:
    texts = list(map(str, items))
    return ", ".join(texts[:_N_NAMED] + ["..."] * (len(texts) > _N_NAMED))


def without_gaps(
    trials: Iterable[np.ndarray], shape: tuple[int, int], band: Band, times: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield each trial with its gaps filled, and then check them. ``shape`` is as in `Gaps`."""
    gaps = watch_for_gaps(shape, [band])
    yield from (gaps.fill(index, trial) for index, trial in enumerate(trials))
    check_gaps(gaps, [band], times)
