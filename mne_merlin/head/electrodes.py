"""Where each EEG channel measures, on the template head."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import mne
import numpy as np
import scipy.linalg
from scipy.optimize import least_squares
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ..utils.docs import fill_doc
from ..utils.isolation import keeps_log_level, own_info
from ..utils.linear import unit
from ..utils.messages import Summarised, check_type
from ..utils.terms import brief
from .anatomy import scalp_vertices, template_fiducials

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# --- What a channel's name says about its electrode and its reference.

_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_COMMON = {"REF", "AV", "AVG", "AVE", "AR", "CAR"}  # the recording's own reference
_LINKED = {"LE", "RE", "A1A2", "M1M2"}
_SEPARATOR = re.compile(r"[\s_:/-]+")


class Derivation(NamedTuple):
    """A channel as one electrode less a reference, both in upper case."""

    electrode: str
    reference: str  # "" for the recording's own, and "?" for an electrode that is not named

    @property
    def is_pair(self) -> bool:
        """Whether the reference is one electrode."""
        return self.reference != "" and self.reference not in _LINKED


@cache
def standard_positions() -> dict[str, np.ndarray]:
    """Return 10-05 positions on the template, in head coordinates, by upper-case name."""
    available = mne.channels.get_builtin_montages()
    kinds = [kind for kind in ("colin27_1005", "fsaverage_1005") if kind in available]
    positions: dict[str, np.ndarray] = {}
    for kind in kinds or ["standard_1005"]:  # fsaverage's own win; Colin's add the mastoids
        montage = mne.channels.make_standard_montage(kind)
        montage.apply_trans(mne.channels.compute_native_head_t(montage))
        positions |= {name.upper(): at for name, at in montage.get_positions()["ch_pos"].items()}
    return positions


def derivation(channel: dict) -> Derivation:
    """Read names as files spell them: ``Fc5.``, ``EEG C3-REF``, ``T3``, ``C3/A2``, ``F7-T7``."""
    name = re.sub(r"^EEG[\s_:-]*", "", channel["ch_name"].upper().strip(" ."))
    parts = [part.strip(".") for part in _SEPARATOR.split(name)]
    parts = [_OLD_NAMES.get(part, part) for part in parts]
    if len(parts) == 3 and parts[2].isdigit():  # MNE numbers names that occur twice
        parts.pop()
    bipolar = channel["coil_type"] == mne.io.constants.FIFF.FIFFV_COIL_EEG_BIPOLAR
    electrode, last = "-".join(parts[:-1]), parts[-1]
    if electrode and last in _COMMON:
        return Derivation(electrode, "")
    if electrode and (bipolar or last in _LINKED or last in standard_positions()):
        return Derivation(electrode, last)
    return Derivation("-".join(parts), "?" if bipolar else "")


def derivations(info: mne.Info) -> dict[str, Derivation]:
    """Return the derivation of each EEG channel, good or bad."""
    channels = [info["chs"][index] for index in mne.pick_types(info, eeg=True, exclude=[])]
    return {channel["ch_name"]: derivation(channel) for channel in channels}


def differ_in_reference(channels: list[Derivation]) -> bool:
    """Return whether an average reference would fail to cancel the channels' references."""
    references = {each.reference for each in channels}
    return len(references) > 1 or "?" in references


# --- Move the electrodes of any cap onto the template's scalp.

MIN_ELECTRODES = 4  # the fewest that fix a sphere
_MANY_NAMES = 12  # from here on, names can fix the head's shape as well as its size
_ON_SCALP = 0.004  # m, median: such positions are the template's already
_AT_HOME = 0.004  # m, median distance from the sites of their names: the same
_ROUND = 0.015  # relative spread of the radii, under which a cap was drawn on a sphere
_CAP_FLOOR = 0.0  # m: above the ears and the nasion, a head is close to a sphere
_FIDUCIAL_REACH = 0.025  # m; MNE invents fiducials where a file has none, and those lie further off
# How far each part of a fit by shape may be off, one standard deviation.
_SCALP_SD, _FIDUCIAL_SD = 0.005, 0.003  # m: how far real digitisations stray from each
_SHIFT_SD, _TURN_SD, _STRETCH_SD = 0.01, 0.03, 0.06  # m, radians, log


