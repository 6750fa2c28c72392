"""
The paper's neurofeedback study, simulated
==========================================

Three people, in two sessions each, are told at random to raise or lower the
gamma power of their right superior parietal cortex. In this simulation it
drives medial prefrontal gamma, with a phase lag, so we use the paper's ``bp+``
objective.
"""

# %%
# Six sessions
# ------------
# Each session is a function that loads it, so only one is in memory at a time.
# The feedback comes from a beamformer that was made on calibration trials. That
# filter defines the cause, so we take it as it is, with ``adapt=False``.

from functools import partial

import mne

import mne_merlin as mm
from mne_merlin.simulation import neurofeedback_session

mne.set_log_level("warning")


def load(seed):
    """Return one session's epochs, stimulus and cause filter."""
    epochs, truth, forward = neurofeedback_session(jitter=0.004, rng=seed)
    where = truth.positions["cause"]
    v = mm.make_cause_filter(truth.calibration, forward, where, 55, 85)
    return epochs, truth.stim, v


names = ["S1R1", "S1R2", "S2R1", "S2R2", "S3R1", "S3R2"]
sessions = {name: partial(load, seed) for seed, name in enumerate(names)}
group = mm.fit_group(sessions, 55, 85, objective="bp+", adapt=False, rng=0)
group

# %%
# This is the paper's table, but on held-out trials.

group.to_data_frame().round(3)

# %%
# The group map
# -------------

_, truth, forward = neurofeedback_session(jitter=0.004, rng=0)
fig = group.plot(forward)

# %%
# The beamformer scan
# -------------------
# The older approach tests every dipole. Here it is on the first session, with
# the exact head.

scan = mm.beamformer_scan(*load(0), forward, 55, 85, adapt=False)
print(scan)
cause = truth.positions["cause"]
fig = mm.plot_source(scan.stc, cause=cause, label="share selected")

# %%
# What to conclude
# ----------------
# The sessions agree on the medial prefrontal cortex, where the effect was
# planted, and together they are strong evidence. :func:`~mne_merlin.fit_group`
# judges each session by itself, as the paper does; for a claim about people,
# see :doc:`plot_5_bids_study`. The fainter blob in the other hemisphere is the
# blur of the inverse method. The scan marks a wider region and scattered false
# ones, because a beamformer also hears its neighbours, and its tests are
# in-sample and uncorrected.
