"""The topographies of a study's participants, and their mean."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd

from ..utils.linear import unit
from ..utils.messages import check_option

_PREFERRED = ("eeg", "csd", "mag", "grad")


class Topography(NamedTuple):
    """A pattern by channel, and the sensors that it is drawn on."""

    values: pd.Series
    info: mne.Info


def with_mean(
    patterns: pd.DataFrame, infos: Sequence[mne.Info], ch_type: str | None
) -> tuple[Topography | None, Mapping[Any, Topography]]:
    """Return the mean of one source's patterns, and each participant's. ``infos`` go by row.

    A pattern's sign is arbitrary, so each takes that which agrees best with all others.
    """
    kinds = {name: kind for i in infos for name, kind in zip(i.ch_names, i.get_channel_types())}
    present = sorted(set(kinds.values()), key=lambda kind: (*_PREFERRED, kind).index(kind))
    check_option("ch_type", ch_type := ch_type or present[0], present)
    patterns = patterns[[name for name in patterns if kinds[name] == ch_type]]
    known = patterns.notna().any(axis=1).to_numpy()
    if not known.any():
        return None, {}
    patterns, infos = patterns[known], [info for info, keep in zip(infos, known) if keep]
    filled = unit(patterns.fillna(0).to_numpy() + 1e-300)
    axis = np.linalg.svd(filled, full_matrices=False)[2][0]
    signs = np.copysign(1, filled @ axis * axis[np.abs(axis).argmax()])
    aligned = (0 * patterns) + signs[:, None] * filled

    people: dict[Any, list[int]] = {}
    for row, who in enumerate(patterns.index.get_level_values("participant")):
        people.setdefault(who, []).append(row)
    own = {
        who: _on(aligned.iloc[rows].mean(), [infos[row] for row in rows])
        for who, rows in people.items()
    }
    return _on(pd.DataFrame([each.values for each in own.values()]).mean(), infos), own


def _on(values: pd.Series, infos: Sequence[mne.Info]) -> Topography:
    """Take the commonest set of channels."""
    names = Counter(tuple(info.ch_names) for info in infos).most_common(1)[0][0]
    info = next(each for each in infos if tuple(each.ch_names) == names)
    return Topography(values.reindex(list(names)).dropna(), info)
