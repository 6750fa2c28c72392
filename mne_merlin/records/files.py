"""The HDF5 files that records are saved in. docs/file_format.md describes them."""

import errno
import hashlib
import io
import json
import os
import tempfile
from collections.abc import Callable
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import h5io
import h5py
import mne
import numpy as np

from .._version import __version__
from ..utils.files import SEAL_SIZE, PathLike, atomic_path, check_seal, sealed
from ..utils.isolation import keeps_log_level
from ..utils.messages import check_type
from ..utils.privacy import anonymous

# --- Measurement info as the bytes of a FIF file, which every MNE release reads.
# FIF holds only Latin-1 text, so channel names are percent-encoded.


def _encode_info(info: mne.Info) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "merlin-info.fif"
        mne.io.write_info(path, _renamed(anonymous(info), partial(quote, safe=" ")))
        return path.read_bytes()


def _decode_info(fif: bytes, beside: bytes = b"{}") -> mne.Info:
    """Format versions 2 to 5 hold dates and typed details beside the FIF file, as JSON."""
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


# --- The HDF5 container: arrays, JSON and a header.

FORMAT_VERSION = 6
_TITLE = "mne_merlin"
_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


@keeps_log_level()
def write_file(fname: PathLike, kind: str, state: dict[str, Any], overwrite: bool) -> None:
    """Save arrays, measurement info and JSON values, all or nothing."""
    path = _path(fname)
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give a file name, such as 's07-merlin.h5'.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    try:
        content = _encode(kind, state)
        with atomic_path(path.resolve()) as scratch, scratch.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())  # some file systems tell of a full disk only now
    except OSError as error:
        remedy = "Free some space" if error.errno in _NO_ROOM else "Check the folder"
        raise OSError(
            error.errno,
            f"{path} could not be written: {error.strerror or error}. Any earlier file is as it "
            f"was. {remedy}, or save elsewhere",
        ) from error


def _encode(kind: str, state: dict[str, Any]) -> bytes:
    """Return a whole file. It is made in memory, since HDF5 can crash on a full disk."""
    arrays, plain = {}, {}
    for name, value in state.items():
        if isinstance(value, mne.Info):
            arrays[f"{name}.fif"] = np.frombuffer(_encode_info(value), np.uint8)
        elif isinstance(value, np.ndarray):
            arrays[name] = value
        else:
            plain[name] = value
    arrays["json"] = np.frombuffer(json.dumps(plain, default=np.generic.item).encode(), np.uint8)
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=SEAL_SIZE) as file:
        h5io.write_hdf5(file, arrays, overwrite="update", title=_TITLE)
        file.attrs.update(
            kind=kind, format_version=FORMAT_VERSION, writer=__version__, sha256=_digest(arrays)
        )
    return sealed(buffer.getvalue())


@keeps_log_level()
def read_file(fname: PathLike, kind: str) -> dict[str, Any]:
    """Return what `write` saved."""
    path = _path(fname)
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    content = path.read_bytes()  # HDF5 would lock the file, which many file systems do not allow
    check_seal(content, path)
    try:
        header, arrays = _load(content)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, MemoryError) as error:
        raise ValueError(
            f"{path} is damaged, or is not an HDF5 file from mne-merlin ({error})."
        ) from error
    if "format_version" not in header:
        raise ValueError(f"{path} is an HDF5 file, but not one that mne-merlin saved.")
    if header["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {header['format_version']}, newer than this release reads "
            f"({FORMAT_VERSION}). Upgrade mne-merlin to {header.get('writer')} or later."
        )
    if header.get("sha256") != _digest(arrays):
        raise ValueError(f"{path} is damaged: its checksum does not match. Restore a backup.")
    if (found := header.get("kind")) != kind:
        raise ValueError(f"{path} holds {found}, not {kind}. Open it with read_{found}.")
    state = json.loads(arrays.pop("json").tobytes())
    for name in [name.removesuffix(".fif") for name in arrays if name.endswith(".fif")]:
        parts = (
            arrays.pop(name + suffix) for suffix in (".fif", ".json") if name + suffix in arrays
        )
        state[name] = _decode_info(*(part.tobytes() for part in parts))
    return state | arrays


def _path(fname: PathLike) -> Path:
    check_type("fname", fname, str | os.PathLike, "a path")
    return Path(fname).expanduser()


def _load(content: bytes) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with h5py.File(io.BytesIO(content), "r") as file:
        if _TITLE not in file:
            return {}, {}
        header = dict(file.attrs)
        header["format_version"] = int(header["format_version"])
        if header["format_version"] > FORMAT_VERSION:
            return header, {}
        # h5io would build any class that a file names, so only plain arrays are let through.
        kinds = {node.attrs.get("TITLE") for node in file[_TITLE].values()}
        if file[_TITLE].attrs["TITLE"] != "dict" or kinds != {"ndarray"}:
            raise ValueError("it holds more than arrays")
        return header, h5io.read_hdf5(file, title=_TITLE)


def _digest(arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode() + array.tobytes())
    return digest.hexdigest()
