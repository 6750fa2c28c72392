"""Data with a known causal structure, and measures of how well it is recovered."""

from .paper import PaperData, andi, paper_data, paper_epochs, pobv
from .planting import Truth, simulate_epochs
from .study import neurofeedback_session

__all__ = [
    "PaperData",
    "Truth",
    "andi",
    "neurofeedback_session",
    "paper_data",
    "paper_epochs",
    "pobv",
    "simulate_epochs",
]
