"""The one pass over the data, and what is kept of each trial."""

import threading
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

import numpy as np

from .. import limits
from ..utils.parallel import single_threaded, thread_budget
from .coherence import PairSpectra
from .covariances import Covariances, data_space, factor
from .spectra import Band, as_complex

# --- Fill the stretches of a trial that hold no signal, such as padding or a dropout.
# Left as they are, they would lower the trial's power, and their edges would raise it. A mirror
# image of the signal beside them has the same power, in every source and band.

_N_PROBES = 128  # at most, evenly spread over the window; looking at every sample costs a pass
_N_BENDS = 4  # second differences that are summed at least, so that no sum is small by chance
_FLAT = 0.01  # of the usual roughness: padding that was then filtered is not exactly constant
_USUAL = 0.75  # quantile of a trial's roughness, above any padding that can be filled
_GOES_ON = 0.2  # of the roughness beside an artefact: with less, the signal has stopped there too
_ROUNDING = 1e-6  # of the loudest direction: under it lies what a reference has removed
_SHORTEST_GAP = 0.015  # of the window; a shorter gap changes the amplitude by under 1%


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
        gaps = gaps[np.diff(gaps)[:, 0] >= max(_N_BENDS, _SHORTEST_GAP * window.shape[1])]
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


# --- Whether a source's spectrum rises with frequency, as a muscle's does, or falls.

LOW, HIGH = (7.0, 15.0), (30.0, 45.0)  # Hz: where rhythms peak, and muscles under any mains
_SHORTEST, _LONGEST = 0.25, 4.0  # s of a trial: what resolves these bands, and all that is needed
_ENOUGH = 120.0  # s in all
_PER_CHANNEL = 2  # coefficients; with fewer, a covariance cannot be inverted reliably


@dataclass(frozen=True)
class Spectra:
    """Whiteners of the spectral densities at `LOW` and `HIGH`."""

    low: np.ndarray
    high: np.ndarray
    typical: float  # the ratio of the second density to the first, in the median direction

    def tilts(self, patterns: np.ndarray) -> np.ndarray:
        """Return for each row 1 if its source's spectrum rises, -1 if it falls steeply, or 0.

        A density is the least that any filter passes which keeps the pattern (Capon's estimate),
        since a filter made for one band lets other sources through in another.
        """
        low, high = (np.sum((patterns @ each) ** 2, axis=1) for each in (self.low, self.high))
        ratios = low / np.maximum(high, 1e-300)
        falling = ratios < min(limits.FALLING, limits.ABOVE_TYPICAL * self.typical)
        rising = ratios > np.clip(limits.FLATTER * self.typical, *limits.FLAT_BOUNDS)
        return rising.astype(int) - falling


class Tilt:
    """The covariances at `LOW` and `HIGH`, from a sample of the trials. Threads may add at once."""

    def __init__(self, shape: tuple[int, int], projector: np.ndarray | None, window: Band) -> None:
        n_trials, n_channels = shape
        n_times = min(window.n_times, round(_LONGEST * window.sfreq))
        self._band = Band(window.sfreq, LOW[0], HIGH[1], window.start, window.start + n_times)
        self._every = max(1, int(n_trials * n_times / window.sfreq / _ENOUGH))
        frequencies = np.tile(self._band.frequencies, 2)
        self._parts = frequencies <= LOW[1], frequencies >= HIGH[0]
        self._projector, self._adding = projector, threading.Lock()
        self._covs, self._counts = np.zeros((2, n_channels, n_channels)), np.zeros(2)

    @staticmethod
    def can_measure(window: Band, highpass: float, lowpass: float) -> bool:
        """Return whether data with this passband show both bands in this window."""
        passed = highpass <= LOW[0] and np.mean(HIGH) < lowpass and HIGH[1] <= window.sfreq / 2
        return bool(passed) and window.n_times >= _SHORTEST * window.sfreq

    def add(self, index: int, signals: np.ndarray) -> None:
        """Measure one trial, if it belongs to the sample."""
        if index % self._every:
            return
        coefs = self._band.transform(signals)
        coefs = coefs if self._projector is None else self._projector @ coefs
        parts = [coefs[:, chosen] for chosen in self._parts]
        covs = [part @ part.T for part in parts]
        with self._adding:
            self._covs += covs
            self._counts += [part.shape[1] for part in parts]

    def spectra(self, channel_types: np.ndarray) -> "Spectra | None":
        """Return what the trials showed, or None if they were too few for the channels."""
        whiteners = []
        for cov, count in zip(self._covs, self._counts):
            space = data_space(cov, channel_types)
            if count < _PER_CHANNEL * space.rank or not space.rank:
                return None
            whiteners.append(space.whitener * np.sqrt(count - space.rank + 1))  # unbiased
        low, high = whiteners
        typical = np.median(np.linalg.eigvalsh(low.T @ self._covs[1] @ low)) / self._counts[1]
        return Spectra(low, high, float(typical))


# --- The one pass over the data.

_MAX_THREADS = 4  # the pass is bound by memory beyond this
_THREADED_SAMPLES = 200_000  # shorter trials are done before a thread wakes


