"""Many sessions: `assess` tests across participants, `fit` judges each, and `runner` runs both."""

from .fit.fit_group import fit_group
from .fit.record import Group, GroupTest, read_group

__all__ = ["Group", "GroupTest", "fit_group", "read_group"]
