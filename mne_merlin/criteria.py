"""The words and limits of a verdict, which the tests, the texts and the figures share."""

SUPPORTED, NOT_SUPPORTED, INCONCLUSIVE = "supported", "not supported", "inconclusive"
HELD, FAILED, OPEN, SKIPPED = "held", "failed", "open", "skipped"  # the states of one check
COLOURS = {HELD: "#009E73", FAILED: "#D55E00", OPEN: "#777777", SKIPPED: "#777777"}

# How the effect of a supported chain was shown to follow the cause.
MOMENT_TO_MOMENT, TRIAL_TO_TRIAL = "moment to moment", "trial to trial"

UNPLACED = "unplaced"  # beside "eye" and "muscle": a source on channels that have no position
# The rows of the evidence's table that must all pass.
TESTS = ("stim_cause", "cause_effect_given_stim", "stim_effect", "mediated_share")
# The mediated share must be shown to lie within a factor of two of a chain's.
SHARE_BOUNDS = (0.5, 2.0)
# A share shown to lie outside these is a direct path. The upper one is the looser, because what
# the shared factors miss of the shared fluctuation adds to the share.
NEGLIGIBLE_PATH = (0.8, 1.5)
# A source whose response to the stimulus reaches this part of the effect's is moved "alike".
MOVED_ALIKE = 0.5
# The leakage index is a squared correlation, and at 0.5 two waveforms are no longer two sources.
MAX_LEAKAGE = 0.25
# Of the cause, where it shares a waveform with the effect. A chain passes on 0.8 or more, and a
# third source that gives each of them 60% of its power makes that 0.55.
LEAST_PASSED_ON = 0.72
# A study's blend of a confounded source and one that the stimulus drives looks like a chain with
# a slope of up to 0.2. Enough participants would make that significant.
LEAST_GROUP_LINK = 0.25

MAX_RADIUS = 0.04  # m: a group's place that is less certain than this is not found
SAME_PATTERN = 0.9  # cosine; such topographies look alike to the eye
SAME_VALUES = 0.95  # correlation with a ready-made cause, which only its own source reaches


def p_text(p: float) -> str:
    """Return a p-value as it is reported."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}" if p < 0.1 else f"p = {p:.2f}"
