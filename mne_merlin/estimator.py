"""MERLiN as a scikit-learn transformer."""

from typing import TYPE_CHECKING, Any, Unpack

import mne
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .fitting import fit_effects
from .inputs import recording
from .inputs.filters import real_array
from .inputs.keywords import Seed, declarations, list_options, takes_options
from .inputs.options import ESTIMATOR
from .utils.isolation import keeps_log_level, own_info
from .utils.messages import check_number
from .utils.privacy import anonymous, anonymous_forward

if TYPE_CHECKING:
    from .inputs.completion import EstimatorOptions


class MERLiN(TransformerMixin, BaseEstimator):
    """Learn the effects of a cause, and transform trials to their log-bandpower.

    Parameters
    ----------
    %(v)s
    %(fmin)s
    n_effects : int
        The number of effects.
    sfreq : float | None
        The sampling rate of arrays, which are then taken for EEG that starts at time 0.
    info : mne.Info | None
        The channels of arrays, in place of ``sfreq``.
    rng : int | numpy.random.Generator | None
        Seeds the random starts of ``method='paper'``. The default method uses no randomness.
    **options

    Attributes
    ----------
    filters_, patterns_ : numpy.ndarray, shape (n_effects, n_channels)
        Over the channels ``ch_names_``.
    n_iter_ : int
        The most steps that a final optimisation took.
    ch_names_ : list of str
        The good brain channels that were picked.
    results_ : list of Result
        The fits.

    See Also
    --------
    fit_effects : Find several candidate effects.
    assess : Test whether the chain is supported.

    References
    ----------
    %(Weichwald)s

    Examples
    --------
    >>> import mne_merlin as mm
    >>> epochs, truth, forward = mm.simulation.neurofeedback_session(rng=0)
    >>> model = mm.MERLiN(truth.v, fmin=55, fmax=85).fit(epochs[:40], truth.stim[:40])
    >>> model.transform(epochs[40:]).shape  # the effect's log-bandpower in new trials
    (20, 1)
    """

    __doc__ = list_options(__doc__, ESTIMATOR)

    @takes_options(ESTIMATOR)
    def __init__(
        self,
        v: Any,
        fmin: float,
        fmax: float,
        *,
        n_effects: int = 1,
        sfreq: float | None = None,
        info: mne.Info | None = None,
        rng: Seed = None,
        **options: "Unpack[EstimatorOptions]",
    ) -> None:
        self.v = v
        self.fmin = fmin
        self.fmax = fmax
        self.n_effects = n_effects
        self.sfreq = sfreq
        self.info = info
        self.rng = rng
        for name, value in options.items():
            setattr(self, name, value)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the participant's details out of a pickle."""
        state = dict(super().__getstate__())
        if isinstance(self.info, mne.Info):
            state["info"] = anonymous(self.info)
        if isinstance(state["forward"], mne.Forward):
            state["forward"] = anonymous_forward(state["forward"])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give an estimator that was pickled before an option existed that option's default."""
        super().__setstate__({item.name: item.default for item in declarations(ESTIMATOR)} | state)

    def fit(self, X: Any, y: Any, *, cause: Any = None, covariates: Any = None) -> "MERLiN":
        """Find the effects.

        Parameters
        ----------
        X : mne.Epochs | numpy.ndarray, shape (n_trials, n_channels, n_times)
            The trials.
        y : array-like | str | mapping
            The stimulus, as in `fit_epochs`.
        cause, covariates
            As in `fit_epochs`.

        Returns
        -------
        self : MERLiN
            Fitted.
        """
        params = self.get_params(deep=False)
        epochs = _as_epochs(X, params.pop("info"), params.pop("sfreq"), 0.0)
        self.results_ = fit_effects(epochs, y, cause=cause, covariates=covariates, **params)
        self.filters_ = np.array([result.filter for result in self.results_])
        self.patterns_ = np.array([result.pattern for result in self.results_])
        self.n_iter_ = max(result.n_iter for result in self.results_)
        self.ch_names_ = list(self.results_[0].ch_names)
        self._layout = anonymous(epochs.info), None, epochs.tmin
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Measure the effects.

        Parameters
        ----------
        X : mne.Epochs | numpy.ndarray, shape (n_trials, n_channels, n_times)
            An array is taken to have the channels and the times of the fitted data.

        Returns
        -------
        effects : numpy.ndarray, shape (n_trials, n_effects)
            Log-bandpower.
        """
        check_is_fitted(self)
        epochs = _as_epochs(X, *self._layout)
        return np.column_stack([result.log_bandpower(epochs) for result in self.results_])

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the output's columns.

        Parameters
        ----------
        input_features : None
            Ignored.

        Returns
        -------
        names : numpy.ndarray of str
            ``"merlin0"``, ``"merlin1"``, ...
        """
        check_is_fitted(self)
        return np.array([f"merlin{index}" for index in range(len(self.results_))], object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags


@keeps_log_level()
def _as_epochs(X: Any, info: mne.Info | None, sfreq: float | None, tmin: float) -> mne.BaseEpochs:
    if isinstance(X, mne.BaseEpochs):
        return X
    metadata = None
    if isinstance(X, list) and X and all(isinstance(item, mne.BaseEpochs) for item in X):
        # scikit-learn splits Epochs into a list of single trials.
        info, tmin = X[0].info, X[0].tmin
        if X[0].metadata is not None:
            metadata = pd.concat([item.metadata for item in X])
        X = np.concatenate(
            [block for item in X for block in recording.blocks(recording.settled(item))]
        )
    data = real_array("X", X, "mne.Epochs or an array")
    if data.ndim != 3:
        raise ValueError(f"X must have shape (n_trials, n_channels, n_times), got {data.shape}.")
    if info is None:
        if sfreq is None:
            raise ValueError("X is an array, which has no sampling rate. Set sfreq or info.")
        info = mne.create_info(data.shape[1], check_number("sfreq", sfreq, 1e-9), "eeg")
    if data.shape[1] != info["nchan"]:
        raise ValueError(f"X has {data.shape[1]} channels, but {info['nchan']} are expected.")
    return mne.EpochsArray(
        data, own_info(info), tmin=tmin, metadata=metadata, proj=False, verbose="error"
    )
