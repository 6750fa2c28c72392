"""Make the record of a mediation from the trials of one session, or of a group."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from .._version import __version__
from ..inputs.columns import PER_UNIT, against
from ..stats import mediation as estimator
from ..stats.mediation import Estimates, Sample
from ..stats.paths import RHOS
from ..utils.parallel import single_threaded
from .mediation import Mediation, Size

SIZES_ALPHA = 0.05  # of a brain source's sizes, as of the other intervals beside a verdict
_Params = dict[str, Any]
_LEAST_AT_A_LEVEL = 2  # participants, so that their mean has an error


def outcome_params(name: str, contrast: str, alpha: float) -> _Params:
    """Return the parameters that every mediation has."""
    params = {"version": __version__, "outcome": name, "contrast": contrast, "alpha": alpha}
    return params | {"source": False, "searched": False}


def source_params(contrast: str, searched: bool) -> _Params:
    """Return those of a mediation whose outcome is a brain source."""
    return outcome_params("effect", contrast, SIZES_ALPHA) | {"source": True, "searched": searched}


@single_threaded()
def of_session(sample: Sample, params: _Params, curved: bool = False) -> Mediation:
    """Return the sizes of one session, in all and at each level of its second factor."""

    def of_trials(part: Sample, own: _Params) -> Mediation:
        found = estimator.of_session(part, params["alpha"], params["source"], sample)
        return _record(found, own, [part], _table(part, params))

    record = of_trials(sample, params)
    for level in _levels([sample]):
        if (part := sample.at(level)).is_estimable(limits.LEAST_DOF):
            record.by_level[level] = of_trials(part, params | {"level": level})
        else:
            record.warnings.append(_left_out(level, f"its {len(part)} trials are too few"))
    record.warnings += [] if curved else _uneven({None: [sample]})
    return record


@single_threaded()
def of_group(
    samples: Mapping[Any, Sample], members: Mapping[Any, Sequence[Any]], params: _Params
) -> Mediation:
    """Return the mean participant's sizes. The sessions code their conditions alike."""
    samples, contrast, warnings = _in_one_unit(samples)
    params = params | {"contrast": contrast or params["contrast"]}

    def of_sessions(parts: Mapping[Any, Sample], own: _Params) -> Mediation | None:
        whose = {who: [name for name in names if name in parts] for who, names in members.items()}
        whose = {who: names for who, names in whose.items() if names}
        if len(whose) < _LEAST_AT_A_LEVEL:
            return None
        pairs = {who: [(parts[n], samples[n]) for n in names] for who, names in whose.items()}
        found = estimator.of_group(pairs, params["alpha"], params["source"], "level" in own)
        own = own | {"n_participants": len(whose)}
        record = _record(found, own, parts.values(), _group_table(parts, whose, params))
        assert found.people is not None
        return replace(record, participants=dict(zip(whose, found.people.to_dict("records"))))

    record = of_sessions(samples, params)
    assert record is not None
    levels = _levels(samples.values())
    for level in levels:
        parts = {name: s.at(level) for name, s in samples.items() if level in (s.by or ())}
        parts = {
            n: each for n, each in parts.items() if each.is_estimable(limits.LEAST_DOF_AT_A_LEVEL)
        }
        if (at_level := of_sessions(parts, params | {"level": level})) is not None:
            record.by_level[level] = at_level
        else:
            warnings.append(
                _left_out(level, "fewer than two participants have enough trials there")
            )
    if len(levels) == 1:
        warnings.append(f"by is {levels[0]!r} in every session, so there is nothing to compare.")
    if levels and (without := [name for name, each in samples.items() if each.by is None]):
        warnings.append(f"The sessions {without} have no by, so they count at no level.")
    people = {who: [samples[name] for name in names] for who, names in members.items()}
    record.warnings += warnings + _uneven(people)
    return record


