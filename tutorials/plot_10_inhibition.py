"""
Alpha inhibits another rhythm
=============================

The best-known hypothesis about alpha is that it inhibits. Such a link is hard
to see from trial to trial, because real rhythms rise and fall together, which
cancels it. Within trials it is much plainer.
"""

# %%
# An inhibitory link between real rhythms
# ---------------------------------------
# We take two rhythms of a real recording. A random stimulus scales the alpha
# of the first. Whenever that alpha rises, the beta of the second falls 50 ms
# later, by half as much.

import mne

import mne_merlin as mm

mne.set_log_level("warning")

raw = mm.datasets.load_motor(7)
forward = mm.template_forward(raw.info)
trials = mne.make_fixed_length_epochs(raw, 4, preload=True)
alpha, beta = (8, 13), (15, 30)
epochs, truth = mm.simulation.link_sources(
    trials, *beta, link="envelope", slope=-0.5, cause_band=alpha, rng=0
)

# %%
# The verdict
# -----------
# The cause has a band of its own. No option is needed for the link's sign.

v = mm.make_cause_filter(epochs, forward, truth.positions["cause"], *alpha)
evidence = mm.assess(
    epochs, "stim", v, *beta, cause_band=alpha, n_bootstrap=0, rng=0
)
evidence

# %%
fig = evidence.plot_diagram()

# %%
# Two time scales
# ---------------
# The table of sources gives each source's slope on the cause, between trials
# and within them. The tested source comes first.

columns = ["region", "response", "slope_between_trials", "slope_within_trials"]
evidence.sources()[columns].head().round(2)

# %%
# Who leads
# ---------
# The envelopes correlate negatively. The trough lies to the right of zero, so
# alpha comes first.

# sphinx_gallery_thumbnail_number = 2
fig = evidence.timing.plot()

# %%
# What to conclude
# ----------------
# To plan an experiment for such a link, pass ``link="envelope"``, ``slope`` and
# ``cause_band`` to :func:`~mne_merlin.plan_study`.
