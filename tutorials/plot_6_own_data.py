"""
Your own data: MEG, a head model and BIDS events
================================================

Nothing here needs the template or our beamformer. This tutorial brings MEG, a volume head model, a
beamformer made with MNE, and labels from a BIDS ``events.tsv``.
"""

# %%
# Stand-ins for your files
# ------------------------
# Replace this cell with :func:`mne.read_epochs` and :func:`mne.read_forward_solution`.

import tempfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd

import mne_merlin as mm

mne.set_log_level("warning")
folder = tempfile.TemporaryDirectory()
events_file = Path(folder.name) / "sub-01_task-cue_events.tsv"

sensors = mne.channels.read_meg_canonical_info("neuromag")  # not in MNE 1.11
sensors = mne.pick_info(sensors, mne.pick_types(sensors, meg="mag"))
info = mne.EvokedArray(np.zeros((102, 1000)), sensors).resample(200).info
grid = mne.setup_volume_source_space(sphere=(0, 0, 0.04, 0.075), pos=8.0, exclude=25.0)
forward = mne.make_forward_solution(info, None, grid, mne.make_sphere_model(head_radius=None))
places = {"cause": (0.04, -0.02, 0.085), "effect": (-0.04, 0.03, 0.075)}
epochs, truth = mm.simulate_epochs(info, forward, 15, 45, n_trials=100, positions=places, rng=0)
labels = np.where(truth.stim > 0, "attend", "ignore")
table = pd.DataFrame({"onset": 4.0 * np.arange(100), "duration": 4.0, "trial_type": labels})
table.to_csv(events_file, sep="\t", index=False)
epochs.drop([3, 41])  # as artefact rejection would

# %%
# Labels from the events table
# ----------------------------
# The table has a row for every event, the rejected ones too. They are aligned for you.

stim = pd.read_csv(events_file, sep="\t")["trial_type"]
print(f"{len(stim)} events, {len(epochs)} epochs")

# %%
# An MNE beamformer
# -----------------
# It needs one orientation per source. ``source`` picks the cause's row.

data_cov = mne.compute_covariance(epochs.copy().filter(15, 45), verbose="error")
filters = mne.beamformer.make_lcmv(
    epochs.info, forward, data_cov, pick_ori="max-power", reduce_rank=True
)
row = np.linalg.norm(forward["source_rr"] - places["cause"], axis=1).argmin()
evidence = mm.assess(epochs, stim, filters, 15, 45, source=row, rng=0)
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
# The map peaks in the left frontal volume, where the effect was planted, and the peak stays put
# when the trials are resampled. With a cortical surface, pass ``subjects_dir`` as well.
# ``evidence.report(forward).save("sub-01.html")`` puts it all on one page.
