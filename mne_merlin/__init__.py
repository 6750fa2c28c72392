"""Causal source recovery for MNE-Python: which brain source does a known source drive?"""

import lazy_loader

from ._moved import keep_old_paths

# The public names are listed in __init__.pyi, and each is imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
keep_old_paths(__name__)
