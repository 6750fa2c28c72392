"""From trials to the sizes of a mediation, for sessions and groups, and at each level of a factor.

Brain sources, behaviour and plain tables all become a `Sample`, which is also what `trials()`
shows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import limits
from ..inputs.columns import Contrast
from ..utils.linear import correlation, residuals
from .chain import response_order
from .design import (
    Design,
    Layout,
    beyond,
    lagged,
    n_absorbed,
    rank_with_runs,
    run_columns,
    with_runs,
)
from .links import Moments
from .paths import Path, PathModel, Quantity, Sizes, Slopes, across
from .share import Reliability

FIRST, LINK = "stim_cause", "cause_outcome"  # the rows of the two slopes
BACKGROUND, SPREAD = "background", "cause_spread"  # and those of a level's noise
_PER_TRIAL = ("trial", "runs", "dose", "cause", "outcome", "nuisance", "traces", "shared", "spare")
_OPTIONAL = ("noise", "within", "recording")


@dataclass(frozen=True)
class Sample:
    """The trials of one session, as far as its sizes rest on them. Each array has trials first."""

    trial: np.ndarray  # the number of each among the original events
    runs: np.ndarray
    dose: np.ndarray  # in the units for which sizes are given; 0 and 1 for two conditions
    cause: np.ndarray
    outcome: np.ndarray
    nuisance: np.ndarray  # drift, covariates and other contrasts of the stimulus
    traces: np.ndarray  # as in `Design`
    shared: np.ndarray  # the fluctuation that the other sources share
    kinds: list[str]  # of the columns of the nuisance
    ordered: bool
    spare: np.ndarray  # as in `Design`, and then the last trial's outcome
    names: Sequence[str] = ()  # of the covariates' columns and then of the levels, for messages
    levels: list[Any] | None = None  # as in `Contrast`
    by: list[Any] | None = None  # each trial's level of a second factor
    by_order: Sequence[Any] = ()  # as in `Layout`
    noise: np.ndarray | None = None  # as from `split_half_noise`
    # The xx, xy and yy of `Moments` in columns, if the slope within trials is pooled in, and its
    # n_values and n_given.
    within: np.ndarray | None = None
    within_counts: Sequence[int] = (1, 0)
    recording: np.ndarray | None = None  # the other sources' mean log amplitude, centred
    p_first: float = 0.0  # of the shuffles, which allow for the choice of the cause

    @classmethod
    def of(
        cls,
        design: Design,
        layout: Layout,
        contrast: Contrast,
        cause: np.ndarray,
        outcome: np.ndarray,
        **more: Any,
    ) -> "Sample":
        """Take all trials of a design. A source brings its last trial among its ``shared``."""
        traces, spare = design.traces, design.spare
        if "shared" not in more:
            last, given = design.last(outcome[:, None]), (design.terms, traces)
            nuisance = with_runs(design.runs, design.covariates, last, *given)
            traces = np.hstack([traces, beyond(last, nuisance, *given)])
        if spare.size:
            spare = np.column_stack([spare, lagged(outcome, design.before)])
        levels = list(dict.fromkeys(layout.by or ()))[1:]
        return cls(
            trial=np.array(layout.events.trials),
            dose=design.dose if contrast.doses is None else contrast.doses,
            cause=cause,
            outcome=outcome,
            runs=design.runs,
            nuisance=np.hstack([design.covariates, design.other_contrasts]),
            traces=traces,
            shared=more.pop("shared", np.empty((len(cause), 0))),
            kinds=design.kinds + ["contrast"] * design.other_contrasts.shape[1],
            ordered=design.ordered,
            spare=spare,
            names=[*layout.names, *(f"The level {level!r} of by" for level in levels)],
            levels=contrast.levels,
            by=layout.by,
            by_order=layout.by_order,
            **more,
        )

    def __len__(self) -> int:
        return len(self.trial)

    def __getitem__(self, kept: np.ndarray) -> "Sample":
        """Keep some trials. What was orthogonal to the stimulus in all is made so in these."""
        if kept.all():
            return self
        names = [name for name in _PER_TRIAL + _OPTIONAL if getattr(self, name) is not None]
        own = {name: getattr(self, name)[kept] for name in names}
        for name in ("traces", "shared"):
            nuisance = with_runs(own["runs"], own["nuisance"], own["dose"], own[name])
            left = residuals(own[name], own["dose"], nuisance)
            own[name] = left * (np.abs(left).max(axis=0, initial=0) > 1e-9)
        n_values, n_given = self.within_counts
        by = self.by and [level for level, keep in zip(self.by, kept) if keep]
        return replace(self, **own, by=by, within_counts=(n_values, round(n_given * kept.mean())))

    def at(self, level: Any) -> "Sample":
        """Return the trials at one level of the second factor."""
        return self[np.array([each == level for each in self.by or ()])]

    def with_moments(self, moments: Moments, row: int, gain: float = 1.0) -> "Sample":
        """Add what happens within trials, for an outcome that is ``gain`` times this source."""
        sums = moments.xx[:, row], gain * moments.xy[:, row], gain**2 * moments.yy[:, row]
        counts = moments.n_values, moments.n_given
        return replace(self, within=np.column_stack(sums), within_counts=counts)

    def turned(self, sign: int) -> "Sample":
        """Swap the two conditions, if the sign is negative."""
        if sign > 0 or self.levels is None:
            return self
        return replace(self, dose=1 - self.dose, levels=self.levels[::-1])

    def per_unit(self) -> "Sample":
        """Count two doses in the stimulus's own units, and not as 0 and 1."""
        if self.levels is None:
            return self
        low, high = map(float, self.levels)
        return replace(self, dose=low + (high - low) * self.dose, levels=None)

    @cached_property
    def _of_runs(self) -> np.ndarray:
        recording = () if self.recording is None else (self.recording,)
        measures = self.dose, self.cause, self.outcome, *recording
        return run_columns(
            self.runs, self.nuisance, self.traces, self.shared, self.spare, *measures
        )

    @cached_property
    def _n_absorbed(self) -> int:
        return n_absorbed(self.runs, self._of_runs)

    @property
    def adjustment(self) -> np.ndarray:
        """All that every regression allows for."""
        return np.hstack([self._of_runs, self.nuisance, self.traces])

    @cached_property
    def dof(self) -> int:
        """That of the link."""
        columns = self.dose, self.cause, self.nuisance, self.traces, self.shared
        return len(self) - rank_with_runs(self.runs, *columns)

    def varies(self, values: np.ndarray, *given: np.ndarray) -> bool:
        """Return whether more than rounding error is left of these values, given all else."""
        left = residuals(values, self.adjustment, *given)
        return bool(np.linalg.norm(left) > 1e-7 * np.linalg.norm(values - values.mean()) > 0)

    def is_estimable(self, least_dof: int) -> bool:
        """Return whether a slope on the cause can be estimated. That of a constant outcome is 0."""
        has_trials = len(self) > least_dof and self.dof >= least_dof
        return has_trials and self.varies(self.cause, self.dose, self.shared)

    def model(self, shared: np.ndarray) -> PathModel:
        """Return the regressions that allow for these shared factors."""
        order = np.argsort(self.trial) if self.ordered else None
        return PathModel(self.cause, self.dose, self.adjustment, shared, order, self._n_absorbed)

    @property
    def is_by_stimulus(self) -> bool:
        """Whether the levels of the second factor are just the stimulus's own conditions."""
        pairs = set(zip(self.by or (), self.dose))
        return 1 < len(pairs) == len(set(self.by or ()))

    def slopes(self, whole: "Sample | None" = None) -> Slopes:
        """Estimate the paths. One condition of a ``whole`` session has that session's responses."""
        model = self.model(self.shared)
        link, spread = model.link(self.outcome), float(model.spread(self.outcome))
        if self.within is not None:
            xx, xy, yy = self.within.T[:, :, None]
            link = link.pooled_with(
                Moments(xx, xy, yy, *self.within_counts).slope_within(self.dose).at(0)
            )
        if whole is not None and whole.is_by_stimulus:
            return whole.slopes()._replace(link=link, spread=spread)
        first, total = model.response(self.cause), model.response(self.outcome)
        return Slopes(first, link, total, model.unmediated(self.outcome), spread)

    def unadjusted_link(self) -> Path:
        """Return the slope between trials, before the shared fluctuation is removed."""
        return self.model(self.shared[:, :0]).link(self.outcome)

    def reliability(self) -> Reliability | None:
        """Return the cause's split-half reliability, if it has halves."""
        if self.noise is None:
            return None
        left = residuals(self.cause, self.dose, self.adjustment, self.shared)
        return Reliability.of(self.noise, left, self.dof + 1)

    def noise_against(self, whole: "Sample") -> dict[str, Path]:
        """Return, in log amplitude, what shows these trials to be noisier than their session."""
        if self.noise is not None:
            if self.recording is None:
                return {}
            level = Path(self.recording.mean(), self.recording.var() / len(self), len(self) - 1)
            return {BACKGROUND: level}
        own, of_all = (
            np.linalg.norm(residuals(each.cause, each.dose, each.adjustment))
            / np.sqrt(each.dof + 1)
            for each in (self, whole)
        )
        spread = np.log(own / of_all if len(self) < len(whole) else own)
        return {SPREAD: Path(spread, np.array(0.5 / self.dof), self.dof)}

    def correlation_with(self, values: np.ndarray | None) -> Quantity:
        """Return the outcome's correlation with these values, within conditions."""
        if values is None:
            return Quantity()
        dof = len(self) - rank_with_runs(self.runs, self.dose, self.nuisance, self.traces) - 1
        r = correlation(self.outcome, values, self.dose, self.adjustment)
        return Quantity.of_correlation(r, dof)

    def slopes_by_condition(self) -> tuple[Path, Path] | None:
        """Return the slope between trials at the lower and at the higher stimulus."""
        between, high = replace(self, within=None), self.dose > self.dose.mean()
        lower, higher = between[~high], between[high]
        if not all(each.is_estimable(limits.LEAST_DOF) for each in (lower, higher)):
            return None
        return lower.slopes().link, higher.slopes().link

    def table(self, outcome: str) -> pd.DataFrame:
        """Return a row for each trial, with the outcome under this name."""
        columns: dict[str, Any] = {"trial": self.trial, "stim": self.dose}
        if self.levels is not None:
            columns["condition"] = [self.levels[round(each)] for each in self.dose]
        columns |= {"by": self.by} if self.by else {}
        columns |= {"cause": self.cause, outcome: self.outcome}
        kinds = ["run"] * self._of_runs.shape[1] + self.kinds
        kinds += ["design"] * self.traces.shape[1] + ["shared"] * self.shared.shape[1]
        counts = dict.fromkeys(kinds, 0)
        for kind, values in zip(kinds, np.hstack([self.adjustment, self.shared]).T):
            counts[kind] += 1
            columns |= {f"adjust_{kind}_{counts[kind]}": values} if np.ptp(values) else {}
        return pd.DataFrame(columns)


