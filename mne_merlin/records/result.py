"""What a fit returns, and what can be read out of it."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import mne
import numpy as np
import pandas as pd

from ..inputs.bands import make_band
from ..inputs.filters import real_array
from ..utils.docs import fill_doc
from ..utils.files import PathLike
from ..utils.messages import Verbose, check_type
from ..utils.terms import HEART, REFERENCE, UNPLACED
from .applying import Waveforms, extract, spectral_profile, time_profile
from .base import Record, open_report
from .packing import read_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..head.location import Place
    from ..viz.report import Page


# --- What this folder reads of a result, which lies above it.


def sensors(fit: "Result", purpose: str) -> mne.Info:
    """Return the fit's channels, or say that this purpose needs some."""
    if fit.info is None:
        raise ValueError(f"{purpose} needs channels, which fit does not have. Use fit_epochs.")
    return fit.info


# --- From a fit's patterns to the brain.

_CAPTION = "dSPM of the effect's pattern, as a share of its peak."
_IDENTITY_CAPTION = " With identity noise it lies too deep, so take the place from the table."


def default_noise(fit: "Result") -> np.ndarray | None:
    """Return the noise covariance of the fit's dSPM maps, or None for the identity."""
    return None if fit.params["method"] == "paper" else fit.covariance


def source_maps(
    fit: "Result", patterns: np.ndarray, forward: Any, method: str, **options: Any
) -> Any:
    """Map any patterns as the fit's own is mapped."""
    from ..head.location import localise

    info = sensors(fit, "to_source")
    return localise(patterns, info, forward, method, band_cov=default_noise(fit), **options)


def place_of_effect(fit: "Result", forward: Any, subjects_dir: PathLike | None) -> "Place":
    """Return the effect's place."""
    found = _place(fit, "effect", fit.pattern, fit.cause_pattern, forward, subjects_dir)
    return replace(found, result=fit)


def place_of_cause(fit: "Result", forward: Any, subjects_dir: PathLike | None) -> "Place":
    """Return the cause's."""
    if fit.cause_pattern is None:
        raise ValueError(
            "The cause came as values, so it has no place. Fit with v, or pass cause_pattern."
        )
    return _place(fit, "cause", fit.cause_pattern, None, forward, subjects_dir)


def _place(
    fit: "Result",
    source: str,
    pattern: np.ndarray,
    cause_pattern: np.ndarray | None,
    forward: Any,
    subjects_dir: PathLike | None,
) -> "Place":
    from ..head.location import locate, nowhere

    found = locate(pattern, cause_pattern, sensors(fit, "locate"), forward, subjects_dir)
    if (kind := fit.artefacts.get(source)) == UNPLACED:
        return nowhere("It lies on channels that have no position, so it is no brain source.")
    if kind in (HEART, REFERENCE):
        return nowhere(f"It comes from the {kind}, so it is no brain source.")
    if kind:
        found.warnings.append(f"This looks like {kind} activity, which has no place in the brain.")
    return found


def captions(fit: "Result", forward: Any, subjects_dir: PathLike | None) -> dict[str, str]:
    """Name the places of the cause and the effect. With no head, that is on the template."""
    from ..head.location import caption, template_caption

    patterns = {"effect": fit.pattern, "cause": fit.cause_pattern}
    found = dict.fromkeys(fit.artefacts, "no brain source")
    for source, pattern in patterns.items():
        if pattern is None or fit.info is None or source in found:
            continue
        if forward is not None:
            place = _place(fit, source, pattern, None, forward, subjects_dir)
            found[source] = caption(place.mni, 1000 * place.radius)
        elif (text := template_caption(pattern, fit.info)) is not None:
            found[source] = text
    return found


def cause_position(fit: "Result", forward: Any, subjects_dir: PathLike | None) -> np.ndarray | None:
    """Return the head coordinates of the cause's dipole, if it has a pattern."""
    from ..head.location import fit_dipoles

    if fit.cause_pattern is None:
        return None
    return fit_dipoles(fit.cause_pattern[None], fit.info, forward, subjects_dir).positions[0]


def add_to_page(fit: "Result", page: "Page", forward: Any, subjects_dir: PathLike | None) -> None:
    """Add the place and the brain map to a report."""
    from ..viz.cortex import plot_source

    page.add_html(place_of_effect(fit, forward, subjects_dir).to_html(), "Place")
    if fit.cause_pattern is not None:
        page.add_html(place_of_cause(fit, forward, subjects_dir).to_html(), "Place of the cause")
    stc = source_maps(fit, fit.pattern[None], forward, "dSPM")
    cause = cause_position(fit, forward, subjects_dir)
    fig = plot_source(stc, cause=cause, forward=forward, subjects_dir=subjects_dir, show=False)
    page.add_figure(
        fig, "Brain map: dSPM", _CAPTION + _IDENTITY_CAPTION * (default_noise(fit) is None)
    )


# --- What a fit's filter passes of other data.


