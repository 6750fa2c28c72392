"""The paper's synthetic data and its two measures of error."""

from typing import Any, NamedTuple

import mne
import numpy as np
import scipy.special
import scipy.stats

from ..inputs.bands import make_band
from ..inputs.filters import vector
from ..inputs.keywords import Seed, generator
from ..utils.docs import fill_doc
from ..utils.linear import cosine
from ..utils.messages import check_count, check_number, check_option, check_type


class PaperData(NamedTuple):
    """A synthetic data set: the tuple ``(data, stim, v, w)``."""

    data: Any
    """An array of shape (n_samples, n_features), or epochs."""
    stim: np.ndarray
    """The stimulus."""
    v: np.ndarray
    """The filter that extracts the cause."""
    w: np.ndarray
    """The filter that extracts the effect: the right answer."""


@fill_doc
def paper_data(
    n_features: int = 5,
    n_samples: int = 300,
    noise: float = 1.0,
    confounding: float = 1.0,
    *,
    stimulus: str = "gaussian",
    mixing: str = "orthogonal",
    rng: Seed = None,
) -> PaperData:
    """Draw the paper's synthetic data.

    With standard normal noises N, random means and a hidden confounder h, the variables are
    C1 = S + b h + N, C2 = C1 + a N, C3 = S + N, C4 = b h + N, and noise from C5 on.

    Parameters
    ----------
    n_features : int
        The paper's d, at least 4.
    n_samples : int
        The paper's m.
    noise : float
        The paper's a.
    confounding : float
        The paper's b.
    stimulus : "gaussian" | "binary"
        Standard normal, or -1 and +1.
    mixing : "orthogonal" | "identity"
        A random rotation of the variables, or none.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    dataset : PaperData
        For `mne_merlin.fit`.

    See Also
    --------
    paper_epochs : The paper's time series.
    mne_merlin.fit : The basic algorithm, for arrays of features.

    References
    ----------
    %(Weichwald)s

    Examples
    --------
    >>> import mne_merlin as mm
    >>> mm.simulation.paper_data(n_features=5, n_samples=300, rng=0).data.shape
    (300, 5)
    """
    shape = check_count("n_samples", n_samples, 2), check_count("n_features", n_features, 4)
    check_option("stimulus", stimulus, ("gaussian", "binary"))
    check_option("mixing", mixing, ("orthogonal", "identity"))
    random = generator(rng)
    binary = stimulus == "binary"
    stim = random.choice([-1.0, 1.0], n_samples) if binary else random.standard_normal(n_samples)
    hidden = check_number("confounding", confounding) * random.normal(random.normal(), 1, n_samples)
    variables = random.standard_normal(shape)
    variables[:, 1] *= check_number("noise", noise, 0)
    variables += random.standard_normal(n_features)
    variables[:, 0] += stim + hidden
    variables[:, 1] += variables[:, 0]
    variables[:, 2] += stim
    variables[:, 3] += hidden
    matrix = np.eye(n_features)
    if mixing == "orthogonal":
        matrix = scipy.stats.ortho_group.rvs(n_features, random_state=random)
    return PaperData(variables @ matrix.T, stim, matrix[:, 0], matrix[:, 1])


@fill_doc
def paper_epochs(
    background: mne.BaseEpochs,
    fmin: float,
    fmax: float,
    n_channels: int = 5,
    n_trials: int = 300,
    noise: float = 1.0,
    confounding: float = 1.0,
    *,
    stimulus: str = "gaussian",
    rng: Seed = None,
) -> PaperData:
    """Draw the paper's time-series data: real EEG whose log-bandpower follows `paper_data`.

    Each channel of each trial is a random chunk of the background, rescaled. Nothing is mixed.

    Parameters
    ----------
    background : mne.Epochs
        Real EEG. Each good channel of each epoch is one chunk.
    fmin, fmax : float
        The band, in Hz.
    n_channels, n_trials : int
        The paper's d and m.
    noise, confounding, stimulus, rng
        As in `paper_data`.

    Returns
    -------
    dataset : PaperData
        With epochs as its data, for `mne_merlin.fit_epochs`.

    See Also
    --------
    paper_data : The paper's scalar data.

    References
    ----------
    %(Weichwald)s

    Examples
    --------
    >>> import mne_merlin as mm
    >>> epochs, truth, forward = mm.simulation.neurofeedback_session(rng=0)
    >>> len(mm.simulation.paper_epochs(epochs, 55, 85, n_trials=40, rng=0).stim)
    40
    """
    check_type("background", background, mne.BaseEpochs, "mne.Epochs")
    random, sfreq = generator(rng), background.info["sfreq"]
    band = make_band(sfreq, background.times, (fmin, fmax), paper=True)
    levels, stim, v, w = paper_data(
        n_channels, n_trials, noise, confounding, stimulus=stimulus, mixing="identity", rng=random
    )
    pool = background.copy().pick("data", exclude="bads").get_data(copy=False, verbose="error")
    pool = pool.reshape(-1, pool.shape[-1])
    chunks = random.choice(pool[np.ptp(pool, axis=1) > 0], levels.size)
    chunks *= np.exp(levels.ravel() - band.log_amplitude(band.transform(chunks)))[:, None]
    info = mne.create_info([f"C{index + 1}" for index in range(n_channels)], sfreq, "eeg")
    epochs = mne.EpochsArray(chunks.reshape(*levels.shape, -1), info, verbose="error")
    return PaperData(epochs, stim, v, w)


@fill_doc
def andi(w: Any, truth: Any) -> float:
    """Return the angular distance between two filters, whatever their signs and lengths.

    Parameters
    ----------
    w, truth : array-like, shape (n_features,)
        The recovered filter and the true one.

    Returns
    -------
    angle : float
        In radians, from 0 to π/2.

    See Also
    --------
    pobv : The probability of a better vector.

    References
    ----------
    %(Weichwald)s

    Examples
    --------
    >>> import mne_merlin as mm
    >>> round(mm.simulation.andi([1, 0], [1, 1]), 3)  # 45 degrees
    0.785
    """
    w, truth = vector("w", w), vector("truth", truth)
    if len(w) != len(truth):
        raise ValueError(f"w has {len(w)} values, but truth has {len(truth)}.")
    return float(np.arccos(np.minimum(cosine(w, truth), 1.0)))


@fill_doc
def pobv(w: Any, truth: Any) -> float:
    """Return the probability that a random direction is a better vector than ``w``.

    Parameters
    ----------
    w, truth : array-like, shape (n_features,)
        The recovered filter and the true one.

    Returns
    -------
    probability : float
        From 0, for a perfect filter, to 1. Unlike `andi`, it is comparable across dimensions.

    See Also
    --------
    andi : The angular distance.

    References
    ----------
    %(Weichwald)s

    Examples
    --------
    >>> import mne_merlin as mm
    >>> round(mm.simulation.pobv([1, 0], [1, 1]), 3)
    0.5
    """
    return float(scipy.special.betainc((np.size(w) - 1) / 2, 0.5, np.sin(andi(w, truth)) ** 2))