# --- The sizes of one session, and of a group.


class Estimates(NamedTuple):
    """All numbers of a mediation."""

    sizes: Sizes
    numbers: dict[str, Quantity]
    specific: bool | None = None  # as in `Mediation`
    people: pd.DataFrame | None = None  # each participant's, in a group


def of_session(sample: Sample, params: Mapping[str, Any], whole: Sample) -> Estimates:
    """Estimate the sizes in some or all trials of the ``whole`` session.

    Those of a source that was searched for get Bonferroni's correction, their intervals too.
    """
    alpha, count = params["alpha"], params.get("n_searched", 1)
    slopes = sample.slopes(whole if "level" in params else None)
    sizes = Sizes.of_slopes(slopes, alpha / count).corrected(count)
    numbers = {FIRST: slopes.first.tested(alpha), LINK: slopes.link.tested(alpha)}
    if "level" in params:
        numbers |= {n: each.tested().untested() for n, each in sample.noise_against(whole).items()}
        if reliability := sample.reliability():
            numbers["reliability"] = reliability.quantity()
    if params["source"]:
        return Estimates(sizes.as_percentages(), numbers)
    numbers[FIRST] = numbers[FIRST]._replace(p=max(numbers[FIRST].p, sample.p_first))
    numbers["with_cause"], p_cause_leads = sample.correlation_with(sample.cause), np.nan
    if sample.recording is not None:
        numbers["with_recording"] = sample.correlation_with(sample.recording)
        given = sample.dose, sample.adjustment
        p_cause_leads = response_order(sample.outcome, sample.cause, sample.recording, *given).p
    return _of_behaviour(sizes, numbers, sample.unadjusted_link().tested(), p_cause_leads, params)


