"""Source maps in MNE's interactive 3D viewer."""

from typing import Any

import mne

from .. import style
from .._files import PathLike
from .._messages import check_number, quiet
from ..head.anatomy import subject_folder
from . import cause_marker, estimates
from .display import why_no_window


def plot_brain(
    stc: Any,
    *,
    cause: Any = None,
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
    cause, threshold, forward, subjects_dir
        As in `plot_source`.
    **options
        Arguments of :meth:`mne.SourceEstimate.plot`, such as ``hemi``, ``views`` and ``surface``.

    Returns
    -------
    brain : mne.viz.Brain
        The open window. Close it with ``brain.close()``.
    """
    values = estimates.magnitudes(stc)
    threshold = check_number("threshold", threshold, 0, 0.999)
    folder = subject_folder(stc.subject, subjects_dir)
    on_surface = isinstance(stc, mne.SourceEstimate)
    if not on_surface:
        estimates.source_positions(stc.vertices, forward)
    mark = None if cause is None else cause_marker.cause_vertex(cause, stc, folder, forward)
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
