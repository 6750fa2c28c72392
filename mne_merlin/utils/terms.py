"""The words of a verdict that the tests, the texts and the figures share."""

SUPPORTED, NOT_SUPPORTED, INCONCLUSIVE = "supported", "not supported", "inconclusive"
HELD, FAILED, OPEN, SKIPPED = "held", "failed", "open", "skipped"  # the states of one check
COLOURS = {HELD: "#009E73", FAILED: "#D55E00", OPEN: "#777777", SKIPPED: "#777777"}

# How the effect of a supported chain was shown to follow the cause.
MOMENT_TO_MOMENT, TRIAL_TO_TRIAL = "moment to moment", "trial to trial"

# The kinds of source, beside "eye" and "muscle".
BRAIN = "brain"
CAUSE = "cause"  # the cause, or its own tissue
DELAYED = "delayed cause"  # what channels that are out of step would make of the cause's field
UNPLACED = "unplaced"  # it lies on channels that have no position

# The rows of the evidence's table that must all pass.
TESTS = ("stim_cause", "cause_effect_given_stim", "stim_effect", "mediated_share")


def p_text(p: float) -> str:
    """Return a p-value as it is reported."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}" if p < 0.1 else f"p = {p:.2f}"
