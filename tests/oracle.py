"""The paper's formulas in plain NumPy. Nothing here comes from the package."""

import numpy as np


def precision_entries(stim, cause, effect):
    """Return |P(cause, effect)| and |P(S, effect)| of the inverse covariance, with S z-scored."""
    stim = (stim - stim.mean()) / stim.std(ddof=1)
    precision = np.linalg.inv(np.cov([stim, cause, effect]))
    return abs(precision[1, 2]), abs(precision[0, 2])


def basic(data, stim, v, w):
    dependence, direct_path = precision_entries(stim, data @ v, data @ w)
    return dependence - direct_path


def coefficients(data, w, sfreq, fmin, fmax):
    """Return the band's Fourier coefficients of the filtered trials, centred and Hann-windowed."""
    signals = w @ data
    n_times = signals.shape[1]
    centred = signals - signals.mean(axis=1, keepdims=True)
    spectrum = np.fft.fft(centred * np.hanning(n_times))
    first, last = (int(np.floor(f * n_times / sfreq)) for f in (fmin, fmax))
    return spectrum[:, first : last + 1] / n_times


def log_bandpower(coefs):
    return np.log(np.abs(coefs)).mean(axis=1)


def imaginary_coherency(first, second):
    """Return one value per bin, from means over the trials."""
    cross = np.mean(first * second.conj(), axis=0)
    powers = np.mean(np.abs(first) ** 2, axis=0) * np.mean(np.abs(second) ** 2, axis=0)
    return cross.imag / np.sqrt(powers)


def bandpower(name, data, stim, v, w, *band):
    """Return the objective "bp" or "bp+". ``band`` is (sfreq, fmin, fmax)."""
    cause, effect = coefficients(data, v, *band), coefficients(data, w, *band)
    dependence, direct_path = precision_entries(stim, log_bandpower(cause), log_bandpower(effect))
    if name == "bp+":
        dependence *= abs(imaginary_coherency(cause, effect).sum())
    return dependence - direct_path
