"""A forward model on the template head, with no download."""

from typing import Any

import mne
from mne.utils import logger

from .._isolation import keeps_log_level, own_info
from .._messages import Verbose, check_option, check_type, log_level, quiet, warn
from . import anatomy, shapes, sphere
from .electrodes import BY_NAME, Electrodes, fit_electrodes
from .leadfield import refuse_csd


@keeps_log_level()
def template_forward(
    info: mne.Info, *, model: str = "sphere", spacing: str = "ico4", verbose: Verbose = None
) -> mne.Forward:
    """Build a forward model on the fsaverage5 cortex, offline.

    Parameters
    ----------
    info : mne.Info
        The channels. Any EEG cap is fitted to the template, as `fit_electrodes` shows. Channels
        without a position are placed by their 10-05 name, however the file spells it (``Fc5.``,
        ``FP1``, ``EEG C3-REF``, ``T3``). Names such as ``F7-T7`` or ``C3-A2`` are modelled as
        differences. MEG channels are placed by ``info["dev_head_t"]``.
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
    info = own_info(info)
    _check_sensors(info)
    electrodes = fit_electrodes(info) if "eeg" in info.get_channel_types() else None
    if electrodes is not None:
        with log_level(verbose):
            tell = logger.debug if electrodes.method == BY_NAME else logger.info
            tell(f"MERLiN: the electrodes were {electrodes.method}")
        for message in electrodes.warnings:
            warn(message)
    with quiet(verbose):
        src = anatomy.source_space(spacing)
        to_head = mne.transforms.invert_transform(shapes.head_to_mri())
        if model == "bem":
            forward = solve(info, electrodes, src, to_head, anatomy.bem_solution())
        else:
            # MNE tests MRI coordinates against a sphere given in head coordinates, and drops the
            # sources that seem to lie outside. So the two frames are made one for the solution.
            for hemi in src:
                hemi["rr"] = mne.transforms.apply_trans(to_head, hemi["rr"])
                hemi["nn"] = mne.transforms.apply_trans(to_head, hemi["nn"], move=False)
            forward = solve(info, electrodes, src)
    forward["mri_head_t"]["trans"] = forward["info"]["mri_head_t"]["trans"] = to_head["trans"]
    return forward


def solve(
    info: mne.Info,
    electrodes: Electrodes | None,
    src: mne.SourceSpaces,
    trans: Any = None,
    bem: Any = None,
) -> mne.Forward:
    """Return the forward model of these sources, in the BEM or else in the sphere."""
    positions, references = (
        (electrodes.positions, electrodes.references) if electrodes else ({}, {})
    )
    if bem is None:
        positions, references = sphere.onto_scalp(positions), sphere.onto_scalp(references)
    # Compensated MEG is measured against the reference sensors, so the model needs those too.
    meg = mne.pick_types(info, meg=True, ref_meg=bool(info.compensation_grade), exclude=[])
    used = [index for index, name in enumerate(info.ch_names) if name in positions or index in meg]
    sensors = mne.pick_info(info, used)
    if positions:
        sensors.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    for channel in sensors["chs"]:
        if channel["ch_name"] in positions:  # MNE subtracts the potential at this second place
            channel["loc"][3:6] = references.get(channel["ch_name"], 0)
    return mne.make_forward_solution(
        sensors,
        trans,
        src,
        sphere.conductor(bool(positions)) if bem is None else bem,
        meg=bool(len(meg)),
        eeg=bool(positions),
        # The shells are wider than a real scalp, but mean nothing to MEG sensors inside them.
        on_inside="ignore" if bem is None else "raise",
    )


def _check_sensors(info: mne.Info) -> None:
    kinds = set(info.get_channel_types())
    if not kinds & {"eeg", "mag", "grad"}:
        refuse_csd(info)
        raise ValueError(
            f"info has no EEG or MEG channel, only {sorted(kinds)}. The template head cannot model "
            "these; pass a forward model of your own."
        )
    if kinds & {"mag", "grad"} and info["dev_head_t"] is None:
        raise ValueError("info has MEG channels but no dev_head_t to place them around the head.")
    if info.compensation_grade and not (info["comps"] and "ref_meg" in kinds):
        raise ValueError(
            f"info has CTF compensation grade {info.compensation_grade}, but not the reference "
            "channels that model it. Use the info from before they were dropped, or call "
            "apply_gradient_compensation(0) on the raw data."
        )
