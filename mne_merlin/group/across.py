"""Test the chain across participants, and make the study's record."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.special

from .. import limits
from .._version import __version__
from ..head import source_space
from ..inputs.participants import one_coding, shared_contrast
from ..records import methods, sizes
from ..records.mediation import described
from ..records.study import Study
from ..signals import envelopes
from ..stats import bursts, share, timing
from ..stats.bursts import Bursts
from ..stats.chain import BREADTH_ROWS, HALVES, ORDER, STANDARDISED, breadth_rows
from ..stats.links import excludes_chain
from ..stats.mediation import FIRST, LINK, Sample, participants
from ..stats.paths import Path, Quantity, across, influences
from ..stats.share import Reliabilities, Reliability, alternatives
from ..utils.linear import medoid
from ..utils.parallel import single_threaded
from ..verdict.findings import FAULTS, FLAWS, Findings, Scope, uncertain_place
from ..verdict.rules import judge, with_faults, with_remarks
from ..verdict.sentences import remedies_used
from .grid import SearchGrid
from .maps import ChosenPlace, GroupMaps, radius
from .survey import DELAY_ERROR, Details, Survey

# --- Test the chain across participants, each at the place that the others chose.


_DELAYS_DIFFER = 0.02  # s: the standard deviation of a true delay between participants


@dataclass(frozen=True)
class Tested:
    """The group's choice, each participant's held-out paths, and the tests."""

    choice: ChosenPlace  # by all participants
    held_out: ChosenPlace  # for each, by the others
    paths: dict[str, np.ndarray]  # as from `GroupMaps.paths`
    findings: Findings


def choose(
    group: GroupMaps, places: SearchGrid, origins: np.ndarray | None = None
) -> tuple[ChosenPlace, ChosenPlace]:
    """Return the choice of all participants, and for each that of the others.

    In a resampled group, ``origins`` tells which rows are copies. Those are left out together.
    """
    origins = np.arange(len(group)) if origins is None else origins
    choices = group.choose(np.vstack([np.ones(len(group)), origins[:, None] != origins]), places)
    return ChosenPlace(*(x[:1] for x in choices)), ChosenPlace(*(x[1:] for x in choices))


def examine(
    group: GroupMaps,
    places: SearchGrid,
    choices: tuple[ChosenPlace, ChosenPlace],
    alpha: float,
    bursts_are_noise: bool = False,
    people: pd.DataFrame | None = None,
) -> Tested:
    """Run a one-sample t-test on each path, at the places that `choose` gives.

    ``people`` holds the paths as the trials give them. A plan keeps no trials, and reads the same
    off the maps.
    """
    (choice, held_out), n_participants = choices, len(group)
    paths = group.paths(held_out)
    if people is None:
        columns = {FIRST: "first", LINK: "slope", "indirect": "indirect", "total": "response"}
        people = pd.DataFrame({key: paths[name] for key, name in columns.items()})
        people["weight"] = group.weight
    weight = people.weight.to_numpy()
    sign = 1 if weight @ people[LINK] >= 0 else -1
    turn = group.direction * sign  # makes a chain's mediated and total effects positive

    of_lags, delays = _lags(paths, turn, group.weight)
    in_time, of_bursts = timing.Timing.of(of_lags, delays), _bursts(paths, turn, group.weight)
    ratio = _ratio(turn * people[["indirect", "total"]].to_numpy(), weight)
    ratio = replace(ratio, leads=in_time.leader == "cause")
    screening = share.screen_off(ratio, _reliabilities(group), alpha, bursts_are_noise)
    table = _links(people, turn) | screening.rows()
    table[STANDARDISED] = across(paths["link"], group.weight).tested().untested()
    reliability = across(paths["reliability"], group.weight)
    table["reliability"] = Reliability(*map(float, reliability[:2])).quantity()
    table |= alternatives(table[STANDARDISED], screening.plain)
    table |= _direction(group, paths, turn) | _breadth(group, paths)
    table |= of_lags | of_bursts.rows()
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
        timing=in_time,
        bursts=of_bursts,
        bursts_are_noise=bursts_are_noise,
        obstacles=tuple(FLAWS[name] for name, holds in flawed.items() if holds),
        others_excluded=not flawed["vacant"] and _others_excluded(group, choice, places),
        searched=places.named is None,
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


def _links(people: pd.DataFrame, turn: int) -> dict[str, Quantity]:
    """Return the means of the participants' rows. Only the total has a predicted sign."""

    def mean(values: pd.Series) -> Path:
        return across(values.to_numpy(), people.weight.to_numpy())

    return {
        "stim_cause": mean(people[FIRST]).tested(),
        "cause_effect_given_stim": mean(people[LINK]).tested(),
        "stim_effect": mean(turn * people.total).positive().scaled(turn),
        "stim_effect_given_cause": mean(people.total - people.indirect).tested().untested(),
    }


