"""Many sessions, each judged by itself."""

from .fit import fit_group
from .record import Group, GroupTest, read_group

__all__ = ["Group", "GroupTest", "fit_group", "read_group"]
