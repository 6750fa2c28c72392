"""Does the stimulus move the cause?"""

import numpy as np

from ..core.linear import correlation, span, stimulus_axis
from ..reading.session import Session
from .folds import Plan
from .quantity import Quantity, mean_correlation
from .randomisation import Randomiser


def first_link(session: Session, plan: Plan, randomiser: Randomiser) -> Quantity:
    """Test it on all trials."""
    if not plan.testable:
        return Quantity()
    stim, cause, design = session.trials.stim, session.trials.cause, (plan.nuisance, plan.strata)
    rivals = None if session.choice is None else session.choice.rivals
    r, dof = first_correlation(stim, cause, plan.nuisance)
    return mean_correlation([r], [dof])._replace(p=randomiser.moves(stim, cause, *design, rivals))


def first_correlation(
    stim: np.ndarray, cause: np.ndarray, nuisance: np.ndarray
) -> tuple[float, int]:
    """Return it with its degrees of freedom."""
    r = correlation(stimulus_axis(stim, cause), cause, nuisance)
    return r, len(stim) - span(nuisance, stim).shape[1]
