"""
When the band and the time are not known
========================================

You know the cause, but not in which band, or when in the trial, its effect
shows. :func:`~mne_merlin.explore` tries them all, with one error rate for the
whole search.
"""

# %%
# A hidden effect
# ---------------
# In real EEG, we plant a gamma cause that drives 15-28 Hz power from 2 to 4 s.

import mne

import mne_merlin as mm

mne.set_log_level("warning")

raw = mm.datasets.load_motor(7)
forward = mm.template_forward(raw.info)
gamma = (62, 79)
hidden = {"cause_band": gamma, "effect_window": (2, 4), "n_trials": 100}
epochs, truth = mm.simulate_epochs(raw, forward, 15, 28, rng=0, **hidden)

# %%
# The search
# ----------
# The cause is a guess too, so we give only a region around it. ``bands=None``
# would try the classical bands.

region = mm.CauseRegion(forward, truth.positions["cause"] + 0.005)
bands = [(4, 8), (8, 13), (15, 20), (20, 28), (30, 45)]
windows = [(0, 2), (2, 4)]
found = mm.explore(epochs, "stim", region, gamma, bands, windows, rng=0)
found

# %%
fig = found.plot(forward)

# %%
# A closer look
# -------------
# ``found.best`` is an :class:`~mne_merlin.Evidence`. Its filter shows where in
# frequency and in time the effect follows the cause.

result = found.best.result
print(f"Cosine with the true pattern: {truth.similarity(result.pattern):.2f}")
fig = result.plot_profiles(epochs)

# %%
# What to conclude
# ----------------
# The two cells that hold the planted effect are supported, and they are
# reported as one source. The p-values already allow for all ten cells, so
# report them as they are, with the whole grid. The profiles only describe the
# source: they come from the trials that chose it, and test nothing.