def _of_behaviour(
    sizes: Sizes,
    numbers: dict[str, Quantity],
    unadjusted: Quantity,
    p_cause_leads: float,
    params: Mapping[str, Any],
) -> Estimates:
    """Ask that the link be there, with the same sign, before the shared factors are removed.

    Removing a factor that both the cause and the outcome drive would otherwise create one. The link
    is not specific if the whole recording predicts the outcome, and the cause not clearly better.
    Arousal would give that, so no indirect effect then counts as shown.
    """
    link, alpha = numbers[LINK], params["alpha"]
    p_before = unadjusted.p if link.estimate * unadjusted.estimate > 0 else 1 - unadjusted.p / 2
    numbers = numbers | {LINK: link._replace(p=max(link.p, p_before))}
    p, specific = max(numbers[FIRST].p, numbers[LINK].p), None
    if "with_recording" in numbers:
        specific = numbers["with_recording"].p > alpha or p_cause_leads <= alpha
        if not (specific or "arousal" in params["allow"]):
            p = max(p, p_cause_leads)
    return Estimates(sizes.needing(p, alpha), numbers, specific)


# By participant: trials and, if they are those of one level, their whole session.
Members = Mapping[Any, Sequence[tuple[Sample, Sample | None]]]


def of_group(members: Members, params: Mapping[str, Any]) -> Estimates:
    """Test the mean of each participant's paths. Brain sources are averaged in log amplitude."""
    alpha, is_source = params["alpha"], params["source"]
    people = participants(members, is_source)
    weight = people.weight.to_numpy()

    def mean(name: str) -> Quantity:
        return across(people[name].to_numpy(), weight).tested(alpha)

    indirect, total, bias = people[["indirect", "total", "bias"]].to_numpy().T
    sizes = Sizes.of_participants(indirect, total, bias, weight, alpha)
    numbers = {name: mean(name) for name in (FIRST, LINK)}
    for name in {BACKGROUND, SPREAD}.intersection(people):
        numbers[name] = mean(name).untested()
    if "level" in params and people.reliability.notna().all():
        found = across(people.reliability.to_numpy(), weight)
        numbers["reliability"] = Reliability(
            float(found.estimate), float(found.variance)
        ).quantity()
    own = people[["indirect", "total"]]
    own = 100 * np.expm1(own) if is_source else own
    own.insert(1, "direct", own.total - own.indirect)
    own = own.join(people[[FIRST, LINK]]).assign(weight=weight / weight.sum())
    if is_source:
        return Estimates(sizes.as_percentages(), numbers, None, own)

    numbers["with_cause"], p_cause_leads = mean("with_cause"), np.nan
    if people.with_recording.notna().all():
        numbers["with_recording"] = mean("with_recording")
        both = people[["with_cause", "with_recording"]]
        of_cause, of_all = (both * np.sign(weight @ both)).to_numpy().T
        p_cause_leads = across(of_cause - of_all, weight).positive().p
    found_here = _of_behaviour(sizes, numbers, mean("unadjusted"), p_cause_leads, params)
    return found_here._replace(people=own)


