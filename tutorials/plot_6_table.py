"""
Mediation from a table: heat, the brain and pain
================================================

If you already have one value per trial, such as an ERP amplitude or an fMRI
response, :func:`~mne_merlin.mediate_table` needs no epochs. Here we ask how
much of the effect of heat on pain ratings passes through the Neurologic Pain
Signature (NPS), a pattern of fMRI activity.

The data are those of Botvinik-Nezer, Geuter, Lindquist and Wager, "Expectation
generation and its effect on subsequent pain and visual perception".
"""

# %%
# The table
# ---------
# Each row is a trial. ``stim_level`` was randomised, and is 47 or 48 °C in the
# pain trials.

import mne_merlin as mm

table = mm.datasets.load_pain()
table.head()

# %%
# The indirect effect
# -------------------
# We name the stimulus, the mediator (the *cause*) and the outcome. The paths
# are estimated in each participant, and then tested across participants.

columns = "stim_level", "nps_stim", "rating"
design = {
    "participants": "participant",
    "runs": "block",
    "covariates": "cue_mean",
}
heat = mm.mediate_table(table.query("modality == 'pain'"), *columns, **design)
heat

# %%
# The right panel shows what would be left of the indirect effect if a
# confounder, such as attention, changed both the signature and the rating.

fig = heat.plot()

# %%
# A negative control
# ------------------
# In the other trials, participants rated a visual stimulus. A signature of pain
# should not mediate that. ``by`` estimates the paths in each kind of trial, and
# :meth:`~mne_merlin.Mediation.contrast` tests their difference.

both = mm.mediate_table(table, *columns, by="modality", **design)
both.by_level["vision"]

# %%
both.contrast("pain", "vision")

# %%
# What to conclude
# ----------------
# A small part of the effect of heat passes through the signature, and none was
# shown to do so for vision. Most of the effect is direct, although noise in the
# signature attenuates the indirect effect and adds the lost part to the direct
# one. Only the heat was randomised, so the result assumes that nothing else
# changes both the signature and the rating. Report ``heat.rho``, which says how
# strong such a confounder would have to be.
