"""The cause's filter and pattern, from any of their accepted forms to one weight per channel."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
import pandas as pd
from mne.beamformer import Beamformer

from ..utils.messages import check_count, check_number
from ..utils.terms import brief
from .channels import data_channels, named_picks

# Diagonal loadings that a beamformer may have, as shares of the mean variance. MNE's is 0.05.
LOADINGS = np.array([0, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5])


def real_array(name: str, values: Any, accepted: str) -> np.ndarray:
    """Return finite real numbers as a float array."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO" or values is None:
            raise TypeError
        array = array.astype(float, copy=False)
    except (TypeError, ValueError):
        found = getattr(values, "dtype", type(values).__name__)
        raise TypeError(f"{name} must be {accepted} of real numbers, got {found}.") from None
    if not np.isfinite(array).all():
        at = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise ValueError(f"{name} is NaN or infinite at index {at}. Remove or replace that value.")
    return array


def vector(name: str, values: Any, accepted: str = "an array") -> np.ndarray:
    """Return a row, a column or a flat array as a flat one."""
    array = real_array(name, values, accepted)
    if array.ndim == 0 or array.size != max(array.shape):
        raise ValueError(
            f"{name} must hold one weight per channel or feature, got shape {array.shape}. "
            "Pass a single row."
        )
    if not array.any():
        raise ValueError(f"{name} is zero everywhere, so it describes no source. Check it.")
    return array.ravel()


def cause_filter(
    v: Any, info: mne.Info, names: list[str], picks: Any, source: Any, frequency: Any
) -> np.ndarray:
    """Return ``v`` over the analysed channels ``names``."""
    if isinstance(v, Beamformer):
        v = dict(zip(v["ch_names"], _sensor_filter(v, v["weights"], source, frequency)))
    elif source is not None or frequency is not None:
        raise ValueError("source and frequency choose within a Beamformer, but v is not one.")
    return weights("v", v, info, names, picks)


def weights(argument: str, given: Any, info: mne.Info, names: list[str], picks: Any) -> np.ndarray:
    """Return a filter over the analysed channels ``names``."""
    by_name = _by_name(argument, given, info, names, picks)
    needed = [name for name, weight in by_name.items() if weight and name not in names]
    brain, absent = set(data_channels(info)), set(needed) - set(info.ch_names)
    for culprits, problem in (
        (absent, f"are missing from epochs. Make {argument} from these channels"),
        (set(info["bads"]), f"are marked bad. Interpolate them, or make {argument} without them"),
        (set(needed) - brain, "are not EEG, MEG or iEEG. Give them zero weight"),
        (brain, "picks leaves out. To limit only the effect's filter, use search_picks"),
    ):
        if found := [name for name in needed if name in culprits]:
            raise ValueError(f"{argument} needs the channels {found}, which {problem}.")
    return np.array([by_name.get(name, 0.0) for name in names])


def cause_pattern(pattern: Any, info: mne.Info, names: list[str], picks: Any) -> np.ndarray:
    """Return a topography over the analysed channels ``names``."""
    values = _by_name("cause_pattern", pattern, info, names, picks)
    if missing := [name for name in names if name not in values]:
        raise ValueError(f"cause_pattern has no value for the channels {brief(missing)}. Add them.")
    return vector("cause_pattern", [values[name] for name in names])


def _by_name(
    argument: str, values: Any, info: mne.Info, names: list[str], picks: Any
) -> dict[str, float]:
    accepted = (
        "a Beamformer, or " if argument != "cause_pattern" else ""
    ) + "a mapping, Series or array"
    if isinstance(values, pd.Series) and not pd.api.types.is_integer_dtype(values.index):
        if twice := values.index[values.index.duplicated()].tolist():
            raise ValueError(f"{argument} names the channels {twice} twice. Keep one of each.")
        values = values.to_dict()
    if isinstance(values, Mapping):
        return dict(zip(values, vector(argument, list(values.values()), accepted)))
    weights = vector(argument, values, accepted)
    layouts = [info.ch_names, names, named_picks(info, picks, "picks"), data_channels(info)]
    matching = [list(layout) for layout in layouts if len(layout) == len(weights)]
    if not matching:
        raise ValueError(
            f"{argument} has {len(weights)} values, but epochs has {info['nchan']} channels, of "
            f"which {len(names)} are analysed. Pass one of these lengths, or a mapping by name."
        )
    if (
        picks is not None
        and matching[0] == info.ch_names
        and matching[1:2] not in ([], matching[:1])
    ):
        raise ValueError(
            f"picks reorders the channels, so the order of {argument} is ambiguous. Pass a mapping "
            "from channel name to value."
        )
    return dict(zip(matching[0], weights))