def _ratio(both: np.ndarray, weight: np.ndarray) -> share.Ratio:
    """Return the ratio of the weighted means of two columns."""
    means, parts = across(both, weight), influences(both, weight)
    errors = means.variance[0], means.variance[1], parts[:, 0] @ parts[:, 1]
    return share.Ratio(means.estimate[0], means.estimate[1], *errors, dof=means.dof, held_out=True)


def _reliabilities(group: GroupMaps) -> Reliabilities:
    """Their own errors are small beside how much the participants' paths differ."""
    measurement, split_half = (
        Reliability(float(np.average(values, weights=group.weight)), 0.0)
        for values in (group.measurement_reliability, group.reliability)
    )
    return Reliabilities(measurement, split_half)


def _bursts(paths: dict[str, np.ndarray], turn: int, weight: np.ndarray) -> Bursts:
    """Test the participants' mean, as `bursts.of_session` tests one session."""
    mediated, total, within = (turn * paths[n] for n in ("mediated", "total", "mediated_within"))
    reliability, shared = paths["reliability"], across(within, weight)
    excess = mediated - bursts.without_a_link(total, within * (shared.estimate > 0), reliability)
    in_full = (1 - reliability) * total
    p = across(excess - limits.LEAST_BURSTS * in_full, weight).positive().p
    known, burstiness = np.isfinite(paths["burstiness"]), Quantity()
    if known.sum() > 1:
        burstiness = bursts.against_stationary(across(paths["burstiness"][known], weight[known]))
    return Bursts(
        burstiness,
        bursts.burst_share(across(excess, weight), np.average(in_full, weights=weight), p),
        bursts.are_shared(shared, np.average(total, weights=weight)),
    )


def _direction(group: GroupMaps, paths: dict[str, np.ndarray], turn: int) -> dict[str, Quantity]:
    lead = group.direction * paths["first_link"] - turn * paths["reach"]
    table = {ORDER: across(lead, group.weight).positive()}
    if (known := np.isfinite(paths["halves"])).sum() > 1:
        table[HALVES] = across(paths["halves"][known], group.weight[known]).positive()
    return table


def _lags(
    paths: dict[str, np.ndarray], turn: int, weight: np.ndarray
) -> tuple[dict[str, Quantity], dict[str, list[float]]]:
    """Return the timing's rows, and the delays to draw.

    Where a participant's source was missed, these numbers are wild, so they are ranked. The
    envelopes' delay is too uncertain for that. It is weighted by its precision, and by the slope
    within trials, without which there is no delay.
    """
    table, delays = {}, {}
    for name in timing.TIMING_ROWS:
        values = paths[name][np.isfinite(paths[name])]
        if len(values) < 2:
            continue
        table[name] = Quantity(float(np.median(values)))
        if name in (timing.WAVEFORM_DELAY, timing.ENVELOPE_DELAY):
            table[name], delays[f"{name}s"] = _median(values), values.tolist()
    within = turn * paths["mediated_within"]
    if (timed := np.isfinite(paths[timing.ENVELOPE_DELAY]) & (within > 0)).sum() > 1:
        errors = np.minimum(paths[DELAY_ERROR], envelopes.REACH)
        precisions = within / (errors**2 + _DELAYS_DIFFER**2)
        found = across(paths[timing.ENVELOPE_DELAY][timed], precisions[timed])
        table[timing.ENVELOPE_DELAY] = found.tested().untested()
        of_total = weight @ within / (turn * weight @ paths["total"] or np.nan)
        table[timing.ENVELOPE_SHARE] = Quantity(float(of_total))
    return table, delays


