"""Other ways to find the effect. Each returns a pattern.

- SPoC is MNE's, with the cause as its target. It takes the first component that is unlike the
  cause, or the one of the first five that best fits the chain.
- ICA is FastICA in the band at three ranks, once with high-power trials scaled down. Of the
  components that are unlike the cause, it takes the one that best fits the chain.
"""

import numpy as np
import scipy.fft
import scipy.signal
from mne.decoding import SPoC
from sklearn.decomposition import FastICA

from .scenarios import Case

_SAME_SOURCE = 0.5  # waveform correlation with the cause


class Components:
    """Band-passed, critically sampled trials in their principal components."""

    def __init__(self, case: Case, v: np.ndarray) -> None:
        data = case.epochs.get_data()
        frequencies = scipy.fft.rfftfreq(data.shape[2], 1 / case.epochs.info["sfreq"])
        inside = (case.band[0] <= frequencies) & (frequencies <= case.band[1])
        # The taper keeps slow drift out of the band, as a filter's padding would.
        data = (data - data.mean(axis=2, keepdims=True)) * scipy.signal.get_window(
            ("tukey", 0.1), data.shape[2]
        )
        data = scipy.fft.irfft(scipy.fft.rfft(data)[:, :, inside])
        data /= data.std()
        variances, axes = np.linalg.eigh(np.cov(np.hstack(list(data))))
        self.axes = axes[:, variances > 1e-10 * variances.max()]
        self.data, self.waveform, self.stim = self.axes.T @ data, v @ data, case.truth.stim
        self.cause = np.log(self.waveform.std(axis=1))

    def choose(self, filters: np.ndarray) -> np.ndarray:
        """Return the pattern of the component, unlike the cause, that best fits the chain."""
        design = np.column_stack(
            [self.cause / self.cause.std(), self.stim, np.ones(len(self.stim))]
        )
        scores = []
        for signal in np.moveaxis(filters @ self.data, 1, 0):
            level = np.log(signal.std(axis=1))
            on_cause, on_stim, _ = np.abs(np.linalg.lstsq(design, level)[0])
            scores.append((on_cause - on_stim / 2) * abs(np.corrcoef(level, self.cause)[0, 1]))
        return self.pattern(filters[np.argmax(np.array(scores) + 2 * self.unlike_cause(filters))])

    def unlike_cause(self, filters: np.ndarray) -> np.ndarray:
        """Return which filters do not carry the cause's waveform."""
        signals = np.hstack(list(filters @ self.data))
        return np.abs(np.corrcoef(self.waveform.ravel(), signals)[0, 1:]) < _SAME_SOURCE

    def pattern(self, w: np.ndarray) -> np.ndarray:
        """Return a filter's Haufe pattern over the channels."""
        return self.axes @ np.einsum("nct,nt->c", self.data, w @ self.data)


def spoc(components: Components) -> dict[str, np.ndarray]:
    """Run MNE's SPoC on the cause. Take its first component unlike the cause, or the best of 5."""
    model = SPoC(n_components=5, rank="full").fit(components.data, components.cause)
    filters = model.filters_[:5]
    first = components.pattern(filters[components.unlike_cause(filters).argmax()])
    return {"SPoC: first": first, "SPoC: best of five": components.choose(filters)}


def ica(components: Components, seed: int) -> dict[str, np.ndarray]:
    """Run FastICA at three ranks, once with loud trials scaled down, and choose a component."""
    data, found = components.data, {}
    loudness = np.sqrt(np.mean((_whitener(data) @ data) ** 2, axis=1, keepdims=True))
    for rank, trials in ((None, data), (40, data), (30, data / loudness)):
        whitener = _whitener(trials)[:rank]
        model = FastICA(whiten=False, max_iter=100, tol=1e-3, random_state=seed)
        model.fit(np.hstack(list(whitener @ trials)).T.astype(np.float32))
        found[f"ICA: {rank}"] = components.choose(model.components_ @ whitener)
    return found


def _whitener(trials: np.ndarray) -> np.ndarray:
    variances, axes = np.linalg.eigh(np.cov(np.hstack(list(trials))))
    return (axes / np.sqrt(variances)).T[::-1]
