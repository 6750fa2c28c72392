"""Does the stimulus move the cause?"""

import numpy as np

from ..core.stats import correlation, span, stimulus_axis
from ..inputs.session import Session
from .folds import Plan
from .quantity import Quantity, pooled
from .randomisation import Randomiser


def first_link(session: Session, plan: Plan, randomiser: Randomiser) -> Quantity:
    """Test it on all trials. A learnt cause's estimate is from those that did not choose it."""
    stim, cause, choice = session.trials.stim, session.trials.cause, session.choice
    if choice is None:
        counted = np.ones(len(stim), bool)
        p = randomiser.moves(stim, cause, plan.nuisance, plan.strata)
    else:
        counted = ~choice.training
        p = randomiser.moves_the_chosen(stim, choice, plan.nuisance, plan.strata)
    stim, cause, nuisance = stim[counted], cause[counted], plan.nuisance[counted]
    r = correlation(stimulus_axis(stim, cause), cause, nuisance)
    dof = len(stim) - span(nuisance, stim).shape[1]
    return pooled([r], [dof])._replace(p=p)
