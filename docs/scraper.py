"""Put the tutorials' 3D brains in the gallery."""

from typing import Any

import matplotlib.pyplot as plt
import mne
from sphinx_gallery.scrapers import figure_rst


def brains(block: Any, block_vars: dict[str, Any], gallery_conf: dict[str, Any]) -> str:
    """Save and close each brain that the block left in a variable."""
    variables, paths = block_vars["example_globals"], []
    for name in [name for name, value in variables.items() if isinstance(value, mne.viz.Brain)]:
        brain = variables.pop(name)
        paths.append(next(block_vars["image_path_iterator"]))
        plt.imsave(paths[-1], brain.screenshot())
        brain.close()
    return figure_rst(paths, gallery_conf["src_dir"])
