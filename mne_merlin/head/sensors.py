"""Was a head model made for these sensors, or for others that share their names?"""

import mne
import numpy as np

from . import names

_SAME_CAP = 0.25  # of the cap's radius: allows for digitising, but not for another layout
_BY_NAME = 0.5  # of the channels; with so many 10-05 names, the names say where they are
_FEWEST = 6  # electrodes that show a layout


def other_cap(model: mne.Info, info: mne.Info) -> bool:
    """Return whether the EEG channels that both have lie elsewhere in the model."""
    ours, theirs = _positions(info), _positions(model)
    shared = [name for name in ours if name in theirs]
    if len(shared) < _FEWEST:
        return False
    eeg, sites = names.derivations(info), names.standard_positions()
    if np.mean([eeg[name].electrode in sites for name in shared]) >= _BY_NAME:
        return False
    first, second = (_shape(np.array([each[name] for name in shared])) for each in (ours, theirs))
    return bool(np.median(np.linalg.norm(first - second, axis=1)) > _SAME_CAP)


def _positions(info: mne.Info) -> dict[str, np.ndarray]:
    eeg = (each for each in info["chs"] if each["kind"] == mne.io.constants.FIFF.FIFFV_EEG_CH)
    found = {channel["ch_name"]: channel["loc"][:3] for channel in eeg}
    return {name: at for name, at in found.items() if np.isfinite(at).all() and at.any()}


def _shape(positions: np.ndarray) -> np.ndarray:
    """Return the positions, centred and scaled."""
    positions = positions - positions.mean(axis=0)
    return positions / (np.sqrt(np.mean(np.sum(positions**2, axis=1))) or 1.0)


def helmet_shift(model: mne.Info, info: mne.Info) -> float:
    """Return how far the MEG sensors have moved relative to the head, in metres."""
    has_meg = len(mne.pick_types(info, meg=True, ref_meg=False))
    if not has_meg or model["dev_head_t"] is None or info["dev_head_t"] is None:
        return 0.0
    probes = 0.1 * np.vstack([np.eye(3), -np.eye(3)])  # m: on a helmet
    before, now = (mne.transforms.apply_trans(i["dev_head_t"], probes) for i in (model, info))
    return float(np.linalg.norm(now - before, axis=1).max())
