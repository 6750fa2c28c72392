"""
MEG, your own head model and an MNE beamformer
==============================================

Nothing here needs the template or our beamformer. This tutorial brings MEG, a
volume head model, and a beamformer made with MNE.
"""

# %%
# Stand-ins for your files
# ------------------------
# Replace this cell with :func:`mne.read_epochs` and
# :func:`mne.read_forward_solution`.

import tempfile
from pathlib import Path

import mne
import numpy as np

import mne_merlin as mm

mne.set_log_level("warning")
folder = tempfile.TemporaryDirectory()

sensors = mne.channels.read_meg_canonical_info("neuromag")  # not in MNE 1.11
sensors = mne.pick_info(sensors, mne.pick_types(sensors, meg="mag"))
info = mne.EvokedArray(np.zeros((102, 1000)), sensors).resample(200).info
brain = (0, 0, 0.04, 0.075)
grid = mne.setup_volume_source_space(sphere=brain, pos=8.0, exclude=25.0)
sphere = mne.make_sphere_model(head_radius=None)
forward = mne.make_forward_solution(info, None, grid, sphere)
places = {"cause": (0.04, -0.02, 0.085), "effect": (-0.04, 0.03, 0.075)}
epochs, truth = mm.simulate_epochs(
    info, forward, 15, 45, n_trials=100, positions=places, rng=0
)
stim = np.where(truth.stim > 0, "attend", "ignore")
epochs.drop([3, 41])  # as artefact rejection would

# %%
# There is a label for every event, the rejected ones too. They are aligned for
# you.

print(f"{len(stim)} events, {len(epochs)} epochs")

# %%
# An MNE beamformer
# -----------------
# It needs one orientation per source. ``source`` is the cause's position.

data_cov = mne.compute_covariance(epochs.copy().filter(15, 45), verbose="error")
filters = mne.beamformer.make_lcmv(
    epochs.info, forward, data_cov, pick_ori="max-power", reduce_rank=True
)
cause = {"source": places["cause"], "forward": forward}
evidence = mm.assess(epochs, stim, filters, 15, 45, **cause, rng=0)
evidence

# %%
# Save it, and map it
# -------------------

evidence.save(Path(folder.name) / "sub-01-merlin.h5")
evidence = mm.read_evidence(Path(folder.name) / "sub-01-merlin.h5")
folder.cleanup()

print(evidence.source_stability(forward))
stc = evidence.result.to_source(forward)
fig = mm.plot_source(stc, forward=forward, cause=places["cause"], threshold=0.7)

# %%
# What to conclude
# ----------------
# The map peaks in the left frontal volume, where the effect was planted, and
# the peak stays put when the trials are resampled. With a cortical surface,
# pass ``subjects_dir`` as well.
# ``evidence.report(forward).save("sub-01.html")`` puts it all on one page.
