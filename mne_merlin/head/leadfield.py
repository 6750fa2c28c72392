"""Forward models: the template's, and any one brought to a recording's channels and reference."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np
from mne.utils import logger

from ..inputs.channels import good_picks, projector_of, subset, type_scales
from ..signals.covariances import data_space
from ..utils.docs import fill_doc
from ..utils.isolation import keeps_log_level, own_info
from ..utils.messages import Verbose, check_option, check_type, log_level, quiet, warn
from ..utils.recent import GRIDS, checksum
from ..utils.terms import brief
from . import anatomy
from .anatomy import head_to_mri, onto_sphere, sphere_conductor
from .dipoles import DipoleGrid
from .electrodes import (
    BY_NAME,
    Electrodes,
    derivations,
    differ_in_reference,
    fit_electrodes,
    standard_positions,
)

# --- Was a head model made for these sensors, or for others that share their names?

_SAME_CAP = 0.25  # of the cap's radius: allows for digitising, but not for another layout
_BY_NAME = 0.5  # of the channels; with so many 10-05 names, the names say where they are
_FEWEST = 6  # electrodes that show a layout


def other_cap(model: mne.Info, info: mne.Info) -> bool:
    """Return whether the EEG channels that both have lie elsewhere in the model."""
    ours, theirs = _positions(info), _positions(model)
    shared = [name for name in ours if name in theirs]
    if len(shared) < _FEWEST:
        return False
    eeg, sites = derivations(info), standard_positions()
    if np.mean([eeg[name].electrode in sites for name in shared]) >= _BY_NAME:
        return False
    first, second = (_shape(np.array([each[name] for name in shared])) for each in (ours, theirs))
    return bool(np.median(np.linalg.norm(first - second, axis=1)) > _SAME_CAP)


def _positions(info: mne.Info) -> dict[str, np.ndarray]:
    eeg = (each for each in info["chs"] if each["kind"] == mne.io.constants.FIFF.FIFFV_EEG_CH)
    found = {channel["ch_name"]: channel["loc"][:3] for channel in eeg}
    return {name: at for name, at in found.items() if np.isfinite(at).all() and at.any()}


def _shape(positions: np.ndarray) -> np.ndarray:
    """Return the positions, centred and scaled."""
    positions = positions - positions.mean(axis=0)
    return positions / (np.sqrt(np.mean(np.sum(positions**2, axis=1))) or 1.0)


def helmet_shift(model: mne.Info, info: mne.Info) -> float:
    """Return how far the MEG sensors have moved relative to the head, in metres."""
    has_meg = len(mne.pick_types(info, meg=True, ref_meg=False))
    if not has_meg or model["dev_head_t"] is None or info["dev_head_t"] is None:
        return 0.0
    probes = 0.1 * np.vstack([np.eye(3), -np.eye(3)])  # m: on a helmet
    before, now = (mne.transforms.apply_trans(i["dev_head_t"], probes) for i in (model, info))
    return float(np.linalg.norm(now - before, axis=1).max())


# --- A forward model and a recording, brought to the same channels and reference.

_FAR = 0.03  # m; a position further than this from every source is taken for a mistake
_MOVED = 0.01  # m, of a head in a helmet; less happens within any recording


def refuse_csd(info: mne.Info) -> None:
    """Raise for current source density, which no lead field of potentials describes."""
    if "csd" in info.get_channel_types():
        raise ValueError(
            "The data are current source density (channel type csd), which a head model of "
            "potentials cannot describe. Use the EEG from before compute_current_source_density: "
            "the spatial filters already do what CSD is for."
        )


def _check_fit(info: mne.Info, model: mne.Info) -> None:
    """Check that the model describes what the channels of ``info`` measure."""
    if other_cap(model, info):
        raise ValueError(
            "forward was made for other sensors: its EEG channels share the data's names, but lie "
            "elsewhere, as on another size of net. Build it from this recording's info."
        )
    if (shift := helmet_shift(model, info)) > _MOVED:
        warn(
            f"forward was made for another position of the head: the MEG sensors lie up to "
            f"{1000 * shift:.0f} mm from the data's, which misplaces sources. Build it from this "
            "recording's info."
        )
    described = {channel["ch_name"]: channel for channel in model["chs"]}
    channels = [described[name] for name in info.ch_names]
    meg = mne.pick_types(info, meg=True, ref_meg=False)
    grade = int(channels[meg[0]]["coil_type"]) >> 16 if len(meg) else 0  # FIF keeps it there
    if grade != (info.compensation_grade or 0):
        raise ValueError(
            f"The data have CTF compensation grade {info.compensation_grade}, but forward has "
            f"{grade}. Build it from these data, or call apply_gradient_compensation({grade})."
        )
    eeg = derivations(info)
    references = {np.nan_to_num(described[name]["loc"][3:6]).tobytes() for name in eeg}
    if differ_in_reference(list(eeg.values())) and len(references) == 1:
        warn(
            "The EEG channels are bipolar or differ in their reference, but forward seems to model "
            "each as a single electrode, which misplaces sources. Use template_forward, or data "
            "with one reference."
        )


def modelled(info: mne.Info, head: Any, picks: Any = None) -> mne.Info:
    """Return the good channels that a forward or inverse model covers, average-referenced."""
    ch_names = head["info"]["ch_names"]
    covered = set(ch_names)
    info = own_info(info)
    good = subset(info, good_picks(info, picks))
    refuse_csd(good)
    shared = [name for name in good.ch_names if name in covered]
    if len(shared) < 3:
        raise ValueError(
            f"forward shares {len(shared)} channels with the data: it has {ch_names[:3]}..., and "
            f"the data have {info.ch_names[:3]}.... Build it from this recording's info."
        )
    sensors = subset(good, shared)
    _check_fit(sensors, head["info"])
    carrier = mne.EvokedArray(np.zeros((len(shared), 1)), sensors, verbose="error")
    if "eeg" in carrier:
        carrier.set_eeg_reference(projection=True, ch_type="eeg", verbose="error")
    carrier.info.normalize_proj()
    return carrier.info


def mixer(info: mne.Info, sensors: mne.Info) -> np.ndarray:
    """Return the matrix that takes the channels of ``info`` to `modelled` ``sensors``."""
    rows = [info.ch_names.index(name) for name in sensors.ch_names]
    return projector_of(sensors) @ np.eye(info["nchan"])[rows]


def gain(forward: mne.Forward, info: mne.Info, normal: bool = False) -> np.ndarray:
    """Return projected lead fields as (n_sources, n_orientations, n_channels).

    With ``normal``, a cortical source keeps only the orientation normal to the surface.
    """
    index = {name: row for row, name in enumerate(forward["sol"]["row_names"])}
    rows = [index[name] for name in info.ch_names]
    fields = (projector_of(info) @ forward["sol"]["data"][rows]).T
    fields = fields.reshape(forward["nsource"], -1, len(rows))
    if not normal or fields.shape[1] == 1:
        return fields
    if forward["src"].kind != "surface":
        raise ValueError("Only the sources of a cortical surface have a normal orientation.")
    along = forward["source_nn"].reshape(-1, 3, 3) @ _normals(forward)[:, :, None]
    return along.transpose(0, 2, 1) @ fields


def _normals(forward: mne.Forward) -> np.ndarray:
    """Return MNE's fixed orientations, which average over each source's patch if it has one."""
    if all(hemi.get("patch_inds") is None for hemi in forward["src"]):  # the same, but far quicker
        return np.vstack([hemi["nn"][hemi["vertno"]] for hemi in forward["src"]])
    return mne.convert_forward_solution(forward, True, True, verbose="error")["source_nn"]


@dataclass(frozen=True)
class Leadfield:
    """A forward model, matched once with a recording's channels."""

    forward: mne.Forward
    sensors: mne.Info  # as from `modelled`
    mixer: np.ndarray  # from the recording's channels to those

    @classmethod
    def of(cls, forward: mne.Forward, info: mne.Info, picks: Any = None) -> "Leadfield":
        """Match the good channels of ``info``."""
        sensors = modelled(info, forward, picks)
        return cls(forward, sensors, mixer(info, sensors))

    @cached_property
    def fields(self) -> np.ndarray:
        """The `gain` on the sensors."""
        return gain(self.forward, self.sensors)

    @cached_property
    def grid(self) -> DipoleGrid:
        """The dipoles, for patterns over the recording's channels."""
        given, sensors = self.forward["sol"], self.sensors
        arrays = given["data"], self.forward["source_rr"], self.mixer, projector_of(sensors)
        names = repr([given["row_names"], sensors.ch_names, sensors.get_channel_types()])
        return GRIDS.recall((checksum(*arrays), names), self._new_grid)

    def _new_grid(self) -> DipoleGrid:
        """Each sensor type is scaled by what it hears of the whole brain."""
        heard = np.mean(np.square(self.fields, dtype=float), axis=(0, 1))
        scales, positions = type_scales(self.sensors, heard), self.forward["source_rr"].copy()
        return DipoleGrid.of(positions, self.fields / scales, self.mixer / scales[:, None])