class Summary:
    """What is kept of each trial in one band. No filter is needed for it.

    The channels are ``projector @ signals``, or the signals themselves with no projector. ``shape``
    is (n_trials, n_channels). ``waveforms`` asks for the Fourier coefficients. ``means`` holds
    orthonormal weights over the trials in its columns, and ``evoked`` is the sum of the trials'
    coefficients under each. A NaN in a trial makes its factor NaN too. ``witnesses`` are the rows
    of further channels, such as an ECG, whose cross-spectra with all channels are summed.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        projector: np.ndarray | None,
        band: Band,
        waveforms: bool = True,
        means: np.ndarray | None = None,
        witnesses: np.ndarray | None = None,
    ) -> None:
        n_trials, n_channels = shape
        self.band, self._projector, self._adding = band, projector, threading.Lock()
        self._means = np.empty((n_trials, 0)) if means is None else means
        n_coefs = 2 * band.n_bins
        self.covs = Covariances(np.empty((n_trials, min(n_coefs, n_channels), n_channels)))
        self.coefs = self._room_for_coefs(shape, n_coefs if waveforms or band.paper else 0)
        self.evoked = np.zeros((self._means.shape[1], n_channels, n_coefs))
        self.witnesses = np.empty(0, int) if witnesses is None else witnesses
        # Each witness counts twice: as it is, and a quarter of a cycle later.
        self.with_witnesses = np.zeros(
            (n_channels + 2 * len(self.witnesses), 2 * len(self.witnesses))
        )

    def _room_for_coefs(self, shape: tuple[int, int], n_coefs: int) -> np.ndarray:
        if self.band.paper or not n_coefs:
            return np.empty((*shape, n_coefs))
        if n_coefs <= shape[1]:  # so few are their own factor
            return self.covs.factors.transpose(0, 2, 1)
        return np.empty((*shape, n_coefs), np.float32)  # reading them is most of the work

    def add(self, index: int, signals: np.ndarray, whole: np.ndarray | None = None) -> None:
        """Measure one trial, whose ``whole`` has all channels. Threads may do this at once."""
        coefs = self.band.transform(signals)
        coefs = coefs if self._projector is None else self._projector @ coefs
        self.covs.factors[index] = factor(coefs)
        if self.coefs.size:
            self.coefs[index] = coefs
        products: np.ndarray | float = 0.0
        if whole is not None and len(self.witnesses):
            own = np.nan_to_num(self.band.transform(whole[self.witnesses]), posinf=0, neginf=0)
            real, imaginary = np.split(own, 2, axis=1)
            own = np.vstack([own, np.hstack([-imaginary, real])])
            products = np.vstack([coefs, own]) @ own.T
        with self._adding:
            self.with_witnesses += products
            for total, weight in zip(self.evoked, self._means[index]):
                total += weight * coefs


def measure(
    blocks: Iterable[np.ndarray],
    rows: np.ndarray,
    summaries: Sequence[Summary],
    gaps: Gaps,
    tilt: Tilt | None = None,
) -> None:
    """Add these rows of each trial, in blocks of (n_trials, n_rows, n_times), to each summary."""
    take = slice(rows[0], rows[-1] + 1) if np.all(np.diff(rows) == 1) else rows  # a slice is free

    @np.errstate(invalid="ignore", over="ignore")
    def add(index: int, trial: np.ndarray) -> None:
        signals = gaps.fill(index, trial[take])
        for summary in summaries:
            summary.add(index, signals, trial)
        if tilt is not None:
            tilt.add(index, signals)

    n_threads = min(thread_budget(), _MAX_THREADS)
    longest = max(summary.band.n_times for summary in summaries)
    threaded = n_threads > 1 and len(rows) * longest >= _THREADED_SAMPLES
    done = 0
    with single_threaded(), ThreadPoolExecutor(n_threads) as pool:
        for block in blocks:
            indices = range(done, done + len(block))
            list(pool.map(add, indices, block) if threaded else map(add, indices, block))
            done += len(block)


# --- The per-trial summaries that everything else works on.

_PER_TRIAL = {"per_trial": True}


class CauseSignal(NamedTuple):
    """What a filter passes of the cause's band. `Trials` describes the fields."""

    cause: np.ndarray
    cause_covs: np.ndarray
    cause_coefs: np.ndarray

    @classmethod
    def through(cls, v: np.ndarray, summary: Summary, scale: float) -> "CauseSignal":
        """Apply the filter. Its log-bandpower is that of ``scale * v``."""
        covs, band, outputs = summary.covs, summary.band, summary.covs.outputs(v)
        coefs = (v.astype(summary.coefs.dtype) @ summary.coefs).astype(float)
        level = band.log_amplitude(coefs) if band.paper else covs.levels(v)
        return cls(level + np.log(scale), (outputs[:, None] @ covs.factors)[:, 0], coefs)

    @classmethod
    def of_values(cls, values: np.ndarray, n_channels: int) -> "CauseSignal":
        """Return a cause that was computed elsewhere, and has no waveform."""
        return cls(values, *(np.zeros((len(values), width)) for width in (n_channels, 0)))