def lead_fields(
    v: Beamformer, names: list[str], source: Any, frequency: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return the field that a beamformer was made for, in a row for each of `LOADINGS`.

    Its filter is that field times the inverse of the loaded covariance. So this needs neither its
    head nor its source space. Both arrays cover the channels ``names``. The second projects any
    field on the part of it that the beamformer can know, with its channels and its rank.
    """
    w = _sensor_filter(v, v.get("lcmv_weights", v["weights"]), source, frequency)
    made_from = v["csd"] if "csd" in v else v["data_cov"]
    cov = made_from.get_data(index=_frequency_index(v, frequency)) if "csd" in v else made_from.data
    rows = [made_from.ch_names.index(name) for name in v["ch_names"]]
    cov, whitener = cov.real[np.ix_(rows, rows)], _mixer(v).real
    scales = np.sqrt(np.diag(cov)) + np.finfo(float).tiny  # so that no unit is lost in the inverse
    colouring = scales[:, None] * np.linalg.pinv(whitener * scales, rcond=1e-8)
    white = whitener @ cov @ whitener.T
    noise = np.trace(white) / len(cov) * colouring @ colouring.T
    fields = cov @ w + np.outer(LOADINGS, noise @ w)

    picking = 1.0 * (np.array(names)[:, None] == v["ch_names"])
    seen = np.eye(len(cov))
    if picking.any(axis=0).all():
        kept = np.linalg.eigh(white)[1][:, -int(v.get("rank") or len(cov)) :]
        seen = colouring @ kept @ kept.T @ whitener
    return fields @ seen.T @ picking.T, picking @ seen @ picking.T


def _mixer(beamformer: Beamformer) -> np.ndarray:
    return beamformer["proj"] if beamformer["whitener"] is None else beamformer["whitener"]


def _sensor_filter(
    beamformer: Beamformer, weights: np.ndarray, source: Any, frequency: Any
) -> np.ndarray:
    """Return one source's weights on the raw channels."""
    if weights.ndim == 3:
        weights = weights[_frequency_index(beamformer, frequency)]
    elif frequency is not None:
        raise ValueError("frequency chooses within a DICS beamformer, but v is an LCMV one.")
    n_sources = sum(len(vertices) for vertices in beamformer["vertices"])
    if len(weights) != n_sources:
        raise ValueError(
            "v is a free-orientation beamformer, with three filters per source. Make it with "
            "pick_ori='max-power' or 'normal'."
        )
    if source is None and n_sources > 1:
        raise ValueError(
            f"v is a beamformer for {n_sources} sources. Choose one with source=<its position, "
            "or its row in a source estimate>, or use make_cause_filter."
        )
    row = 0 if source is None else check_count("source", source, 0)
    if row >= n_sources:
        raise ValueError(f"source is {row}, but v has only the sources 0 to {n_sources - 1}.")
    sensors = weights[row] @ _mixer(beamformer)
    if np.abs(sensors.imag).max() > 1e-9 * np.abs(sensors).max():
        raise ValueError("v is a complex beamformer. Make it with make_dics(real_filter=True).")
    return sensors.real


def _frequency_index(beamformer: Beamformer, frequency: Any) -> int:
    bands = [np.atleast_1d(band) for band in beamformer["csd"].frequencies]
    centres = np.array([band.mean() for band in bands])
    if frequency is None and len(bands) > 1:
        raise ValueError(
            f"v holds filters for {len(bands)} frequencies, {centres.min():g} to {centres.max():g} "
            "Hz. Choose one with frequency=<Hz>, or make v from csd.mean()."
        )
    if frequency is None:
        return 0
    reach = np.concatenate(bands)
    frequency = check_number("frequency", frequency, reach.min() - 1, reach.max() + 1)
    outside = np.array([max(band.min() - frequency, frequency - band.max(), 0) for band in bands])
    widths = [np.ptp(band) for band in bands]
    if outside.min() > 1 and max(widths):  # single frequencies have no edges
        held = ", ".join(f"{band.min():g}-{band.max():g}" for band in bands)
        raise ValueError(f"frequency is {frequency:g} Hz, but v holds only the bands {held} Hz.")
    return int(np.lexsort((np.abs(centres - frequency), outside))[0])
