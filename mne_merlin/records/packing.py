"""Turn a dataclass into what a file holds, and back, by the types of its fields.

The keys of a ``dict[Any, ...]`` and the entries of a ``list[Any]`` are a user's names, such as
those of sessions. JSON has only text for keys, so such a mapping becomes a list of pairs.
"""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import mne
import numpy as np

from ..utils.files import PathLike
from .files import read_file, write_file

_Record = TypeVar("_Record")
State = dict[str, Any]
_types_of: Callable[[type], dict[str, Any]] = cache(get_type_hints)


def write_record(record: Any, fname: PathLike, overwrite: bool) -> None:
    """Save a dataclass. It may arrange its fields for the file, with a method ``_to_file``."""
    state = _pack(record, type(record))
    state = record._to_file(state) if hasattr(record, "_to_file") else state
    write_file(fname, type(record).__name__.lower(), _flattened(state), overwrite)


def read_record(kind: type[_Record], fname: PathLike) -> _Record:
    """Read what `write_record` saved, with this release or an earlier one."""
    state = _nested(read_file(fname, kind.__name__.lower()))
    return _unpack(getattr(kind, "_from_file", dict)(state), kind)


def as_saved(name: Any) -> Any:
    """Keep text, numbers and tuples of them. Any other name becomes its text."""
    if isinstance(name, np.generic):
        name = name.item()
    if isinstance(name, tuple | list):
        return tuple(map(as_saved, name))
    return name if isinstance(name, str | int | float | None) else str(name)


def _pack(value: Any, kind: Any) -> Any:
    if value is None:
        return None
    kind, inner = _parts(kind)
    if is_dataclass(value):
        types = _types_of(type(value))
        return {f.name: _pack(getattr(value, f.name), types[f.name]) for f in fields(value)}
    if kind is dict and inner[0] is Any:
        return [[as_saved(name), _pack(each, inner[1])] for name, each in value.items()]
    if kind is dict and inner[1] is not Any:
        return {key: _pack(each, inner[1]) for key, each in value.items()}
    if kind is list and inner[0] is not float:
        return [as_saved(each) if inner[0] is Any else _pack(each, inner[0]) for each in value]
    return value


def _unpack(value: Any, kind: Any) -> Any:
    """A field that an older file lacks gets its default."""
    if value is None:
        return None
    kind, inner = _parts(kind)
    if is_dataclass(kind) and isinstance(kind, type):
        return kind(**{name: _unpack(each, _types_of(kind)[name]) for name, each in value.items()})
    if hasattr(kind, "_fields"):  # a named tuple
        return kind(*value)
    if kind is dict and inner[0] is Any:
        return {as_saved(name): _unpack(each, inner[1]) for name, each in value}
    if kind is dict and inner[1] is not Any:
        return {key: _unpack(each, inner[1]) for key, each in value.items()}
    if kind is list and inner[0] is not float:
        items = in_order(value) if isinstance(value, dict) else value
        return [as_saved(each) if inner[0] is Any else _unpack(each, inner[0]) for each in items]
    return value


def _parts(kind: Any) -> tuple[Any, tuple[Any, ...]]:
    """Split an annotation into its class and its arguments. That it may be None does not count."""
    if isinstance(kind, UnionType):
        kind = next(each for each in get_args(kind) if each is not NoneType)
    return get_origin(kind) or kind, get_args(kind)


# --- Arrays are stored beside the JSON, so what holds any is spread under names such as "a.b".


def _flattened(state: State) -> State:
    flat: State = {}
    for name, value in state.items():
        if type(value) in (dict, list) and _holds_arrays(value):
            parts = _flattened(numbered(value) if isinstance(value, list) else value)
            flat |= {f"{name}.{key}": each for key, each in parts.items()}
        else:
            flat[name] = value
    return flat


def _nested(flat: State) -> State:
    state: State = {}
    for name, value in flat.items():
        *path, last = name.split(".")
        inner = state
        for key in path:
            inner = inner.setdefault(key, {})
        inner[last] = value
    return state


def _holds_arrays(value: Any) -> bool:
    if isinstance(value, np.ndarray | mne.Info):
        return True
    if isinstance(value, dict):
        return any(map(_holds_arrays, value.values()))
    return isinstance(value, list) and any(map(_holds_arrays, value[:1]))


def numbered(items: list[Any]) -> State:
    """Return the items under the names "0", "1" and so on."""
    return {str(index): each for index, each in enumerate(items)}


def in_order(state: State) -> list[Any]:
    """Undo `numbered`, whatever else the state holds."""
    return [state[str(index)] for index in range(sum(map(str.isdigit, state)))]