def participants(members: Members, is_source: bool = True) -> pd.DataFrame:
    """Return a row of paths for each. The root of their degrees of freedom is the weight."""
    rows = []
    for sessions in members.values():
        own = pd.DataFrame([_paths(*each, is_source) for each in sessions])
        dofs = np.array([sample.dof for sample, _ in sessions])
        shares, errors = dofs / dofs.sum(), own.filter(like="_error")
        row = dict(shares @ own) | dict(np.sqrt(shares**2 @ errors**2))
        n_trials = sum(len(sample) for sample, _ in sessions)
        rows.append(row | {"weight": np.sqrt(dofs.sum()), "n_trials": n_trials})
    return pd.DataFrame(rows)


def _paths(sample: Sample, whole: Sample | None, is_source: bool) -> dict[str, float]:
    slopes, reliability = sample.slopes(whole), sample.reliability()
    paths = {FIRST: slopes.first, LINK: slopes.link, "total": slopes.total}
    row = {name: each.estimate for name, each in paths.items()}
    row |= {f"{name}_error": each.error for name, each in paths.items()}
    row["direct_error"] = slopes.direct.error
    row |= {"indirect": row[FIRST] * row[LINK], "bias": row[FIRST] * slopes.spread}
    found = {name: float(value) for name, value in row.items()}
    found["reliability"] = reliability.estimate if reliability else np.nan
    if whole is not None:
        found |= {name: float(each.estimate) for name, each in sample.noise_against(whole).items()}
    if not is_source:
        found["unadjusted"] = float(sample.unadjusted_link().estimate)
        found["with_cause"] = sample.correlation_with(sample.cause).estimate
        found["with_recording"] = sample.correlation_with(sample.recording).estimate
    return found


