"""Two delay-coupled neural masses from neurolib, whose equations owe nothing to this project."""

import numpy as np
import pandas as pd
from neurolib.models.wc import WCModel

_STEPS_PER_SAMPLE = 10
_SLOWING = 3.6  # of the library's time constants, which puts the resonance near 10 Hz
# A column rings more as its input nears 0.77, where it begins to oscillate by itself.
_INPUT, _PER_LEVEL, _MOST_INPUT = 0.72, 0.012, 0.76
_COUPLING = 1.7  # gives a coherence of about 0.6
_RESTING_RATE = 0.076  # of a column with that input
_NOISE = 2e-4


def columns(
    levels: pd.DataFrame, times: np.ndarray, rng: np.random.Generator, delay: float
) -> dict[str, np.ndarray]:
    """Run Wilson-Cowan columns through all trials. The cause's level sets its mean input."""
    step = 1000 * (times[1] - times[0]) / _STEPS_PER_SAMPLE  # ms
    per_trial = np.r_[0, levels["cause"]]  # the first trial only lets the columns settle
    of_cause = np.minimum(_INPUT + _PER_LEVEL * per_trial, _MOST_INPUT)
    of_effect = np.full(len(per_trial), _INPUT - _COUPLING * _RESTING_RATE)
    inputs = np.repeat([of_cause, of_effect], len(times) * _STEPS_PER_SAMPLE, axis=1)
    model = WCModel(
        Cmat=np.array([[0.0, 0.0], [1.0, 0.0]]),
        Dmat=np.full((2, 2), 1000 * delay),
        seed=int(rng.integers(1, 2**31)),
    )
    model.params.update(dt=step, duration=step * inputs.shape[1], signalV=1.0)
    model.params.update(K_gl=_COUPLING, sigma_ou=_NOISE, exc_ext=inputs)
    for name in ("tau_exc", "tau_inh"):
        model.params[name] *= _SLOWING
    model.run()
    rates = model.exc[:, : inputs.shape[1]].reshape(2, -1, len(times), _STEPS_PER_SAMPLE)
    signals = rates.mean(axis=3)[:, 1:]
    return dict(zip(("cause", "effect"), signals - signals.mean(axis=2, keepdims=True)))
