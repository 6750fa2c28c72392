"""Let `assess` go on from where a fit of the very same inputs has just ended."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..search.effects import Search
from ..utils.recent import FITS
from .fingerprint import OpaqueError, fingerprint
from .reading import Session
from .request import Request

_MOST_SAMPLES = 2**23  # with more, a checksum takes long and the session would hold much memory


def leave(request: Request, options: Mapping[str, Any], session: Session, search: Search) -> None:
    """Keep a fit's session and its search, until the next fit or assessment."""
    looked_at_cause = session.choice is not None or not request.has_placed_filter
    if looked_at_cause and (key := _key(request, options, search.n_effects)):
        FITS.keep(key, (session, search))


def take(
    request: Request, options: Mapping[str, Any], n_effects: int
) -> tuple[Session, Search] | None:
    """Return what a fit has left, if it had these inputs."""
    found = FITS.take(_key(request, options, n_effects)) if FITS else None
    FITS.clear()
    if found is None:
        return None
    return replace(found[0], heads=request.heads, design_faults=request.faults), found[1]


def _key(request: Request, options: Mapping[str, Any], n_effects: int) -> str | None:
    """A fit does not check the design, and takes the trials to be in order."""
    epochs, ordered = request.epochs, options.get("drift", True)
    if (
        not epochs.preload
        or len(epochs) * request.info["nchan"] * len(epochs.times) > _MOST_SAMPLES
    ):
        return None
    try:
        return fingerprint([replace(request, faults=[]), options["forward"], ordered, n_effects])
    except OpaqueError:
        return None
