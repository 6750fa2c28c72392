"""Test the chain across participants, and make the study's record."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.special

from .. import limits
from .._version import __version__
from ..head import source_space
from ..inputs.participants import one_coding, shared_contrast
from ..records.mediation import SIZES_ALPHA, Mediation, by_participant, source_params, to_mediation
from ..records.study import Study
from ..stats import share, timing
from ..stats.chain import BREADTH_ROWS, HALVES, ORDER, breadth_rows
from ..stats.links import excludes_chain
from ..stats.paths import Quantity, Sizes, across
from ..stats.share import Reliabilities, Reliability, alternatives
from ..utils.linear import medoid
from ..utils.parallel import single_threaded
from ..verdict.findings import FAULTS, FLAWS, Findings, Scope, uncertain_place
from ..verdict.rules import judge, with_faults, with_remarks
from .grid import SearchGrid
from .maps import ChosenPlace, GroupMaps, radius
from .survey import SIGNS, Survey

# --- Test the chain across participants, each at the place that the others chose.


@dataclass(frozen=True)
class Tested:
    """The group's choice, each participant's held-out paths, and the tests."""

    choice: ChosenPlace  # by all participants
    held_out: ChosenPlace  # for each, by the others
    paths: dict[str, np.ndarray]  # as from `GroupMaps.paths`
    findings: Findings


def examine(
    group: GroupMaps,
    places: SearchGrid,
    alpha: float,
    bursts_are_noise: bool = False,
    origins: np.ndarray | None = None,
) -> Tested:
    """Choose the places, and run a one-sample t-test on each path.

    In a resampled group, ``origins`` tells which rows are copies. Those are left out together.
    """
    n_participants = len(group)
    origins = np.arange(n_participants) if origins is None else origins
    counts = np.vstack([np.ones(n_participants), origins[:, None] != origins])
    choices = group.choose(counts, places)
    choice = ChosenPlace(*(values[:1] for values in choices))
    held_out = ChosenPlace(*(values[1:] for values in choices))
    paths = group.paths(held_out)

    sign, own_signs = SIGNS[choice.signs[0]], np.array(SIGNS)[held_out.signs]
    turn = group.direction * own_signs  # makes a chain's mediated and total effects positive
    ratio = _ratio(turn * paths["mediated"], turn * paths["total"], group.weight)
    screening = share.screen_off(ratio, _reliabilities(group), alpha, bursts_are_noise)
    table = _links(group, paths, own_signs, sign) | screening.rows()
    table["reliability"] = _mean(paths["reliability"], group.weight)
    table |= alternatives(table["cause_effect_given_stim"], screening.plain)
    table |= _direction(group, paths, turn) | _breadth(group, paths)
    of_lags, delays = _lags(paths)
    table |= of_lags
    distance = np.nan if places.cause is None else np.linalg.norm(choice.mni[0] - places.cause)
    table["distance"] = Quantity(float(distance))

    flawed = {
        "tissue": not choice.found[0] or paths["tissue"].mean() >= limits.MAJORITY,
        "artefact": paths["artefact"].mean() >= limits.MAJORITY,
        "vacant": places.named is not None and _is_vacant(group, choice, places),
    }
    findings = Findings(
        table=table,
        screening=screening,
        scope=Scope.of_participants(n_participants),
        timing=timing.Timing.of(of_lags, delays),
        obstacles=tuple(FLAWS[name] for name, holds in flawed.items() if holds),
        others_excluded=not flawed["vacant"] and _others_excluded(group, choice, places),
        searched=places.named is None,
        near=float(distance),
    )
    return Tested(choice, held_out, paths, findings)


def _others_excluded(group: GroupMaps, choice: ChosenPlace, places: SearchGrid) -> bool:
    """Return whether a chain is ruled out at every other place, or a target leaves no other."""
    if places.named is not None:
        return True
    link, total = (across(group.maps[name], group.weight) for name in ("link", "total"))
    first = float(across(group.first_link, group.weight).estimate)
    excluded = excludes_chain(first, link, total, limits.SMALL_LINK)
    elsewhere = np.linalg.norm(places.mni - choice.mni, axis=1) >= limits.SAME_PLACE
    not_brain = np.maximum(*(group.maps[n].mean(axis=0) for n in ("tissue", "artefact")))
    return bool(
        excluded[elsewhere & places.apart(places.mni) & (not_brain < limits.MAJORITY)].all()
    )


def _is_vacant(group: GroupMaps, choice: ChosenPlace, places: SearchGrid) -> bool:
    """Return whether the signal at a target is drawn from outside it."""
    distances = np.linalg.norm(places.mni[places.named] - group.drawn_to(choice, places), axis=1)
    return bool(distances.min() > limits.SAME_PLACE)


def _links(
    group: GroupMaps, paths: dict[str, np.ndarray], own_signs: np.ndarray, sign: int
) -> dict[str, Quantity]:
    weight, moves = group.weight, group.direction
    first = _mean(moves * paths["first_link"], weight, n_sides=2)
    # Both signs were searched, and the held-out choices are not independent of each other.
    link = _mean(own_signs * paths["link"], weight, n_sides=2)
    reach = _mean(moves * own_signs * paths["total"], weight, n_sides=1)
    return {
        "stim_cause": _turned(first, moves),
        "cause_effect_given_stim": _turned(link, sign),
        "stim_effect": _turned(reach, sign * moves),
        "stim_effect_given_cause": _mean(paths["total"] - paths["mediated"], weight),
    }


def _ratio(mediated: np.ndarray, total: np.ndarray, weight: np.ndarray) -> share.Ratio:
    """Return the ratio of the two weighted means."""
    both = np.array([mediated, total]) * weight / weight.mean()
    cov = np.cov(both) / len(weight)
    means = both.mean(axis=1)
    errors = cov[0, 0], cov[1, 1], cov[0, 1]
    return share.Ratio(means[0], means[1], *errors, dof=len(weight) - 1, held_out=True)


def _reliabilities(group: GroupMaps) -> Reliabilities:
    """Their own errors are small beside how much the participants' paths differ."""
    measurement, split_half = (
        Reliability(float(np.average(values, weights=group.weight)), 0.0)
        for values in (group.measurement_reliability, group.reliability)
    )
    return Reliabilities(measurement, split_half)