def with_shared_terms(samples: Mapping[Any, Sample]) -> dict[Any, Sample]:
    """Let sessions that are too short for some terms share them.

    Those terms predict the cause by one regression in all such sessions. Each then allows for that
    prediction, which costs it a single degree of freedom.
    """
    columns, causes = {}, []
    for name, each in samples.items():
        if each.spare.size and each.dof > limits.LEAST_DOF_IN_A_GROUP:
            values = np.column_stack([each.cause, each.spare])
            values /= np.maximum(values.std(axis=0), 1e-9 * np.abs(values).max(axis=0) + 1e-300)
            left = residuals(values, each.dose, each.adjustment)
            columns[name] = left[:, 1:]
            causes.append(left[:, 0])
    found = dict(samples)
    if columns:
        stacked = np.vstack(list(columns.values()))
        stacked[:, np.abs(stacked).max(axis=0) < 1e-7] = 0  # all have this term of their own
        weights = np.linalg.lstsq(stacked, np.concatenate(causes), rcond=1e-7)[0]
        for name, own in columns.items():
            traces = np.column_stack([samples[name].traces, own @ weights])
            found[name] = replace(samples[name], traces=traces)
    return found


def uneven_slopes(members: Mapping[Any, Sequence[Sample]]) -> tuple[float, float] | None:
    """Return the slopes at the lower and the higher stimulus, if they clearly differ."""
    found = [
        [pair for sample in samples if (pair := sample.slopes_by_condition())]
        for samples in members.values()
    ]
    if len(members) == 1 and found[0]:
        lower, higher = found[0][0]
        differ = higher.minus(lower).p < limits.RARE_LEVEL
        low, high = float(lower.estimate), float(higher.estimate)
    elif len(tested := [each for each in found if each]) > 1:
        means = [np.mean([[path.estimate for path in pair] for pair in each], 0) for each in tested]
        differ = across(np.diff(means)[:, 0], np.ones(len(means))).p < limits.RARE_LEVEL
        low, high = np.mean(means, axis=0).tolist()
    else:
        return None
    is_large = abs(high - low) > limits.UNEVEN_SLOPES * abs(high + low) / 2
    return (low, high) if differ and is_large else None
