"""Keep what identifies a participant out of results, which people share."""

import copy

import mne

from .isolation import own_info

_TYPED = ("subject_info", "description", "experimenter", "proj_name", "device_info", "helium_info")
_OF_A_STEP = {"creator", "max_info", "smartshield"}  # of MaxFilter, which give the rank
_PATHS = ("meas_file", "mri_file", "working_dir", "command_line")


def anonymous(info: mne.Info) -> mne.Info:
    """Return a copy with the sensors and their processing, but no names, dates or devices."""
    info = own_info(info)
    info.pop("temp", None)
    steps = [{key: step[key] for key in step.keys() & _OF_A_STEP} for step in info["proc_history"]]
    info["proc_history"].clear()
    mne.io.anonymize_info(info.set_meas_date(None), verbose="error")
    info["proc_history"].extend(steps)
    for key in _TYPED:  # MNE keeps parts of these
        info[key] = None
    return info


def anonymous_forward(forward: mne.Forward) -> mne.Forward:
    """Return a head model that no longer names the files that it was made from."""
    forward = copy.copy(forward)
    forward["info"] = mne.Info({**forward["info"], **dict.fromkeys(_PATHS, ""), "meas_id": None})
    return forward
