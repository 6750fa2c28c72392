"""What a channel's name says about its electrode and its reference."""

import re
from functools import cache
from typing import NamedTuple

import mne
import numpy as np

_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_COMMON = {"REF", "AV", "AVG", "AVE", "AR", "CAR"}  # the recording's own reference
_LINKED = {"LE", "RE", "A1A2", "M1M2"}
_SEPARATOR = re.compile(r"[\s_:/-]+")


class Derivation(NamedTuple):
    """A channel as one electrode less a reference, both in upper case."""

    electrode: str
    reference: str  # "" for the recording's own, and "?" for an electrode that is not named

    @property
    def is_pair(self) -> bool:
        """Whether the reference is one electrode."""
        return self.reference != "" and self.reference not in _LINKED


@cache
def standard_positions() -> dict[str, np.ndarray]:
    """Return 10-05 positions on the template, in head coordinates, by upper-case name."""
    available = mne.channels.get_builtin_montages()
    kinds = [kind for kind in ("colin27_1005", "fsaverage_1005") if kind in available]
    positions: dict[str, np.ndarray] = {}
    for kind in kinds or ["standard_1005"]:  # fsaverage's own win; Colin's add the mastoids
        montage = mne.channels.make_standard_montage(kind)
        montage.apply_trans(mne.channels.compute_native_head_t(montage))
        positions |= {name.upper(): at for name, at in montage.get_positions()["ch_pos"].items()}
    return positions


def derivation(channel: dict) -> Derivation:
    """Read names as files spell them: ``Fc5.``, ``EEG C3-REF``, ``T3``, ``C3/A2``, ``F7-T7``."""
    name = re.sub(r"^EEG[\s_:-]*", "", channel["ch_name"].upper().strip(" ."))
    parts = [part.strip(".") for part in _SEPARATOR.split(name)]
    parts = [_OLD_NAMES.get(part, part) for part in parts]
    if len(parts) == 3 and parts[2].isdigit():  # MNE numbers names that occur twice
        parts.pop()
    bipolar = channel["coil_type"] == mne.io.constants.FIFF.FIFFV_COIL_EEG_BIPOLAR
    electrode, last = "-".join(parts[:-1]), parts[-1]
    if electrode and last in _COMMON:
        return Derivation(electrode, "")
    if electrode and (bipolar or last in _LINKED or last in standard_positions()):
        return Derivation(electrode, last)
    return Derivation("-".join(parts), "?" if bipolar else "")


def derivations(info: mne.Info) -> dict[str, Derivation]:
    """Return the derivation of each EEG channel, good or bad."""
    channels = [info["chs"][index] for index in mne.pick_types(info, eeg=True, exclude=[])]
    return {channel["ch_name"]: derivation(channel) for channel in channels}


def differ_in_reference(channels: list[Derivation]) -> bool:
    """Return whether an average reference would fail to cancel the channels' references."""
    references = {each.reference for each in channels}
    return len(references) > 1 or "?" in references