def _median(values: np.ndarray) -> Quantity:
    """Return the median with the sign test's 95% interval, which under six values is unbounded."""
    ends = np.r_[-np.inf, np.sort(values), np.inf]
    outside = np.sum(scipy.special.bdtr(np.arange(len(values)), len(values), 0.5) <= 0.025)
    fewer = min(np.sum(values <= 0), np.sum(values >= 0))
    p = min(1.0, 2 * scipy.special.bdtr(fewer, len(values), 0.5))
    return Quantity(*map(float, (np.median(values), ends[outside], ends[-1 - outside], np.nan, p)))


def _breadth(group: GroupMaps, paths: dict[str, np.ndarray]) -> dict[str, Quantity]:
    means = {name: np.average(paths[name], weights=group.weight) for name in BREADTH_ROWS}
    return breadth_rows(means, np.average(paths["response"], weights=group.weight))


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
    findings = with_remarks(findings, placed, ordered)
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


def _participant_rows(
    members: Mapping[Any, list[Any]], people: pd.DataFrame, tested: Tested
) -> dict[Any, dict[str, float]]:
    """Return each participant's held-out paths with their intervals, and where they were taken."""
    people = people.assign(direct=people.total - people.indirect)
    columns: dict[str, Any] = {"n_sessions": list(map(len, members.values()))}
    columns["n_trials"], reach = people.n_trials, scipy.special.stdtrit(people.weight**2, 0.975)
    names = ("stim_cause", "cause_effect_given_stim", "stim_effect", "stim_effect_given_cause")
    for name, own in zip(names, (FIRST, LINK, "total", "direct")):
        value, margin = people[own], reach * people[f"{own}_error"]
        columns |= {name: value, f"{name}_low": value - margin, f"{name}_high": value + margin}
    columns["reliability"] = tested.paths["reliability"]
    columns["weight"] = people.weight / people.weight.sum()
    columns |= dict(zip(("mni_x", "mni_y", "mni_z"), 1000 * tested.held_out.mni.T))
    return dict(zip(members, pd.DataFrame(columns).to_dict("records")))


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
    choices = choose(group, places)
    contrast = shared_contrast([each.params["contrast"] for each in surveys.values()])
    samples = _samples(surveys, members, choices[1])
    samples, contrast = sizes.made_alike(samples, contrast, tests.get("allow", ()), is_source=True)
    people = participants({who: [(samples[n], None) for n in own] for who, own in members.items()})
    tested = examine(group, places, choices, tests["alpha"], tests["bursts_are_noise"], people)
    mni, n_resamples = tested.choice.mni[0], max(tests["n_bootstrap"], _LEAST_RESAMPLES)
    searched = places.named is None
    uncertainty = radius(group, places, mni, n_resamples, rng) if searched else np.nan
    findings = with_sessions(replace(tested.findings, remarks=remarks), surveys, tests["alpha"])
    findings = with_radius(findings, uncertainty)
    named = {} if searched else {"target": ""}
    used = remedies_used([each.params | named for each in surveys.values()])
    verdict = judge(replace(findings, used=used), tests["alpha"])
    maps, masked = _plain_maps(surveys, members, places)
    mediation = sizes.of_group(samples, members, sizes.source_params(contrast, searched))
    params = {"version": __version__, **tests, "n_resamples": n_resamples}
    params |= {"n_participants": len(group), "n_places": len(places.rows)}
    if not searched:
        params["target"] = next(iter(surveys.values())).params["target"]
    params["bursts_tested"] = findings.tests_bursts
    params["least_link"] = limits.LEAST_GROUP_LINK
    params["noise_allowed_for"] = findings.screening is not None and findings.screening.corrected
    params["pooled"] = mediation.params["pooled"]
    sessions = {name: each.params for name, each in surveys.items()}
    described_as = (
        params,
        list(sessions.values()),
        len(failures),
        verdict.checklist,
        findings.timing,
    )
    paragraph = [
        methods.of_study(*described_as),
        *methods.comparison(params, list(mediation.by_level)),
    ]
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
        paths=_participant_rows(members, people, tested),
        places_mni=1000 * places.mni,
        scores=group.brain_map(tested.choice.signs[0]),
        sessions=sessions,
        warnings={name: each.warnings for name, each in surveys.items()},
        failures=failures,
        params=params,
        responses=_participant_responses(members, surveys, tested),
        timing=findings.timing,
        checklist=verdict.checklist,
        mediation=described(mediation),
        marks=np.concatenate([each.marks for each in surveys.values()]),
        pattern_table=_patterns(surveys, members, tested),
        participant_maps=maps,
        masked=masked,
        infos=[_details(surveys[name]).info for names in members.values() for name in names],
        paragraph=" ".join(paragraph),
    )


