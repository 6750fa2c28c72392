"""The keyword options of a study."""

from ...checking.options import CauseBandOption, DistanceOption, SignalOptions, TrialOptions
from ...evidence.options import TargetOption, VerdictOptions

OF_THE_STUDY = ("alpha", "bursts_are_noise", "target")  # no session may have its own


class StudyOptions(
    VerdictOptions,
    SignalOptions,
    CauseBandOption,
    TrialOptions,
    DistanceOption,
    TargetOption,
    total=False,
):
    """The options of `assess_group`. Each session may have its own, but for those above."""
