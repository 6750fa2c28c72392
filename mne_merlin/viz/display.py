"""Find out whether a 3D window can open. Qt ends the whole process if it cannot."""

import os
import subprocess
import sys
from importlib.util import find_spec

_PROBE = "import pyvistaqt; from qtpy.QtWidgets import QApplication; QApplication([])"
_SETTINGS = ("DISPLAY", "WAYLAND_DISPLAY", "LD_LIBRARY_PATH", "XAUTHORITY")
_PATIENCE = 120  # s, for a first import from a slow disk
_PACKAGES = (
    "libgl1 libegl1 libglib2.0-0 libdbus-1-3 libfontconfig1 libxkbcommon-x11-0 libxcb-cursor0 "
    "libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 "
    "libxcb-xinerama0"
)
_working: set[tuple[tuple[str, str], ...]] = set()  # the settings under which Qt has started


def why_no_window() -> str | None:
    """Return what keeps `plot_brain` from opening a window, and the remedy, or None."""
    if os.environ.get("MNE_3D_BACKEND") == "notebook":
        return None
    if sys.platform == "linux" and not (
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    ):
        return (
            "plot_brain needs a display, and there is none. Use plot_source, which draws the same "
            "map without one, or run Python under xvfb-run."
        )
    if find_spec("pyvistaqt") is None:
        return (
            "plot_brain needs the 3D packages: pip install pyvistaqt PySide6-Essentials. Or use "
            "plot_source, which needs neither."
        )
    if (complaint := _qt_complaint()) is None:
        return None
    return (
        f"plot_brain needs Qt, which cannot start here ({complaint}). Check the display. On Debian "
        f"or Ubuntu, install Qt's system libraries: apt install {_PACKAGES}. Or use plot_source, "
        "which draws the same map without Qt."
    )


def _qt_complaint() -> str | None:
    """Start Qt in a process of its own, unless it is known to work."""
    settings = tuple(each for each in os.environ.items() if each[0].startswith(("QT_", *_SETTINGS)))
    widgets = sys.modules.get("qtpy.QtWidgets")
    if settings in _working or (widgets is not None and widgets.QApplication.instance()):
        return None
    command = [sys.executable, "-c", _PROBE]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    try:
        done = subprocess.run(command, capture_output=True, env=environment, timeout=_PATIENCE)
    except subprocess.TimeoutExpired:
        return "it does not answer"
    if not done.returncode:
        _working.add(settings)
        return None
    lines = [line for line in done.stderr.decode(errors="replace").splitlines() if line.strip()]
    of_qt = [line for line in lines if line.startswith("qt.")]
    return (of_qt[:1] or lines[-1:] or [f"exit status {done.returncode}"])[0].strip()
