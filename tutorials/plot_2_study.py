"""
A group study, from BIDS to what you can publish
================================================

Twelve volunteers move, or imagine moving, the left or the right fist on a
random cue. Does the left hand area drive a source that they share? The data are
from the EEG Motor Movement/Imagery Dataset (Schalk et al., 2004; Goldberger et
al., 2000). This tutorial needs ``pip install mne-bids``.

The analysis is fixed before it is run:

- **Cause:** 8-30 Hz power at MNI (-38, -22, 56), from 0.5 to 4 s after the cue.
- **Effect:** power in the same band and window, anywhere else.
- **Data:** all six runs of all twelve participants, with no trial rejected.
- **Test:** :func:`~mne_merlin.assess_group` with run means removed, at alpha =
  0.05, once.
- **Also reported:** the corrected map of the cue's effect, and the difference
  between executed and imagined movement.
"""

# %%
# A BIDS folder
# -------------
# If you have one, set ``root`` to it and skip the loop.

import tempfile
from functools import partial
from pathlib import Path

import mne
import mne_bids
import pandas as pd

import mne_merlin as mm

mne.set_log_level("warning")
scratch = tempfile.TemporaryDirectory()
out = Path(scratch.name)
root = out / "bids"

cues = {"left": 1, "right": 2}
for number in (1, 4, 7, *range(14, 22), 42):
    for run, file in enumerate(mm.datasets.fetch_motor(number), 1):
        raw = mne.io.read_raw_edf(file)
        raw.info["line_freq"] = 60
        events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
        raw.set_annotations(None)
        path = mne_bids.BIDSPath(
            f"{number:02}", task="fist", run=run, root=root
        )
        mne_bids.write_raw_bids(raw, path, events, cues, verbose="error")

# %%
# One function loads a session
# ----------------------------
# Only one session is then in memory at a time. A person's further sessions
# would carry the same ``"participant"``.


def read_epochs(subject, tmin=0.5):
    """Return the cued trials of all runs, each with its run and its task."""
    query = {"subjects": subject, "suffixes": "eeg", "extensions": ".edf"}
    paths = sorted(mne_bids.find_matching_paths(root, **query), key=str)
    runs = []
    for path in paths:
        raw = mne_bids.read_raw_bids(path, verbose="error")
        events, _ = mne.events_from_annotations(raw, cues)
        task = "executed" if int(path.run) % 2 else "imagined"
        table = pd.DataFrame({"run": [path.run] * len(events), "task": task})
        raw.set_annotations(None)
        runs.append(
            mne.Epochs(raw, events, cues, tmin, 4, None, metadata=table)
        )
    return mne.concatenate_epochs(runs).set_eeg_reference()


def load(subject, forward):
    """Return the arguments of one session."""
    epochs = read_epochs(subject)
    hand = (-0.038, -0.022, 0.056)
    v = mm.make_cause_filter(epochs, forward, hand, 8, 30, coord_frame="mni")
    stim = {"left": "left", "right": "right"}  # a label for each event name
    return {"epochs": epochs, "stim": stim, "v": v, "participant": subject}


subjects = mne_bids.get_entity_vals(root, "subject")
forward = mm.template_forward(read_epochs(subjects[0]).info)
sessions = {subject: partial(load, subject, forward) for subject in subjects}

# %%
# The study
# ---------
# Each finished session is kept in ``folder``, so an interrupted run resumes
# where it stopped. ``runs`` and ``by`` name columns of the epochs' metadata.
# The sizes compare right cues with left ones.

study = mm.assess_group(
    sessions, forward, 8, 30, runs="run", by="task", folder=out / "kept", rng=0
)
study

# %%
# Each row is a participant. The map shows the score that guided the search, and
# is not a test.

fig = study.plot()

# %%
# Are these the sources that we meant?
# ------------------------------------
# The table says where each participant's cause was found, and how many
# millimetres that is from the hand area that we asked for.

study.causes().round()

# %%
# Most causes have a left central topography. The second row is the best
# candidate for an effect.

fig = study.plot_patterns()

# %%
# The power of both shows whether the band and the window were well chosen. For
# this figure we load longer epochs, which begin before the cue.


def with_baseline(subject):
    return read_epochs(subject, tmin=-0.5), None, None


fig = study.plot_power(
    {name: partial(with_baseline, name) for name in subjects}
)

# %%
# Where does the cue act?
# -----------------------
# Whatever the verdict, the study holds each participant's maps. This one is
# the difference in power between right and left cues, tested by MNE's
# cluster-based permutation test. Positive means more power for the right fist.

found = study.test_map("stimulus", rng=0)
found

# %%

# sphinx_gallery_thumbnail_number = 4
fig = found.plot()

# %%
# The map of the link shows where power goes with the cause's. The cortex around
# the cause is left out, because the cause leaks into it.

fig = study.test_map("link", rng=0).plot()

# %%
# Executed against imagined movement
# ----------------------------------
# The sources were chosen once, on all trials, so the same sources are compared.

study.mediation.contrast("executed", "imagined")

# %%
fig = study.mediation.plot_levels()

# %%
# The report
# ----------
# One page holds the full summary, the figures, the maps and this paragraph.
# ``study.trials()`` gives the single trials, for a model of your own.

study.save(out / "study.h5")
study.report().save(out / "study.html", open_browser=False)
print(study.methods())
scratch.cleanup()

# %%
# What to conclude
# ----------------
# No chain is supported, but there are three results to publish:
#
# - **The cue changes power over the right sensorimotor cortex**, which is lower
#   when the left fist is cued. That cluster is corrected for the whole brain.
#   Its extent does not say where the source lies.
# - **Any indirect effect through the left hand area is small.** At the best
#   candidate, the data exclude one of more than about 4% of its amplitude. The
#   cue was not shown to move the cause in the average participant, so that
#   candidate must not be reported as an effect.
# - **No difference was found between executed and imagined movement.** Report
#   the interval, which leaves room for a difference as large as the indirect
#   effect itself.
#
# Report the warning about one participant's cause too. Trying other bands or
# locations until one passes would invalidate the test. That is a question for
# new data.
