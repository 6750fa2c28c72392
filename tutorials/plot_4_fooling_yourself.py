"""
How to fool yourself
====================

In none of these data does the cause drive anything. Each analysis looks like a discovery anyway.
"""

# %%
# Leakage
# -------
# The published algorithm assumes that sources mix orthogonally. On a head they do not, so the
# cause leaks through the filter, and nothing depends on the cause as well as the cause does.

import warnings

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_merlin as mm

mne.set_log_level("warning")
warnings.simplefilter("ignore", mm.MerlinWarning)  # for this tutorial only: they give the game away

raw = mm.datasets.load_motor(7)
forward = mm.template_forward(raw.info)
epochs, truth = mm.simulate_epochs(raw, forward, 62, 79, link="none", n_trials=150, rng=0)

paper = {"method": "paper", "n_starts": 5, "max_iter": 100}
leaky = mm.assess(epochs, "stim", truth.v, 62, 79, n_bootstrap=0, rng=0, **paper)
print(leaky.result.correlations)
print(leaky.reasons[0])
fig = leaky.result.plot_pattern()

# %%
# A shared driver
# ---------------
# Something hidden, such as arousal, moves the cause and a second source. The two correlate
# strongly, and a fit finds that source. But if the cause drove it, the stimulus would reach it too.

epochs, truth = mm.simulate_epochs(
    raw, forward, 62, 79, link="none", confounding=2, n_trials=150, rng=0
)
confounded = mm.assess(epochs, "stim", truth.v, 62, 79, n_bootstrap=0, rng=0)
fig = confounded.plot()

# %%
# A stimulus that was not randomised
# ----------------------------------
# Now two sources drift together, and the "stimulus" is the first half of the session against the
# second.

epochs, truth = mm.simulate_epochs(raw, forward, 62, 79, link="none", stimulus=0, drift=3, rng=0)
half = np.repeat(["early", "late"], 30)
drifting = mm.assess(epochs, half, truth.v, 62, 79, n_bootstrap=0, rng=0)
print(drifting.result.correlations)
print(drifting.reasons[0])

fig, ax = plt.subplots(figsize=(7, 3), layout="constrained")
for name in ("cause", "effect"):
    values = getattr(drifting.result, name)
    ax.plot(values - values.mean(), ".-", label=name)
ax.axvline(29.5, color="grey")
ax.set(xlabel="trial", ylabel="log-bandpower")
ax.legend()
plt.show()

# %%
# What to conclude
# ----------------
# A good-looking table of correlations is no evidence. :func:`~mne_merlin.assess` supports none of
# the three. It can only notice the crudest failure to randomise, though. If the "stimulus" is
# something that the brain chose, such as a response or a rating, no statistic can save the claim.
