"""Measurement info as the bytes of a FIF file, which every MNE release reads.

FIF holds only Latin-1 text, 32-bit numbers and dates from 1901 to 2038. So channel names are
percent-encoded, and what people type or anonymise is kept beside it, as JSON.
"""

import json
import tempfile
from collections.abc import Callable
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import mne
import numpy as np

from .._isolation import own_info

_TYPED = ("description", "experimenter", "proj_name", "subject_info", "device_info", "helium_info")
_FIF_SECONDS = 2**31 - 1  # on either side of 1970


def encode(info: mne.Info) -> tuple[bytes, bytes]:
    """Return the FIF file and the JSON."""
    info = _renamed(own_info(info), partial(quote, safe=" "))
    beside = {key: info[key] for key in _TYPED if info.get(key) is not None}
    for key in beside:
        info[key] = None
    stamps = [info[key]["secs"] for key in ("file_id", "meas_id") if info.get(key)]
    stamps += [info["meas_date"].timestamp()] if info["meas_date"] else []
    if any(abs(int(stamp)) > _FIF_SECONDS for stamp in stamps):
        beside["meas_date"] = info["meas_date"]
        info.set_meas_date(None)
    for record in info["proc_history"]:
        if "block_id" in record and abs(int(record["block_id"]["secs"])) > _FIF_SECONDS:
            record["block_id"]["secs"] = 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "merlin-info.fif"
        mne.io.write_info(path, info)
        return path.read_bytes(), json.dumps(beside, default=_plain).encode()


def decode(fif: bytes, beside: bytes = b"{}") -> mne.Info:
    """Return what `encode` was given. Format version 1 has nothing beside the FIF file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "merlin-info.fif"
        path.write_bytes(fif)
        info = _renamed(mne.io.read_info(path, verbose="error"), unquote)
    for key, value in json.loads(beside, object_hook=_dated).items():
        if key == "meas_date":
            info.set_meas_date(value)
        else:
            info[key] = value
    return info


def _plain(value: Any) -> Any:
    if isinstance(value, date):
        return {"datetime" if isinstance(value, datetime) else "date": value.isoformat()}
    return np.asarray(value).item()


def _dated(entries: dict[str, Any]) -> Any:
    for key, kind in {"datetime": datetime, "date": date}.items():
        if entries.keys() == {key}:
            return kind.fromisoformat(entries[key])
    return entries


def _renamed(info: mne.Info, rename: Callable[[str], str]) -> mne.Info:
    """Rename the channels, and also those that only a projector still names."""
    columns = [list(map(rename, proj["data"]["col_names"])) for proj in info["projs"]]
    mne.rename_channels(info, rename, verbose="error")
    for proj, names in zip(info["projs"], columns):
        proj["data"]["col_names"] = names
    return info
