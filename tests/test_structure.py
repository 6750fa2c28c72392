"""What a maintainer relies on: options in one place, and imports that run one way."""

import ast
import graphlib
import inspect
import pydoc
from pathlib import Path

import pytest

import mne_merlin as mm

PACKAGE = Path(mm.__file__).parent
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


def imported_by(path):
    """Yield the package's files that a file imports, also lazily or for annotations alone."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                inner = base / alias.name
                choices = [inner.with_suffix(".py"), inner / "__init__.py"]
                choices += [base.with_suffix(".py"), base / "__init__.py"]
                yield next(choice for choice in choices if choice.exists())


def test_no_files_import_each_other_in_a_circle():
    graph = {path: set(imported_by(path)) for path in PACKAGE.rglob("*.py")}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index(PACKAGE / "result.py") < order.index(PACKAGE / "evidence" / "record.py")
    in_core = [path for path in graph if path.is_relative_to(PACKAGE / "core")]
    assert all(graph[path] <= set(in_core) for path in in_core)
