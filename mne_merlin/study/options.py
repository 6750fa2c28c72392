"""The keyword options of a study."""

from ..evidence.options import DesignOptions
from ..inputs.options import CauseBandOption, DistanceOption, SignalOptions, TrialOptions


class StudyOptions(
    DesignOptions, SignalOptions, CauseBandOption, TrialOptions, DistanceOption, total=False
):
    """The options of `assess_group`. A session may have its own, but for those of the tests."""
