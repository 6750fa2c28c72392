"""`explore`: search bands and windows for the effect of a known cause."""

from typing import TYPE_CHECKING, Any, Unpack

import mne
import numpy as np
from mne.utils import logger

from . import limits
from .inputs.bands import cause_band_of, check_epochs, make_cells
from .inputs.keywords import Seed, takes_options
from .inputs.options import EXPLORE, Options
from .records.evidence import Evidence
from .records.exploration import Exploration, ranked, source_numbers
from .search.effects import Search
from .search.solution import Solution
from .session.judging import Streams, best_sources, judge_each, with_refits
from .session.reading import Session, read_sessions
from .session.request import check_request_in, check_tests
from .stats.links import Links
from .utils.messages import Verbose, log_level, warn
from .utils.parallel import run_tasks
from .utils.terms import counted

if TYPE_CHECKING:
    from .inputs.completion import ExploreOptions

# --- Search bands and windows for the effect of a known cause.


@takes_options(EXPLORE)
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
    **options: "Unpack[ExploreOptions]",
) -> Exploration:
    """Test stimulus → cause → effect in many bands and windows, with one error rate for all.

    Each combination of a band and a window is tested as by `assess`. The family-wise error is
    controlled: with no effect, the chance that any of them is supported stays under ``alpha``.

    Parameters
    ----------
    epochs : mne.Epochs
        One epoch for each randomised trial, in the order of recording. They must cover all the
        windows.
    %(stim)s
    %(v)s
    cause_band : tuple of float | None
        The cause's (fmin, fmax), in Hz. It is measured from ``tmin`` to ``tmax``, or in
        ``cause_window``. None if ``cause`` is given.
    bands : list of tuple | mapping | None
        The bands in which to look for the effect, each as (fmin, fmax) in Hz. The default is 1-4,
        4-8, 8-13, 13-30, 30-45 and 65-95 Hz, as far as the passband and the windows allow.
    windows : list of tuple | None
        The time windows in which to look for the effect, each as (tmin, tmax) in seconds. The
        default is one window, from ``tmin`` to ``tmax``.
    rng : int | numpy.random.Generator | None
        The seed. It gives the same evidence for any number of workers.
    **options
    n_effects : int
        The number of candidates to find in each band and window.
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    found : Exploration
        The evidence in each band and window, and the distinct sources that are supported.

    See Also
    --------
    assess : Test whether the chain is supported.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> epochs, truth, forward = mm.simulation.neurofeedback_session(rng=0)
    >>> bands = [(15, 30), (55, 85)]
    >>> found = mm.explore(epochs, truth.stim, truth.v, (55, 85), bands, n_bootstrap=0, rng=0)
    >>> found.verdict
    'supported'
    """
    given = Options(**options, cause_band=cause_band)
    check_epochs(epochs)
    cells = make_cells(epochs, bands, windows, given)
    _check_family(v, given)
    own_band = cause_band_of(epochs, (cells[0].fmin, cells[0].fmax), given)
    streams = Streams.of(rng)
    load = check_tests(given, n_effects, n_jobs, len(cells))
    with log_level(verbose):
        request = check_request_in(epochs, stim, v, cells, own_band, given, load)
        request.announce()
        sessions = read_sessions(request)
        found = _explore(sessions, n_effects, streams, n_jobs)
        logger.info(
            f"MERLiN: {counted(len(found.sources), 'source')} supported in {len(cells)} tests"
        )
    # What is wrong with a candidate that is not reported anyway would only distract.
    messages = [text for session in sessions for text in session.warnings]
    messages += [text for each in found.sources or [found.best] for text in each.result.warnings]
    for message in dict.fromkeys(messages):
        warn(message)
    return found


def _check_family(v: Any, options: Options) -> None:
    if v is not None and options.cause_band is None:
        raise ValueError("cause_band is None, but v needs a band. Give the cause's (fmin, fmax).")
    if options.objective == "bp+":
        raise ValueError(
            "objective='bp+' needs the effect in the cause's own band and window, so there is "
            "nothing to explore. Use 'bp', or assess."
        )


# --- Assess many bands and windows as one family.

# In an empty cell the solvers fit noise, for hundreds of steps. A source shows long before.
_BRIEF_CLIMB, _BRIEF_SEPARATION = 2, 20


def _explore(
    sessions: list[Session], n_effects: int, streams: Streams, n_jobs: int | None
) -> Exploration:
    """Search each cell, judge all effects as one family, and refit those that are reported."""
    tasks = list(zip(sessions, streams.fitting.spawn(len(sessions))))
    cells = run_tasks(_search_cell, (n_effects,), tasks, n_jobs, "MERLiN bands and windows")
    family = [links for links, _ in cells if not links.sources.trials.precedes_cause]
    record = _describe(sessions) | {"n_searched": sum(len(each.sources) for each in family)}
    hypotheses = []
    for session, (links, solutions) in zip(sessions, cells):
        others = [each for each in family if each is not links]
        hypotheses += best_sources(session, links, solutions, record, others)
    found = judge_each(hypotheses, streams)
    numbers, count = source_numbers(found), sessions[0].options.n_bootstrap
    for index in _reported(found, numbers):
        cell, effect = divmod(index, n_effects)
        (links, solutions), own = cells[cell], found[index - effect :][:n_effects]
        search = Search(links, n_effects)
        found[index] = with_refits(own, search, solutions, count, streams, n_jobs)[effect]
    return Exploration(found, numbers)


def _search_cell(
    n_effects: int, task: tuple[Session, np.random.Generator]
) -> tuple[Links, list[Solution]]:
    """Take a brief look, and go on to the end unless no source has a trace of a link."""
    session, rng = task
    session.separation.check_rank(n_effects)
    links = session.links(_BRIEF_SEPARATION)
    # The paper's search is never brief.
    if links.least_p() > limits.TRACE_OF_LINK and not session.trials.band.paper:
        return links, Search(links, n_effects).run(rng, _BRIEF_CLIMB)
    links = links if session.separation.has_ended else session.links()
    return links, Search(links, n_effects).run(rng)


def _describe(sessions: list[Session]) -> dict[str, Any]:
    bands = dict.fromkeys("{fmin:g}-{fmax:g}".format(**each.params) for each in sessions)
    windows = dict.fromkeys("{tmin:.3g} to {tmax:.3g}".format(**each.params) for each in sessions)
    return {
        "n_effects": 1,  # the family holds every source, so it covers several effects as well
        "n_cells": len(sessions),
        "cells": f"{', '.join(bands)} Hz; {', '.join(windows)} s",
    }


def _reported(found: list[Evidence], numbers: list[int | None]) -> list[int]:
    """Return the best candidate of each supported source, or else the best of all."""
    order = ranked(found)
    best = {numbers[index]: index for index in reversed(order) if numbers[index] is not None}
    return sorted(best.values()) or order[:1]