def lagged_with(v: np.ndarray | None, coefs: np.ndarray) -> np.ndarray:
    """Return `Trials.lagged`."""
    if v is None:
        return np.zeros(coefs.shape[:2])
    real, imaginary = np.split(v.astype(coefs.dtype) @ coefs, 2, axis=1)
    turned = np.hstack([imaginary, -real])
    size = np.abs(turned).max() or 1.0  # or the products of tesla would vanish in single precision
    return (coefs @ (turned / size)[:, :, None])[:, :, 0].astype(float) * size


@dataclass(frozen=True)
class Trials:
    """Band summaries of a session, trials first. Indexing it gives those of some trials."""

    band: Band
    cause_band: Band
    v: np.ndarray | None  # None if the cause was computed elsewhere
    channel_types: np.ndarray
    stim: np.ndarray = field(metadata=_PER_TRIAL)  # (n_trials, n_contrasts)
    conditions: np.ndarray = field(metadata=_PER_TRIAL)  # as from `condition_means`
    covariates: np.ndarray = field(metadata=_PER_TRIAL)  # (n_trials, n_covariates)
    covs: Covariances = field(metadata=_PER_TRIAL)
    cause: np.ndarray = field(metadata=_PER_TRIAL)
    # Each channel's covariance with the cause's waveform, in the cause's band.
    cause_covs: np.ndarray = field(metadata=_PER_TRIAL)
    # Each channel's imaginary cross-spectrum with that waveform, summed over the effect's band.
    lagged: np.ndarray = field(metadata=_PER_TRIAL)
    # (n_trials, n_channels, 2 * n_bins) as from `Band.transform`
    coefs: np.ndarray = field(metadata=_PER_TRIAL)
    cause_coefs: np.ndarray = field(metadata=_PER_TRIAL)  # those of that waveform, in its own band

    def __len__(self) -> int:
        return len(self.covs)

    def __getitem__(self, index: np.ndarray | slice) -> "Trials":
        names = [item.name for item in fields(self) if item.metadata]
        return replace(self, **{name: getattr(self, name)[index] for name in names})

    @property
    def shares_band(self) -> bool:
        """Whether the cause is a waveform's power in the effect's own band and window."""
        return self.v is not None and self.band == self.cause_band

    @property
    def shares_waveform(self) -> bool:
        """Whether most of the effect's band is the cause's too, so that a signal could pass."""
        band, other = self.band, self.cause_band
        common = min(band.fmax, other.fmax) - max(band.fmin, other.fmin)
        return self.v is not None and band.n_bins > 1 and 2 * common > band.fmax - band.fmin

    @property
    def precedes_cause(self) -> bool:
        """Whether the effect's window ends at or before the first sample of the cause's."""
        return self.v is not None and self.band.stop - 1 <= self.cause_band.start

    def effect(self, w: np.ndarray) -> np.ndarray:
        """Return the log-bandpower of the source that the filter ``w`` extracts."""
        if self.band.paper:
            return self.band.log_amplitude(w @ self.coefs)
        return self.covs.levels(w)

    def spectra(self, filters: np.ndarray) -> np.ndarray:
        """Return the complex coefficients that one or more filters pass, with the bins last."""
        return as_complex(filters.astype(self.coefs.dtype) @ self.coefs)

    def induced(self, filters: np.ndarray) -> np.ndarray:
        """Return `spectra` without each condition's mean waveform.

        Two sources that lock to the stimulus are coherent without any link.
        """
        return as_complex(self._induced(filters))

    def _induced(self, filters: np.ndarray) -> np.ndarray:
        coefs = filters.astype(self.coefs.dtype) @ self.coefs
        means, by_trial = self.conditions.astype(coefs.dtype), coefs.reshape(len(self), -1)
        by_trial -= means @ (means.T @ by_trial)
        return coefs

    def pairs(self, cause: np.ndarray, effects: np.ndarray) -> PairSpectra:
        """Return the `induced` spectra of one filter with another, or with each of several."""
        filters = self.covs.standardised(
            np.vstack([cause, effects])
        )  # for single precision's range
        precision = complex if effects.ndim == 1 else np.complex64
        spectra = as_complex(self._induced(filters), precision).swapaxes(0, 1)
        return PairSpectra.of(spectra[0], spectra[1:] if effects.ndim > 1 else spectra[1])

    def unit_lagged(self) -> np.ndarray | None:
        """Return ``lagged`` as a cause of unit mean power would give it, if it has a waveform."""
        return None if self.v is None else self.lagged / np.sqrt(self.v @ self.covs.mean @ self.v)

    def coherency(self, w: np.ndarray) -> complex:
        """Return the band's coherency between the cause's waveform and that of ``w``."""
        if self.v is None:
            return complex(np.nan, np.nan)
        cov = self.covs.mean
        cross = complex(self.v @ cov @ w, self.lagged.mean(axis=0) @ w)
        return cross / np.sqrt((self.v @ cov @ self.v) * (w @ cov @ w))
