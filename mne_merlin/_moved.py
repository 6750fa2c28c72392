"""Modules that pickles from earlier releases name, and where their classes are now."""

import importlib
import sys
from functools import partial
from types import ModuleType
from typing import Any

# Only these names are looked up. To pickle a function, Python asks every module for its name.
_MOVED = {
    "_messages": ("utils.messages", "MerlinWarning"),
    "behaviour.mediate": ("behaviour", "mediate"),
    "behaviour.mediate_group": ("behaviour", "mediate_group"),
    "checking.neighbours": ("inputs.options", "_Default"),
    "core.candidate": ("search.candidate", "Candidate Design"),
    "core.searching.candidate": ("search.candidate", "Candidate Design"),
    "evidence.assessment": ("assessment", "assess assess_effects"),
    "evidence.checklist": ("verdict.sentences", "Checklist Item"),
    "evidence.record": ("records.evidence", "Evidence read_evidence"),
    "evidence.stability": ("records.evidence", "SourceStability"),
    "evidence.timing": ("stats.timing", "Timing"),
    "exploration.explore": ("exploration", "explore"),
    "exploration.record": ("records.exploration", "Exploration read_exploration"),
    "fitting.arrays": ("fitting", "fit"),
    "fitting.epochs": ("fitting", "fit_effects fit_epochs"),
    "group.assess.assess_group": ("studies", "assess_group"),
    "group.assess.record": ("records.study", "Study read_study"),
    "group.fit.fit_group": ("studies", "fit_group"),
    "group.fit.record": ("records.group", "Group GroupTest read_group"),
    "group.record": ("records.group", "Group GroupTest read_group"),
    "head.beamformer": ("beamformer", "make_cause_filter"),
    "head.template": ("head.leadfield", "template_forward"),
    "inputs.neighbours": ("inputs.options", "_Default"),
    "mediation.record": ("records.mediation", "Mediation read_mediation"),
    "planning.plan_study": ("planning", "plan_study"),
    "planning.record": ("planning", "StudyPlan"),
    "result": ("records.result", "InSampleCorrelations Result read_result"),
    "results.result": ("records.result", "InSampleCorrelations Result read_result"),
    "simulation.study": ("simulation.planting", "neurofeedback_session"),
    "stats.quantity": ("records.mediation", "Quantity"),
    "study.record": ("records.study", "Study read_study"),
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
