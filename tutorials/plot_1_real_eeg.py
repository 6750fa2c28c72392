"""
From EDF files to the brain and the evidence
============================================

A cue tells a volunteer to move the left or the right fist, in random order.
That changes the 8-30 Hz power over the left hand area, which we take as the
*cause*. Does it drive another source?

The data are subject 7 of the EEG Motor Movement/Imagery Dataset (Schalk et al.,
2004; Goldberger et al., 2000).
"""

# %%
# Epochs
# ------
# The files spell their channels oddly and hold no positions, which mne-merlin
# copes with. MNE's beamformers need the average reference as a projector.

import mne
import numpy as np

import mne_merlin as mm

mne.set_log_level("warning")

paths = mm.datasets.fetch_motor(7)
raw = mne.concatenate_raws([mne.io.read_raw_edf(path) for path in paths])
events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
cues = {"left": 1, "right": 2}
epochs = mne.Epochs(raw, events, cues, 0.5, 4, baseline=None, preload=True)
epochs.set_eeg_reference(projection=True)
stim = {"left": -1, "right": 1}

# %%
# The cause, and a candidate effect
# ---------------------------------
# We make MNE's own LCMV beamformer for the whole cortex of the template head.
# ``source`` then names the cause in it, here by the MNI coordinates of the left
# hand area, in metres.

forward = mm.template_forward(epochs.info)


def beamformer(epochs):
    """Return MNE's beamformer for 8-30 Hz."""
    cov = mne.compute_covariance(epochs.copy().filter(8, 30), verbose="error")
    return mne.beamformer.make_lcmv(
        epochs.info, forward, cov, pick_ori="max-power"
    )


v = beamformer(epochs)
hand = {"source": (-0.038, -0.022, 0.056), "coord_frame": "mni"}
result = mm.fit_epochs(epochs, stim, v, fmin=8, fmax=30, **hand)
result

# %%
# The template is not this volunteer's head, so the beamformer cancels part of
# the very rhythm that it points at. The fit has therefore looked for that
# rhythm in the data, and used it instead. Check that it is the one you meant.

result.locate_cause(forward)

# %%
# A fit always returns a candidate, even if the cause drives nothing. These are
# the topographies of the cause and of that candidate.

fig = result.plot_pattern()

# %%
# The evidence
# ------------
# So far we have only what an optimiser found. :func:`~mne_merlin.assess` tests
# it. It needs the design: six runs of 15 trials, with the cues randomised in
# pairs.

runs, position = np.divmod(np.arange(len(epochs)), 15)
design = {"runs": runs, "blocks": position // 2}
evidence = mm.assess(epochs, stim, v, 8, 30, **hand, **design, rng=0)
evidence

# %%
fig = evidence.plot()

# %%
# The cue clearly changes the left hand area: its power is lower in right-fist
# trials. The cue changes the candidate too. But within each condition the two
# sources are unrelated, so nothing suggests that one drives the other.
#
# What a finding looks like
# -------------------------
# Nobody knows the true chains in this recording. So we impose one: a new random
# stimulus scales one of its own rhythms, whose amplitude in each trial then
# scales a second one. As in a real study, we know only where the cause lies.

trials = mne.make_fixed_length_epochs(raw, duration=4, preload=True)[:120]
trials.set_eeg_reference(projection=True)
linked, truth = mm.simulation.link_sources(trials, 8, 30, rng=0)
v, place = beamformer(linked), truth.positions["cause"]
evidence = mm.assess(linked, "stim", v, 8, 30, source=place, rng=0)
evidence

# %%
found = evidence.result
print(f"Cosine with the true pattern: {truth.similarity(found.pattern):.2f}")
fig = evidence.plot()

# %%
# The effect's pattern maps to the cortex by dSPM. The blue dot is the cause.

# sphinx_gallery_thumbnail_number = 4
brain = mm.plot_brain(found.to_source(forward), cause=truth.positions["cause"])

# %%
# A dipole fit gives coordinates and a name.

found.locate(forward)

# %%
# A task that changes the whole brain
# -----------------------------------
# Here the stimulus only scales each whole trial, as arousal might. Any two
# rhythms that rise and fall together now look like a chain. But the candidate
# responds no more than the other sources do. This time
# :func:`~mne_merlin.make_cause_filter` makes the beamformer, in one call.

aroused, truth = mm.simulation.link_sources(
    trials, 8, 30, link="none", stimulus=0, broad="global", rng=0
)
v = mm.make_cause_filter(aroused, forward, truth.positions["cause"], 8, 30)
evidence = mm.assess(aroused, "stim", v, 8, 30, n_bootstrap=0, rng=0)
print(evidence.verdict)
fig = evidence.plot_breadth()

# %%
# What to conclude
# ----------------
# For the hand area, no chain is supported, so the candidate must not be
# reported as its effect. That does not show that the area drives nothing: one
# band was searched, in ninety short trials. Report the estimates, and what they
# exclude.
#
# The imposed chain is found and supported. The summary also says how strong an
# unmeasured mediator or confounder would have to be to give the same data. No
# test can rule those out, so report that too.
