"""A checksum of all that goes into a session's analysis.

It reads values, and never pickles: equal objects can pickle differently in another process, and a
function pickles by its name, whatever its code has become.
"""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._version import __version__
from ..inputs import recording

_STAMPS = ("file_id", "meas_id")  # entries of an info that change with each writing of a file
_OF_A_FORWARD = ("sol", "source_rr", "source_nn", "mri_head_t", "info")
_OF_A_SOURCE_SPACE = ("type", "np", "vertno", "subject_his_id")
_OF_EPOCHS = ("info", "times", "events", "event_id", "selection", "drop_log", "metadata")


class OpaqueError(TypeError):
    """A value could change without its fingerprint changing."""


def fingerprint(arguments: Mapping[str, Any]) -> str:
    """Return a text that changes with any sample, option or release."""
    digest = hashlib.sha256(__version__.encode())
    for part in _parts(arguments):
        digest.update(f"{len(part)}:".encode())
        digest.update(part)
    return digest.hexdigest()


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, mne.BaseEpochs):
        yield from _of_epochs(value)
    elif isinstance(value, np.ndarray) and value.dtype.kind != "O":
        yield f"{value.dtype.str} {value.shape}".encode()
        yield value.tobytes()
        if np.ma.isMaskedArray(value):
            yield np.ma.getmaskarray(value).tobytes()
    elif isinstance(contents := _contents(value), list):
        yield f"{len(contents)} items".encode()
        for item in contents:
            yield from _parts(item)
    else:
        yield contents.encode()


def _of_epochs(given: mne.BaseEpochs) -> Iterator[bytes]:
    epochs = recording.settled(given)
    yield from _parts([np.asarray(given.selection), *(getattr(epochs, key) for key in _OF_EPOCHS)])
    for block in recording.blocks(epochs):
        yield from (trial.tobytes() for trial in block)


def _contents(value: Any) -> list[Any] | str:
    """Return the values that make up a value, or else its text."""
    if isinstance(value, mne.Forward):
        spaces = [[space.get(key) for key in _OF_A_SOURCE_SPACE] for space in value["src"]]
        return [spaces, *(value[key] for key in _OF_A_FORWARD)]
    if isinstance(value, Mapping):
        skipped = _STAMPS if isinstance(value, mne.Info) else ()
        keys = sorted((key for key in value if key not in skipped), key=repr)
        return ["mapping", *([key, value[key]] for key in keys)]
    if isinstance(value, pd.DataFrame):
        return ["table", *value.items()]
    if isinstance(value, pd.Series):
        return ["series", value.index, value.array]
    if isinstance(value, pd.Categorical):
        return ["categories", value.categories, value.codes]
    if isinstance(value, np.ndarray | pd.Index | pd.api.extensions.ExtensionArray):
        return [np.asarray(value, object).tolist()]
    if isinstance(value, list | tuple | range):
        return list(value)
    if isinstance(value, np.random.Generator):
        return [value.bit_generator.state]
    if isinstance(value, np.random.RandomState):
        return [value.get_state()]
    if callable(value):
        raise OpaqueError("it takes a function, whose changes cannot be seen")
    if getattr(value, "__dict__", None) and not isinstance(value, int | float | str):
        return [type(value).__name__, vars(value)]
    return f"{type(value).__name__} {value!r}"
