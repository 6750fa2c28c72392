"""Whether the effect follows the cause's own bursts, which effort cannot make it do.

Effort, arousal and a wrong label last a whole trial. So they pass on only the part of the cause's
power that both halves of a trial share, and the mediated share that they give is at most the
cause's split-half reliability. A link passes on the rest as well.

Two rhythms can also burst together with no link. That shows in their slope within trials, so only
what lies beyond that slope counts here. A link that does act within trials is known by its delay.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from .. import limits
from ..signals.spectra import Band
from ..utils.linear import residuals, span
from .paths import Path, Quantity
from .share import Ratio, Reliability

BURSTINESS, BURST_SHARE = "burstiness", "burst_share"  # rows of the table
_N_COSINES = 2  # early against late, and the middle against the ends; faster ones show less


class Bursts(NamedTuple):
    """What a verdict needs to know of them."""

    burstiness: Quantity = Quantity()  # NaN if the cause has no waveform
    share: Quantity = Quantity()  # as from `burst_share`
    shared: bool = False  # whether the two sources are coupled within trials, as far as matters

    @property
    def can_tell(self) -> bool:
        """Whether the cause has any. If not, no data can tell effort from a chain."""
        found = self.burstiness
        return bool(found.estimate > limits.LEAST_BURSTINESS and found.p < limits.DESIGN_LEVEL)

    def rows(self) -> dict[str, Quantity]:
        """Return its rows of the table."""
        rows = {BURSTINESS: self.burstiness} if np.isfinite(self.burstiness.estimate) else {}
        return rows | ({BURST_SHARE: self.share} if self.can_tell else {})


def burstiness(spectra: np.ndarray, band: Band, *given: np.ndarray) -> Path:
    """Return how much a signal's power changes within trials, over what a stationary one's would.

    ``spectra`` is (n_trials, n_bins). The changes are slow contrasts of each trial's power, as
    parts of its total, so that no artefact counts for much. For Gaussian noise of the same spectrum
    and the same mean time course, their variance follows from the spectrum's autocorrelation.
    """
    n_trials, n_bins = spectra.shape
    dof = n_trials - span(*given).shape[1]
    if n_bins <= _N_COSINES or dof < 1:
        return Path(np.array(np.nan), np.array(np.nan), 1)
    sizes = np.maximum(np.linalg.norm(spectra, axis=1), 1e-300)
    spectra = spectra / sizes[:, None]
    size = scipy.fft.next_fast_len(2 * n_bins)
    powers = np.abs(scipy.fft.ifft(spectra, size, norm="ortho")) ** 2
    course = powers.mean(axis=0)

    elapsed = np.minimum((np.arange(size) + 0.5) * band.n_fft / size / band.n_times, 1)
    contrasts = np.cos(np.pi * np.outer(np.arange(1, _N_COSINES + 1), elapsed))
    contrasts -= (contrasts @ course)[:, None]
    spectrum = np.mean(np.abs(spectra) ** 2, axis=0)
    overlaps = scipy.fft.ifft(np.abs(scipy.fft.fft(spectrum, size)) ** 2).real
    of_total, *of_contrasts = (
        np.abs(scipy.fft.fft(np.vstack([course, contrasts * course]))) ** 2 @ overlaps
    )
    # A steady oscillator's total varies less than that of noise does.
    of_total = min(of_total, np.var(residuals(2 * np.log(sizes), *given)))
    expected = np.array(of_contrasts) / (1 + of_total)

    changes = residuals(powers @ contrasts.T, *given)
    ratios = np.mean(changes**2 / expected, axis=1) * n_trials / dof
    return Path(ratios.mean(), ratios.var() / dof, dof)


def against_stationary(found: Path) -> Quantity:
    """Return a burstiness with its interval, and a test that it is over 1."""
    excess = found._replace(estimate=found.estimate - 1).positive()
    return excess.shifted(1)._replace(p=excess.p)


def without_a_link(total: np.ndarray, within: np.ndarray, reliability: np.ndarray) -> np.ndarray:
    """Return the largest indirect effect that effort and shared bursts could give together.

    ``within`` is the indirect effect that the slope within trials implies. Both it and the total
    effect have the sign that makes a chain's positive.
    """
    return reliability * total + (1 - reliability) * within


def burst_share(excess: Path, in_full: float, p: float) -> Quantity:
    """Return the part of the cause's bursts that the effect follows from trial to trial.

    It is 0 under effort, and 1 if the effect follows each trial's whole power. ``excess`` is the
    indirect effect beyond `without_a_link`, and ``in_full`` is what such a chain would give.
    """
    return excess.times(1 / in_full if in_full > 0 else np.nan).tested()._replace(p=p)


def of_session(ratio: Ratio, within: Path, reliability: Reliability) -> Quantity:
    """Return the `burst_share` in one session, with a test that it exceeds `limits.LEAST_BURSTS`.

    By chance, the share between trials and the reliability rise together. To leave that out is
    cautious.
    """
    r, total, shared = reliability.estimate, ratio.total, max(float(within.estimate), 0.0)
    excess = ratio.mediated - without_a_link(np.array(total), np.array(shared), np.array(r))

    def beyond(part: float) -> Path:
        variance = ratio.mediated_variance + (r + part * (1 - r)) ** 2 * ratio.total_variance
        variance += (1 - r) ** 2 * within.variance
        variance += ((1 - part) * total - shared) ** 2 * reliability.variance
        return Path(excess - part * (1 - r) * total, np.array(variance), ratio.dof)

    return burst_share(beyond(0), (1 - r) * total, beyond(limits.LEAST_BURSTS).positive().p)


def are_shared(within: Path, total: float) -> bool:
    """Return whether the slope within trials is shown, and gives much of the total effect."""
    is_shown = within.positive().p <= limits.USUAL_LEVEL / 2
    return bool(is_shown and within.estimate >= limits.LEAST_WITHIN * total)


# --- Brief transients in both sources at once, such as epileptic spikes.

_AROUND, _TOGETHER = 0.25, 0.1  # s: the background of a transient, and the longest lag between two


def shared_transients(
    cause: np.ndarray, cause_band: Band, effect: np.ndarray, band: Band
) -> tuple[int, np.ndarray]:
    """Count the trials with a transient in both signals, and return which are free of any.

    The signals are complex coefficients. A trial is free only if it is so by a wide margin.
    """
    times, heights = np.swapaxes([_peaks(cause, cause_band), _peaks(effect, band)], 0, 1)
    in_both = (heights.min(axis=0) > limits.TRANSIENT) & (np.ptp(times, axis=0) <= _TOGETHER)
    return int(in_both.sum()), heights.max(axis=0) <= limits.TRANSIENT / 2


def _peaks(spectra: np.ndarray, band: Band) -> tuple[np.ndarray, np.ndarray]:
    """Return when each trial's power peaks, in seconds, and how far over the median around it."""
    size, period = scipy.fft.next_fast_len(2 * band.n_bins), band.n_fft / band.sfreq
    powers = np.abs(scipy.fft.ifft(spectra, size)) ** 2
    peaks, reach = powers.argmax(axis=1), int(np.ceil(_AROUND / period * size))
    around = np.take_along_axis(powers, (peaks[:, None] + np.arange(-reach, reach + 1)) % size, 1)
    heights = powers.max(axis=1) / np.maximum(np.median(around, axis=1), 1e-300)
    return band.start / band.sfreq + peaks / size * period, heights
