"""Sphinx configuration. `make docs` builds the site offline and runs every tutorial."""

import sys
from pathlib import Path

import mne_merlin

sys.path.insert(0, str(Path(__file__).parent))  # for the scraper

project = "mne-merlin"
copyright = "The mne-merlin developers"
release = mne_merlin.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "results"]
templates_path = ["_templates"]
default_role = "py:obj"
autodoc_typehints = "none"
numpydoc_show_class_members = False
myst_heading_anchors = 3
myst_enable_extensions = ["deflist"]

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_sourcelink = False
html_sidebars = {"benchmarks": [], "architecture": []}  # these have no subpages

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "auto_tutorials",
    "within_subsection_order": "FileNameSortKey",
    "image_scrapers": ("matplotlib", "scraper.brains"),
    "remove_config_comments": True,
    "abort_on_example_error": True,
    "write_computation_times": False,
}
