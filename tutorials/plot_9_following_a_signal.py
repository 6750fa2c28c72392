"""
Following a signal from source to source
========================================

Brain areas couple by sending signals. If the effect receives the cause's
waveform, the data show which of the two comes first, and by how long.
"""

# %%
# A delayed copy
# --------------
# In real EEG, we plant a beta rhythm that the stimulus scales. A second source
# gets 60% of its power from that rhythm, 20 ms later.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_merlin as mm

mne.set_log_level("warning")

raw = mm.datasets.load_motor(7)
forward = mm.template_forward(raw.info)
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
# The verdict
# -----------
# No option is needed. ``n_jobs`` only spreads the resamples over two workers.

v = mm.make_cause_filter(epochs, forward, truth.positions["cause"], 15, 30)
evidence = mm.assess(epochs, "stim", v, 15, 30, n_jobs=2, rng=0)
evidence

# %%
fig = evidence.plot_diagram()

# %%
# The two sources are coherent, yet each keeps its own topography.

cosine = truth.similarity(evidence.result.pattern)
print(f"Cosine with the planted pattern: {cosine:.2f}")
fig = evidence.result.plot_pattern()

# %%
# Who leads
# ---------
# A delay makes the phase fall in proportion to the frequency.

# sphinx_gallery_thumbnail_number = 4
fig = evidence.timing.plot()

# %%
# A lag alone is no chain
# -----------------------
# Now the stimulus drives an unseen source, which feeds the cause first and the
# effect 20 ms later.

epochs, truth = mm.simulate_epochs(
    raw, forward, 15, 30, link="signal_common", **options
)
v = mm.make_cause_filter(epochs, forward, truth.positions["cause"], 15, 30)
common = mm.assess(epochs, "stim", v, 15, 30, n_bootstrap=0, rng=0)
print(common.timing)
common

# %%
# What to conclude
# ----------------
# The cause leads in both data sets, so a measure of direction alone would
# report both. Only in the first does the effect receive all of the cause, and
# only that chain is supported.
