"""Fill the stretches of a trial that hold no signal, such as padding or a dropout.

Left as they are, they would lower the trial's power, and their edges would raise it. A mirror image
of the signal beside them has the same power, in every source and band.
"""

import numpy as np

_N_PROBES = 128  # at most, evenly spread over the window; looking at every sample costs a pass
_N_BENDS = 4  # second differences that are summed at least, so that no sum is small by chance
_FLAT = 0.01  # of the usual roughness: padding that was then filtered is not exactly constant
_USUAL = 0.75  # quantile of a trial's roughness, above any padding that can be filled
_GOES_ON = 0.2  # of the roughness beside an artefact: with less, the signal has stopped there too
_ROUNDING = 1e-6  # of the loudest direction: under it lies what a reference has removed
_SHORTEST = 0.015  # of the window; a shorter gap changes the amplitude by under 1%


class Gaps:
    """The gaps of each trial from sample ``start`` to ``stop``. Threads may fill trials at once."""

    def __init__(self, shape: tuple[int, int], start: int, stop: int) -> None:
        self.start, self.stop = start, stop
        self.found: dict[int, np.ndarray] = {}  # by trial: whether each sample lay in a gap
        self.stuck = np.zeros(shape)  # the share of the window in which each row does not change
        self._n_bends = min(-(-_N_BENDS // shape[1]), stop - start - 2)
        self._step = -(-(stop - start) // _N_PROBES)

    def fill(self, index: int, signals: np.ndarray) -> np.ndarray:
        """Return the trial as it is, or a copy with its gaps filled."""
        window = signals[:, self.start : self.stop]
        probed = self._roughness(window, self._step)
        limit = _FLAT * np.sort(probed)[int(_USUAL * (len(probed) - 1))]
        suspect = np.any(probed <= limit) and np.isfinite(window).all()
        if suspect and len(gaps := self._locate(window, limit)):
            signals = signals.copy()
            window = signals[:, self.start : self.stop]
            self.found[index] = flat = np.zeros(window.shape[1], bool)
            for first, stop in gaps:
                flat[first:stop] = True
            _mirror(window, flat)
        here, following = window[:, : -1 : self._step], window[:, 1 :: self._step]
        unchanged = (here == following)[:, 1:] & (here[:, 1:] == here[:, :-1])
        self.stuck[index] = unchanged.mean(axis=1)
        return signals

    def _roughness(self, window: np.ndarray, step: int) -> np.ndarray:
        """Return the size of the second differences from every ``step``-th sample on."""
        span = window.shape[1] - self._n_bends - 1
        at = [window[:, shift : span + shift : step] for shift in range(self._n_bends + 2)]
        bends = (at[k] - 2 * at[k + 1] + at[k + 2] for k in range(self._n_bends))
        return np.sum([np.abs(each).sum(axis=0) for each in bends], axis=0)

    def _locate(self, window: np.ndarray, limit: float) -> np.ndarray:
        """Return each gap's first sample and its end, in rows."""
        gaps = runs(self._roughness(window, 1) <= limit)
        gaps = gaps[np.diff(gaps)[:, 0] >= max(_N_BENDS, _SHORTEST * window.shape[1])]
        gaps += [0, self._n_bends + 1]
        return gaps[:0] if len(gaps) and _only_lack_an_artefact(window, gaps) else gaps


def _only_lack_an_artefact(window: np.ndarray, gaps: np.ndarray) -> bool:
    """Return whether these stretches are quiet only in the few directions where the rest is loud.

    An artefact has a field of its own. Away from that, the signal goes on as before, while padding
    is flat in every direction.
    """
    bends, quiet = np.diff(window, 2), np.zeros(window.shape[1] - 2, bool)
    for first, stop in gaps:
        quiet[first : stop - 2] = True
    bends /= np.maximum(np.abs(bends).max(axis=1, keepdims=True), 1e-300)
    axes, sizes, _ = np.linalg.svd(bends[:, ~quiet], full_matrices=False)
    rank = int(np.sum(sizes > _ROUNDING * sizes.max(initial=0)))
    if rank < 2:
        return False
    beside = np.linalg.norm(axes[:, rank // 2 : rank].T @ bends, axis=0)
    return bool(np.median(beside[quiet]) > _GOES_ON * np.median(beside[~quiet]))


def runs(marked: np.ndarray) -> np.ndarray:
    """Return the start and the end of each run of True, in rows."""
    return np.flatnonzero(np.diff(np.r_[False, marked, False])).reshape(-1, 2)


def _mirror(window: np.ndarray, flat: np.ndarray) -> None:
    """Fill the flat samples in place, each gap from the longer of the stretches beside it."""
    live = runs(~flat)
    for first, stop in runs(flat) if len(live) else []:
        before = sum(first - begin for begin, end in live if end == first)
        after = sum(end - stop for begin, end in live if begin == stop)
        if before >= after:
            _extend(window[:, first - before :], before, stop - first)
        else:
            _extend(window[:, : stop + after][:, ::-1], after, stop - first)


def _extend(signals: np.ndarray, n_live: int, n_flat: int) -> None:
    """Continue the first samples over the next, and tilt that to meet whatever follows."""
    mirrored = np.pad(signals[:, :n_live], ((0, 0), (0, n_flat + 1)), "reflect")[:, n_live:]
    if signals.shape[1] > (stop := n_live + n_flat):
        mirrored += np.outer(signals[:, stop] - mirrored[:, -1], np.linspace(0, 1, n_flat + 1))
    signals[:, n_live:stop] = mirrored[:, :-1]
