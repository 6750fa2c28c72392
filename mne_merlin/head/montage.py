"""Electrode positions from channel names as files spell them."""

import re
from functools import cache

import mne
import numpy as np

_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_REFERENCE_SUFFIX = re.compile(r"[\s_:-]+(REF|LE|RE|AVG?|AVE|AR|CAR|A1|A2|A1A2|M1|M2)$")


def _canonical(name: str) -> str:
    name = re.sub(r"^EEG[\s_:-]*", "", name.upper().strip(" ."))
    name = _REFERENCE_SUFFIX.sub("", name).strip(" .")
    return _OLD_NAMES.get(name, name)


@cache
def _standard_positions() -> dict[str, np.ndarray]:
    """Return 10-05 positions in head coordinates, by upper-case name."""
    available = mne.channels.get_builtin_montages()
    kinds = [kind for kind in ("colin27_1005", "fsaverage_1005") if kind in available]
    positions: dict[str, np.ndarray] = {}
    for kind in kinds or ["standard_1005"]:  # fsaverage's own win; Colin's add the mastoids
        montage = mne.channels.make_standard_montage(kind)
        montage.apply_trans(mne.channels.compute_native_head_t(montage))
        positions |= {name.upper(): at for name, at in montage.get_positions()["ch_pos"].items()}
    return positions


def _is_placed(channel: dict) -> bool:
    return bool(np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any())


def placed_channels(info: mne.Info) -> list[str]:
    """Return the good EEG and MEG channels whose place is known."""
    names = []
    for channel, kind in zip(info["chs"], info.get_channel_types()):
        if kind == "eeg":
            known = _is_placed(channel) or _canonical(channel["ch_name"]) in _standard_positions()
        else:
            oriented = np.isfinite(channel["loc"]).all() and channel["loc"][3:].any()
            known = kind in ("mag", "grad") and oriented and info["dev_head_t"] is not None
        if known and channel["ch_name"] not in info["bads"]:
            names.append(channel["ch_name"])
    return names


def electrode_positions(info: mne.Info) -> dict[str, np.ndarray]:
    """Return head coordinates of the EEG channels: their own, or else those of their names."""
    positions, unknown = {}, []
    for index in mne.pick_types(info, eeg=True, exclude=[]):
        channel = info["chs"][index]
        name = channel["ch_name"]
        if _is_placed(channel):
            positions[name] = channel["loc"][:3].copy()
        elif _canonical(name) in _standard_positions():
            positions[name] = _standard_positions()[_canonical(name)].copy()
        elif name not in info["bads"]:
            unknown.append(name)
    if unknown:
        raise ValueError(
            f"info has no position for the EEG channels {unknown}, and these are not 10-05 names. "
            "Call set_montage, rename them, mark them as bad, or give them their true type with "
            "set_channel_types."
        )
    return positions


def with_positions(info: mne.Info) -> mne.Info:
    """Return a copy of ``info`` in which every good EEG channel has a position."""
    info = info.copy()
    eeg = mne.pick_types(info, eeg=True)
    if not all(_is_placed(info["chs"][index]) for index in eeg):
        montage = mne.channels.make_dig_montage(electrode_positions(info), coord_frame="head")
        info.set_montage(montage, on_missing="ignore", verbose="error")
    return info
