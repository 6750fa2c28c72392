"""
Alpha inhibition, and which source leads
========================================

The best-known hypothesis about alpha is that it inhibits. Such a link is hard
to see from trial to trial, because real rhythms rise and fall together, which
cancels it. Within trials it is much plainer, and the data can also show which
source comes first. We look at a link between amplitudes, and then at one in
which a waveform is passed on.
"""

# %%
# An inhibitory link between real rhythms
# ---------------------------------------
# We take two rhythms of a real recording. A random stimulus scales the alpha
# of the first. Whenever that alpha rises, the beta of the second falls 50 ms
# later, by half as much.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_merlin as mm

mne.set_log_level("warning")

raw = mm.datasets.load_motor(7)
forward = mm.template_forward(raw.info)
trials = mne.make_fixed_length_epochs(raw, 4, preload=True)
alpha, beta = (8, 13), (15, 30)
epochs, truth = mm.simulation.link_sources(
    trials, *beta, link="envelope", slope=-0.5, cause_band=alpha, rng=2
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
# The direct effect is significant, although we imposed none. Power in a band as
# narrow as alpha is measured noisily, so adjusting for it removes only a part
# of the stimulus's effect. The verdict rests on the mediated share after its
# correction for that attenuation. Report the uncorrected share beside it.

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
# A waveform that is passed on
# ----------------------------
# Into the same EEG, we now add a beta rhythm that the stimulus scales. A second
# source gets 60% of its power from that rhythm, 20 ms later.

options = {"n_trials": 80, "delay": 0.02, "rng": 0}
epochs, truth = mm.simulate_epochs(
    raw, forward, 15, 30, link="signal", **options
)

fig, ax = plt.subplots(figsize=(8, 2.6), layout="constrained")
loudest = truth.levels["cause"].argmax()
for name, waveforms in truth.waveforms.items():
    signal = waveforms[loudest, 160:280]
    ax.plot(epochs.times[160:280], signal / np.std(signal), label=name)
ax.set(xlabel="time (s)", ylabel="amplitude (z)")
fig.legend(loc="outside right center", frameon=False)
plt.show()

# %%
# No option is needed. ``n_jobs`` only allows two workers for a long bootstrap.

v = mm.make_cause_filter(epochs, forward, truth.positions["cause"], 15, 30)
evidence = mm.assess(epochs, "stim", v, 15, 30, n_jobs=2, rng=0)
evidence

# %%
# The two sources are coherent, yet each keeps its own topography.

cosine = truth.similarity(evidence.result.pattern)
print(f"Cosine with the true pattern: {cosine:.2f}")
fig = evidence.result.plot_pattern()

# %%
# A delay makes the phase fall in proportion to the frequency.

fig = evidence.timing.plot()

# %%
# A lag alone is no chain
# -----------------------
# Now the stimulus drives an unmeasured source, which feeds the cause first and
# the effect 20 ms later. We take the simulation's own filter for the cause.

epochs, truth = mm.simulate_epochs(
    raw, forward, 15, 30, link="signal_common", **options
)
common = mm.assess(epochs, "stim", truth.v, 15, 30, n_bootstrap=0, rng=0)
print(common.timing)
common

# %%
# What to conclude
# ----------------
# The cause leads in both of the last two data sets, so a measure of direction
# alone would report both. Only in the first does the effect receive all of the
# cause's activity, and only that chain is supported.
#
# A modest inhibitory link is not supported in every session of this length: see
# the :doc:`benchmarks </benchmarks>`. To plan an experiment on one, pass
# ``link="envelope"``, ``slope`` and ``cause_band`` to
# :func:`~mne_merlin.plan_study`.
