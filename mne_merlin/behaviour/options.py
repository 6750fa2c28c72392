"""The keyword options of a mediation."""

from ..checking.options import DistanceOption, HeadOption, SignalOptions, TrialOptions
from ..evidence.options import DesignOptions


class MediateOptions(
    DesignOptions, SignalOptions, TrialOptions, DistanceOption, HeadOption, total=False
):
    """The options of `mediate` and `mediate_group`."""
