"""Print mne_merlin/inputs/completion.pyi, from which editors complete the keyword options."""

import ast
import inspect

from mne_merlin.inputs import options

_GROUPS = ("SOLVER", "SCAN", "ESTIMATOR", "FIT", "ASSESS", "EXPLORE", "STUDY", "MEDIATE")
_HEADER = """\
# Made by .ci/completion.py, since editors cannot unpack the dataclass `Options`.

from typing import Any, TypedDict

import mne

from .options import Objective
"""


def stub() -> str:
    """Return a TypedDict for each function's options."""
    body = ast.parse(inspect.getsource(options.Options)).body[0].body
    declared = [each for each in body if isinstance(each, ast.AnnAssign)]
    types = {each.target.id: ast.unparse(each.annotation) for each in declared}
    lines = [_HEADER]
    for group in _GROUPS:
        lines.append(f"class {group.capitalize()}Options(TypedDict, total=False):")
        lines += [*(f"    {name}: {types[name]}" for name in getattr(options, group)), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    print(stub(), end="")
