"""The public data that the tutorials and benchmarks use."""

import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
import pooch

from .head.electrodes import with_positions
from .utils.files import PathLike
from .utils.messages import Verbose, quiet

MOTOR_RUNS = (3, 4, 7, 8, 11, 12)
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}


def read_manifest() -> dict[str, Any]:
    """Read the source, licence, citation and checksums of every data set in use.

    Returns
    -------
    manifest : dict
        The contents of ``data_manifest.json``.
    """
    installed = Path(__file__).with_name("data_manifest.json")
    in_checkout = Path(__file__).parents[1] / installed.name
    return json.loads((installed if installed.exists() else in_checkout).read_text("utf-8"))


def fetch_motor(
    subject: int = 7, runs: Sequence[int] = MOTOR_RUNS, *, path: PathLike | None = None
) -> list[Path]:
    """Find or download EDF files of the EEG Motor Movement/Imagery Dataset, and verify them.

    Parameters
    ----------
    subject : int
        1, 4, 7, 14 to 21 or 42, or 88 for run 10 alone.
    runs : sequence of int
        In runs 3, 7 and 11 the left or right fist is moved; in 4, 8 and 12 that is imagined.
    path : path-like | None
        MNE's download cache. None uses ``MNE_DATASETS_EEGBCI_PATH``, or else ``~/mne_data``.

    Returns
    -------
    paths : list of pathlib.Path
        One EDF file per run.
    """
    listed = {(f["subject"], f["run"]): f["sha256"] for f in read_manifest()["eegbci"]["files"]}
    if missing := [run for run in runs if (subject, run) not in listed]:
        raise ValueError(
            f"The manifest has no runs {missing} of subject {subject!r}. It lists subjects "
            f"{sorted({key[0] for key in listed})}; use mne.datasets.eegbci.load_data for others."
        )
    found = mne.datasets.eegbci.load_data(
        subject, list(runs), path=path, update_path=False, verbose="error"
    )
    for run, file in zip(runs, found):
        _verify(Path(file), listed[subject, run])
    return [Path(file) for file in found]


def _verify(file: Path, sha256: str) -> None:
    if hashlib.sha256(file.read_bytes()).hexdigest() != sha256:
        raise ValueError(f"{file} does not match its checksum. Delete it to download it anew.")


def load_motor(
    subject: int = 7,
    runs: Sequence[int] = MOTOR_RUNS,
    *,
    path: PathLike | None = None,
    verbose: Verbose = None,
) -> mne.io.BaseRaw:
    """Load runs of the motor data as one average-referenced recording with standard positions.

    Parameters
    ----------
    subject, runs, path
        As in `fetch_motor`.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    raw : mne.io.Raw
        With the annotations ``"left"``, ``"right"`` and ``"rest"``.
    """
    with quiet(verbose):
        paths = fetch_motor(subject, runs, path=path)
        raw = mne.concatenate_raws([mne.io.read_raw_edf(file, preload=True) for file in paths])
        mne.datasets.eegbci.standardize(raw)
        raw.set_montage(with_positions(raw.info).get_montage())
        raw.annotations.rename({"T0": "rest", "T1": "left", "T2": "right"})
        return raw.set_eeg_reference(projection=True).apply_proj()


def fetch_rest(subject: int = 0, *, path: PathLike | None = None) -> Path:
    """Find or download a resting recording of EEG During Mental Arithmetic Tasks, and verify it.

    Parameters
    ----------
    subject : int
        From 0 to 17.
    path : path-like | None
        The folder that holds ``eegmat``. None uses ``MNE_DATASETS_EEGMAT_PATH``, or else MNE's
        ``MNE_DATA``, or else ``~/mne_data``.

    Returns
    -------
    path : pathlib.Path
        The EDF file.
    """
    listed = {entry["subject"]: entry for entry in read_manifest()["eegmat"]["files"]}
    if subject not in listed:
        raise ValueError(f"The manifest has no subject {subject!r}. It lists {sorted(listed)}.")
    return _fetch("eegmat", listed[subject], path, "1.0.0")


def _fetch(dataset: str, entry: dict[str, Any], path: PathLike | None, version: str = "") -> Path:
    """Find or download one file of the manifest, and verify it."""
    if path is None:
        path = os.environ.get(f"MNE_DATASETS_{dataset.upper()}_PATH")
    path = path or mne.get_config("MNE_DATA", "~/mne_data")
    name, sha256 = entry["path"], entry["sha256"]
    file = Path(path).expanduser() / dataset / version / name
    if not file.exists():
        pooch.retrieve(read_manifest()[dataset]["source"] + name, sha256, name, file.parent)
    _verify(file, sha256)
    return file


