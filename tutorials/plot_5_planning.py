"""
Planning a study
================

How many trials do you need? Plant an effect in a recording from your own set-up, and count how
often it is found. A pilot or a resting recording will do.
"""

# %%
# Plant, assess, repeat
# ---------------------
# ``power`` is the source's band power as a share of the background's. ``stimulus`` and ``noise``
# set the strength of the two links; choose them to match the correlations that you expect.

import warnings

import matplotlib.pyplot as plt
import mne
import pandas as pd

import mne_merlin as mm

mne.set_log_level("warning")
warnings.simplefilter("ignore", mm.MerlinWarning)  # small samples often miss the first link

pilot = mne.make_fixed_length_epochs(mm.datasets.load_motor(7), duration=4, preload=True)
forward = mm.template_forward(pilot.info)

rows = []
for n_trials in (30, 60, 90, 120):
    for seed in range(6):  # use 100 or more for a real plan
        epochs, truth = mm.simulate_epochs(
            pilot, forward, 62, 79, n_trials=n_trials, power=0.05, stimulus=1, noise=0.7, rng=seed
        )
        evidence = mm.assess(epochs, "stim", truth.v, 62, 79, n_bootstrap=0, rng=seed)
        found = truth.similarity(evidence.result.pattern) > 0.9
        rows.append({"trials": n_trials, "found": found, "supported": evidence.supported})

# %%
power = 100 * pd.DataFrame(rows).groupby("trials").mean()
ax = power.plot(marker="o", ylabel="% of simulated sessions", ylim=(-3, 103), figsize=(6, 3.8))
ax.axhline(80, color="grey", linestyle="--")
plt.show()

# %%
# What to conclude
# ----------------
# Finding the source takes far fewer trials than showing that it is an effect. Plan for the lower
# curve: take the number at which it passes 80%, and add what you expect to lose to artefacts. Then
# repeat with ``link="none"`` to see that your design does not invent an effect.
