"""A checksum of a session's checked inputs.

It reads values, and never pickles: equal objects can pickle differently in another process, and a
function pickles by its name, whatever its code has become. It knows a few plain kinds of value, and
refuses all others, since what it cannot see whole could change unnoticed.
"""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from datetime import date, time, timedelta
from pathlib import PurePath
from typing import Any

import mne
import numpy as np
import scipy.sparse

from .._version import __version__
from ..inputs import channels, recording
from ..inputs.options import SEARCH
from .request import Request

# Entries of an info that change with each writing of a file, or are the user's own scratch space.
_STAMPS = ("file_id", "meas_id", "temp")
_OF_A_CHANNEL = ("ch_name", "coil_type", "loc")
_OF_A_SOURCE_SPACE = ("type", "np", "vertno", "subject_his_id")
_PLAIN = str | bytes | bool | int | float | complex | date | time | timedelta | PurePath | None


class OpaqueError(TypeError):
    """A value could change without its fingerprint changing."""


def fingerprint(inputs: Any) -> str:
    """Return a text that changes with any sample, option or release."""
    digest = hashlib.sha256(__version__.encode())
    for part in _parts(inputs):
        digest.update(f"{len(part)}:".encode())
        digest.update(part)
    return digest.hexdigest()


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, _PLAIN):
        yield _text(value).encode()
    elif type(value) in (np.ndarray, np.memmap) and value.dtype.kind in "biufcSUMm":
        yield f"{value.dtype.str} {value.shape}".encode()
        yield value.tobytes()
    elif isinstance(value, Request):
        yield from _of_request(value)
    else:
        contents = _contents(value)
        yield f"{len(contents)} items".encode()
        for item in contents:
            yield from _parts(item)


def _text(value: Any) -> str:
    """A number's class does not count: 8.0 Hz are 8 Hz, and pickling unnames MNE's constants."""
    if isinstance(value, int | float):
        return repr(int(value) if value % 1 == 0 else float(value))
    return value.isoformat() if isinstance(value, date | time) else repr(value)


def _of_request(request: Request) -> Iterator[bytes]:
    """Take the samples of the analysed channels, and all that was made of the other arguments."""
    epochs, settings = request.epochs, request.settings
    located = channels.locate(epochs.info, request.head.info.ch_names)
    near = settings.neighbourhood  # its grid follows from the sensors or the head
    # The other options have become the request's arrays, or concern the tests alone.
    options = settings.options.named([*SEARCH, "adapt", "drift"])
    own = {
        "epochs": [epochs.times, np.asarray(epochs.selection), located.rows.size],
        "settings": [options, settings.search, settings.cause_pattern, near and near.radius],
        "head": [request.head.info, request.head.forward],
        "rows": request.rows.warnings,
        "grid": None,
        "site": request.site and request.site.points,
        "region": None if request.region is None else vars(request.region),
    }
    yield from _parts(vars(request) | own)
    rows = np.concatenate([located.rows, channels.recorded_artefacts(epochs.info)[0]])
    for block in recording.blocks(epochs):
        yield from (trial[rows].tobytes() for trial in block)


def _contents(value: Any) -> list[Any]:
    """Return the values that make up a value."""
    if isinstance(value, mne.Forward):
        return _of_forward(value)
    if isinstance(value, Mapping):
        skipped = _STAMPS if isinstance(value, mne.Info) else ()
        keys = sorted((key for key in value if key not in skipped), key=repr)
        return ["mapping", *([key, value[key]] for key in keys)]
    if scipy.sparse.issparse(value):
        entries = scipy.sparse.csr_array(value, copy=True)
        entries.sum_duplicates()  # which also sorts them
        return [entries.shape, entries.indptr.tolist(), entries.indices.tolist(), entries.data]
    if isinstance(value, np.ndarray):  # of objects, or a matrix
        return [value.shape, value.tolist()]
    if isinstance(value, list | tuple):
        return list(value)
    if is_dataclass(value) and not callable(value):
        return [getattr(value, item.name) for item in fields(value)]
    kind = "function" if callable(value) else type(value).__name__
    raise OpaqueError(f"it takes a {kind}, whose changes cannot be seen")


def _of_forward(forward: mne.Forward) -> list[Any]:
    """Leave out where and how it was made."""
    info = forward["info"]
    return [
        [[space.get(key) for key in _OF_A_SOURCE_SPACE] for space in forward["src"]],
        [[channel[key] for key in _OF_A_CHANNEL] for channel in info["chs"]],
        [forward[key] for key in ("source_rr", "source_nn", "mri_head_t")],
        [forward["sol"]["data"], forward["sol"]["row_names"], info["dev_head_t"]],
    ]
