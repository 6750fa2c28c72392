"""The group average above each session's map."""

from typing import Any

import mne
from matplotlib.figure import Figure

from .. import style
from .._files import PathLike
from ..head.anatomy import subject_folder
from .cortex import VIEWS, colour_scale, draw_cortex

_COLUMNS = 2  # of sessions: four views each are still legible


def plot_group(
    average: Any,
    maps: dict[Any, Any],
    verdicts: dict[Any, str],
    method: str,
    threshold: float,
    subjects_dir: PathLike | None,
    show: bool,
) -> Figure:
    """Draw each map on its own head."""
    if not isinstance(average, mne.SourceEstimate):
        raise ValueError("The group figure needs cortical surfaces. Use plot_source for a volume.")
    n_rows = -(-len(maps) // _COLUMNS)
    fig = style.new_figure(11, 2.7 + 1.3 * n_rows)
    top, bottom = fig.subfigures(2, 1, squeeze=False, height_ratios=[2.7, 1.3 * n_rows])[:, 0]
    panels = bottom.subfigures(n_rows, _COLUMNS, squeeze=False).ravel()
    titles = [f"Group average of {len(maps)} sessions"]
    titles += [f"{style.label(name)}: {verdicts[name]}" for name in maps]
    for panel, title, stc in zip([top, *panels], titles, [average, *maps.values()]):
        axes = list(panel.subplots(1, len(VIEWS)))
        scale = colour_scale(stc.data.max(), threshold)
        draw_cortex(axes, stc, subject_folder(stc.subject, subjects_dir), scale)
        panel.suptitle(title, fontsize=12 if panel is top else 10)
        if panel is top:
            panel.colorbar(scale, ax=axes, shrink=0.7, pad=0.01, label=f"{method}, share of peak")
            for ax, view in zip(axes, VIEWS):
                ax.set_title(view, fontsize=9)
    return style.finish(fig, show)
