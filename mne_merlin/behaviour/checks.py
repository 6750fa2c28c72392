"""What is asked of a link to a behaviour, in one session and in a group alike."""

from ..stats.quantity import Quantity


def p_unadjusted(link: Quantity, unadjusted: Quantity) -> float:
    """Test for the link before the shared factors are removed, with the sign that it has after.

    Removing a factor that both the cause and the outcome drive would otherwise create one.
    """
    return unadjusted.p if link.estimate * unadjusted.estimate > 0 else 1.0


def is_specific(with_recording: Quantity, p_cause_leads: float, alpha: float) -> bool:
    """Return False if the recording predicts the outcome, and the cause not clearly better."""
    return with_recording.p > alpha or p_cause_leads <= alpha
