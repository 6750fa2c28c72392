"""Does the stimulus move the cause?"""

import numpy as np

from ..core.stats import correlation, span, stimulus_axis
from ..reading.session import Session
from .folds import Plan
from .quantity import Quantity, pooled
from .randomisation import Randomiser


def first_link(session: Session, plan: Plan, randomiser: Randomiser) -> Quantity:
    """Test it on all trials."""
    stim, cause, choice = session.trials.stim, session.trials.cause, session.choice
    if choice is None:
        p = randomiser.moves(stim, cause, plan.nuisance, plan.strata)
    else:
        p = randomiser.moves_the_chosen(stim, choice, plan.nuisance, plan.strata)
    r, dof = first_correlation(session, plan, cause)
    return pooled([r], [dof])._replace(p=p)


def first_correlation(session: Session, plan: Plan, cause: np.ndarray) -> tuple[float, int]:
    """Return it with its degrees of freedom, from the trials that did not choose the cause."""
    counted = slice(None) if session.choice is None else ~session.choice.training
    stim, cause, nuisance = session.trials.stim[counted], cause[counted], plan.nuisance[counted]
    r = correlation(stimulus_axis(stim, cause), cause, nuisance)
    return r, len(stim) - span(nuisance, stim).shape[1]
