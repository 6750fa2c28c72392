"""Trials that would give a wrong size, and are refused unless the user allows them.

Each check sees all sessions at once. A fault that is faint in each adds up across them, and one
session's chance must not cost an ordinary study its result.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import scipy.special

from .. import limits
from ..utils.linear import correlation, zscore
from ..utils.terms import some
from .design import run_means
from .mediation import Sample

Allowed = Collection[str]  # names of checks
_Samples = Mapping[Any, Sample]  # by the session's name
_CUSTOMARY_CODE = re.compile(r"0|-1|-?9+")
_MEASURES = ("cause", "outcome")


def refuse_misleading(samples: _Samples, allow: Allowed, is_source: bool) -> None:
    """Raise for the first fault that is not allowed."""
    found = {
        "order": _sorted(samples, is_source),
        "codes": _codes(samples),
        "units": _other_units(samples),
        "skew": _raw_power(samples),
        "covariates": _consequences(samples),
    }
    for name, faults in found.items():
        for text in () if name in allow else faults:
            raise ValueError(f"{text} If the data are right as they are, pass allow={name!r}.")


def _sorted(samples: _Samples, is_source: bool) -> Iterator[str]:
    """Count the steps against a measure's trend. A verdict has its own check of the stimulus."""
    columns = {name: name for name in _MEASURES} | ({} if is_source else {"dose": "stimulus"})
    for column, what in columns.items():
        odd = []
        for name, sample in samples.items():
            values = getattr(sample, column)[np.argsort(sample.trial)]
            steps, counts = np.diff(values), np.unique(values, return_counts=True)[1]
            expected = len(steps) * (1 - np.sum((counts / len(values)) ** 2)) / 2
            against = min(np.sum(steps > 0), np.sum(steps < 0))
            if sample.ordered and expected > 2 and against <= limits.SORTED * expected:
                odd.append(name)
        if len(odd) >= limits.MAJORITY * len(samples):
            yield (
                f"The trials seem to be sorted by the {what}, so its effect would be mistaken for "
                "drift. Restore their recorded order or, if that is lost, pass drift=False."
            )


def _codes(samples: _Samples) -> Iterator[str]:
    """A value is a code if it looks like one in most of the sessions that have it."""
    for column in _MEASURES:
        every = [getattr(sample, column) for sample in samples.values()]
        for value, n_odd in Counter(x for values in every for x in _apart(values)).items():
            counts = [np.sum(values == value) for values in every]
            if n_odd >= limits.MAJORITY * np.count_nonzero(counts):
                yield (
                    f"The {column} is exactly {value:g} in {sum(counts)} trial(s), far from all "
                    "other values. A code for no response can reverse the sizes. Replace it with "
                    "NaN."
                )


def _apart(values: np.ndarray) -> Iterator[float]:
    """Yield an extreme that lies apart from all else, and that recurs or is a customary code.

    One that holds little of the variance cannot change a size, and may be real, as no spike is.
    """
    distinct, counts = np.unique(values, return_counts=True)
    for end, step in ((0, 1), (-1, -1)) if len(distinct) > 3 else ():
        value, others = distinct[end], values[values != distinct[end]]
        is_customary = _CUSTOMARY_CODE.fullmatch(f"{value:z.15g}") is not None
        is_slight = others.var() * len(others) > (1 - limits.CODE_SHARE) * values.var() * len(
            values
        )
        if counts[end] < (1 if is_customary else 3) or is_slight:
            continue
        spread = np.subtract(*np.quantile(others, [0.75, 0.25]))
        usual_step = np.quantile(np.diff(np.unique(others)), 0.75)
        least = limits.CODE_APART * spread * (1 if is_customary else 2)
        if abs(distinct[end + step] - value) > max(least, 1.5 * usual_step):
            yield float(value)


def _other_units(samples: _Samples) -> Iterator[str]:
    for column, what in {"dose": "stimulus", "cause": "cause", "outcome": "outcome"}.items():
        varying = {n: x for n, each in samples.items() if np.ptp(x := getattr(each, column))}
        spreads = np.log([values.std() for values in varying.values()])
        odd = np.abs(spreads - np.median(spreads)) > np.log(limits.OTHER_UNITS)
        how = f"its spread differs {np.exp(np.ptp(spreads)):.0f}-fold, as ms beside seconds would"
        if column != "dose" and not odd.any():
            binary = np.array([np.isin(values, (0, 1)).all() for values in varying.values()])
            whole = np.array([np.all(values % 1 == 0) for values in varying.values()])
            if binary.any() and not whole.all():
                odd = binary if binary.mean() < limits.MAJORITY else ~whole
                how = "it is right or wrong in some, and a quantity in others"
        if odd.any():
            names = some(repr(name) for name, is_odd in zip(varying, odd) if is_odd)
            yield (
                f"The {what} seems to be in other units in the session(s) {names}: {how}. The mean "
                "would be meaningless. Use the same units in all."
            )


def _raw_power(samples: _Samples) -> Iterator[str]:
    """The cause is skewed, and the outcome follows its logarithm beyond following the cause."""
    given_as_values = [each for each in samples.values() if each.noise is None]  # ours are logs
    skewed = [s for s in given_as_values if s.cause.min() > 0 and _skew(s.cause) > limits.SKEWED]
    if len(skewed) < limits.MAJORITY * len(samples):
        return
    scores = []
    for each in skewed:
        given, logged = (each.dose, each.adjustment), np.log(each.cause)
        bend = correlation(each.outcome, logged, each.cause, *given)
        scores.append((bend * np.sqrt(each.dof), correlation(each.outcome, logged, *given)))
    bends, links = np.transpose(scores)
    if _p(bends, 1 if links.mean() > 0 else -1) < limits.DESIGN_LEVEL:
        yield (
            "The cause is skewed, as raw power is, and the outcome follows its logarithm. A line "
            "would miss part of the link, and show that as a direct effect. Pass the cause's log."
        )


def _skew(values: np.ndarray) -> float:
    return float(np.mean(zscore(values / values.max()) ** 3))


def _consequences(samples: _Samples) -> Iterator[str]:
    """Look for a covariate, or a level of ``by``, that depends on the stimulus."""
    found = defaultdict(list)
    for each in samples.values():
        kinds = np.array(each.kinds)
        columns = each.nuisance[:, np.isin(kinds, ["covariate", "by"])]
        if not columns.size:
            continue
        dose, left = (
            each.dose - run_means(each.runs, each.dose)[:, 0],
            columns - run_means(each.runs, columns),
        )
        sizes = np.linalg.norm(left, axis=0) * np.linalg.norm(dose)
        for name, product, size in zip(each.names, dose @ left, sizes):
            if size > 1e-9:
                found[name].append((product / size, len(each) - len(np.unique(each.runs))))
    for name, pairs in found.items():
        r, dofs = np.transpose(pairs)
        p = 2 * _p(r * np.sqrt(dofs), 1 if r.mean() > 0 else -1) * len(found)
        if abs(r.mean()) >= limits.DEPENDS and p < limits.RARE_LEVEL:
            yield (
                f"{name} depends on the stimulus (r = {r.mean():+.2f}). If it is a consequence, "
                "such as a second mediator or the response, adjusting for it can reverse the "
                "sizes. Leave it out."
            )


def _p(scores: np.ndarray, sign: int) -> float:
    """Combine the sessions' z-scores by Stouffer's method, for a one-sided test."""
    return float(scipy.special.ndtr(-sign * scores.sum() / np.sqrt(len(scores))))
