"""pymanopt, without what importing it does to TensorFlow and JAX.

It loads both if they are installed, and switches JAX to double precision for the whole process.
"""

import importlib
import os
import sys
from importlib.util import find_spec
from typing import Any

_BACKENDS = ("jax", "tensorflow")
_LOG_LEVEL = "TF_CPP_MIN_LOG_LEVEL"  # which it sets too


def _imported() -> Any:
    if "pymanopt" in sys.modules:
        return sys.modules["pymanopt"]
    hidden = [name for name in _BACKENDS if sys.modules.get(name) or find_spec(name)]
    loaded = {name: sys.modules[name] for name in hidden if name in sys.modules}
    level_was_set = _LOG_LEVEL in os.environ
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]  # None fails an import
    try:
        return importlib.import_module("pymanopt")
    finally:
        for name in hidden:
            del sys.modules[name]
        sys.modules.update(loaded)
        if not level_was_set:
            os.environ.pop(_LOG_LEVEL, None)
        if hidden:  # this copy lacks those backends, so other code must get one of its own
            for name in [name for name in sys.modules if name.partition(".")[0] == "pymanopt"]:
                del sys.modules[name]


pymanopt = _imported()
