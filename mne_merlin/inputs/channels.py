"""Which channels take part, and the projectors still to be applied to them."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from ..signals.covariances import type_variances
from ..utils.isolation import own_info

DATA_TYPES = ("eeg", "csd", "mag", "grad", "seeg", "ecog", "dbs")


@dataclass(frozen=True)
class Channels:
    """The analysed channels, which are ``projector @ data[rows]``, or ``data[rows]``."""

    names: list[str]
    rows: np.ndarray
    projector: np.ndarray | None

    def unproject(self, weights: np.ndarray) -> np.ndarray:
        """Turn a filter over the analysed channels into one over ``rows``."""
        return weights if self.projector is None else weights @ self.projector


def data_channels(info: mne.Info) -> list[str]:
    """Return the names of all brain channels, good or bad."""
    kinds = info.get_channel_types()
    return [name for name, kind in zip(info.ch_names, kinds) if kind in DATA_TYPES]


def named_picks(info: mne.Info, picks: Any, argument: str) -> list[str]:
    """Return the names that ``picks`` selects in MNE, or all brain channels for None."""
    if picks is None:
        return data_channels(info)
    if not isinstance(picks, str | slice) and np.asarray(picks).dtype == bool:
        picks = np.flatnonzero(picks)
    stand_in = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")
    try:
        return list(stand_in.pick(picks, verbose="error").ch_names)
    except (ValueError, TypeError, IndexError, RuntimeError) as error:
        raise ValueError(
            f"{argument} must hold names, types or indices of channels in epochs: {error}"
        ) from error


def good_picks(info: mne.Info, picks: Any, argument: str = "picks") -> list[str]:
    """Return the good brain channels among ``picks``."""
    usable = set(data_channels(info)) - set(info["bads"])
    names = [name for name in named_picks(info, picks, argument) if name in usable]
    if len(names) < 2:
        raise ValueError(
            f"{'epochs' if picks is None else argument} holds {len(names)} good EEG, MEG or iEEG "
            "channel(s), and at least 2 are needed. Check info['bads'] and the channel types."
        )
    return names


def recorded_artefacts(info: mne.Info) -> tuple[np.ndarray, list[str]]:
    """Return the rows of the good ECG, EOG and EMG channels, and what each records."""
    kinds = {"ecg": "heart", "eog": "eye", "emg": "muscle"}
    types = zip(info.ch_names, info.get_channel_types())
    found = {
        i: kinds[t] for i, (name, t) in enumerate(types) if t in kinds and name not in info["bads"]
    }
    return np.array(list(found), int), list(found.values())


def projector_of(info: mne.Info) -> np.ndarray:
    """Return the matrix by which MNE would apply every projector in ``info``."""
    identity = mne.EvokedArray(np.eye(info["nchan"]), info, verbose="error")
    if projs := identity.info["projs"]:
        for proj in projs:
            proj["active"] = False
        identity.apply_proj(verbose="error")
    return identity.data


def locate(info: mne.Info, names: list[str]) -> Channels:
    """Find the channels in the data, with any projectors that are not applied yet."""
    index = {name: row for row, name in enumerate(info.ch_names)}
    rows = np.array([index[name] for name in names])
    if all(proj["active"] for proj in info["projs"]):
        return Channels(names, rows, None)
    projector = projector_of(info)[rows]
    rows = np.flatnonzero(projector.any(axis=0))
    return Channels(names, rows, projector[:, rows])


def subset(info: mne.Info, names: list[str]) -> mne.Info:
    """Return a copy of ``info`` with these channels, in this order."""
    if names == info.ch_names:
        return own_info(info)
    rows = [info.ch_names.index(name) for name in names]
    return mne.pick_info(own_info(info), rows, copy=False, verbose="error")


def type_scales(info: mne.Info, variances: np.ndarray) -> np.ndarray:
    """Return for each channel the RMS of its type, which makes the types comparable."""
    kinds = np.array([mne.channel_type(info, index) for index in range(info["nchan"])])
    return np.sqrt(type_variances(variances, kinds))
