"""What a simulation knows about its data."""

from dataclasses import dataclass, field

import mne
import numpy as np
import pandas as pd

from ..utils.linear import cosine


@dataclass(eq=False, repr=False)
class Truth:
    """What was planted.

    The sources are ``"cause"``, ``"effect"`` (then ``"effect 2"``, ...), ``"direct"``, which the
    stimulus drives, and ``"confounded"``, which shares a hidden driver with the cause. A patch
    adds ``"patch 1"``, ... `link_sources` has the first two only.

    Attributes
    ----------
    stim : numpy.ndarray, shape (n_trials,)
        The stimulus, which is also the metadata column ``"stim"``.
    v : numpy.ndarray, shape (n_channels,)
        An LCMV filter for the cause, with 5% loading, from the calibration trials. In
        `link_sources`, the cause's unmixing row.
    levels : pandas.DataFrame
        Each source's level in each trial. Its amplitude is exp(depth * level). In `link_sources`,
        the log-bandpower after linking.
    patterns : dict of numpy.ndarray
        Each source's topography.
    positions : dict of numpy.ndarray
        Each source's head coordinates, in metres.
    calibration : mne.Epochs | None
        Up to 60 other trials of the same network, for making filters of your own. None in
        `link_sources`.
    artefact_trials : numpy.ndarray
        The indices of the trials with artefacts.
    scales : numpy.ndarray, shape (n_channels,)
        The background's amplitude in each channel's type, which makes the types comparable.
    waveforms : dict of numpy.ndarray
        The signals of the cause and the effect, as (n_trials, n_times), in arbitrary units.
    """

    stim: np.ndarray
    v: np.ndarray
    levels: pd.DataFrame
    patterns: dict[str, np.ndarray]
    positions: dict[str, np.ndarray]
    calibration: mne.BaseEpochs | None
    artefact_trials: np.ndarray
    scales: np.ndarray
    waveforms: dict[str, np.ndarray] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Truth | {len(self.stim)} trials, sources: {', '.join(self.patterns)}>"

    def similarity(self, pattern: np.ndarray, source: str = "effect") -> float:
        """Compare a recovered pattern with a planted topography.

        Parameters
        ----------
        pattern : numpy.ndarray, shape (n_channels,)
            Such as ``result.pattern``.
        source : str
            The planted source.

        Returns
        -------
        cosine : float
            From 0 to 1. The benchmarks count more than 0.9 as a hit.
        """
        return float(cosine(pattern / self.scales, self.patterns[source] / self.scales))
