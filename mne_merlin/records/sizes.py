"""Make the record of a mediation from the trials of one session, or of a group."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from .._version import __version__
from ..inputs.columns import PER_UNIT, against, in_declared_order, meaning
from ..stats import mediation as estimator
from ..stats.mediation import Estimates, Sample
from ..stats.misleading import Allowed, refuse_misleading
from ..stats.paths import RHOS
from ..utils.parallel import single_threaded
from ..utils.terms import some
from .mediation import Mediation, Size

SIZES_ALPHA = 0.05  # of a brain source's sizes, as of the other intervals beside a verdict
_Params = dict[str, Any]
_LEAST_AT_A_LEVEL = 2  # participants, so that their mean has an error
_TOO_FEW = "are too few, or hold only one condition"


def outcome_params(name: str, contrast: str, alpha: float, allow: Allowed = ()) -> _Params:
    """Return the parameters that every mediation has."""
    params = {"version": __version__, "outcome": name, "contrast": contrast, "alpha": alpha}
    return params | {"source": False, "searched": False, "allow": list(allow)}


def source_params(contrast: str, searched: bool) -> _Params:
    """Return those of a mediation whose outcome is a brain source."""
    return outcome_params("effect", contrast, SIZES_ALPHA) | {"source": True, "searched": searched}


@single_threaded()
def of_session(sample: Sample, params: _Params, curved: bool = False) -> Mediation:
    """Return the sizes of one session, in all and at each level of its second factor."""

    def of_trials(part: Sample, own: _Params) -> Mediation:
        found = estimator.of_session(part, own, sample)
        return _record(found, own, [part], _table(part, params))

    record = of_trials(sample, params)
    for level in _levels([sample]):
        if _has_sizes(part := sample.at(level), sample, limits.LEAST_DOF):
            record.by_level[level] = of_trials(part, params | {"level": level})
        else:
            record.warnings.append(_left_out(level, f"its {len(part)} trials {_TOO_FEW}"))
    record.warnings += [] if curved else _uneven({None: [sample]})
    return record


@single_threaded()
def of_group(
    samples: Mapping[Any, Sample], members: Mapping[Any, Sequence[Any]], params: _Params
) -> Mediation:
    """Return the mean participant's sizes. The samples are as `made_alike` gives them."""
    warnings = _unequal_steps(samples) + _constant_covariates(samples)

    def of_sessions(parts: Mapping[Any, Sample], own: _Params) -> Mediation | None:
        whose = {who: [name for name in names if name in parts] for who, names in members.items()}
        whose = {who: names for who, names in whose.items() if names}
        if len(whose) < _LEAST_AT_A_LEVEL:
            return None
        wholes = samples if "level" in own else {}
        pairs = {who: [(parts[n], wholes.get(n)) for n in names] for who, names in whose.items()}
        found = estimator.of_group(pairs, own)
        own = own | {"n_participants": len(whose)}
        record = _record(found, own, parts.values(), _group_table(parts, whose, params))
        assert found.people is not None
        return replace(record, participants=dict(zip(whose, found.people.to_dict("records"))))

    record = of_sessions(samples, params)
    assert record is not None
    levels = _levels(samples.values())
    for level in levels:
        parts = {name: s.at(level) for name, s in samples.items() if level in (s.by or ())}
        least = limits.LEAST_DOF_IN_A_GROUP
        kept = {n: each for n, each in parts.items() if _has_sizes(each, samples[n], least)}
        if (at_level := of_sessions(kept, params | {"level": level})) is None:
            warnings.append(_left_out(level, f"in all but one participant, its trials {_TOO_FEW}"))
            continue
        record.by_level[level] = at_level
        if lost := [repr(name) for name in parts if name not in kept]:
            warnings.append(
                f"At the level {level!r} of by, the session(s) {some(lost)} are left out, because "
                f"their trials there {_TOO_FEW}."
            )
    if len(levels) == 1:
        warnings.append(f"by is {levels[0]!r} in every session, so there is nothing to compare.")
    if levels and (without := [name for name, each in samples.items() if each.by is None]):
        warnings.append(
            f"The session(s) {some(map(repr, without))} have no by, so they count at no level."
        )
    people = {who: [samples[name] for name in names] for who, names in members.items()}
    record.warnings += warnings + _uneven(people)
    return record


def _has_sizes(part: Sample, whole: Sample, least_dof: int) -> bool:
    """A level with one condition has no effect of the stimulus, unless that is the factor."""
    return part.is_estimable(least_dof) and (whole.is_by_stimulus or part.varies(part.dose))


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


def _levels(samples: Collection[Sample]) -> list[Any]:
    levels = {level for each in samples for level in each.by or ()}
    return in_declared_order(levels, [level for each in samples for level in each.by_order])


def _in_one_spelling(samples: Mapping[Any, Sample]) -> dict[Any, Sample]:
    """Give each level of the second factor the spelling that most sessions have."""
    counts = Counter(level for each in samples.values() for level in dict.fromkeys(each.by or ()))
    usual = {meaning(level): level for level, _ in reversed(counts.most_common())}
    spelt = {level: usual[meaning(level)] for level in counts}
    return {n: replace(s, by=s.by and [spelt[level] for level in s.by]) for n, s in samples.items()}


def _left_out(level: Any, why: str) -> str:
    return f"The sizes cannot be estimated at the level {level!r} of by: {why}. It is left out."


def _uneven(members: Mapping[Any, Sequence[Sample]]) -> list[str]:
    if (slopes := estimator.uneven_slopes(members)) is None:
        return []
    return [
        "The slope on the cause differs between the stimulus's conditions (an interaction): it is "
        "{:+.3g} at the lower and {:+.3g} at the higher one. The sizes are averages "
        "over the two. With the stimulus as by, by_level holds the sizes in each.".format(*slopes)
    ]


def made_alike(
    samples: Mapping[Any, Sample], contrast: str, allow: Allowed, is_source: bool
) -> tuple[dict[Any, Sample], str]:
    """Bring a group's doses to one unit, check its trials, and share terms. Return the unit too.

    The sessions already code their conditions alike.
    """
    samples = _in_one_spelling(samples)
    pairs = [each.levels for each in samples.values()]
    if None in pairs:  # some have a graded dose, so two of its values are no conditions
        samples, contrast = {name: each.per_unit() for name, each in samples.items()}, PER_UNIT
    elif all(pair and isinstance(pair[0], str) for pair in pairs):
        contrast = against(pairs[0] or ())
    refuse_misleading(samples, allow, is_source)
    return estimator.with_shared_terms(samples), contrast


def _unequal_steps(samples: Mapping[Any, Sample]) -> list[str]:
    pairs = [each.levels for each in samples.values()]
    if len(steps := {p[1] - p[0] for p in pairs if p and isinstance(p[0], float)}) < 2:
        return []
    return [
        f"The two values of stim lie {min(steps):g} apart in some sessions and {max(steps):g} in "
        "others. They were taken for the same two conditions. If they are different doses, the "
        "sizes are not comparable. If not, give them the same values in all."
    ]


def _constant_covariates(samples: Mapping[Any, Sample]) -> list[str]:
    varies: dict[str, bool] = {}
    for each in samples.values():
        for name, column in zip(each.names, each.nuisance.T[np.array(each.kinds) == "covariate"]):
            varies[name] = varies.get(name, False) or bool(np.ptp(column))
    return [
        f"{name} is constant within each session. The paths are estimated within sessions, so it "
        "changes nothing. To relate it to the sizes, use by_participant(), or pass it as by."
        for name, does in varies.items()
        if not does
    ]
