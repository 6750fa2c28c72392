"""
Unknown bands, several effects and other links
==============================================

You know the cause, but not in which band, or when in the trial, its effect
shows. :func:`~mne_merlin.explore` tries them all, with one error rate for the
whole search. Further options find several effects, or a non-linear one.
"""

# %%
# A hidden effect
# ---------------
# To real EEG, we add a gamma cause that drives 15-28 Hz power from 2 to 4 s.

import matplotlib.pyplot as plt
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
# The two bands that hold the simulated effect are supported, and they are
# reported as one source. The p-values are already corrected for all ten
# combinations, so report them as they are, with the whole grid. The profiles
# only describe the source: they come from the trials that chose it.
#
# Other kinds of effect
# ---------------------
# Each variation below is an option of both :func:`~mne_merlin.fit_epochs` and
# :func:`~mne_merlin.assess`. We try them on simulated background activity.

names = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info(names, 200.0, "eeg").set_montage("biosemi64")
forward = mm.template_forward(info)
recovered = {}


def simulate(**options):
    """Add a network to simulated background, and point at its cause."""
    options |= {"n_trials": 120, "power": 0.2}
    epochs, truth = mm.simulate_epochs(info, forward, 55, 85, **options)
    return epochs, truth, mm.CauseRegion(forward, truth.positions["cause"])


# %%
# Several effects
# ---------------
# Two are simulated, and we ask for three. The p-values are corrected for that
# number. The third candidate is noise, and should not be supported.

epochs, truth, v = simulate(n_effects=2, rng=0)
judged = mm.assess_effects(
    epochs, "stim", v, 55, 85, n_effects=3, n_bootstrap=0, rng=0
)
print([evidence.verdict for evidence in judged])
for source in ("effect", "effect 2"):
    patterns = [evidence.result.pattern for evidence in judged]
    best = max(patterns, key=lambda pattern: truth.similarity(pattern, source))
    recovered[f"two effects:\n{source}"] = truth.patterns[source], best

# %%
# A U-shaped link
# ---------------
# Its linear correlation is zero, so only the kernel objective sees it.

epochs, truth, v = simulate(link="u", rng=3)
result = mm.fit_epochs(epochs, "stim", v, 55, 85, objective="nlbp")
recovered["U-shaped\nlink"] = truth.patterns["effect"], result.pattern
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
recovered["own objective:\ndirect source"] = (
    truth.patterns["direct"],
    result.pattern,
)

# %%
# Each simulated topography comes back.

fig, grid = plt.subplots(
    2, len(recovered), figsize=(9, 4), layout="constrained"
)
for (top, bottom), title in zip(grid.T, recovered):
    planted, pattern = recovered[title]
    mne.viz.plot_topomap(planted, info, axes=top, show=False)
    mne.viz.plot_topomap(
        pattern * (pattern @ planted), info, axes=bottom, show=False
    )
    top.set_title(title, fontsize=10)
grid[0, 0].set_ylabel("simulated")
grid[1, 0].set_ylabel("found")
plt.show()

# %%
# What to conclude
# ----------------
# :func:`~mne_merlin.explore` and :func:`~mne_merlin.assess_effects` correct for
# their own search, and for nothing else. Choose the variation before you look:
# trying several and reporting the best invalidates the p-values.
