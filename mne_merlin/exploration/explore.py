"""Search bands and windows for the effect of a known cause."""

from collections.abc import Mapping
from typing import Any, Unpack

import mne
from mne.utils import logger

from .._messages import Verbose, log_level, warn
from .._parallel import count_workers
from ..checking.bands import cause_band_of, check_epochs
from ..checking.keywords import takes_options
from ..checking.seeds import Seed
from ..evidence.assessment import Streams, memory_load
from ..evidence.options import ExploreOptions, check_evidence_options
from ..fitting.epochs import check_n_effects
from ..reading.request import check_request_in
from ..reading.session import read_sessions
from .cells import make_cells
from .procedure import explore_sessions
from .record import Exploration


@takes_options()
def explore(
    epochs: mne.BaseEpochs,
    stim: Any,
    v: Any,
    cause_band: tuple[float, float] | None,
    bands: Any = None,
    windows: Any = None,
    rng: Seed = None,
    *,
    n_effects: int = 1,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **options: Unpack[ExploreOptions],
) -> Exploration:
    """Test stimulus → cause → effect in many bands and windows, with one error rate for all.

    Each band in each window is a *cell*, which is assessed as by `assess`. With no effect, the
    chance that any cell is supported stays under ``alpha``.

    Parameters
    ----------
    epochs, stim, v
        As in `fit_epochs`.
    cause_band : tuple of float | None
        The cause's (fmin, fmax), in Hz. It is measured from ``tmin`` to ``tmax``, or in
        ``cause_window``. None if ``cause`` is given.
    bands : list of tuple | mapping | None
        The effect's (fmin, fmax) to try. None is what the passband and the windows allow of 1-4,
        4-8, 8-13, 13-30, 30-45 and 65-95 Hz.
    windows : list of tuple | None
        The effect's (tmin, tmax) to try, in seconds. None is one, from ``tmin`` to ``tmax``.
    rng : int | numpy.random.Generator | None
        The seed. It gives the same evidence for any number of workers.
    n_effects : int
        The candidates to find in each cell.
    n_jobs : int | None
        The number of cells, or of refits, that joblib runs at once.
    verbose : bool | str | int | None
        MNE's log level. Long runs show a progress bar at "info".
    **options

    Returns
    -------
    found : Exploration
        The evidence in each cell, and the distinct sources that are supported.
    """
    given = check_evidence_options({**options, "cause_band": cause_band})
    check_n_effects(n_effects, given)
    check_epochs(epochs)
    cells = make_cells(epochs, bands, windows, given)
    _check_family(v, len(cells), given)
    own_band = cause_band_of(epochs, (cells[0].fmin, cells[0].fmax), given)
    streams = Streams.of(rng)
    load = memory_load(given, count_workers(n_jobs), len(cells))
    with log_level(verbose):
        request = check_request_in(epochs, stim, v, cells, own_band, given, load)
        sessions = read_sessions(request)
        evidence, numbers = explore_sessions(sessions, given, n_effects, streams, n_jobs)
        found = Exploration(evidence, numbers)
        logger.info(f"MERLiN: {len(found.sources)} source(s) supported in {len(cells)} cells")
    # What is wrong with a candidate that is not reported anyway would only distract.
    messages = [text for session in sessions for text in session.warnings]
    messages += [text for each in found.sources or [found.best] for text in each.result.warnings]
    for message in dict.fromkeys(messages):
        warn(message)
    return found


def _check_family(v: Any, n_cells: int, options: Mapping[str, Any]) -> None:
    if v is not None and options["cause_band"] is None:
        raise ValueError("cause_band is None, but v needs a band. Give the cause's (fmin, fmax).")
    if options["objective"] == "bp+":
        raise ValueError(
            "objective='bp+' needs the effect in the cause's own band and window, so there is "
            "nothing to explore. Use 'bp', or assess."
        )
    needed = round(n_cells / options["alpha"]) - 1
    if options["n_permutations"] < needed:
        raise ValueError(
            f"n_permutations={options['n_permutations']} is too few for {n_cells} cells at "
            f"alpha={options['alpha']:g}. Raise it to at least {needed}, or use fewer cells."
        )
