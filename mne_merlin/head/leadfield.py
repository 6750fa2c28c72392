"""A forward model and a recording, brought to the same channels and reference."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np

from .._isolation import own_info
from .._messages import warn
from ..checking.channels import good_picks, projector_of, subset, type_scales
from ..core.geometry.dipoles import DipoleGrid
from ..core.measuring.space import data_space
from . import names
from .sensors import helmet_shift, other_cap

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
    eeg = names.derivations(info)
    references = {np.nan_to_num(described[name]["loc"][3:6]).tobytes() for name in eeg}
    if names.differ_in_reference(list(eeg.values())) and len(references) == 1:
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
        # Each sensor type is scaled by what it hears of the whole brain.
        heard = np.mean(np.square(self.fields, dtype=float), axis=(0, 1))
        scales, positions = type_scales(self.sensors, heard), self.forward["source_rr"].copy()
        return DipoleGrid.of(positions, self.fields / scales, self.mixer / scales[:, None])


class Heads:
    """The forward models of one call. Each is matched with its channels only once."""

    def __init__(self, info: mne.Info) -> None:
        self.info, self._matched = info, dict[int, Leadfield]()

    def match(self, forward: mne.Forward) -> Leadfield:
        """Return the lead field of this model."""
        if id(forward) not in self._matched:
            self._matched[id(forward)] = Leadfield.of(forward, self.info)
        return self._matched[id(forward)]


def nearest_source(forward: mne.Forward, position: Any, name: str, frame: str = "head") -> int:
    """Return the row of the source nearest to a position in metres."""
    try:
        point = np.asarray(position, float).reshape(3)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be a position (x, y, z) in metres, got {position!r}."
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
        basis = data_space(cov / np.outer(sd, sd), kinds, np.flatnonzero(kinds == kind), None).basis
        basis = np.linalg.qr(basis)[0] * sd[:, None]
        noise += basis @ basis.T
        rank[kind] = basis.shape[1]
    return noise, rank
