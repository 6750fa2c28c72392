"""A forward model on the template head, with no download."""

from typing import Any

import mne

from .._messages import Verbose, check_option, check_type, quiet
from . import anatomy, sphere
from .montage import electrode_positions


def template_forward(
    info: mne.Info, *, model: str = "sphere", spacing: str = "ico4", verbose: Verbose = None
) -> mne.Forward:
    """Build a forward model on the fsaverage5 cortex, offline.

    Parameters
    ----------
    info : mne.Info
        The channels. EEG channels without a position are placed by their 10-05 name, however the
        file spells it (``Fc5.``, ``FP1``, ``EEG C3-REF``, ``T3``). MEG channels are placed by
        ``info["dev_head_t"]``.
    model : "sphere" | "bem"
        The paper's three-shell sphere, or a three-layer boundary element model, which takes about
        half a minute to solve on first use. The sphere is fitted around the cortex and the
        electrodes are moved onto it, so that no source is dropped.
    spacing : "ico3" | "ico4" | "ico5"
        The cortical grid: 1,284, 5,124 or 20,484 sources.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    forward : mne.Forward
        With free orientations, for the subject ``"fsaverage5"`` in `template_subjects_dir`.
    """
    check_type("info", info, mne.Info, "an mne.Info, such as epochs.info")
    check_option("model", model, ("sphere", "bem"))
    check_option("spacing", spacing, ("ico3", "ico4", "ico5"))
    with quiet(verbose):
        src = anatomy.source_space(spacing)
        to_head = mne.transforms.invert_transform(anatomy.head_to_mri())
        if model == "bem":
            forward = solve(info, src, to_head, anatomy.bem_solution())
        else:
            # MNE tests MRI coordinates against a sphere given in head coordinates, and drops the
            # sources that seem to lie outside. So the two frames are made one for the solution.
            for hemi in src:
                hemi["rr"] = mne.transforms.apply_trans(to_head, hemi["rr"])
                hemi["nn"] = mne.transforms.apply_trans(to_head, hemi["nn"], move=False)
            forward = solve(info, src)
    forward["mri_head_t"]["trans"] = forward["info"]["mri_head_t"]["trans"] = to_head["trans"]
    return forward


def solve(info: mne.Info, src: mne.SourceSpaces, trans: Any = None, bem: Any = None) -> mne.Forward:
    """Return the forward model of these sources, in the BEM or else in the sphere."""
    positions = electrode_positions(info)
    meg = [info.ch_names[index] for index in mne.pick_types(info, meg=True, exclude=[])]
    if not positions and not meg:
        raise ValueError(
            f"info has no EEG or MEG channel, only {sorted(set(info.get_channel_types()))}. The "
            "template head cannot model these; pass a forward model of your own."
        )
    if meg and info["dev_head_t"] is None:
        raise ValueError("info has MEG channels but no dev_head_t to place them around the head.")
    if bem is None:
        positions = sphere.onto_scalp(positions)
    used = mne.pick_channels(info.ch_names, [*positions, *meg], ordered=False)
    sensors = mne.pick_info(info, used)
    if positions:
        sensors.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    return mne.make_forward_solution(
        sensors,
        trans,
        src,
        sphere.conductor(bool(positions)) if bem is None else bem,
        meg=bool(meg),
        eeg=bool(positions),
        # The shells are wider than a real scalp, but mean nothing to MEG sensors inside them.
        on_inside="ignore" if bem is None else "raise",
    )