def _held_out(
    members: Mapping[Any, list[Any]], held_out: ChosenPlace
) -> Iterator[tuple[Any, Any, int, int]]:
    """Yield each session's participant and name, and the sign and place that others chose."""
    for (person, names), sign, place in zip(members.items(), *held_out[::2]):
        yield from ((person, name, sign, place) for name in names)


def _details(survey: Survey) -> Details:
    assert survey.details is not None
    return survey.details


def _samples(
    surveys: Mapping[Any, Survey], members: Mapping[Any, list[Any]], held_out: ChosenPlace
) -> dict[Any, Sample]:
    """Return each session's trials at its held-out place."""
    return {
        name: _details(surveys[name]).at(sign, place, surveys[name].maps["source"][sign, place])
        for _, name, sign, place in _held_out(members, held_out)
    }


def _patterns(
    surveys: Mapping[Any, Survey], members: Mapping[Any, list[Any]], tested: Tested
) -> dict[Any, dict[str, Any]]:
    """Return each session's patterns by channel, their filters, and its cause's place."""
    found: dict[Any, dict[str, Any]] = {}
    for person, name, sign, place in _held_out(members, tested.held_out):
        details = _details(surveys[name])
        found[name] = {"participant": list(members).index(person)}
        for source, pattern in (
            ("cause", details.cause_pattern),
            ("effect", details.patterns[sign, place]),
        ):
            upright = pattern * np.sign(pattern[np.abs(pattern).argmax()])
            found[name] |= {source: dict(zip(details.info.ch_names, upright.tolist()))}
        found[name]["cause_filter"] = details.cause_filter.tolist()
        found[name]["effect_filter"] = details.filters[sign, place].tolist()
        found[name]["cause_mni"] = (1000 * surveys[name].cause_place).tolist()
        found[name]["distance"] = round(1000 * details.cause_offset, 3)
    return found


def _plain_maps(
    surveys: Mapping[Any, Survey], members: Mapping[Any, list[Any]], places: SearchGrid
) -> tuple[np.ndarray, np.ndarray]:
    """Return each participant's maps, and which places are left out of those of the link.

    All are, if the cause came as values that follow another source in each session.
    """
    maps, tissue = [], []
    for names in members.values():
        own, dofs = [_details(surveys[name]) for name in names], [surveys[n].dof for n in names]
        maps.append(np.average([each.plain for each in own], 0, dofs))
        tissue.append(np.average([each.plain_tissue for each in own], 0, dofs))
    masked = (np.mean(tissue, axis=0) >= limits.MAJORITY) | ~places.apart(places.mni)
    nulled = np.array([_details(each).plain_cause for each in surveys.values()])
    if len(nulled := nulled[np.isfinite(nulled).all(axis=1)]):
        offsets = np.linalg.norm(nulled - (centre := medoid(nulled)), axis=1)
        if places.cause is None and np.median(offsets) > limits.SAME_PLACE:
            masked[:] = True
        masked |= np.linalg.norm(places.mni - centre, axis=1) < limits.LEAKAGE_REACH
    return np.array(maps, np.float32), masked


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
