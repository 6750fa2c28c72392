"""Modules that pickles from earlier releases name, and where their classes are now."""

import importlib
import sys
from functools import partial
from types import ModuleType
from typing import Any

# Only these names are looked up. To pickle a function, Python asks every module for its name.
_MOVED = {
    "core.candidate": ("core.searching.candidate", ("Candidate", "Design")),
    "evidence.checklist": ("wording.checklist", ("Checklist", "Item")),
    "evidence.timing": ("stats.timing", ("Timing",)),
    "group.record": ("group.fit.record", ("Group", "GroupTest", "read_group")),
    "head.beamformer": ("beamformer", ("make_cause_filter",)),
    "inputs": ("checking", ()),
    "inputs.neighbours": ("checking.neighbours", ("_Default",)),
    "result": ("results.result", ("InSampleCorrelations", "Result", "read_result")),
    "study": ("group.assess", ()),
    "study.record": ("group.assess.record", ("Study", "read_study")),
}


def keep_old_paths(package: str) -> None:
    """Let each old path be imported. The new module is loaded only when it is needed."""
    for old, (new, names) in _MOVED.items():
        stand_in = ModuleType(f"{package}.{old}")
        vars(stand_in)["__getattr__"] = partial(_fetch, f"{package}.{new}", names)
        sys.modules[stand_in.__name__] = stand_in


def _fetch(module: str, names: tuple[str, ...], name: str) -> Any:
    if name not in names:
        raise AttributeError(name)
    return getattr(importlib.import_module(module), name)
