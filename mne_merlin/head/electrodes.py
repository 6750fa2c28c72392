"""Where each EEG channel measures, on the template head."""

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._isolation import keeps_log_level, own_info
from .._messages import check_type
from .._tables import Summarised
from . import registration
from .names import Derivation, derivations, differ_in_reference, standard_positions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POOR_NAMES, _POOR_SHAPE = 0.015, 0.008  # m, median misfit; twice what real heads give
_STRAY = 0.04  # m: further than the next site of the 10-20 system
_SAME_LAYOUT = 0.15  # median misfit between two versions of one cap, in head radii
BY_NAME = "placed by their 10-05 names"
_FIFF = mne.io.constants.FIFF
_Places = dict[str, np.ndarray]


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
        show : bool
            Whether to show the figure.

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
            f"info has no position for the EEG channels {unknown}, and these are not 10-05 names. "
            "Call set_montage, rename them, mark them as bad, or give them their true type with "
            "set_channel_types."
        )
    if unknown:
        fitted.warnings.append(
            f"The EEG channels {unknown} have no position and no 10-05 name, so the head model "
            "leaves them out."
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
    if not missing or registration.is_flat(points):
        return {}
    least, found = _SAME_LAYOUT * registration.fit_sphere(points)[1], {}
    for kind in mne.channels.get_builtin_montages():
        layout = mne.channels.make_standard_montage(kind).get_positions()["ch_pos"]
        if not given.keys() <= layout.keys() or layout.keys().isdisjoint(missing):
            continue
        drawn = np.array([layout[name] for name in given])
        matrix, shift = registration.similarity(drawn, points)
        if (misfit := np.median(np.linalg.norm(drawn @ matrix + shift - points, axis=1))) < least:
            least = misfit
            found = {name: layout[name] @ matrix + shift for name in missing if name in layout}
    return found


def _register(given: _Places, named: _Places, fiducials: np.ndarray | None) -> Electrodes:
    """Move the given positions onto the template, by their names if enough have one."""
    points = np.reshape(list(given.values()), (-1, 3))
    sites = np.reshape([named.get(name, np.full(3, np.nan)) for name in given], (-1, 3))
    has_name = np.isfinite(sites[:, 0])
    if not (registration.is_flat(points[has_name]) or registration.is_flat(sites[has_name])):
        found, limit = registration.by_names(points, sites), POOR_NAMES
    elif has_name.all():
        return Electrodes({}, {}, BY_NAME, 0.0, [])
    elif not registration.is_flat(points):
        found, limit = registration.by_shape(points, fiducials), _POOR_SHAPE
    elif np.abs(gaps := registration.heights(points)).max() < POOR_NAMES:
        method = "taken as they are, since they are too few to fit"
        found, limit = registration.Registration(points, np.abs(gaps), method), POOR_NAMES
    else:
        raise ValueError(
            f"The {len(points)} EEG position(s) lie in one plane, off the template's scalp, so "
            "they cannot be fitted to it. Set a three-dimensional montage, or use 10-05 names."
        )
    misfit, warnings = float(np.nanmedian(found.misfits)), []
    strays = [name for name, gap in zip(given, found.misfits) if gap > _STRAY]
    if misfit > limit or strays:
        worst = f", and {strays[:8]} over {1000 * _STRAY:g} mm" * bool(strays)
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
            f"The channels {lost} are bipolar or have another reference than the rest, and one of "
            "the references has no known place, so the head model leaves them out."
        )


def with_positions(info: mne.Info) -> mne.Info:
    """Return a copy of ``info`` in which the good EEG channels have positions, for drawing."""
    info = own_info(info)
    good = {info.ch_names[index] for index in mne.pick_types(info, eeg=True)}
    if good - _given(info).keys():
        positions = fit_electrodes(info).positions
        if missing := sorted(good - positions.keys()):
            raise ValueError(f"info has no position for the EEG channels {missing}.")
        montage = mne.channels.make_dig_montage(positions, coord_frame="head")
        info.set_montage(montage, on_missing="ignore", verbose="error")
    return info