def nearest_source(forward: mne.Forward, position: Any, name: str, frame: str = "head") -> int:
    """Return the row of the source nearest to a position in metres."""
    try:
        point = np.asarray(position, float).reshape(3)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be a position (x, y, z) in metres, got {brief(position)}."
        ) from None
    if frame == "mri":
        point = mne.transforms.apply_trans(forward["mri_head_t"], point)
    return nearest(forward["source_rr"], point, name, frame)


def nearest(sources: np.ndarray, point: np.ndarray, name: str, frame: str = "head") -> int:
    """Return the row of the nearest of these sources, or raise if all are far."""
    distances = np.linalg.norm(sources - point, axis=1)
    if not distances.min() <= _FAR:
        raise ValueError(
            f"{name} is {distances.min():.3g} m from the nearest source. Give it in metres (not "
            f"millimetres), in {frame} coordinates."
        )
    return int(distances.argmin())


def source_estimate(forward: mne.Forward, values: np.ndarray, rows: Any = slice(None)) -> Any:
    """Wrap one value for each source in ``rows`` as the source estimate of this source space."""
    src = forward["src"]
    chosen = np.zeros(forward["nsource"], bool)
    chosen[rows] = True
    parts = np.split(chosen, np.cumsum([len(space["vertno"]) for space in src])[:-1])
    vertices = [space["vertno"][part] for space, part in zip(src, parts)]
    kinds = {"surface": mne.SourceEstimate, "mixed": mne.MixedSourceEstimate}
    kind = kinds.get(src.kind, mne.VolSourceEstimate)
    return kind(values[:, None], vertices, 0, 1, subject=src[0].get("subject_his_id"))


