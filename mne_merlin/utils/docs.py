"""The parts that docstrings share. ``%(stim)s`` in one stands for that entry here."""

import inspect
import re
from collections.abc import Mapping
from typing import Any, TypeVar

_Documented = TypeVar("_Documented")

_PARTS = """
epochs : mne.Epochs
    One epoch for each randomised trial, in the order of recording, of EEG, MEG, iEEG or a mix.
    They need not be preloaded, and are never modified. Projectors that are not yet applied are
    treated as if they were.

stim : array-like | str | mapping
    The randomised stimulus. Give one number or label per epoch or per original event, the name
    of a metadata column, or a mapping from event name to value. Numbers are a graded dose. Text
    labels and a ``pandas.Categorical`` are categories.

v : mne.beamformer.Beamformer | array-like | mapping | CauseRegion | None
    The cause, which is the source whose power the stimulus changes. Give an LCMV or real-valued
    DICS beamformer, a region, a position, weights over all channels or over the picked ones, or
    weights by channel name. Unless you give weights, the source at that location is looked for
    in the data; see ``adapt``. Pass None if ``cause`` gives its values.

fmin, fmax : float
    The frequency band of the effect, in Hz. The cause has the same one, unless you give
    ``cause_band``.

participants : mapping | list | None
    The participant of each session, by the session's name or in order. For a list of sessions,
    a table's column is read in order. A participant's sessions count as one. If None, each
    session counts as another person, unless its dict names its ``"participant"``.

folder : path-like | None
    Each finished session is saved here, so that an interrupted run can resume. A later call
    loads the session again, and reads its outcome back unless something has changed.

n_jobs : int | None
    The number of joblib workers, which does not change the result. None is 1, or what
    ``joblib.parallel_config`` says.

verbose : bool | str | int | None
    MNE's log level.

subjects_dir : path-like | None
    The FreeSurfer subjects folder, for a head other than the template.

show : bool
    Whether to show the figure.

title, notes : str
    Your own text, which is shown as text and never run as HTML.

Weichwald, S., Grosse-Wentrup, M. and Gretton, A. (2016). MERLiN: Mixture Effect Recovery in
Linear Networks. IEEE Journal of Selected Topics in Signal Processing, 10(7), 1254-1266.
https://doi.org/10.1109/JSTSP.2016.2601144

Imai, K., Keele, L. and Yamamoto, T. (2010). Identification, inference and sensitivity analysis
for causal mediation effects. Statistical Science, 25(1), 51-71.
"""
_BY_FIRST_WORD = {re.split("[ ,]", part)[0]: part for part in _PARTS.strip().split("\n\n")}


def filled(docstring: str | None, own: Mapping[str, str] = _BY_FIRST_WORD) -> str:
    """Return a docstring with the shared parts, and with these of its ``own``."""
    parts = {**_BY_FIRST_WORD, **own}
    return re.sub(r"%\((\w+)\)s", lambda found: parts[found[1]], inspect.cleandoc(docstring or ""))


def fill_doc(documented: _Documented) -> _Documented:
    """Fill the docstring of a function, or those of a class and of its methods."""
    members: list[Any] = [each for each in vars(documented).values() if inspect.isfunction(each)]
    for each in (documented, *members):
        if "%(" in (each.__doc__ or ""):
            each.__doc__ = filled(each.__doc__)
    return documented
