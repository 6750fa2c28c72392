"""Where the classes are now that pickled estimators and results of earlier releases name."""

import importlib
import sys
from functools import partial
from types import ModuleType
from typing import Any

# Only these names are looked up. To pickle a function, Python asks every module for its name.
_MOVED = {
    "checking.neighbours": ("inputs.options", "_Default"),
    "evidence.checklist": ("verdict.sentences", "Checklist Item"),
    "evidence.record": ("records.evidence", "Evidence"),
    "evidence.stability": ("records.evidence", "SourceStability"),
    "evidence.timing": ("stats.timing", "Timing"),
    "exploration.record": ("records.exploration", "Exploration"),
    "group.assess.record": ("records.study", "Study"),
    "group.fit.record": ("records.group", "Group GroupTest"),
    "group.record": ("records.group", "Group GroupTest"),
    "inputs.neighbours": ("inputs.options", "_Default"),
    "mediation.record": ("records.mediation", "Mediation"),
    "planning.record": ("planning", "StudyPlan"),
    "result": ("records.result", "InSampleCorrelations Result"),
    "results.result": ("records.result", "InSampleCorrelations Result"),
    "stats.quantity": ("records.mediation", "Quantity"),
    "study.record": ("records.study", "Study"),
    "wording.checklist": ("verdict.sentences", "Checklist Item"),
}
_RENAMED = {"Quantity": "Size"}


def keep_old_paths(package: str) -> None:
    """Let each old path be imported. The new module is loaded only when it is needed."""
    for old, (new, names) in _MOVED.items():
        stand_in = ModuleType(f"{package}.{old}")
        vars(stand_in)["__getattr__"] = partial(_fetch, f"{package}.{new}", names.split())
        sys.modules[stand_in.__name__] = stand_in


def _fetch(module: str, names: list[str], name: str) -> Any:
    if name not in names:
        raise AttributeError(name)
    return getattr(importlib.import_module(module), _RENAMED.get(name, name))
