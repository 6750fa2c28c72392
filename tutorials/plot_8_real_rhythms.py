"""
A known link between two real rhythms
=====================================

Nobody knows the true chains in a real recording, and planted dipoles are tidier than a brain.
:func:`~mne_merlin.simulation.link_sources` gives a known truth with real waveforms: it makes one of
a recording's own rhythms drive another. Use it to see what mne-merlin can find in your data.
"""

# %%
# Impose a chain
# --------------
# A new random stimulus scales one rhythm, whose amplitude in each trial then scales a second one.

import mne

import mne_merlin as mm
from mne_merlin.simulation import link_sources

mne.set_log_level("warning")

raw = mm.datasets.load_motor(7)
trials = mne.make_fixed_length_epochs(raw, duration=4, preload=True)[:120]
epochs, truth = link_sources(trials, 8, 30, link="chain", rng=0)

# %%
# Recover it, and test it
# -----------------------
# The analysis gets the stimulus and the cause's filter, and nothing else.

evidence = mm.assess(epochs, "stim", truth.v, 8, 30, n_bootstrap=0, rng=0)
evidence

# %%
result = evidence.result
print(f"Cosine with the true pattern: {truth.similarity(result.pattern):.2f}")
fig = result.plot_pattern()

# %%
forward = mm.template_forward(epochs.info)
print(result.locate(forward))
fig = mm.plot_source(result.to_source(forward), cause=truth.positions["cause"])

# %%
# The same rhythms, with no chain
# -------------------------------
# Now the stimulus scales both directly. They still correlate, but neither drives the other.

epochs, truth = link_sources(trials, 8, 30, link="direct", rng=0)
print(truth.levels.corr().round(2))
mm.assess(epochs, "stim", truth.v, 8, 30, n_bootstrap=0, rng=0)

# %%
# What to conclude
# ----------------
# The chain is found and supported, and the direct effect is not, although the two sources correlate
# in both. Read the last reason of the supported chain as well: it says which hidden relay or
# confounder would have given the same data, and no test can rule those out.