def effect_of(fit: "Result", inst: Any) -> Any:
    """Return the effect's waveform in an MNE object, or its values in an array."""
    if fit.info is not None:
        return extract(inst, fit.info, fit.filter, "effect")
    data = real_array("inst", inst, "an array")
    if data.shape[-1:] != fit.filter.shape:
        raise ValueError(f"inst must have {len(fit.filter)} columns, got shape {data.shape}.")
    return data @ fit.filter


def _log_bandpower(fit: "Result", epochs: mne.BaseEpochs) -> np.ndarray:
    """Measure the effect in the fit's band and window."""
    info, params = sensors(fit, "log_bandpower"), fit.params
    check_type("epochs", epochs, mne.BaseEpochs, "mne.Epochs")
    band = make_band(
        epochs.info["sfreq"],
        epochs.times,
        (params["fmin"], params["fmax"]),
        (params["tmin"], params["tmax"]),
        params["method"] == "paper",
    )
    source = extract(epochs, info, fit.filter, "effect", filled=band)
    return band.log_amplitude(band.transform(_samples(source)))


def fitted_waveforms(fit: "Result", epochs: mne.BaseEpochs) -> Waveforms:
    """Return the effect's waveforms in the very trials that were fitted."""
    sensors(fit, "A spectrum or a time course")
    check_type("epochs", epochs, mne.BaseEpochs, "mne.Epochs")
    source = effect_of(fit, epochs)
    if not np.array_equal(source.selection, fit.selection):
        raise ValueError(
            f"epochs holds {len(source)} trials that are not the {len(fit.selection)} of the "
            "fit, whose cause is known. Pass the epochs that were fitted."
        )
    return Waveforms(_samples(source), source.times, source.info["sfreq"], fit.stim, fit.cause)


def _samples(source: mne.BaseEpochs) -> np.ndarray:
    return real_array("epochs", source.get_data(copy=False)[:, 0], "Epochs")


# --- What a fit returns.

CORRELATION_LABELS = {
    "stim_cause": "stimulus and cause",
    "cause_effect": "cause and effect",
    "stim_effect": "stimulus and effect",
    "stim_effect_given_cause": "stimulus and effect, given the cause",
}
_PATTERNS_CAPTION = "How the cause and the candidate effect project to the sensors."
_CHAIN_CAPTION = "These trials also chose the filter, so they are no evidence of an effect."


@runtime_checkable
class _Evidence(Protocol):
    """What a report needs of an `Evidence`."""

    def add_to_report(self, report: "mne.Report", *, summary: bool = True) -> None: ...


def cause_rows(params: dict[str, Any]) -> list[tuple[str, str]]:
    """Return the row of a summary that says so, if the cause is not the output of ``v``."""
    if params.get("cause_from") == "region":
        return [("cause", "the source in the region that responds most to the stimulus")]
    if params.get("cause_from") != "source":
        return []
    likeness = f"their waveforms correlate {params['cause_likeness']:.2f}"
    return [("cause", f"the source at the beamformer's place, used instead of it ({likeness})")]


class InSampleCorrelations(dict[str, float]):
    """A dict whose repr says that these trials also chose the filter."""

    def __repr__(self) -> str:
        return f"<in-sample correlations | {', '.join(f'{k}={r:.2f}' for k, r in self.items())}>"


