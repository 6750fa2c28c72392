"""The keyword options of a study."""

from ...checking.options import CauseBandOption, DistanceOption, SignalOptions, TrialOptions
from ...evidence.options import DesignOptions

OF_THE_STUDY = ("alpha", "bursts_are_noise")  # no session may have its own


class StudyOptions(
    DesignOptions, SignalOptions, CauseBandOption, TrialOptions, DistanceOption, total=False
):
    """The options of `assess_group`. Each session may have its own, but for those above."""