def _direction(
    group: GroupMaps, paths: dict[str, np.ndarray], turn: np.ndarray
) -> dict[str, Quantity]:
    lead = group.direction * paths["first_link"] - turn * paths["reach"]
    table = {ORDER: _mean(lead, group.weight, n_sides=1)}
    if (known := np.isfinite(paths["halves"])).sum() > 1:
        table[HALVES] = _mean(paths["halves"][known], group.weight[known], n_sides=1)
    return table


def _lags(paths: dict[str, np.ndarray]) -> tuple[dict[str, Quantity], dict[str, list[float]]]:
    """Return the timing's rows, and the delays to draw.

    Where a participant's source was missed, these numbers are wild, so they are ranked.
    """
    table, delays = {}, {}
    for name in timing.TIMING_ROWS:
        values = paths[name][np.isfinite(paths[name])]
        if len(values) < 2:
            continue
        table[name] = Quantity(float(np.median(values)))
        if name in (timing.WAVEFORM_DELAY, timing.ENVELOPE_DELAY):
            table[name], delays[f"{name}s"] = _median(values), values.tolist()
    return table, delays


def _median(values: np.ndarray) -> Quantity:
    """Return the median with the sign test's 95% interval, which under six values is unbounded."""
    ends = np.r_[-np.inf, np.sort(values), np.inf]
    outside = np.sum(scipy.special.bdtr(np.arange(len(values)), len(values), 0.5) <= 0.025)
    return Quantity(float(np.median(values)), float(ends[outside]), float(ends[-1 - outside]))


def _breadth(group: GroupMaps, paths: dict[str, np.ndarray]) -> dict[str, Quantity]:
    means = {name: np.average(paths[name], weights=group.weight) for name in BREADTH_ROWS}
    return breadth_rows(means, np.average(paths["response"], weights=group.weight))


def _mean(values: np.ndarray, weight: np.ndarray, n_sides: int = 0) -> Quantity:
    """Return the weighted mean with its 95% interval, and with any sides a test that it is > 0."""
    found = across(values, weight).positive()
    return found._replace(p=min(1.0, n_sides * found.p) if n_sides else np.nan)


def _turned(quantity: Quantity, sign: int) -> Quantity:
    low, high = sorted([sign * quantity.low, sign * quantity.high])
    return Quantity(sign * quantity.estimate, low, high, quantity.p)


# --- What keeps a study's chain from being supported, besides its tests.


