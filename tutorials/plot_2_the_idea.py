"""
The idea
========

Three sources correlate with a cause: one that it drives, one that the stimulus drives too, and one
that shares a hidden driver with it. Correlation cannot tell them apart, but a randomised stimulus
can. Only a true effect depends on the stimulus *through* the cause.
"""

# %%
# Four variables
# --------------
# These are the paper's synthetic data, before they are mixed.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mne_merlin as mm
from mne_merlin.simulation import andi, paper_data

sources, stim, _, _ = paper_data(n_samples=2000, noise=0.5, mixing="identity", rng=0)
cause = sources[:, 0]


def given_cause(values):
    """Remove what the cause explains."""
    return values - np.polyval(np.polyfit(cause, values, 1), cause)


table = pd.DataFrame(
    {
        name: {
            "with the cause": np.corrcoef(source, cause)[0, 1],
            "with S": np.corrcoef(source, stim)[0, 1],
            "with S, given the cause": np.corrcoef(given_cause(source), given_cause(stim))[0, 1],
        }
        for name, source in zip(["true effect", "driven by S", "confounded"], sources.T[1:])
    }
)
ax = table.T.plot.bar(rot=0, ylabel="correlation", figsize=(7, 3.5))
ax.axhline(0, color="black", linewidth=0.5)
plt.show()

# %%
# Only the true effect has no green bar: the cause *screens off* the stimulus.
#
# Finding it in a mixture
# -----------------------
# Sensors see mixtures. MERLiN searches for the combination of them that depends most on the cause
# and least on the stimulus, given the cause.

data, stim, v, w = paper_data(n_features=10, n_samples=1000, noise=0.5, rng=0)
result = mm.fit(data, stim, v, rng=0, verbose=False)
print(f"Angle between the found and the true filter: {np.degrees(andi(result.filter, w)):.0f}°")
fig = result.plot_chain()

# %%
# What to conclude
# ----------------
# The stimulus moves both the cause and the recovered effect, and the last panel is flat. That is
# the signature of S → cause → effect, and a hidden confounder alone cannot produce it. The angle is
# not quite zero, because a little of the other two sources can be mixed in so that their paths
# cancel.
