"""Print pip constraints that hold each dependency at its declared minimum."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
for requirement in project["project"]["dependencies"]:
    # PyPI has old releases of torch only as CUDA builds of several GB, so the Makefile's pin stays.
    if not requirement.startswith("torch"):
        print(requirement.replace(">=", "=="))
