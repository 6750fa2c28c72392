"""From a pattern to a source map, and to coordinates with a name."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import mne
import numpy as np
from mne.minimum_norm import InverseOperator, apply_inverse, make_inverse_operator
from scipy.spatial.distance import cdist

from .. import limits
from ..utils.files import PathLike
from ..utils.isolation import keeps_log_level
from ..utils.messages import Summarised, Verbose, check_number, check_option, check_type, quiet
from ..utils.terms import brief
from . import geometry, leadfield, source_space
from .anatomy import head_to_mri
from .dipoles import DipoleGrid
from .placing import Head
from .source_space import on_medial_wall

# --- From patterns to source maps.

NoiseCov: TypeAlias = mne.Covariance | str | None
_LOADING = 1e-3  # of the mean variance; more brings back dSPM's pull towards the centre


@keeps_log_level()
def localise(
    patterns: np.ndarray,
    info: mne.Info,
    head: Any,
    method: str = "dSPM",
    snr: float = 3.0,
    noise_cov: NoiseCov = None,
    verbose: Verbose = None,
    band_cov: np.ndarray | None = None,
) -> Any:
    """Return a source estimate with one time point per row of ``patterns``, each peaking at 1.

    ``band_cov``, over the channels of ``info``, is the default noise. Maps made with it leave out
    the medial wall; all others are exactly MNE's.
    """
    check_type("forward", head, mne.Forward | InverseOperator, "an mne.Forward or InverseOperator")
    check_option("method", method, ("dSPM", "MNE", "sLORETA", "eLORETA"))
    snr = check_number("snr", snr, 1e-6)
    if isinstance(noise_cov, str):
        check_option("noise_cov", noise_cov, ("identity",))
    check_type("noise_cov", noise_cov, NoiseCov, "an mne.Covariance, 'identity' or None")
    ready = isinstance(head, InverseOperator)
    if ready:
        _check_operator(head, info, noise_cov)
    sensors = leadfield.modelled(info, head)
    values = patterns[:, [info.ch_names.index(name) for name in sensors.ch_names]]
    by_default = noise_cov is None and band_cov is not None and not ready
    with quiet(verbose):
        rank = None
        if by_default and method == "dSPM":  # the others have no pull towards the centre to mend
            noise_cov, rank = _as_noise(band_cov, info, sensors)
        operator = head if ready else _operator(sensors, head, method, noise_cov, rank)
        evoked = mne.EvokedArray(values.T / np.abs(values).max(), sensors)
        stc = apply_inverse(evoked, operator, 1 / snr**2, method)
    magnitudes = np.abs(stc.data)
    if by_default and not (wall := on_medial_wall(head)).all():
        magnitudes[wall] = 0
    stc.data = magnitudes / magnitudes.max(axis=0)
    return stc


def with_values(stc: Any, values: np.ndarray) -> Any:
    """Return one value per source as an estimate on the sources of ``stc``."""
    return type(stc)(values[:, None], stc.vertices, 0, stc.tstep, stc.subject)


def _check_operator(operator: InverseOperator, info: mne.Info, noise_cov: NoiseCov) -> None:
    if noise_cov is not None:
        raise ValueError("noise_cov is already part of an inverse operator. Leave it out.")
    if missing := [name for name in operator["info"]["ch_names"] if name not in info.ch_names]:
        raise ValueError(
            f"The inverse operator needs the channels {brief(missing)}, which the fit did not use. "
            "Build it from result.info, or pass the forward model."
        )


def _as_noise(
    band_cov: Any, info: mne.Info, sensors: mne.Info
) -> tuple[mne.Covariance, dict[str, int]]:
    """Return the band covariance over the modelled sensors, and its rank."""
    mixer = leadfield.mixer(info, sensors)
    cov = mixer @ band_cov @ mixer.T
    white, rank = leadfield.noise_in_span(cov, sensors)
    loaded = cov + _LOADING * white
    return mne.Covariance(loaded, sensors.ch_names, [], sensors["projs"], nfree=10**6), rank


def _operator(
    sensors: mne.Info, forward: mne.Forward, method: str, noise_cov: NoiseCov, rank: Any
) -> InverseOperator:
    if not isinstance(noise_cov, mne.Covariance):
        noise_cov = mne.make_ad_hoc_cov(sensors)
    free = forward["sol"]["ncol"] > forward["nsource"]
    # The noise normalisation of the other methods stands in for depth weighting.
    depth = 0.8 if method == "MNE" and free else None
    fixed = "auto" if free else True
    return make_inverse_operator(sensors, forward, noise_cov, depth=depth, fixed=fixed, rank=rank)


# --- The place of a source: its coordinates and its name.

# A place with up to this misfit does nearly as well as the best.
_WORSE_BY, _WORSE_PLUS = 1.15, 0.003
_NEAR_PEAK = 0.02  # the same, as a share of an sLORETA map's peak
_HEAD_ERROR = 0.016  # m that no fit can show: how a person's head differs from its model
_VAGUE = "no certain region"
_N_NAMED = 6  # of the other regions, in a summary


@dataclass(frozen=True, eq=False, repr=False)
class Place(Summarised):
    """Where a source lies.

    Attributes
    ----------
    position : numpy.ndarray, shape (3,)
        The forward model's best-fitting dipole, off the medial wall, in head coordinates in metres.
    mni : numpy.ndarray, shape (3,)
        The same in MNI coordinates (MNI305, as in MNE and FreeSurfer), in millimetres.
    region : str
        The nearest region of the Desikan-Killiany atlas on the template. A source on channels with
        no position has ``"no region"``, and NaN for its coordinates.
    distance_to_cause : float
        From the cause's dipole, in metres. NaN if the cause has no pattern, or is this source.
    goodness_of_fit : float
        From 0 to 1: the share of the pattern's sum of squares that the dipole explains. NaN with an
        inverse operator, which gives the sLORETA peak instead.
    warnings : list of str
        Any reasons to doubt the location.
    radius : float
        The uncertainty of the location, in metres. The true source lies within this radius nine
        times in ten or more, even if the template stands in for the person's head.
    other_regions : list of str
        The further regions within that radius, nearest first. The source may lie in any of them.
    result : Result | None
        The fit whose effect this is. If you pass this place as a ``target``, the source is
        recognised by that fit's pattern too.
    """

    position: np.ndarray
    mni: np.ndarray
    region: str
    distance_to_cause: float
    goodness_of_fit: float
    warnings: list[str]
    radius: float = np.nan
    other_regions: list[str] = field(default_factory=list)
    result: Any = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"other_regions": [], **state})  # an older pickle has none

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        vague = is_vague(1000 * self.radius)
        title = f"MERLiN place | {_VAGUE if vague else self.region}"
        warnings = [("warning", text) for text in self.warnings]
        if np.isnan(self.mni).any():
            return title, warnings
        centre = "({}, {}, {})".format(*(round(value) for value in self.mni))
        spread = f" ± {1000 * self.radius:.0f}" if np.isfinite(self.radius) else ""
        rows = [("MNI305", f"{centre}{spread} mm")]
        if others := [self.region, *self.other_regions] if vague else self.other_regions:
            named, rest = others[:_N_NAMED], others[_N_NAMED:]
            rows.append(
                (
                    "may lie in" if vague else "or in",
                    "; ".join(named + ([f"and {len(rest)} more"] if rest else [])),
                )
            )
        if np.isfinite(self.distance_to_cause):
            rows.append(("from the cause", f"{1000 * self.distance_to_cause:.0f} mm"))
        if np.isfinite(self.goodness_of_fit):
            rows.append(("dipole fit", f"{self.goodness_of_fit:.0%} of the pattern"))
        return title, rows + warnings


def nowhere(why: str) -> Place:
    """Return the place of a source that has none."""
    return Place(np.full(3, np.nan), np.full(3, np.nan), "no region", np.nan, np.nan, [why])


class Dipoles(NamedTuple):
    """Where each of several patterns lies."""

    positions: np.ndarray  # in head coordinates
    goodness: np.ndarray
    radii: np.ndarray  # as in `Place`

    @classmethod
    def in_grid(cls, grid: DipoleGrid, patterns: np.ndarray) -> "Dipoles":
        """Place each row."""
        misfits = 1 - grid.explained(patterns).astype(float)
        least = misfits.min(axis=1).clip(0, 1)
        return cls.of_misfits(grid.positions, misfits, _WORSE_BY * least + _WORSE_PLUS, 1 - least)

    @classmethod
    def of_misfits(
        cls, points: np.ndarray, misfits: np.ndarray, tolerated: np.ndarray, goodness: np.ndarray
    ) -> "Dipoles":
        """A radius reaches to the furthest point that does nearly as well as the best."""
        positions = points[misfits.argmin(axis=1)]
        distances = np.where(misfits <= tolerated[:, None], cdist(positions, points), 0)
        return cls(positions, goodness, np.hypot(distances.max(axis=1), _HEAD_ERROR))


def fit_dipoles(
    patterns: np.ndarray, info: mne.Info, head: Any, subjects_dir: PathLike | None = None
) -> Dipoles:
    """Place each row, off the medial wall."""
    check_type("forward", head, mne.Forward | InverseOperator, "an mne.Forward or InverseOperator")
    cortex = source_space.cortical_rows(head, subjects_dir)
    if not isinstance(head, InverseOperator):
        return Dipoles.in_grid(leadfield.Leadfield.of(head, info).grid.subset(cortex), patterns)
    maps = localise(patterns, info, head, "sLORETA").data[cortex].T
    points, misfits = source_space.positions(head)[cortex], 1 - (maps.T / maps.max(axis=1)).T
    goodness, tolerated = np.full(len(patterns), np.nan), np.full(len(patterns), _NEAR_PEAK)
    return Dipoles.of_misfits(points, misfits, tolerated, goodness)


@keeps_log_level()
def locate(
    pattern: np.ndarray,
    cause_pattern: np.ndarray | None,
    info: mne.Info,
    head: Any,
    subjects_dir: PathLike | None,
) -> Place:
    """Return the place of a source."""
    patterns = np.array([pattern] if cause_pattern is None else [pattern, cause_pattern])
    (position, *cause), goodness, radii = fit_dipoles(patterns, info, head, subjects_dir)
    mni, own_mri = source_space.to_mni(position, head, subjects_dir)
    radius, warnings = float(radii[0]), []
    if goodness[0] < limits.DIPOLAR:
        why = (
            f"One dipole explains the pattern poorly ({goodness[0]:.0%}), so it has no single "
            "place. It may be several sources, or no brain source. Look at plot_pattern and at the "
            "map."
        )
        return replace(nowhere(why), goodness_of_fit=float(goodness[0]))
    if goodness[0] < limits.CLEARLY_DIPOLAR:
        warnings.append("One dipole explains the pattern poorly, so it may have no single place.")
    if not own_mri:
        warnings.append(source_space.no_mri(head, subjects_dir))
    return Place(
        position=position,
        mni=1000 * mni,
        region=source_space.region_at(mni),
        distance_to_cause=float(np.linalg.norm(position - cause[0])) if cause else np.nan,
        goodness_of_fit=float(goodness[0]),
        warnings=warnings,
        radius=radius,
        other_regions=source_space.regions_within(mni, radius)[1:],
    )


class Places(NamedTuple):
    """Where several patterns lie, in millimetres. All is NaN that cannot be known."""

    mni: np.ndarray
    radii: np.ndarray
    goodness: np.ndarray
    distances: np.ndarray  # from the last

    @classmethod
    def of(cls, patterns: np.ndarray, head: Head) -> "Places":
        """Return what `locate` gives for each row."""
        unknown = np.full(len(patterns), np.nan)
        if head.cortex is None:
            return cls(np.full((len(patterns), 3), np.nan), unknown, unknown, unknown)
        positions, goodness, radii = Dipoles.in_grid(head.cortex, patterns)
        mni = mne.transforms.apply_trans(head_to_mri(), positions)
        if head.forward is not None:
            mni = source_space.to_mni(positions, head.forward, head.subjects_dir)[0]
        elif geometry.of_sensors(head.info) is None:  # contacts inside an unknown head
            goodness = unknown
        mni[~(goodness >= limits.DIPOLAR)] = np.nan
        distances = np.linalg.norm(positions - positions[-1], axis=1)
        return cls(1000 * mni, 1000 * radii, goodness, 1000 * distances)


def template_mni(pattern: np.ndarray, info: mne.Info) -> np.ndarray | None:
    """Return a pattern's dipole in the default template, or None if it has no place."""
    mni = Places.of(pattern[None], Head(info)).mni[0]
    return mni if np.isfinite(mni).all() else None


def template_caption(pattern: np.ndarray, info: mne.Info) -> str | None:
    """Return the `caption` of that dipole."""
    found = Places.of(pattern[None], Head(info))
    return caption(found.mni[0], found.radii[0]) if np.isfinite(found.mni).all() else None


def caption(mni: Any, radius: float = np.nan) -> str:
    """Return a place's name and, on a second line, its coordinates. All is in millimetres."""
    if not np.isfinite(mni).all():
        return "no single place"
    name = _VAGUE if is_vague(radius) else source_space.region_at(np.divide(mni, 1000))
    spread = f" ± {radius:.0f}" if np.isfinite(radius) else ""
    return "{}\nMNI ({}, {}, {}){} mm".format(name, *map(round, mni), spread)


def is_vague(radius: Any) -> Any:
    """Return whether a place with this radius, in millimetres, is too uncertain to be named."""
    return radius > 1000 * limits.MAX_RADIUS
