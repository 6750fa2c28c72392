"""Source maps in MNE's interactive 3D viewer."""

import os
import subprocess
import sys
from importlib.util import find_spec
from typing import Any

import mne

from ..head.anatomy import subject_folder
from ..utils import style
from ..utils.files import PathLike
from ..utils.messages import check_number, quiet
from .cortex import cause_vertex, magnitudes, source_positions, with_source

# --- Find out whether a 3D window can open. Qt ends the whole process if it cannot.

_PROBE = "import pyvistaqt; from qtpy.QtWidgets import QApplication; QApplication([])"
_SETTINGS = ("DISPLAY", "WAYLAND_DISPLAY", "LD_LIBRARY_PATH", "XAUTHORITY")
_PATIENCE = 120  # s, for a first import from a slow disk
_PACKAGES = (
    "libgl1 libegl1 libglib2.0-0 libdbus-1-3 libfontconfig1 libxkbcommon-x11-0 libxcb-cursor0 "
    "libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 "
    "libxcb-xinerama0"
)
_working: set[tuple[tuple[str, str], ...]] = set()  # the settings under which Qt has started


def _backend() -> str | None:
    """Return MNE's choice. Asking MNE would load one, so it is asked only if one may be loaded."""
    configured = mne.get_config("MNE_3D_BACKEND")
    if configured == "notebook" or "pyvista" not in sys.modules:
        return configured
    with quiet("error"):
        return mne.viz.get_3d_backend()


def why_no_window() -> str | None:
    """Return what keeps `plot_brain` from opening a window, and the remedy, or None."""
    if _backend() == "notebook":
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


# --- Source maps in MNE's interactive 3D viewer.


def plot_brain(
    stc: Any,
    *,
    cause: Any = None,
    source: Any = None,
    threshold: float = 0.5,
    forward: Any = None,
    subjects_dir: PathLike | None = None,
    **options: Any,
) -> Any:
    """Draw a source map on an interactive 3D brain.

    This needs a display and the ``3d`` extra. `plot_source` needs neither.

    Parameters
    ----------
    stc : mne.SourceEstimate | mne.VolSourceEstimate
        Its magnitudes are drawn as a share of their peak, at the time of that peak.
    cause, source, threshold, forward, subjects_dir
        As in `plot_source`.
    **options
        Arguments of :meth:`mne.SourceEstimate.plot`, such as ``hemi``, ``views`` and ``surface``.

    Returns
    -------
    brain : mne.viz.Brain
        The open window. Close it with ``brain.close()``.

    See Also
    --------
    plot_source : Draw a map with matplotlib.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> epochs, truth, forward = mm.simulation.neurofeedback_session(rng=0)
    >>> stc = mm.fit_epochs(epochs, truth.stim, truth.v, 55, 85).to_source(forward)
    >>> brain = mm.plot_brain(stc, cause=truth.positions["cause"])
    >>> brain.close()
    """
    values = magnitudes(stc)
    threshold = check_number("threshold", threshold, 0, 0.999)
    folder = subject_folder(stc.subject, subjects_dir)
    on_surface = isinstance(stc, mne.SourceEstimate)
    if not on_surface:
        source_positions(stc.vertices, forward)
    cause = with_source(cause, source)
    mark = None if cause is None else cause_vertex(cause, stc, folder, forward)
    if (problem := why_no_window()) is not None:
        raise RuntimeError(problem)
    scaled = type(stc)(values[:, None] / (values.max() or 1.0), stc.vertices, 0, 1, stc.subject)
    defaults = {
        "subjects_dir": folder.parent,
        "clim": {"kind": "value", "lims": [threshold, (2 * threshold + 1) / 3, 1]},
        "colormap": "hot",
        "cortex": [(0.8, 0.8, 0.8), (0.65, 0.65, 0.65)],
        "background": "white",
        "time_label": None,
        "time_viewer": False,
        "add_data_kwargs": {"colorbar_kwargs": {"n_labels": 3, "fmt": "%.2f"}},
    }
    with quiet():
        if on_surface:
            layout = {"hemi": "split", "views": ["lateral", "medial"], "size": (800, 600)}
            brain = scaled.plot(**(defaults | layout | {"smoothing_steps": "nearest"} | options))
        else:
            draw = getattr(scaled, "plot_3d", scaled.plot)
            brain = draw(src=forward["src"], **(defaults | options))
        if mark is not None and options.get("hemi") in (None, "split", "both", mark[0]):
            brain.add_foci(mark[1], True, hemi=mark[0], color=style.MARKER, scale_factor=1.0)
    return brain