def _record(
    found: Estimates, params: _Params, parts: Iterable[Sample], table: pd.DataFrame
) -> Mediation:
    sizes = found.sizes
    indirect, direct, total = (Size(*each[:4]) for each in sizes[:3])
    pooled = {"pooled": any(each.within is not None for each in parts)} if params["source"] else {}
    return Mediation(
        indirect=indirect,
        direct=direct,
        total=total,
        rho=sizes.rho,
        curve=[[float(rho), *each[:3]] for rho, each in zip(RHOS, sizes.curve)],
        params=params | {"n_trials": len(table)} | pooled,
        numbers={name: row._asdict() for name, row in found.numbers.items()},
        specific=found.specific,
        trial_table=table.to_dict("list"),
    )


def _table(sample: Sample, params: _Params) -> pd.DataFrame:
    return sample.table("effect" if params["source"] else "outcome")


def _group_table(
    parts: Mapping[Any, Sample], whose: Mapping[Any, Sequence[Any]], params: _Params
) -> pd.DataFrame:
    tables = []
    for person, names in whose.items():
        for name in names:
            table = _table(parts[name], params)
            table.insert(0, "session", [name] * len(table))
            table.insert(0, "participant", [person] * len(table))
            tables.append(table)
    table = pd.concat(tables, ignore_index=True)
    return table.fillna({name: 0.0 for name in table if name.startswith("adjust_")})


def _levels(samples: Iterable[Sample]) -> list[Any]:
    levels = {level for each in samples for level in each.by or ()}
    return sorted(levels, key=lambda level: (isinstance(level, str), level))


def _left_out(level: Any, why: str) -> str:
    return f"The sizes cannot be estimated at the level {level!r} of by: {why}. It is left out."


def _uneven(members: Mapping[Any, Sequence[Sample]]) -> list[str]:
    if (slopes := estimator.uneven_slopes(members)) is None:
        return []
    return [
        "The slope on the cause differs between the stimulus's conditions (an interaction): it is "
        "{:+.3g} at the lower and {:+.3g} at the higher one. The sizes assume one slope, so they "
        "describe neither. With the stimulus as by, by_level holds the sizes in each.".format(
            *slopes
        )
    ]


def _in_one_unit(samples: Mapping[Any, Sample]) -> tuple[Mapping[Any, Sample], str, list[str]]:
    """Bring the sessions' doses to one unit. Return that, if it is known, and any doubts."""
    pairs = [each.levels for each in samples.values()]
    if None in pairs:  # some have a graded dose, so two of its values are no conditions
        samples = {name: each.per_unit() for name, each in samples.items()}
        contrast, doubts = PER_UNIT, _other_units(samples, "dose", "stim")
    elif len(steps := {p[1] - p[0] for p in pairs if p and isinstance(p[0], float)}) > 1:
        contrast = ""
        doubts = [
            f"The two values of stim lie {min(steps):g} apart in some sessions and {max(steps):g} "
            "in others. They were taken for the same two conditions. If they are different doses, "
            "the sizes are not comparable. If not, give them the same values in all."
        ]
    else:
        labelled = pairs[0] and all(p and isinstance(p[0], str) for p in pairs)
        contrast, doubts = against(pairs[0] or ()) if labelled else "", []
    return samples, contrast, doubts + _other_units(samples, "outcome", "The outcome")


def _other_units(samples: Mapping[Any, Sample], column: str, what: str) -> list[str]:
    spreads = np.log([getattr(each, column).std() for each in samples.values()])
    far = np.abs(spreads - np.median(spreads)) > np.log(limits.OTHER_UNITS)
    if not far.any():
        return []
    return [
        f"{what} seems to be in other units in the sessions "
        f"{[name for name, odd in zip(samples, far) if odd]}: its standard deviation differs "
        f"{np.exp(np.ptp(spreads)):.0f}-fold between sessions, as milliseconds beside seconds "
        "would. The mean is then meaningless. Use the same units in all."
    ]
