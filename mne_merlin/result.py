"""What a fit returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import mne
import numpy as np
import pandas as pd

from . import profiles, storage
from ._files import PathLike
from ._messages import Verbose, check_type
from ._tables import Summarised
from .apply_filter import extract
from .inputs.bands import make_band
from .inputs.filters import real_array
from .inputs.flat import without_gaps

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .head.location import Place
    from .viz.report import Page

CORRELATION_LABELS = {
    "stim_cause": "stimulus and cause",
    "cause_effect": "cause and effect",
    "stim_effect": "stimulus and effect",
    "stim_effect_given_cause": "stimulus and effect, given the cause",
}
_MAP_CAPTION = "dSPM of the effect's pattern, as a share of its peak."
_IDENTITY_CAPTION = " With identity noise it lies too deep, so take the place from the table."
_PATTERNS_CAPTION = "How the cause and the candidate effect project to the sensors."
_CHAIN_CAPTION = "These trials also chose the filter, so they are no evidence of an effect."


@runtime_checkable
class _Evidence(Protocol):
    """What a report needs of an `Evidence`."""

    def _repr_html_(self) -> str: ...

    def _add_details(self, page: "Page") -> None: ...


class InSampleCorrelations(dict[str, float]):
    """A dict whose repr says that these trials also chose the filter."""

    def __repr__(self) -> str:
        return f"<in-sample correlations | {', '.join(f'{k}={r:.2f}' for k, r in self.items())}>"


@dataclass(eq=False, repr=False)
class Result(Summarised):
    """A candidate effect of the cause. Use `assess` before reporting it.

    Attributes
    ----------
    filter : numpy.ndarray, shape (n_channels,)
        The effect's spatial filter, of unit norm.
    pattern : numpy.ndarray, shape (n_channels,)
        Its Haufe pattern, the band covariance times the filter. The largest entry is positive.
        Interpret this, never the filter.
    ch_names : list of str
        The order of the channels.
    info : mne.Info | None
        These channels' measurement info. None for `fit`.
    stim : numpy.ndarray, shape (n_trials,)
        The z-scored stimulus. With three or more categories, the contrast between them that best
        predicts the cause.
    cause, effect : numpy.ndarray, shape (n_trials,)
        Log-bandpower in log-amplitude units or, for `fit`, plain values.
    correlations : dict
        The paper's four, with signs and given any covariates: ``"stim_cause"``,
        ``"cause_effect"``, ``"stim_effect"`` and ``"stim_effect_given_cause"``. They are
        in-sample, so they look good even when no effect exists.
    converged : bool
        Whether the solver met its tolerance.
    value : float
        The objective at the filter.
    n_iter : int
        The steps of the final climb.
    cause_filter, cause_pattern : numpy.ndarray, shape (n_channels,) | None
        The cause's filter and pattern, where they are known.
    imaginary_coherency : float
        In-sample, over the band; positive when the effect's waveform lags the cause's. NaN when
        the cause has no waveform.
    selection : numpy.ndarray, shape (n_trials,)
        The original event of each trial, as in ``epochs.selection``.
    params : dict
        The band, the window and the options of the fit.
    warnings : list of str
        The warnings that the fit gave.
    covariance : numpy.ndarray, shape (n_channels, n_channels) | None
        The band covariance. None for `fit`, and for results saved in format version 1.
    artefacts : dict of str
        ``"eye"`` or ``"muscle"``, under ``"effect"`` or ``"cause"``, for a pattern that looks so.
    """

    filter: np.ndarray
    pattern: np.ndarray
    ch_names: list[str]
    info: mne.Info | None
    stim: np.ndarray
    cause: np.ndarray
    effect: np.ndarray
    correlations: dict[str, float]
    converged: bool
    value: float
    n_iter: int
    cause_filter: np.ndarray | None
    cause_pattern: np.ndarray | None
    imaginary_coherency: float
    selection: np.ndarray
    params: dict[str, Any]
    warnings: list[str] = field(default_factory=list)
    covariance: np.ndarray | None = None
    artefacts: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.correlations = InSampleCorrelations(self.correlations)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give a result that was pickled in format version 1 the attributes that it lacks."""
        self.__dict__.update({"covariance": None, "artefacts": {}} | state)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        params = self.params
        size = "{} samples, {} features" if self.info is None else "{} trials, {} channels"
        rows = [("data", size.format(len(self.stim), len(self.ch_names)))]
        if self.info is not None:
            rows.append(
                ("band", "{fmin:g}-{fmax:g} Hz, {tmin:.3g} to {tmax:.3g} s".format(**params))
            )
        rows.append(("search", f"{params['method']} method, objective {params['objective']}"))
        rows.append(("converged", "yes" if self.converged else "NO"))
        rows.append(("pattern peaks at", self.ch_names[int(np.abs(self.pattern).argmax())]))
        for key, label in CORRELATION_LABELS.items():
            rows.append((label, f"r = {self.correlations[key]:+.2f} (in-sample)"))
        rows += [("warning", text) for text in self.warnings]
        return "MERLiN result | a candidate effect, not yet evidence", rows

    def _sensors(self, purpose: str) -> mne.Info:
        if self.info is None:
            raise ValueError(f"{purpose} needs channels, which fit does not have. Use fit_epochs.")
        return self.info

    def apply(self, inst: Any) -> Any:
        """Extract the effect's waveform.

        Parameters
        ----------
        inst : mne.Epochs | mne.io.Raw | mne.Evoked | numpy.ndarray
            Data with the fit's channels, in any order. A result of `fit` takes an array of shape
            (n_samples, n_features).

        Returns
        -------
        source : mne.Epochs | mne.io.Raw | mne.Evoked | numpy.ndarray
            A new object with the one misc channel ``"effect"``. It is not band-pass filtered.
        """
        if self.info is not None:
            return extract(inst, self.info, self.filter, "effect")
        data = real_array("inst", inst, "an array")
        if data.shape[-1:] != self.filter.shape:
            raise ValueError(f"inst must have {len(self.filter)} columns, got shape {data.shape}.")
        return data @ self.filter

    def log_bandpower(self, epochs: mne.BaseEpochs) -> np.ndarray:
        """Measure the effect in other epochs, as the fit measured it.

        Parameters
        ----------
        epochs : mne.Epochs
            Trials that cover the fit's time window.

        Returns
        -------
        effect : numpy.ndarray, shape (n_trials,)
            Comparable to the attribute ``effect``.
        """
        self._sensors("log_bandpower")
        source, params = self.apply(epochs), self.params
        band = make_band(
            source.info["sfreq"],
            source.times,
            (params["fmin"], params["fmax"]),
            (params["tmin"], params["tmax"]),
            params["method"] == "paper",
        )
        signals = real_array("epochs", source.get_data(copy=False)[:, 0], "Epochs")
        return band.log_amplitude(band.transform(without_gaps(signals, band, source.times)))

    def spectrum(self, epochs: mne.BaseEpochs) -> pd.DataFrame:
        """Measure how the effect's dependence on the cause varies over frequency.

        This describes, and does not test. It is in-sample within the fit's band, and outside it the
        filter lets other sources through as well.

        Parameters
        ----------
        epochs : mne.Epochs
            The trials of the fit.

        Returns
        -------
        table : pandas.DataFrame
            For each band's ``frequency``, ``fmin`` and ``fmax``: ``r``, the correlation of its
            log-bandpower with the cause given the stimulus, and its 95% interval, ``low`` to
            ``high``.
        """
        waveforms = self._waveforms(epochs)
        passband = epochs.info["highpass"], epochs.info["lowpass"]
        return profiles.spectrum(waveforms, self.params, passband)

    def time_course(self, epochs: mne.BaseEpochs, duration: float | None = None) -> pd.DataFrame:
        """Measure how the effect's dependence on the cause varies over the trial.

        Parameters
        ----------
        epochs : mne.Epochs
            The trials of the fit.
        duration : float | None
            Of the sliding window, in seconds. None holds four bins of the band, and 0.25 s or more.

        Returns
        -------
        table : pandas.DataFrame
            For each window's ``time``, ``tmin`` and ``tmax``: the columns of `spectrum`.
        """
        return profiles.time_course(self._waveforms(epochs), self.params, duration)

    def _waveforms(self, epochs: mne.BaseEpochs) -> profiles.Waveforms:
        self._sensors("A spectrum or a time course")
        check_type("epochs", epochs, mne.BaseEpochs, "mne.Epochs")
        source = self.apply(epochs)
        if not np.array_equal(source.selection, self.selection):
            raise ValueError(
                f"epochs holds {len(source)} trials that are not the {len(self.selection)} of the "
                "fit, whose cause is known. Pass the epochs that were fitted."
            )
        signals = real_array("epochs", source.get_data(copy=False)[:, 0], "Epochs")
        return profiles.Waveforms(
            signals, source.times, source.info["sfreq"], self.stim, self.cause
        )

    def plot_profiles(self, epochs: mne.BaseEpochs, *, show: bool = True) -> "Figure":
        """Draw the `spectrum` beside the `time_course`.

        Parameters
        ----------
        epochs : mne.Epochs
            The trials of the fit.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The fit's own band and window are shaded.
        """
        from .viz.profiles import plot_profiles

        return plot_profiles(self.spectrum(epochs), self.time_course(epochs), self.params, show)

    def to_source(
        self,
        forward: Any,
        method: str = "dSPM",
        *,
        snr: float = 3.0,
        noise_cov: mne.Covariance | str | None = None,
        verbose: Verbose = None,
    ) -> Any:
        """Map the pattern to the brain.

        Parameters
        ----------
        forward : mne.Forward | mne.minimum_norm.InverseOperator
            From `template_forward`, or your own, on a surface or in a volume.
        method : "dSPM" | "MNE" | "sLORETA" | "eLORETA"
            The inverse method. For coordinates, use `locate`.
        snr : float
            Sets the regularisation, ``lambda2 = 1 / snr**2``.
        noise_cov : mne.Covariance | "identity" | None
            None is the session's band covariance for dSPM and the identity for the other methods,
            and leaves out the medial wall. ``"identity"``, with MNE's usual ratios between sensor
            types, gives the paper's map, whose dSPM lies centimetres too deep. It is the default
            for ``method="paper"`` fits, and for results that hold no ``covariance``.
        verbose : bool | str | int | None
            MNE's log level.

        Returns
        -------
        stc : mne.SourceEstimate | mne.VolSourceEstimate
            Magnitudes with a peak of 1. They are not z-scores.
        """
        return self._maps(
            self.pattern[None], forward, method, snr=snr, noise_cov=noise_cov, verbose=verbose
        )

    @property
    def _default_noise(self) -> np.ndarray | None:
        return None if self.params["method"] == "paper" else self.covariance

    def _maps(self, patterns: np.ndarray, forward: Any, method: str, **options: Any) -> Any:
        """Map any patterns as `to_source` maps this result's."""
        from .head.inverse import localise

        info = self._sensors("to_source")
        return localise(patterns, info, forward, method, band_cov=self._default_noise, **options)

    def locate(self, forward: Any, *, subjects_dir: PathLike | None = None) -> "Place":
        """Fit a dipole to the pattern, and name its place.

        Parameters
        ----------
        forward : mne.Forward | mne.minimum_norm.InverseOperator
            From `template_forward`, or your own.
        subjects_dir : path-like | None
            The FreeSurfer folder, for a head other than the template.

        Returns
        -------
        place : Place
            Coordinates with a radius, anatomical names, the distance from the cause and the fit.
        """
        from .head.location import locate

        info = self._sensors("locate")
        place = locate(self.pattern, self.cause_pattern, info, forward, subjects_dir)
        if kind := self.artefacts.get("effect"):
            place.warnings.append(
                f"This looks like {kind} activity, which has no place in the brain."
            )
        return place

    def plot_pattern(self, *, show: bool = True) -> "Figure":
        """Draw the cause's and the effect's topographies side by side.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            With one row per sensor type. Channels without positions are drawn as bars.
        """
        from .viz.sensors import plot_patterns

        both = {"Cause": self.cause_pattern, "Effect": self.pattern}
        known = {label: pattern for label, pattern in both.items() if pattern is not None}
        return plot_patterns(known, self.ch_names, self.info, show)

    def plot_chain(self, *, show: bool = True) -> "Figure":
        """Draw stimulus → cause → effect, trial by trial.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The last panel is flat if the cause screens the stimulus off.
        """
        from .viz.chain import plot_chain

        curved = self.params["objective"] in ("nlbp", "nonlinear")
        unit = "" if self.info is None else " (log-bandpower)"
        return plot_chain(self.stim, self.cause, self.effect, self.correlations, curved, unit, show)

    def report(
        self,
        forward: Any = None,
        *,
        evidence: _Evidence | None = None,
        title: str = "MERLiN result",
        notes: str | None = None,
        subjects_dir: PathLike | None = None,
    ) -> mne.Report:
        """Collect the summary and the figures.

        Parameters
        ----------
        forward : mne.Forward | mne.minimum_norm.InverseOperator | None
            Adds the place and the brain map.
        evidence : Evidence | None
            Adds the verdict and its evidence.
        title, notes : str
            Your own text, which is shown as text and never run as HTML.
        subjects_dir : path-like | None
            The FreeSurfer folder, for a head other than the template.

        Returns
        -------
        report : mne.Report
            Write it with ``report.save("report.html")``.
        """
        from .viz.report import Page

        check_type("evidence", evidence, _Evidence | None, "what comes from assess")
        page = Page.new(title, notes)
        if evidence is None:  # its heading says that this is no evidence yet
            page.add_html(self._repr_html_(), "Summary")
        else:
            page.add_html(evidence._repr_html_(), "Verdict")
        if forward is not None:
            self._add_place(page, forward, subjects_dir)
        page.add_text(notes, "Notes")
        page.add_figure(self.plot_pattern(show=False), "Patterns", _PATTERNS_CAPTION)
        if evidence is not None:
            evidence._add_details(page)
            page.add_html(self._repr_html_(), "Summary")
        page.add_figure(self.plot_chain(show=False), "Trial by trial", _CHAIN_CAPTION)
        return page.report

    def _add_place(
        self, page: "Page", forward: Any, subjects_dir: PathLike | None, section: str | None = None
    ) -> None:
        from .viz.cortex import plot_source

        place = self.locate(forward, subjects_dir=subjects_dir)
        page.add_html(place._repr_html_(), "Place", section)
        stc, cause = self.to_source(forward), self._cause_position(forward, subjects_dir)
        fig = plot_source(stc, cause=cause, forward=forward, subjects_dir=subjects_dir, show=False)
        caption = _MAP_CAPTION + _IDENTITY_CAPTION * (self._default_noise is None)
        page.add_figure(fig, "Brain map: dSPM", caption, section)

    def _cause_position(self, forward: Any, subjects_dir: PathLike | None) -> np.ndarray | None:
        from .head.location import fit_dipoles

        if self.cause_pattern is None:
            return None
        return fit_dipoles(self.cause_pattern[None], self.info, forward, subjects_dir).positions[0]

    def save(self, fname: PathLike, *, overwrite: bool = False) -> None:
        """Write the result to an HDF5 file, for `read_result`.

        Parameters
        ----------
        fname : path-like
            By convention it ends in ``-merlin.h5``.
        overwrite : bool
            Whether to replace an existing file. A failed save leaves that file as it was.
        """
        storage.write(fname, "result", storage.state_of(self), overwrite)


def read_result(fname: PathLike) -> Result:
    """Read a result that `Result.save` wrote, with this release or an earlier one.

    Parameters
    ----------
    fname : path-like
        The HDF5 file.

    Returns
    -------
    result : Result
        As it was saved.
    """
    return Result(**storage.read(fname, "result"))
