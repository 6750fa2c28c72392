"""
The idea, and three ways to fool yourself
=========================================

Three sources correlate with a cause: one that it drives, one that the stimulus
drives too, and one that shares a hidden driver with it. Correlation cannot tell
them apart, but a randomised stimulus can. Only a true effect depends on the
stimulus *through* the cause.
"""

# %%
# Four variables
# --------------
# These are the paper's synthetic data, before they are mixed.

import warnings
from functools import partial

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd

import mne_merlin as mm
from mne_merlin.simulation import andi, paper_data

mne.set_log_level("warning")

options = {"n_samples": 2000, "noise": 0.5, "mixing": "identity"}
sources, stim, _, _ = paper_data(rng=0, **options)
cause = sources[:, 0]


def given_cause(values):
    """Remove what the cause explains."""
    return values - np.polyval(np.polyfit(cause, values, 1), cause)


def correlations(source):
    """Return a source's three bars."""
    pairs = {
        "with the cause": (source, cause),
        "with S": (source, stim),
        "with S, given the cause": (given_cause(source), given_cause(stim)),
    }
    return {name: np.corrcoef(*pair)[0, 1] for name, pair in pairs.items()}


names = ["true effect", "driven by S", "confounded"]
table = pd.DataFrame(map(correlations, sources.T[1:4]), names)
ax = table.plot.bar(rot=0, ylabel="correlation", figsize=(7, 3.5))
ax.axhline(0, color="black", linewidth=0.5)
plt.show()

# %%
# Only the true effect has no green bar: once the cause is known, the stimulus
# says nothing more about it. In other words, the cause fully mediates.
#
# Finding it in a mixture
# -----------------------
# Sensors see mixtures. MERLiN searches for the combination of them that depends
# most on the cause and least on the stimulus, given the cause.

data, stim, v, w = paper_data(n_features=10, n_samples=1000, noise=0.5, rng=0)
result = mm.fit(data, stim, v, rng=0)
angle = np.degrees(andi(result.filter, w))
print(f"Angle between the found and the true filter: {angle:.0f}°")
fig = result.plot_chain()

# %%
# The stimulus moves both the cause and the recovered effect, and the last panel
# is flat. That is the signature of S → cause → effect. But the fit is
# optimised to show that signature, so it is no evidence. In none of the
# following data does the cause drive anything, yet each looks like a discovery.
#
# Leakage
# -------
# The published algorithm assumes that sources mix orthogonally. On a head they
# do not, so the cause leaks through the filter, and nothing depends on the
# cause as well as the cause does.

warnings.simplefilter("ignore", mm.MerlinWarning)  # they would reveal each trap

raw = mm.datasets.load_motor(7)
forward = mm.template_forward(raw.info)
assess = partial(mm.assess, fmin=62, fmax=79, n_bootstrap=0, n_folds=0, rng=0)


def simulate(**options):
    """Return epochs with no chain, and a beamformer for their cause."""
    options |= {"link": "none", "rng": 0}
    epochs, truth = mm.simulate_epochs(raw, forward, 62, 79, **options)
    where = truth.positions["cause"]
    return epochs, mm.make_cause_filter(epochs, forward, where, 62, 79)


epochs, v = simulate(n_trials=150)
paper = {"method": "paper", "n_starts": 5, "max_iter": 100}
leaky = assess(epochs, "stim", v, **paper)
print(pd.Series(leaky.result.correlations).round(2).to_string())
print(leaky.reasons[0])
fig = leaky.result.plot_pattern()

# %%
# A shared driver
# ---------------
# Something hidden, such as arousal, moves the cause and a second source. That
# source has a clear slope on the cause. But if the cause drove it, the
# stimulus would reach it too, and no such response shows.

epochs, v = simulate(confounding=2, n_trials=150)
confounded = assess(epochs, "stim", v)
sources = confounded.sources().query("kind == 'brain'")
closest = sources.loc[sources.slope_between_trials_p_uncorrected.idxmin()]
print(closest.filter(regex="^(slope_between|response)").to_string())
print(confounded.verdict)

# %%
# A stimulus that was not randomised
# ----------------------------------
# Now two sources drift together, and the "stimulus" is the first half of the
# session against the second.

epochs, v = simulate(stimulus=0, drift=3)
half = np.repeat(["early", "late"], 30)
drifting = assess(epochs, half, v)
print(pd.Series(drifting.result.correlations).round(2).to_string())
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
# A good-looking table of correlations is no evidence.
# :func:`~mne_merlin.assess` supports none of the three. It can only notice the
# crudest failure to randomise, though. If the "stimulus" is something that the
# brain chose, such as a response or a rating, no statistic can save the claim.
