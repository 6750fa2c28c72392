"""The public EEG that the tutorials and benchmarks use."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne

from ._files import PathLike
from ._messages import Verbose, quiet
from .head.electrodes import with_positions

MOTOR_RUNS = (3, 4, 7, 8, 11, 12)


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
        if hashlib.sha256(Path(file).read_bytes()).hexdigest() != listed[subject, run]:
            raise ValueError(f"{file} does not match its checksum. Delete it to download it anew.")
    return [Path(file) for file in found]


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
