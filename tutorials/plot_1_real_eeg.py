"""
From EDF files to the brain and the evidence
============================================

A cue tells a volunteer to move the left or the right fist, in random order. That changes the
8-30 Hz power over the left hand area, which we take as the *cause*. Does it drive another source?

The data are subject 7 of the EEG Motor Movement/Imagery Dataset (Schalk et al., 2004; Goldberger
et al., 2000).
"""

# %%
# Epochs
# ------
# The files spell their channels oddly and hold no positions, which mne-merlin copes with.

import mne
import numpy as np

import mne_merlin as mm

mne.set_log_level("warning")

raw = mne.concatenate_raws([mne.io.read_raw_edf(path) for path in mm.datasets.fetch_motor(7)])
events, event_id = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
epochs = mne.Epochs(raw, events, {"left": 1, "right": 2}, 0.5, 4, baseline=None, preload=True)
epochs.set_eeg_reference()
stim = {"left": -1, "right": 1}

# %%
# The cause, and a candidate effect
# ---------------------------------
# The cause is an LCMV beamformer at the left hand area's MNI coordinates, on the template head.

forward = mm.template_forward(epochs.info)
v = mm.make_cause_filter(epochs, forward, (-0.038, -0.022, 0.056), 8, 30, coord_frame="mri")
result = mm.fit_epochs(epochs, stim, v, fmin=8, fmax=30)
result

# %%
fig = result.plot_pattern()

# %%
# The effect's pattern maps to the cortex by dSPM. The blue dot is the cause.

# sphinx_gallery_thumbnail_number = 2
brain = mm.plot_brain(result.to_source(forward), cause=v)

# %%
# A dipole fit gives coordinates and a name.

result.locate(forward)

# %%
# The evidence
# ------------
# So far we have only what an optimiser found. :func:`~mne_merlin.assess` tests it.
# It needs the design: six runs of 15 trials, with the cues randomised in pairs.

runs, position = np.divmod(np.arange(len(epochs)), 15)
evidence = mm.assess(epochs, stim, v, 8, 30, runs=runs, blocks=position // 2, rng=0)
evidence

# %%
fig = evidence.plot()

# %%
# What to conclude
# ----------------
# The cue clearly moves the left hand area: its power is lower in right-fist trials.
# The candidate is an occipital source, probably the alpha rhythm. In-sample, its power follows the
# cause's. But little of that is left once the runs and what all sources share are allowed for, the
# cue does not reach it, and its pattern changes between resamples. The verdict is
# **not supported**, and the brain map must not be reported as an effect of the motor cortex.
#
# Nor does this show that the hand area drives nothing. Only one band was searched, in ninety short
# trials. :doc:`plot_8_real_rhythms` shows a positive finding in the same recording.
