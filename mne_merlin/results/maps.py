"""From a fit's patterns to the brain."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._files import PathLike
from ..criteria import UNPLACED
from .fit import sensors

if TYPE_CHECKING:
    from ..head.location import Place
    from ..viz.report import Page

_CAPTION = "dSPM of the effect's pattern, as a share of its peak."
_IDENTITY_CAPTION = " With identity noise it lies too deep, so take the place from the table."


def default_noise(fit: "Result") -> np.ndarray | None:
    """Return the noise covariance of the fit's dSPM maps, or None for the identity."""
    return None if fit.params["method"] == "paper" else fit.covariance


def source_maps(
    fit: "Result", patterns: np.ndarray, forward: Any, method: str, **options: Any
) -> Any:
    """Map any patterns as the fit's own is mapped."""
    from ..head.inverse import localise

    info = sensors(fit, "to_source")
    return localise(patterns, info, forward, method, band_cov=default_noise(fit), **options)


def place(fit: "Result", forward: Any, subjects_dir: PathLike | None) -> "Place":
    """Return the effect's place."""
    found = _place(fit, "effect", fit.pattern, fit.cause_pattern, forward, subjects_dir)
    return replace(found, result=fit)


def place_of_cause(fit: "Result", forward: Any, subjects_dir: PathLike | None) -> "Place":
    """Return the cause's."""
    if fit.cause_pattern is None:
        raise ValueError(
            "The cause came as values, so it has no place. Fit with v, or pass cause_pattern."
        )
    return _place(fit, "cause", fit.cause_pattern, None, forward, subjects_dir)


def _place(
    fit: "Result",
    source: str,
    pattern: np.ndarray,
    cause_pattern: np.ndarray | None,
    forward: Any,
    subjects_dir: PathLike | None,
) -> "Place":
    from ..head.location import locate, nowhere

    found = locate(pattern, cause_pattern, sensors(fit, "locate"), forward, subjects_dir)
    if (kind := fit.artefacts.get(source)) == UNPLACED:
        return nowhere("It lies on channels that have no position, so it is no brain source.")
    if kind:
        found.warnings.append(f"This looks like {kind} activity, which has no place in the brain.")
    return found


def captions(fit: "Result", forward: Any, subjects_dir: PathLike | None) -> dict[str, str]:
    """Name the places of the cause and the effect. With no head, that is on the template."""
    from ..head.location import caption, template_mni

    patterns = {"effect": fit.pattern, "cause": fit.cause_pattern}
    found = dict.fromkeys(fit.artefacts, "no brain source")
    for source, pattern in patterns.items():
        if pattern is None or fit.info is None or source in found:
            continue
        if forward is not None:
            found[source] = caption(_place(fit, source, pattern, None, forward, subjects_dir).mni)
        elif (mni := template_mni(pattern, fit.info)) is not None:
            found[source] = caption(mni)
    return found


def cause_position(fit: "Result", forward: Any, subjects_dir: PathLike | None) -> np.ndarray | None:
    """Return the head coordinates of the cause's dipole, if it has a pattern."""
    from ..head.location import fit_dipoles

    if fit.cause_pattern is None:
        return None
    return fit_dipoles(fit.cause_pattern[None], fit.info, forward, subjects_dir).positions[0]


def add_to_page(fit: "Result", page: "Page", forward: Any, subjects_dir: PathLike | None) -> None:
    """Add the place and the brain map to a report."""
    from ..viz.cortex import plot_source

    page.add_html(place(fit, forward, subjects_dir).to_html(), "Place")
    if fit.cause_pattern is not None:
        page.add_html(place_of_cause(fit, forward, subjects_dir).to_html(), "Place of the cause")
    stc = source_maps(fit, fit.pattern[None], forward, "dSPM")
    cause = cause_position(fit, forward, subjects_dir)
    fig = plot_source(stc, cause=cause, forward=forward, subjects_dir=subjects_dir, show=False)
    page.add_figure(
        fig, "Brain map: dSPM", _CAPTION + _IDENTITY_CAPTION * (default_noise(fit) is None)
    )