@fill_doc
@dataclass(eq=False, repr=False)
class Result(Record):
    """A candidate effect of the cause. Use `assess` before reporting it.

    Attributes
    ----------
    filter : numpy.ndarray, shape (n_channels,)
        The effect's spatial filter, of unit norm.
    pattern : numpy.ndarray, shape (n_channels,)
        Its Haufe pattern: the band covariance times the filter or, if the effect shares the
        cause's waveform, Haufe's formula for both sources together. The largest entry is positive.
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
        The objective at the filter. NaN for a ``target``, which is not searched for.
    n_iter : int
        The steps of the final optimisation.
    cause_filter, cause_pattern : numpy.ndarray, shape (n_channels,) | None
        The cause's filter and pattern, where they are known. ``params["cause_from"]`` is
        ``"source"`` if the filter is not that of the beamformer that was given.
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
        ``"heart"`` for a source that an ECG channel records, ``"reference"`` for noise at the
        reference electrode, and ``"unplaced"`` for one that lies on channels with no position.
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
        rows += cause_rows(params)
        if "target" in params:
            rows.append(("target", params["target"]))
        else:
            rows.append(("search", f"{params['method']} method, objective {params['objective']}"))
            rows.append(("converged", "yes" if self.converged else "NO"))
        rows.append(("pattern peaks at", self.ch_names[int(np.abs(self.pattern).argmax())]))
        for key, label in CORRELATION_LABELS.items():
            rows.append((label, f"r = {self.correlations[key]:+.2f} (in-sample)"))
        rows += [("warning", text) for text in self.warnings]
        return "MERLiN result | a candidate effect, not yet evidence", rows

    def _draw_diagram(self, forward: Any, subjects_dir: PathLike | None, show: bool) -> "Figure":
        from ..viz.evidence import plot_correlations

        title = "A candidate: in-sample, and no evidence"
        return plot_correlations(
            self.correlations, captions(self, forward, subjects_dir), title, show
        )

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
        return effect_of(self, inst)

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
        return _log_bandpower(self, epochs)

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
        waveforms = fitted_waveforms(self, epochs)
        passband = epochs.info["highpass"], epochs.info["lowpass"]
        return spectral_profile(waveforms, self.params, passband)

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
        return time_profile(fitted_waveforms(self, epochs), self.params, duration)

    def plot_profiles(self, epochs: mne.BaseEpochs, *, show: bool = True) -> "Figure":
        """Draw the `spectrum` beside the `time_course`.

        Parameters
        ----------
        epochs : mne.Epochs
            The trials of the fit.
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            The fit's own band and window are shaded.
        """
        from ..viz.result import plot_profiles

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
            The noise covariance. If None, it is the session's band covariance for dSPM and the
            identity for the other methods, and the medial wall is left out. ``"identity"``, with
            MNE's usual ratios between sensor types, gives the paper's map, whose dSPM lies
            centimetres too deep. It is the default for ``method="paper"`` fits, and for results
            that hold no ``covariance``.
        %(verbose)s

        Returns
        -------
        stc : mne.SourceEstimate | mne.VolSourceEstimate
            Magnitudes with a peak of 1. They are not z-scores.
        """
        options = {"snr": snr, "noise_cov": noise_cov, "verbose": verbose}
        return source_maps(self, self.pattern[None], forward, method, **options)

    def locate(self, forward: Any, *, subjects_dir: PathLike | None = None) -> "Place":
        """Fit a dipole to the pattern, and name its location.

        Parameters
        ----------
        forward : mne.Forward | mne.minimum_norm.InverseOperator
            From `template_forward`, or your own.
        %(subjects_dir)s

        Returns
        -------
        place : Place
            Coordinates with a radius, anatomical names, the distance from the cause and the fit.
        """
        return place_of_effect(self, forward, subjects_dir)

    def locate_cause(self, forward: Any, *, subjects_dir: PathLike | None = None) -> "Place":
        """Fit a dipole to the cause's pattern, and name its location.

        Check that this is the source that you meant.

        Parameters
        ----------
        forward, subjects_dir
            As in `locate`.

        Returns
        -------
        place : Place
            As from `locate`. Its ``distance_to_cause`` is NaN.
        """
        return place_of_cause(self, forward, subjects_dir)

    def plot_pattern(self, *, show: bool = True) -> "Figure":
        """Draw the cause's and the effect's topographies side by side.

        Parameters
        ----------
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            With one row per sensor type. Channels without positions are drawn as bars.
        """
        from ..viz.result import plot_patterns

        both = {"Cause": self.cause_pattern, "Effect": self.pattern}
        known = {label: pattern for label, pattern in both.items() if pattern is not None}
        return plot_patterns(known, self.ch_names, self.info, show)

    def plot_chain(self, *, show: bool = True) -> "Figure":
        """Draw stimulus → cause → effect, trial by trial.

        Parameters
        ----------
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            The last panel is flat if the cause fully mediates the stimulus's effect.
        """
        from ..viz.result import plot_chain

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
    ) -> "mne.Report":
        """Collect the summary and the figures.

        Parameters
        ----------
        forward : mne.Forward | mne.minimum_norm.InverseOperator | None
            Adds the place and the brain map.
        evidence : Evidence | None
            Adds the verdict and its evidence.
        %(title)s
        %(subjects_dir)s

        Returns
        -------
        report : mne.Report
            Write it with ``report.save("report.html")``.
        """
        check_type("evidence", evidence, _Evidence | None, "what comes from assess")
        if isinstance(evidence, Record):
            page = open_report(evidence, "Verdict", title, notes, forward, subjects_dir)
        else:  # its heading says that this is no evidence yet
            page = open_report(self, "Summary", title, notes, forward, subjects_dir)
        if forward is not None:
            add_to_page(self, page, forward, subjects_dir)
        page.add_figure(self.plot_pattern(show=False), "Patterns", _PATTERNS_CAPTION)
        if evidence is not None:
            evidence.add_to_report(page.report, summary=False)
            page.add_html(self.to_html(), "Summary")
        page.add_figure(self.plot_chain(show=False), "Trial by trial", _CHAIN_CAPTION)
        return page.report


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

    See Also
    --------
    Result.save : Write such a file.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> epochs, truth, forward = mm.simulation.neurofeedback_session(rng=0)
    >>> result = mm.fit_epochs(epochs, truth.stim, truth.v, 55, 85)
    >>> result.save("example-result.h5", overwrite=True)
    >>> mm.read_result("example-result.h5").pattern.shape
    (64,)
    """
    return read_record(Result, fname)