def noise_in_span(cov: np.ndarray, info: mne.Info) -> tuple[np.ndarray, dict[str, int]]:
    """Return white sensor noise confined to the data's span, and that span's rank by modality.

    MNE's own rank from ``info`` misses ICA, interpolation and applied references.
    """
    sd = type_scales(info, np.diag(cov))
    kinds = np.array(info.get_channel_types(), "U8")
    if {"mag", "grad"} <= set(kinds):  # MNE gives these one rank if both are there
        kinds[np.isin(kinds, ["mag", "grad"])] = "meg"
    noise, rank = np.zeros_like(cov), {}
    for kind in dict.fromkeys(kinds.tolist()):
        basis = data_space(cov / np.outer(sd, sd), kinds, np.flatnonzero(kinds == kind)).basis
        basis = np.linalg.qr(basis)[0] * sd[:, None]
        noise += basis @ basis.T
        rank[kind] = basis.shape[1]
    return noise, rank


# --- A forward model on the template head, with no download.


@fill_doc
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
    %(verbose)s

    Returns
    -------
    forward : mne.Forward
        With free orientations, for the subject ``"fsaverage5"`` in `template_subjects_dir`.

    See Also
    --------
    fit_electrodes : Check how a cap fits the template.
    template_subjects_dir : The template's FreeSurfer folder.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> import mne
    >>> info = mne.create_info(["Fz", "C3", "Cz", "C4", "P3", "Pz", "P4", "Oz"], 250.0, "eeg")
    >>> forward = mm.template_forward(info, spacing="ico3")
    >>> int(forward["nsource"])
    1284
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
        src = anatomy.template_source_space(spacing)
        to_head = mne.transforms.invert_transform(head_to_mri())
        if model == "bem":
            forward = solve_forward(info, electrodes, src, to_head, anatomy.bem_solution())
        else:
            # MNE tests MRI coordinates against a sphere given in head coordinates, and drops the
            # sources that seem to lie outside. So the two frames are made one for the solution.
            for hemi in src:
                hemi["rr"] = mne.transforms.apply_trans(to_head, hemi["rr"])
                hemi["nn"] = mne.transforms.apply_trans(to_head, hemi["nn"], move=False)
            forward = solve_forward(info, electrodes, src)
    forward["mri_head_t"]["trans"] = forward["info"]["mri_head_t"]["trans"] = to_head["trans"]
    return forward


def solve_forward(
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
        positions, references = onto_sphere(positions), onto_sphere(references)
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
        sphere_conductor(bool(positions)) if bem is None else bem,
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
