"""The public data that the tutorials and benchmarks use."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
import pooch

from .head.electrodes import with_positions
from .utils.docs import fill_doc
from .utils.files import PathLike
from .utils.messages import Verbose, quiet
from .utils.terms import main_failure

MOTOR_RUNS = (3, 4, 7, 8, 11, 12)
# Where each data set lies in the cache. The first is the layout of MNE's own downloads.
_FOLDERS = {
    "eegbci": "MNE-eegbci-data/files/eegmmidb/1.0.0",
    "eegmat": "eegmat/1.0.0",
    "retina_lgn": "retina_lgn",
    "pain": "pain",
}
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}


def read_manifest() -> dict[str, Any]:
    """Read the source, licence, citation and checksums of every data set in use.

    Returns
    -------
    manifest : dict
        The contents of ``data_manifest.json``.

    See Also
    --------
    fetch_all : Download all data sets.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> mm.datasets.read_manifest()["eegbci"]["doi"]
    '10.13026/C28G6P'
    """
    installed = Path(__file__).with_name("data_manifest.json")
    in_checkout = Path(__file__).parents[1] / installed.name
    return json.loads((installed if installed.exists() else in_checkout).read_text("utf-8"))


def _fetch(dataset: str, entry: dict[str, Any], path: PathLike | None) -> Path:
    """Find or download one file of the manifest, and verify it."""
    path = path or mne.get_config(f"MNE_DATASETS_{dataset.upper()}_PATH")
    path = path or mne.get_config("MNE_DATA", "~/mne_data")
    file = Path(path).expanduser() / _FOLDERS[dataset] / entry["path"]
    if not file.exists():
        address = read_manifest()[dataset]["source"] + entry["path"]
        pooch.retrieve(address, entry["sha256"], file.name, file.parent)
    if hashlib.sha256(file.read_bytes()).hexdigest() != entry["sha256"]:
        raise ValueError(f"{file} does not match its checksum. Delete it to download it anew.")
    return file


def fetch_all(*, path: PathLike | None = None) -> list[Path]:
    """Find or download every public data set that the tests and tutorials use, and verify it.

    Files that are already there are kept, so an interrupted download resumes. If one file fails,
    the others are still fetched before the error is raised.

    Parameters
    ----------
    path : path-like | None
        The folder for all of them. None puts each where its own function looks for it.

    Returns
    -------
    paths : list of pathlib.Path
        Every file.

    See Also
    --------
    read_manifest : Sources, licences and citations.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> len(mm.datasets.fetch_all())
    111
    """
    manifest = read_manifest()
    files, failures = [], {}
    for name in _FOLDERS:
        for entry in manifest[name]["files"]:
            try:
                files.append(_fetch(name, entry, path))
            except (OSError, ValueError) as error:
                failures[entry["path"]] = str(error)
    if failures:
        raise OSError(
            f"{len(failures)} of {len(files) + len(failures)} files could not be fetched. "
            f"{main_failure(failures)}"
        )
    return files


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

    See Also
    --------
    load_motor : Load the motor data.
    read_manifest : Sources, licences and citations.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> mm.datasets.fetch_motor(7, runs=[3])[0].name
    'S007R03.edf'
    """
    listed = {(f["subject"], f["run"]): f for f in read_manifest()["eegbci"]["files"]}
    if missing := [run for run in runs if (subject, run) not in listed]:
        raise ValueError(
            f"The manifest has no runs {missing} of subject {subject!r}. It lists subjects "
            f"{sorted({key[0] for key in listed})}; use mne.datasets.eegbci.load_data for others."
        )
    return [_fetch("eegbci", listed[subject, run], path) for run in runs]


@fill_doc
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
    subject : int
        1, 4, 7, 14 to 21 or 42.
    runs : sequence of int
        In runs 3, 7 and 11 the left or right fist is moved; in 4, 8 and 12 that is imagined.
    path : path-like | None
        The download folder, as in `fetch_motor`.
    %(verbose)s

    Returns
    -------
    raw : mne.io.Raw
        With the annotations ``"left"``, ``"right"`` and ``"rest"``.

    See Also
    --------
    fetch_motor : Get the files themselves.
    read_manifest : Sources, licences and citations.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> len(mm.datasets.load_motor(7, runs=[3]).ch_names)
    64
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

    See Also
    --------
    load_rest : Load the resting data.
    read_manifest : Sources, licences and citations.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> mm.datasets.fetch_rest(0).name
    'Subject00_1.edf'
    """
    listed = {entry["subject"]: entry for entry in read_manifest()["eegmat"]["files"]}
    if subject not in listed:
        raise ValueError(f"The manifest has no subject {subject!r}. It lists {sorted(listed)}.")
    return _fetch("eegmat", listed[subject], path)


@fill_doc
def load_rest(
    subject: int = 0, *, path: PathLike | None = None, verbose: Verbose = None
) -> mne.io.BaseRaw:
    """Load three minutes of rest as an average-referenced recording with standard positions.

    These come from another laboratory than the motor data. They have 19 channels at 500 Hz, were
    cleaned by ICA, and hold little power above 45 Hz.

    Parameters
    ----------
    subject : int
        From 0 to 17.
    path : path-like | None
        The download folder, as in `fetch_rest`.
    %(verbose)s

    Returns
    -------
    raw : mne.io.Raw
        The scalp channels, without the constant that pads the file's end.

    See Also
    --------
    fetch_rest : Get the file itself.
    read_manifest : Sources, licences and citations.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> len(mm.datasets.load_rest(0).ch_names)
    19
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

    See Also
    --------
    read_manifest : Sources, licences and citations.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> mm.datasets.fetch_retina_lgn("204_contrast")[0].suffix
    '.mat'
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

    See Also
    --------
    mne_merlin.mediate_table : Mediation from a table of trials.
    read_manifest : Sources, licences and citations.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> len(mm.datasets.load_pain())
    6033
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
