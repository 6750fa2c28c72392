"""Data with a known causal structure, and measures of how well it is recovered."""

from .linking import link_sources
from .paper import PaperData, andi, paper_data, paper_epochs, pobv
from .planting import neurofeedback_session, simulate_epochs
from .truth import Truth

__all__ = [
    "PaperData",
    "Truth",
    "andi",
    "link_sources",
    "neurofeedback_session",
    "paper_data",
    "paper_epochs",
    "pobv",
    "simulate_epochs",
]