class Registration(NamedTuple):
    """A cap on the template."""

    points: np.ndarray  # (n_electrodes, 3), in head coordinates
    misfits: np.ndarray  # m: from the site of each electrode's name, or else from the scalp
    method: str


@cache
def _scalp() -> tuple[KDTree, np.ndarray]:
    points, normals = scalp_vertices()
    return KDTree(points), normals


def heights(points: np.ndarray) -> np.ndarray:
    """Return how far each point lies outside the template's scalp."""
    tree, normals = _scalp()
    nearest = tree.query(points)[1]
    return np.sum((points - tree.data[nearest]) * normals[nearest], axis=1)


def fit_sphere(points: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the centre and the radius of the sphere through the points, in any unit."""
    mean, size = points.mean(axis=0), np.ptp(points) or 1.0
    scaled = (points - mean) / size
    design = np.column_stack([2 * scaled, np.ones(len(points))])
    centre = mean + size * np.linalg.lstsq(design, np.sum(scaled**2, axis=1))[0][:3]
    return centre, float(np.linalg.norm(points - centre, axis=1).mean())


@cache
def _template_sphere() -> tuple[np.ndarray, float]:
    sites = np.array(list(standard_positions().values()))
    return fit_sphere(sites[sites[:, 2] > _CAP_FLOOR])


def onto_scalp(points: np.ndarray) -> np.ndarray:
    """Move points along their radii until they lie on the scalp."""
    centre, radius = _template_sphere()
    directions = unit(points - centre)
    points = centre + radius * directions
    for _ in range(4):
        points = points - heights(points)[:, None] * directions
    return points


def is_flat(points: np.ndarray) -> bool:
    """Return whether the points lie in one plane, and so cannot show a head's shape."""
    if len(points) < MIN_ELECTRODES:
        return True
    extents = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(extents[2] <= 0.02 * extents[0])


def _is_round(points: np.ndarray) -> bool:
    centre, radius = fit_sphere(points)
    return bool(np.linalg.norm(points - centre, axis=1).std() < _ROUND * radius)


def similarity(points: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix and the shift that best turn, mirror and scale points onto targets."""
    centred = points - points.mean(axis=0)
    turn, overlap = scipy.linalg.orthogonal_procrustes(centred, targets - targets.mean(axis=0))
    matrix = turn * overlap / np.sum(centred**2)
    return matrix, targets.mean(axis=0) - points.mean(axis=0) @ matrix


def by_names(points: np.ndarray, sites: np.ndarray) -> Registration:
    """Register by the 10-05 sites of the electrodes' names, which are NaN for other names."""
    named = np.isfinite(sites[:, 0])
    misfits = np.linalg.norm(points - sites, axis=1)
    if np.median(misfits[named]) < _AT_HOME and _lie_on_scalp(points):
        return Registration(points, misfits, "taken as they are, since they fit the template")
    matrix, shift = similarity(points[named], sites[named])
    if np.linalg.det(matrix) < 0:
        raise ValueError(
            "The EEG positions are a mirror image of their names: left and right, or two axes, are "
            "swapped. Mend the montage, or call set_montage(None) to place the channels by name."
        )
    moved = points @ matrix + shift
    if named.sum() >= _MANY_NAMES:
        design = np.column_stack([moved, np.ones(len(moved))])
        moved = design @ np.linalg.lstsq(design[named], sites[named])[0]
    moved = onto_scalp(moved)
    misfits = np.linalg.norm(moved - sites, axis=1)
    if _is_round(points):  # such positions were never measured, so the names say more
        moved[named] = sites[named]
        return Registration(moved, misfits, "drawn on a sphere, so placed by their 10-05 names")
    return Registration(moved, misfits, "turned, shifted and scaled to the sites of their names")


def _lie_on_scalp(points: np.ndarray) -> bool:
    return bool(np.median(np.abs(heights(points))) < _ON_SCALP)


def by_shape(points: np.ndarray, fiducials: np.ndarray | None) -> Registration:
    """Register by the cap's shape, with x to the right, y forwards and z up."""
    if not _is_round(points) and np.quantile(np.abs(heights(points)), 0.9) < 1.5 * _ON_SCALP:
        method = "taken as they are, since they fit the template"
        return Registration(points, np.abs(heights(points)), method)
    centre, radius = fit_sphere(points)
    on_cap = points[:, 2] > centre[2] - 0.45 * radius  # leaves out the face and the neck
    if not is_flat(points[on_cap]):
        centre, radius = fit_sphere(points[on_cap])
    home, home_radius = _template_sphere()
    around = (points - centre) * home_radius / radius
    if _is_round(points):
        method = "drawn on a sphere, so moved along its radii to the scalp"
        return Registration(onto_scalp(home + around), np.zeros(len(points)), method)
    marks = None if fiducials is None else (fiducials - centre) * home_radius / radius
    if marks is not None:
        gaps = np.linalg.norm(home + marks - template_fiducials(), axis=1)
        marks = marks if gaps.max() < _FIDUCIAL_REACH else None
    moved = _mould(around, marks, home)
    method = "shifted and scaled to the scalp" + (" and the fiducials" if marks is not None else "")
    return Registration(onto_scalp(moved), np.abs(heights(moved)), method)


def _mould(points: np.ndarray, fiducials: np.ndarray | None, home: np.ndarray) -> np.ndarray:
    """Shift, turn and stretch points around the origin, as little as brings them to the scalp."""
    spreads = np.repeat([_SHIFT_SD, _TURN_SD, _STRETCH_SD], 3)
    # Neighbouring electrodes share their error, so a dense cap says no more than a sparse one.
    scalp_sd = _SCALP_SD * np.sqrt(max(1, len(points) / 32))

    def move(scores: np.ndarray, which: np.ndarray) -> np.ndarray:
        shift, turn, stretch = (scores * spreads).reshape(3, 3)
        return Rotation.from_rotvec(turn).apply(which) * np.exp(stretch) + home + shift

    def misfits(scores: np.ndarray) -> np.ndarray:
        parts = [scores, heights(move(scores, points)) / scalp_sd]
        if fiducials is not None:
            parts.append((move(scores, fiducials) - template_fiducials()).ravel() / _FIDUCIAL_SD)
        return np.concatenate(parts)

    return move(least_squares(misfits, np.zeros(9), loss="soft_l1").x, points)


# --- Where each EEG channel measures, on the template head.

POOR_NAMES, _POOR_SHAPE = 0.015, 0.008  # m, median misfit; twice what real heads give
_STRAY = 0.04  # m: further than the next site of the 10-20 system
_SAME_LAYOUT = 0.15  # median misfit between two versions of one cap, in head radii
BY_NAME = "placed by their 10-05 names"
_FIFF = mne.io.constants.FIFF
_Places = dict[str, np.ndarray]


@fill_doc
@dataclass(eq=False, repr=False)
class Electrodes(Summarised):
    """A cap as it sits on the template head.

    Attributes
    ----------
    positions : dict of numpy.ndarray
        Each channel's electrode, in the template's head coordinates, in metres.
    references : dict of numpy.ndarray
        The reference electrode of each channel, if the channels differ in theirs.
    method : str
        How the electrodes were placed.
    misfit : float
        The median distance, in metres, from the sites of the electrodes' names or, with other
        names, from the scalp before they were moved onto it.
    warnings : list of str
        A poor fit, and channels that were left out.
    """

    positions: _Places
    references: _Places
    method: str
    misfit: float
    warnings: list[str]

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = [("electrodes", self.method), ("median misfit", f"{1000 * self.misfit:.0f} mm")]
        if self.references:
            rows.append(("references", "each channel is the difference of two electrodes"))
        rows += [("warning", text) for text in self.warnings]
        return f"Electrodes | {len(self.positions)} EEG channels on the template head", rows

    def plot(self, *, show: bool = True) -> "Figure":
        """Draw the electrodes on the template's scalp. This needs no display.

        Parameters
        ----------
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            Views from the left, the front, the right and above.
        """
        from .cap_figure import plot_cap

        return plot_cap(self.positions, self.references, self.method, show)


@keeps_log_level()
def fit_electrodes(info: mne.Info) -> Electrodes:
    """Fit a cap to the template head, as `template_forward` does.

    Parameters
    ----------
    info : mne.Info
        The channels. Their positions may have any origin and unit, and some may be missing. Without
        10-05 names, x must point to the right, y forwards and z up, as in MNE.

    Returns
    -------
    electrodes : Electrodes
        Print it to see what was done, and call its ``plot`` to check it.

    See Also
    --------
    template_forward : Build a forward model without an MRI.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> import mne
    >>> info = mne.create_info(["Fz", "C3", "Cz", "C4", "P3", "Pz", "P4", "Oz"], 250.0, "eeg")
    >>> electrodes = mm.fit_electrodes(info)  # these are placed by their names
    >>> fig = electrodes.plot(show=False)
    """
    check_type("info", info, mne.Info, "an mne.Info, such as epochs.info")
    info = own_info(info)
    channels = derivations(info)
    if not channels:
        raise ValueError(f"info has no EEG channel, only {sorted(set(info.get_channel_types()))}.")
    given, sites = _given_and_sites(info, channels)
    if given and not sites:
        given |= _from_known_layout(given, list(channels))
    named = {name: sites[c.electrode] for name, c in channels.items() if c.electrode in sites}
    fitted = _register(given, named, _fiducials(info))
    placed = named | fitted.positions
    fitted.positions = {name: placed[name] for name in channels if name in placed}

    unknown = [name for name in channels if name not in [*placed, *info["bads"]]]
    if unknown and not given:
        unknown = [name for name in unknown if channels[name].electrode not in standard_positions()]
        raise ValueError(
            f"info has no position for the EEG channels {brief(unknown)}, and these are not 10-05 "
            "names. Call set_montage, rename them, mark them as bad, or give them their true type "
            "with set_channel_types."
        )
    if unknown:
        fitted.warnings.append(
            f"The EEG channels {brief(unknown)} have no position and no 10-05 name, so the head "
            "model leaves them out."
        )
    _add_references(fitted, channels, sites, info["bads"])
    return fitted


def placeable(info: mne.Info) -> list[str]:
    """Return the EEG channels, less those with an unknown name where all go by their names."""
    channels = derivations(info)
    given, sites = _given_and_sites(info, channels)
    return [name for name, each in channels.items() if given or each.electrode in sites]


def _given_and_sites(info: mne.Info, channels: dict[str, Derivation]) -> tuple[_Places, _Places]:
    """Return these channels' own positions, and the 10-05 sites if their names refer to those."""
    given = {name: at for name, at in _given(info).items() if name in channels}
    electrodes = {each.electrode for each in channels.values()}
    # BioSemi's A1 and C3 are no 10-05 names, which shows in how few of the others are.
    standard = 2 * len(electrodes & standard_positions().keys()) >= len(electrodes)
    return given, standard_positions() if standard else {}


def _given(info: mne.Info) -> _Places:
    places = {channel["ch_name"]: channel["loc"][:3].copy() for channel in info["chs"]}
    return {name: at for name, at in places.items() if np.isfinite(at).all() and at.any()}


def _fiducials(info: mne.Info) -> np.ndarray | None:
    """Return the left ear, the nasion and the right ear."""
    marks = {
        p["ident"]: p["r"] for p in info["dig"] or [] if p["kind"] == _FIFF.FIFFV_POINT_CARDINAL
    }
    order = (_FIFF.FIFFV_POINT_LPA, _FIFF.FIFFV_POINT_NASION, _FIFF.FIFFV_POINT_RPA)
    return np.array([marks[key] for key in order], float) if set(order) <= set(marks) else None


def _from_known_layout(given: _Places, names: list[str]) -> _Places:
    """Return missing positions from the one of MNE's montages that this cap is, if any."""
    missing, points = [name for name in names if name not in given], np.array(list(given.values()))
    if not missing or is_flat(points):
        return {}
    least, found = _SAME_LAYOUT * fit_sphere(points)[1], {}
    for kind in mne.channels.get_builtin_montages():
        layout = mne.channels.make_standard_montage(kind).get_positions()["ch_pos"]
        if not given.keys() <= layout.keys() or layout.keys().isdisjoint(missing):
            continue
        drawn = np.array([layout[name] for name in given])
        matrix, shift = similarity(drawn, points)
        if (misfit := np.median(np.linalg.norm(drawn @ matrix + shift - points, axis=1))) < least:
            least = misfit
            found = {name: layout[name] @ matrix + shift for name in missing if name in layout}
    return found


def _register(given: _Places, named: _Places, fiducials: np.ndarray | None) -> Electrodes:
    """Move the given positions onto the template, by their names if enough have one."""
    points = np.reshape(list(given.values()), (-1, 3))
    sites = np.reshape([named.get(name, np.full(3, np.nan)) for name in given], (-1, 3))
    has_name = np.isfinite(sites[:, 0])
    if not (is_flat(points[has_name]) or is_flat(sites[has_name])):
        found, limit = by_names(points, sites), POOR_NAMES
    elif has_name.all():
        return Electrodes({}, {}, BY_NAME, 0.0, [])
    elif not is_flat(points):
        found, limit = by_shape(points, fiducials), _POOR_SHAPE
    elif np.abs(gaps := heights(points)).max() < POOR_NAMES:
        method = "taken as they are, since they are too few to fit"
        found, limit = Registration(points, np.abs(gaps), method), POOR_NAMES
    else:
        raise ValueError(
            f"The {len(points)} EEG position(s) lie in one plane, off the template's scalp, so "
            "they cannot be fitted to it. Set a three-dimensional montage, or use 10-05 names."
        )
    misfit, warnings = float(np.nanmedian(found.misfits)), []
    strays = [name for name, gap in zip(given, found.misfits) if gap > _STRAY]
    if misfit > limit or strays:
        worst = f", and {strays[:8]} over {1000 * _STRAY:g} mm" if strays else ""
        warnings.append(
            f"The electrodes fit the template head poorly: they are a median {1000 * misfit:.0f} "
            f"mm off{worst}. Sources may be misplaced. Check the montage with "
            "fit_electrodes(info).plot()."
        )
    return Electrodes(dict(zip(given, found.points)), {}, found.method, misfit, warnings)


def _add_references(
    fitted: Electrodes, channels: dict[str, Derivation], sites: _Places, bads: list[str]
) -> None:
    """Model differing references, and leave out the channels whose reference cannot be."""
    placed = {name: channels[name] for name in fitted.positions}
    good = [each for name, each in placed.items() if name not in bads]
    if not differ_in_reference(good):
        return
    places = sites | {each.electrode: fitted.positions[name] for name, each in placed.items()}

    def family(each: Derivation) -> str | None:
        """Channels can share a model if they share a reference, or if all of theirs are placed."""
        if each.is_pair:
            return "pairs" if each.reference in places else None
        return each.reference

    counts = Counter(family(each) for each in good if family(each) is not None)
    if not counts:
        raise ValueError(
            "The EEG channels are bipolar, but their second electrodes are unknown. Name them as "
            "'F7-T7', or use the data from before set_bipolar_reference."
        )
    kept = counts.most_common(1)[0][0]
    others = [name for name, each in placed.items() if family(each) != kept]
    fitted.positions = {name: at for name, at in fitted.positions.items() if name not in others}
    if kept == "pairs":
        fitted.references = {name: places[placed[name].reference] for name in fitted.positions}
    if lost := [name for name in others if name not in bads]:
        fitted.warnings.append(
            f"The channels {brief(lost)} are bipolar or have another reference than the rest, and "
            "one of the references has no known place, so the head model leaves them out."
        )


def with_positions(info: mne.Info) -> mne.Info:
    """Return a copy of ``info`` in which the good EEG channels have positions, for drawing."""
    info = own_info(info)
    good = {info.ch_names[index] for index in mne.pick_types(info, eeg=True)}
    if good - _given(info).keys():
        positions = fit_electrodes(info).positions
        if missing := sorted(good - positions.keys()):
            raise ValueError(f"info has no position for the EEG channels {brief(missing)}.")
        montage = mne.channels.make_dig_montage(positions, coord_frame="head")
        info.set_montage(montage, on_missing="ignore", verbose="error")
    return info
