"""A forward model and a recording, brought to the same channels and reference."""

from typing import Any

import mne
import numpy as np

from .._messages import check_type
from ..core.space import data_space
from ..inputs.channels import good_picks, projector_of, subset, type_scales

_FAR = 0.03  # m; a position further than this from every source is taken for a mistake


def check_forward(forward: Any) -> None:
    """Raise unless ``forward`` is a forward model."""
    check_type("forward", forward, mne.Forward, "an mne.Forward, such as from template_forward")


def modelled(info: mne.Info, ch_names: list[str], picks: Any = None) -> mne.Info:
    """Return the good channels that a model covers, with an average-reference projector."""
    known = set(ch_names)
    names = [name for name in good_picks(info, picks) if name in known]
    if len(names) < 3:
        raise ValueError(
            f"forward shares {len(names)} channels with the data: it has {ch_names[:3]}..., and "
            f"the data have {info.ch_names[:3]}.... Build it from this recording's info."
        )
    carrier = mne.EvokedArray(np.zeros((len(names), 1)), subset(info, names), verbose="error")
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
    normals = np.vstack([hemi["nn"][hemi["vertno"]] for hemi in forward["src"]])
    along = forward["source_nn"].reshape(-1, 3, 3) @ normals[:, :, None]
    return along.transpose(0, 2, 1) @ fields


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
    distances = np.linalg.norm(forward["source_rr"] - point, axis=1)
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
    kinds = np.array(["meg" if k in ("mag", "grad") else k for k in info.get_channel_types()])
    noise, rank = np.zeros_like(cov), {}
    for kind in dict.fromkeys(kinds.tolist()):
        basis = data_space(cov / np.outer(sd, sd), kinds, np.flatnonzero(kinds == kind), None).basis
        basis = np.linalg.qr(basis)[0] * sd[:, None]
        noise += basis @ basis.T
        rank[kind] = basis.shape[1]
    return noise, rank