def load_rest(
    subject: int = 0, *, path: PathLike | None = None, verbose: Verbose = None
) -> mne.io.BaseRaw:
    """Load three minutes of rest as an average-referenced recording with standard positions.

    These come from another laboratory than the motor data. They have 19 channels at 500 Hz, were
    cleaned by ICA, and hold little power above 45 Hz.

    Parameters
    ----------
    subject, path
        As in `fetch_rest`.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    raw : mne.io.Raw
        The scalp channels, without the constant that pads the file's end.
    """
    with quiet(verbose):
        file = fetch_rest(subject, path=path)
        raw = mne.io.read_raw_edf(file, exclude=["EEG A2-A1", "ECG ECG"], preload=True)
        raw.rename_channels(lambda name: name.removeprefix("EEG "))
        raw.rename_channels(_OLD_NAMES)
        raw.set_montage(with_positions(raw.info).get_montage())
        unchanged = ~np.diff(raw.get_data()).any(axis=0)
        raw.crop(tmax=raw.times[unchanged.argmax()])
        return raw.set_eeg_reference(projection=True).apply_proj()


def fetch_retina_lgn(pair: str = "204_contrast", *, path: PathLike | None = None) -> list[Path]:
    """Find or download the spike times of a retinal cell and the thalamic cell that it drives.

    They come from the Usrey laboratory's database of paired recordings.

    Parameters
    ----------
    pair : str
        The pair's number, and whether the grating's ``area`` or its ``contrast`` was shuffled over
        the trials. `read_manifest` lists the eight that there are.
    path : path-like | None
        The folder that holds ``retina_lgn``. None uses ``MNE_DATASETS_RETINA_LGN_PATH``, or else
        MNE's ``MNE_DATA``, or else ``~/mne_data``.

    Returns
    -------
    paths : list of pathlib.Path
        An HDF5 file for each run. ``retina``, ``lgn`` and ``stimulus`` hold the spike times and the
        trials' onsets in seconds, and ``values`` each trial's area or contrast.
    """
    files = read_manifest()["retina_lgn"]["files"]
    if not (own := [entry for entry in files if entry["pair"] == pair]):
        listed = sorted({entry["pair"] for entry in files})
        raise ValueError(f"The manifest has no pair {pair!r}. It lists {listed}.")
    return [_fetch("retina_lgn", entry, path) for entry in own]


def load_pain(*, path: PathLike | None = None) -> pd.DataFrame:
    """Load the trials of an fMRI study of heat pain, with a visual task as its control.

    The study is that of Botvinik-Nezer, Geuter, Lindquist and Wager. Trials are left out if they
    are marked as faulty, if a variance inflation factor exceeds 5, or if a brain signature or the
    rating is missing or a signature lies over 3.5 SD from its mean.

    Parameters
    ----------
    path : path-like | None
        The folder that holds ``pain``. None uses ``MNE_DATASETS_PAIN_PATH``, or else MNE's
        ``MNE_DATA``, or else ``~/mne_data``.

    Returns
    -------
    table : pandas.DataFrame
        A row for each trial, in recorded order: the ``participant``, the run as ``block``, and the
        ``modality``, "pain" or "vision". ``stim_level`` is 1 or 2, which is 47 or 48 °C for pain.
        ``nps_stim`` is the response of the Neurologic Pain Signature, ``rating`` the participant's
        report, and ``cue_mean`` what a cue had led them to expect.
    """
    table = pd.read_csv(_fetch("pain", read_manifest()["pain"]["files"][0], path))
    signatures = ["nps_stim", "siips_stim"]
    faulty = (table[["exclude_tech_issues", "exclude_RT"]] == 1).any(axis=1)
    collinear = (table[["vif_stim", "vif_cue"]] > 5).any(axis=1)
    table = table[~faulty & ~collinear].dropna(subset=[*signatures, "rating"])
    z_scores = (table[signatures] - table[signatures].mean()) / table[signatures].std()
    table = table[(z_scores.abs() <= 3.5).all(axis=1)]
    columns = ["participant", "block", "modality", "cue_mean", "stim_level", *signatures, "rating"]
    return table[columns].reset_index(drop=True)
