"""Modules that pickles from earlier releases name, and where their classes are now."""

import importlib
import sys
from functools import partial
from types import ModuleType
from typing import Any

_MOVED = {
    "core.candidate": "core.searching.candidate",
    "group.record": "group.fit.record",
    "study": "group.assess",
    "study.record": "group.assess.record",
}


def keep_old_paths(package: str) -> None:
    """Let each old path be imported. The new module is loaded only when it is needed."""
    for old, new in _MOVED.items():
        stand_in = ModuleType(f"{package}.{old}")
        vars(stand_in)["__getattr__"] = partial(_fetch, f"{package}.{new}")
        sys.modules[stand_in.__name__] = stand_in


def _fetch(module: str, name: str) -> Any:
    if name.startswith("__"):  # tools that look through all modules must not load these
        raise AttributeError(name)
    return getattr(importlib.import_module(module), name)
