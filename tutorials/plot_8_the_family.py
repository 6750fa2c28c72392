"""
Several effects, other links, your own objective
================================================

Each variation is an option of the same pipeline, and works in
:func:`~mne_merlin.assess` as it does in :func:`~mne_merlin.fit_epochs`.
"""

# %%
import matplotlib.pyplot as plt
import mne

import mne_merlin as mm

mne.set_log_level("warning")

names = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info(names, 200.0, "eeg").set_montage("biosemi64")
forward = mm.template_forward(info)
found = {}


def simulate(**options):
    """Plant a network in simulated background, and point at its cause."""
    options |= {"n_trials": 120, "power": 0.2}
    epochs, truth = mm.simulate_epochs(info, forward, 55, 85, **options)
    return epochs, truth, mm.CauseRegion(forward, truth.positions["cause"])


# %%
# Several effects
# ---------------
# Two are planted, and we ask for three. The p-values are corrected for that
# number.

epochs, truth, v = simulate(n_effects=2, rng=1)
judged = mm.assess_effects(
    epochs, "stim", v, 55, 85, n_effects=3, n_bootstrap=0, rng=0
)
print([evidence.verdict for evidence in judged])
for source in ("effect", "effect 2"):
    patterns = [evidence.result.pattern for evidence in judged]
    best = max(patterns, key=lambda pattern: truth.similarity(pattern, source))
    found[f"two effects:\n{source}"] = truth.patterns[source], best

# %%
# Theta drives gamma
# ------------------
# ``cause_window`` likewise gives the cause a time window of its own.

epochs, truth, v = simulate(cause_band=(4, 8), rng=2)
result = mm.fit_epochs(epochs, "stim", v, 55, 85, cause_band=(4, 8))
found["theta drives\ngamma"] = truth.patterns["effect"], result.pattern

# %%
# A U-shaped link
# ---------------
# Its linear correlation is zero, so only the kernel objective sees it.

epochs, truth, v = simulate(link="u", rng=3)
result = mm.fit_epochs(epochs, "stim", v, 55, 85, objective="nlbp")
found["U-shaped\nlink"] = truth.patterns["effect"], result.pattern
fig = result.plot_chain()

# %%
# Your own objective
# ------------------
# An objective takes a :class:`~mne_merlin.Candidate` and returns a tensor to
# maximise. This one asks the opposite question: which source does the stimulus
# drive *without* the cause?


def bypasses_the_cause(candidate):
    """Reward the direct path, and penalise the one through the cause."""
    on_cause, on_stim, variance = candidate.regression()
    return (on_stim.norm() - on_cause.abs()) / (variance + 0.2)


epochs, truth, v = simulate(rng=4)
result = mm.fit_epochs(epochs, "stim", v, 55, 85, objective=bypasses_the_cause)
found["own objective:\ndirect source"] = (
    truth.patterns["direct"],
    result.pattern,
)

# %%
# sphinx_gallery_thumbnail_number = 2
fig, grid = plt.subplots(2, len(found), figsize=(9, 4), layout="constrained")
for (top, bottom), (title, (planted, pattern)) in zip(grid.T, found.items()):
    mne.viz.plot_topomap(planted, info, axes=top, show=False)
    mne.viz.plot_topomap(
        pattern * (pattern @ planted), info, axes=bottom, show=False
    )
    top.set_title(title, fontsize=10)
grid[0, 0].set_ylabel("planted")
grid[1, 0].set_ylabel("found")
plt.show()

# %%
# What to conclude
# ----------------
# Each planted topography comes back. The third effect, which does not exist,
# gets no support, and the correction for three leaves the second inconclusive.
# Choose the variation before you look: trying several and reporting the best
# voids the p-values.
