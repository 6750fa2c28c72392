"""Let `assess` go on from where a fit of the very same inputs has just ended."""

from dataclasses import replace

from ..search.effects import Search
from ..utils.recent import FITS
from .fingerprint import OpaqueError, fingerprint
from .reading import Session
from .request import Request

_MOST_SAMPLES = 2**23  # with more, a checksum takes long and the session would hold much memory


def leave(request: Request, session: Session, search: Search) -> None:
    """Keep a fit's session and its search, until the next fit or assessment."""
    looked_at_cause = session.choice is not None or not request.has_placed_filter
    if looked_at_cause and (key := _key(request, search.n_effects)):
        FITS.keep(key, (session, search))


def take(request: Request, n_effects: int) -> tuple[Session, Search] | None:
    """Return what a fit has left, if it had these inputs."""
    found = FITS.take(_key(request, n_effects)) if FITS else None
    FITS.clear()
    if found is None:
        return None
    session, search = found
    return replace(session, request=replace(request, epochs=None, v=session.request.v)), search


def _key(request: Request, n_effects: int) -> str | None:
    """Leave out what only a test has."""
    epochs, n_channels = request.epochs, request.head.info["nchan"]
    if not epochs.preload or len(epochs) * n_channels * len(epochs.times) > _MOST_SAMPLES:
        return None
    untested = replace(request, experiment=request.experiment._replace(faults=[]), tested=False)
    try:
        return fingerprint([untested, n_effects])
    except OpaqueError:
        return None
