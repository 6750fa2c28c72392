"""The optimisation schedule that the paper describes, on our implementation of its objective."""

from typing import Any

import numpy as np
import pymanopt
import scipy.linalg

from mne_merlin.inputs.options import Options
from mne_merlin.search.candidate import BinModel, Design, tensor
from mne_merlin.search.objectives import scorer
from mne_merlin.session.reading import read_sessions
from mne_merlin.session.request import check_request
from mne_merlin.utils.linear import unit


def authors_optimum(epochs: Any, stim: Any, v: Any, fmin: float, fmax: float, seed: int) -> float:
    """Return the value after the best of ten 10-step runs and 500 steps of steepest descent."""
    request = check_request(epochs, stim, v, fmin, fmax, Options(method="paper"), tested=False)
    session = read_sessions(request)[0]
    trials, basis = session.trials, tensor(scipy.linalg.null_space(v[None]))
    model = BinModel(trials, Design(trials.stim, trials.cause, trials.covariates))
    score = scorer(session.options)
    sphere = pymanopt.manifolds.Sphere(len(v) - 1)
    cost = pymanopt.function.pytorch(sphere)(lambda x: -score(model(basis @ x)))

    def descend(start: np.ndarray, n_steps: int) -> Any:
        optimiser = pymanopt.optimizers.SteepestDescent(max_iterations=n_steps, verbosity=0)
        return optimiser.run(pymanopt.Problem(sphere, cost), initial_point=start)

    starts = unit(np.random.default_rng(seed).standard_normal((10, len(v) - 1)))
    best = min((descend(start, 10) for start in starts), key=lambda run: run.cost)
    return -float(descend(best.point, 500).cost)
