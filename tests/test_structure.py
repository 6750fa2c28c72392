"""What a maintainer relies on: options in one place, and imports that run one way."""

import ast
import graphlib
import inspect
import os
import pickle
import pydoc
import runpy
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

import mne_merlin as mm

PACKAGE = Path(mm.__file__).parent
LAYERS = "utils signals inputs head viz sources stats search verdict records session group"
LAYERS = LAYERS.split()
NAMED_TUPLE = {"_asdict", "_replace", "_fields"}  # public, in spite of their names
RELEASED_OPTIONS = {
    "objective": "bp",
    "method": "robust",
    "lam": 0.5,
    "penalty": 0.0,
    "max_iter": 500,
    "tol": 1e-7,
    "min_distance": 0.025,
    **dict.fromkeys(["picks", "search_picks", "tmin", "tmax", "rank", "cause_pattern", "source"]),
    **dict.fromkeys(["frequency", "cause_band", "cause_window", "tau", "separation", "n_starts"]),
    **dict.fromkeys(["forward", "rng"]),
}


@pytest.mark.parametrize(
    "entry", [mm.fit_epochs, mm.fit_effects, mm.MERLiN, mm.assess, mm.assess_effects, mm.fit_group]
)
def test_help_shows_and_explains_every_option(entry):
    parameters = inspect.signature(entry).parameters
    assert {name: parameters[name].default for name in RELEASED_OPTIONS} == RELEASED_OPTIONS
    assert all(each.kind != each.VAR_KEYWORD for each in parameters.values())
    shown = pydoc.render_doc(entry, renderer=pydoc.plaintext)
    assert all(f"{name} : " in shown for name in RELEASED_OPTIONS if name != "rng")


def test_editors_complete_todays_options():
    stub = runpy.run_path(str(Path(__file__).parents[1] / ".ci" / "completion.py"))["stub"]
    assert (PACKAGE / "inputs" / "completion.pyi").read_text("utf-8") == stub()


def imported_by(path):
    """Yield the package's files that a file imports, also lazily or for annotations alone."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                inner = base / alias.name
                choices = [inner.with_suffix(".py"), inner / "__init__.py"]
                choices += [base.with_suffix(".py"), base.with_suffix(".pyi"), base / "__init__.py"]
                yield next(choice for choice in choices if choice.exists())


@pytest.fixture(scope="module")
def imports():
    return {path: set(imported_by(path)) for path in PACKAGE.rglob("*.py")}


def test_folders_depend_on_each_other_one_way(imports):
    """At every level, a file or a folder counts as one, and the sorter refuses a circle."""
    graph = defaultdict(set)
    for path, imported in imports.items():
        for other in imported - {path}:
            common = Path(os.path.commonpath([path, other]))
            user, used = (common / each.relative_to(common).parts[0] for each in (path, other))
            graph[user].add(used)
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert {PACKAGE / layer for layer in LAYERS} <= set(order)
    for index, layer in enumerate(LAYERS):
        assert not graph[PACKAGE / layer] & {PACKAGE / above for above in LAYERS[index + 1 :]}
    assert graph[PACKAGE / "signals"] == {PACKAGE / "limits.py", PACKAGE / "utils"}


def test_a_place_pickled_before_it_had_a_radius_opens():
    place = mm.Place(np.zeros(3), np.zeros(3), "insula", 0.05, 0.9, [])
    del vars(place)["radius"], vars(place)["other_regions"]
    assert "insula" in repr(pickle.loads(pickle.dumps(place)))


def private_names(path):
    """Return the private names that a file defines, and those that it takes from elsewhere."""
    defined, taken = set(), set()
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.ImportFrom) and node.module:
            taken |= {alias.name for alias in node.names}
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            own = ast.unparse(node.value) in ("self", "cls", "super()")
            (defined if own else taken).add(node.attr)
    return defined, {name for name in taken if name.startswith("_") and not name.endswith("__")}


def test_no_folder_takes_anothers_private_members(imports):
    names = {path: private_names(path) for path in imports}
    for path, (_, taken) in names.items():
        at_home = [names[other][0] for other in names if other.parent == path.parent]
        assert not taken.difference(NAMED_TUPLE, *at_home), path


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("group.record", "Group"),
        ("study.record", "Study"),
        ("evidence.record", "Evidence"),
        ("exploration.record", "Exploration"),
        ("estimator", "MERLiN"),
        ("result", "Result"),
        ("head.region", "CauseRegion"),
    ],
)
def test_the_paths_in_released_pickles_still_lead_to_their_classes(module, name):
    assert pickle.loads(f"cmne_merlin.{module}\n{name}\n.".encode()) is getattr(mm, name)
