"""
Planning a study
================

How many trials and participants do you need? :func:`~mne_merlin.plan_study`
imposes a chain on the rhythms of a recording from your own set-up, and counts
how often it is supported. A pilot or a resting recording will do.
"""

# %%
# The plan
# --------
# ``stimulus`` and ``slope`` set the strength of the two links. With
# ``stimulus=0.2``, the cause's power is 2.2 times as high in one condition as
# in the other. Choose the weakest chain that you would not want to miss.
# Each session is analysed through a beamformer 1 cm off the cause.

import mne

import mne_merlin as mm

mne.set_log_level("warning")

pilot = mm.datasets.load_motor(7)
plan = mm.plan_study(
    pilot,
    fmin=8,
    fmax=30,
    stimulus=0.2,
    slope=0.7,
    n_trials=(30, 60, 120),
    n_participants=(1, 8, 20),
    n_simulations=8,  # use 100 for a real plan
    rng=0,
)
plan

# %%
fig = plan.plot()

# %%
# What to conclude
# ----------------
# Take a design whose whole interval lies above 80%, and add the trials that you
# expect to lose to artefacts. Eight simulations are too few for that. Real
# participants also differ more than one pilot's sources do, so leave a margin.
#
# One participant and a group answer different questions: whether this brain has
# the chain, and whether people do. That is why a small group can have less
# power than one long session. Repeat the plan with ``link="direct"`` to see
# that your design does not invent a chain.
