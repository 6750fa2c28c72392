"""From the sessions' surveys to the study's verdict and place."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ... import limits
from ..._version import __version__
from ...core.linear import medoid
from ...core.threads import single_threaded
from ...head import source_space
from ...mediation import words
from ...mediation.record import Mediation, by_participant, to_mediation
from ...rules.verdict import judge
from ...stats.sizes import Sizes
from .. import conditions
from . import participants as people
from .across import Tested, examine
from .group_maps import GroupMaps, radius
from .obstacles import with_radius, with_sessions
from .record import Study
from .search_grid import SearchGrid
from .survey import Survey

_LEAST_RESAMPLES = 200  # for the verdict, which needs the place to be certain enough


@single_threaded()
def conclude(
    surveys: Mapping[Any, Survey],
    members: Mapping[Any, list[Any]],
    failures: dict[Any, str],
    places: SearchGrid,
    tests: Mapping[str, Any],
    rng: np.random.Generator,
    remarks: tuple[str, ...] = (),
) -> Study:
    """Test across participants. ``tests`` holds alpha, bursts_are_noise and n_bootstrap."""
    surveys = _in_one_coding(surveys)
    cause = _typical_cause(surveys)
    places = places.away_from(cause, max(each.params["min_distance"] for each in surveys.values()))
    places = places.at(_typical_target(surveys))
    group = GroupMaps.of([[surveys[name] for name in names] for names in members.values()])
    tested = examine(group, places, tests["alpha"], tests["bursts_are_noise"])
    mni, n_resamples = tested.choice.mni[0], max(tests["n_bootstrap"], _LEAST_RESAMPLES)
    searched = places.named is None
    uncertainty = radius(group, places, mni, n_resamples, rng) if searched else np.nan
    findings = with_sessions(replace(tested.findings, remarks=remarks), surveys, tests["alpha"])
    findings = with_radius(findings, uncertainty)
    verdict = judge(findings, tests["alpha"])

    params = {"version": __version__, **tests, "n_resamples": n_resamples}
    params |= {"n_participants": len(group), "n_places": len(places.rows)}
    if not searched:
        params["target"] = next(iter(surveys.values())).params["target"]
    params["least_link"] = limits.LEAST_GROUP_LINK
    params["noise_allowed_for"] = findings.screening is not None and findings.screening.corrected
    return Study(
        verdict=verdict.word,
        reasons=verdict.reasons,
        p_value=verdict.p_value,
        position=places.to_head(mni),
        radius=uncertainty if tests["n_bootstrap"] else np.nan,
        mni=1000 * mni,
        region=source_space.region_at(mni),
        cause_mni=1000 * cause,
        numbers={name: row._asdict() for name, row in findings.table.items()},
        paths=people.rows(members, surveys, tested),
        places_mni=1000 * places.mni,
        scores=group.brain_map(tested.choice.signs[0]),
        sessions={name: each.params for name, each in surveys.items()},
        warnings={name: each.warnings for name, each in surveys.items()},
        failures=failures,
        params=params,
        responses=people.responses(members, surveys, tested),
        timing=findings.timing,
        checklist=verdict.checklist,
        mediation=_mediation(surveys, list(members), tested, group.weight, searched),
        marks=np.concatenate([each.marks for each in surveys.values()]),
    )


def _mediation(
    surveys: Mapping[Any, Survey],
    people: list[Any],
    tested: Tested,
    weight: np.ndarray,
    searched: bool,
) -> Mediation:
    """Return the sizes at the held-out places. Participants are averaged in log amplitude."""
    indirect, total, bias = (tested.paths[f"size_{n}"] for n in ("indirect", "response", "bias"))
    sizes = Sizes.of_participants(indirect, total, bias, weight, words.ALPHA).as_percentages()
    contrast = conditions.contrast([each.params["contrast"] for each in surveys.values()])
    params = words.of_source(contrast, sum(len(each.cause) for each in surveys.values()), searched)
    own = by_participant(people, 100 * np.expm1(indirect), 100 * np.expm1(total))
    return to_mediation(sizes, params | {"n_participants": len(people)}, participants=own)


def _typical_target(surveys: Mapping[Any, Survey]) -> np.ndarray:
    """Return the target's places in the session whose head puts it nearest to all others'."""
    every = [each.target_places for each in surveys.values()]
    if not len(every[0]):
        return every[0]
    centres = np.array([each.mean(axis=0) for each in every])
    return every[np.linalg.norm(centres - medoid(centres), axis=1).argmin()]


def _in_one_coding(surveys: Mapping[Any, Survey]) -> dict[Any, Survey]:
    coded = {name: each.params.get("conditions") for name, each in surveys.items()}
    signs = conditions.one_coding(coded)
    return {name: each.turned(signs[name]) for name, each in surveys.items()}


def _typical_cause(surveys: Mapping[Any, Survey]) -> np.ndarray:
    """Return the place of the cause that lies nearest to all others, or NaN if none has one."""
    places = np.array([each.cause_place for each in surveys.values()])
    places = places[np.isfinite(places).all(axis=1)]
    if not len(places):
        return np.full(3, np.nan)
    return medoid(places)
