"""
Find it, confirm it, and relate it to behaviour
===============================================

This is the paper's neurofeedback study, simulated. A participant is told at
random to raise or lower the gamma power of their right superior parietal
cortex, which here drives medial prefrontal gamma. After each trial they press
a key as fast as they can.
"""

# %%
# Two sessions
# ------------
# The feedback comes from a beamformer that was made on calibration trials. That
# filter defines the cause, so we take it as it is, with ``adapt=False``.

from functools import partial

import mne
import numpy as np

import mne_merlin as mm
from mne_merlin.simulation import neurofeedback_session

mne.set_log_level("warning")


def load(seed):
    """Return one session, in which the cause also speeds up the response."""
    epochs, truth, forward = neurofeedback_session(
        n_trials=80, duration=5, rng=seed
    )
    rng = np.random.default_rng(seed)
    times = 400 - 20 * truth.levels["cause"].to_numpy() + rng.gamma(4, 15, 80)
    times[rng.choice(80, 3, replace=False)] = np.nan  # no response
    epochs.metadata = epochs.metadata.assign(rt=times)
    where = truth.positions["cause"]
    v = mm.make_cause_filter(truth.calibration, forward, where, 55, 85)
    return epochs, "stim", v


monday, tuesday = load(0), load(1)
forward = mm.template_forward(monday[0].info)

# %%
# Find the effect
# ---------------
# The coupling has a phase lag, so we use the paper's ``bp+`` objective.

found = mm.assess(*monday, 55, 85, objective="bp+", adapt=False, rng=0)
print(found.verdict, found.result.locate(forward), sep="\n")

# %%
# Confirm it
# ----------
# In the second session nothing is searched. Only the source from the first is
# tested.

confirmed = mm.assess(*tuesday, 55, 85, target=found, adapt=False, rng=0)
confirmed

# %%
# How large is it?
# ----------------
# Take the effect sizes from this session. Those of the first are inflated,
# because the source was selected on the same trials.

confirmed.mediation

# %%
# Does the cause matter for behaviour?
# ------------------------------------
# The key is pressed after the epoch's end. If yours is not, set ``tmax`` before
# the earliest response.

mediation = mm.mediate(*tuesday, "rt", 55, 85, adapt=False)
mediation

# %%
# The planted effect is 40 ms. The right panel says what would be left of it if
# something, such as arousal, changed both the cause and the reaction times.

fig = mediation.plot()

# %%
# The paper's table and map
# -------------------------
# :func:`~mne_merlin.fit_group` judges each session by itself, as the paper
# does, but its correlations are cross-validated. A session may be a function
# that loads it, so that only one is in memory at a time. For a claim about
# people, see :doc:`plot_2_study`.

sessions = {"Monday": monday, "Tuesday": tuesday, "Wednesday": partial(load, 2)}
group = mm.fit_group(sessions, 55, 85, objective="bp+", adapt=False, rng=0)
group.to_data_frame().round(3)

# %%

fig = group.plot(forward)

# %%
# The beamformer scan
# -------------------
# The older approach tests every dipole. Even with the exact head it marks
# scattered false regions, because a beamformer also passes other sources, and
# its tests are in-sample and uncorrected.

scan = mm.beamformer_scan(*monday, forward, 55, 85, adapt=False)
fig = mm.plot_source(scan.stc, cause=monday[2], label="share selected")