def with_sessions(findings: Findings, surveys: Mapping[Any, Survey], alpha: float) -> Findings:
    """Add the faults of half of the sessions or more. A few cannot carry a test across all."""
    common = {}
    for key, fault in FAULTS.items():
        count = sum(key in each.faults for each in surveys.values())
        if count >= limits.MAJORITY * len(surveys):
            common[key] = fault._replace(text=f"{fault.text} ({count} of {len(surveys)} sessions.)")
    placed = all(s.params["min_distance"] or s.params["external"] for s in surveys.values())
    ordered = all(each.params["drift"] for each in surveys.values())
    counts = Counter(name for each in surveys.values() for name in each.params["allowed_for"])
    allowed_for = [f"{name} in {count} session(s)" for name, count in counts.most_common()]
    findings = with_remarks(findings, placed, ordered, allowed_for)
    if common.keys() - {"faint"}:
        findings = replace(findings, others_excluded=False)
    return with_faults(findings, common, alpha)


def with_radius(findings: Findings, radius: float) -> Findings:
    """Add that no place was found, if it is too uncertain."""
    findings = replace(findings, radius=radius)
    if not radius > limits.MAX_RADIUS:  # a target has none
        return findings
    return replace(findings, obstacles=(*findings.obstacles, uncertain_place(radius)))


# --- What a study reports of each participant.

_Z = 1.96  # standard errors, for a 95% interval


def _participant_rows(
    people: Mapping[Any, list[Any]], surveys: Mapping[Any, Survey], tested: Tested
) -> dict[Any, dict[str, float]]:
    """Return each participant's held-out paths with their intervals, and where they were taken."""
    paths = tested.paths
    direct_error = np.hypot(paths["total_error"], paths["mediated_error"])
    estimates = {
        "stim_cause": (paths["first_link"], paths["first_error"]),
        "cause_effect_given_stim": (paths["link"], paths["link_error"]),
        "stim_effect": (paths["total"], paths["total_error"]),
        "stim_effect_given_cause": (paths["total"] - paths["mediated"], direct_error),
    }
    columns: dict[str, Any] = {
        "n_sessions": [len(names) for names in people.values()],
        "n_trials": [sum(len(surveys[name].cause) for name in names) for names in people.values()],
    }
    for name, (value, error) in estimates.items():
        columns[name] = value
        columns |= {f"{name}_low": value - _Z * error, f"{name}_high": value + _Z * error}
    columns["reliability"] = paths["reliability"]
    columns |= dict(zip(("mni_x", "mni_y", "mni_z"), 1000 * tested.held_out.mni.T))
    return dict(zip(people, pd.DataFrame(columns).to_dict("records")))


def _participant_responses(
    people: Mapping[Any, list[Any]], surveys: Mapping[Any, Survey], tested: Tested
) -> list[list[float]]:
    """Return for each participant the responses of the cause, the effect and the other sources."""
    found = []
    for row, names in enumerate(people.values()):
        at = tested.held_out.signs[row], tested.held_out.places[row]
        own = [surveys[name] for name in names]
        cause = np.mean([each.cause_response for each in own])
        others = np.concatenate([np.delete(s.responses, s.maps["source"][at]) for s in own])
        found.append(
            np.r_[cause, tested.paths["response"][row], others[~np.isnan(others)]].tolist()
        )
    return found


# --- From the sessions' surveys to the study's verdict and place.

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
        paths=_participant_rows(members, surveys, tested),
        places_mni=1000 * places.mni,
        scores=group.brain_map(tested.choice.signs[0]),
        sessions={name: each.params for name, each in surveys.items()},
        warnings={name: each.warnings for name, each in surveys.items()},
        failures=failures,
        params=params,
        responses=_participant_responses(members, surveys, tested),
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
    sizes = Sizes.of_participants(indirect, total, bias, weight, SIZES_ALPHA).as_percentages()
    contrast = shared_contrast([each.params["contrast"] for each in surveys.values()])
    params = source_params(contrast, sum(len(each.cause) for each in surveys.values()), searched)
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
    signs = one_coding(coded)
    return {name: each.turned(signs[name]) for name, each in surveys.items()}


def _typical_cause(surveys: Mapping[Any, Survey]) -> np.ndarray:
    """Return the place of the cause that lies nearest to all others, or NaN if none has one."""
    places = np.array([each.cause_place for each in surveys.values()])
    places = places[np.isfinite(places).all(axis=1)]
    if not len(places):
        return np.full(3, np.nan)
    return medoid(places)
