"""The difference between the sizes at two levels of a second factor."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy.special

from .. import limits
from .mediation import BACKGROUND, FIRST, LINK, SPREAD
from .paths import Path, Quantity, across, influences, product

Table = Mapping[str, Quantity]
EFFECTS = ("indirect", "direct", "total")
_COMPARED = (*EFFECTS, FIRST, LINK)


def between_trials(
    a: Table, b: Table, alpha: float, one_response: bool, n_searched: int = 1
) -> dict[str, Quantity]:
    """Subtract the sizes of two sets of trials in one session.

    With ``one_response``, each level holds one condition, so they share the stimulus's effects on
    the cause and on the outcome. Only the slope, and what rests on it, can then differ. The
    levels' effects are corrected for ``n_searched`` sources, but a difference had no say in that.
    """
    narrower = scipy.special.ndtri(alpha / 2) / scipy.special.ndtri(alpha / 2 / n_searched)
    found = {n: _independent(a[n], b[n], alpha, narrower if n in EFFECTS else 1) for n in _COMPARED}
    if not one_response:
        return found
    first = a[FIRST]._replace(p=a[FIRST].p_uncorrected)
    indirect = product(first, found[LINK])
    if indirect.estimate:  # a brain source's sizes are percentages
        indirect = indirect.scaled(found["indirect"].estimate / indirect.estimate)
    shared = {"total": Quantity(), FIRST: Quantity()}
    return found | {"indirect": indirect, "direct": indirect.scaled(-1)} | shared


def _independent(a: Quantity, b: Quantity, alpha: float, scale: float = 1) -> Quantity:
    """Recover the variance on each side from the two intervals, which need not be symmetric."""
    difference = a.estimate - b.estimate
    low = difference - scale * np.hypot(a.estimate - a.low, b.high - b.estimate)
    high = difference + scale * np.hypot(a.high - a.estimate, b.estimate - b.low)
    found = Quantity.of_interval(difference, low, high, alpha)
    return found._replace(p=found.p_uncorrected)


def noisier(a: Table, b: Table) -> bool | None:
    """Return whether the first level is noisier, if either is so by enough to explain its slope.

    Noise can attenuate a slope by the ratio of the cause's variances or reliabilities. Background
    attenuates both sources' log amplitudes, and so counts twice.
    """
    for is_first, (noisy, clean) in (True, (a, b)), (False, (b, a)):
        for name in (BACKGROUND, SPREAD, "reliability"):
            if name not in noisy or name not in clean:
                continue
            more = _independent(noisy[name], clean[name], limits.USUAL_LEVEL)
            kept = np.exp(-more.estimate * (4 if name == BACKGROUND else 2))
            if name == "reliability":
                more, kept = more.scaled(-1), noisy[name].estimate / clean[name].estimate
            if not (more.low > 0 and more.estimate > limits.NOISIER):
                continue
            sign = np.copysign(1, clean["indirect"].estimate)
            own, other = noisy["indirect"].scaled(sign), clean["indirect"].scaled(sign)
            beyond_noise = _independent(own, other.scaled(kept), limits.USUAL_LEVEL).high < 0
            if own.estimate < other.estimate and not beyond_noise:
                return is_first
    return None


def between_participants(
    a: pd.DataFrame, b: pd.DataFrame, alpha: float, in_percent: bool
) -> dict[str, Quantity]:
    """Subtract two weighted means over participants, who may be the same, others, or some of each.

    With equal weights, this is the paired t-test for the same people and Welch's for others.
    """
    (means_a, parts_a), (means_b, parts_b) = (_mean(each, in_percent) for each in (a, b))
    dof_a, dof_b = (across(each.total.to_numpy(), each.weight.to_numpy()).dof for each in (a, b))
    variances = (parts_a.sub(parts_b, fill_value=0) ** 2).sum()
    found = {}
    for name in _COMPARED:
        of_a = Path(means_a[name], np.sum(parts_a[name] ** 2), dof_a)
        difference = of_a.minus(Path(means_b[name], np.sum(parts_b[name] ** 2), dof_b))
        if a.index.isin(b.index).any():
            difference = Path(difference.estimate, variances[name], min(dof_a, dof_b))
        is_rounding = name in ("total", FIRST) and _are_equal(a[name], b[name])
        found[name] = Quantity() if is_rounding else difference.tested(alpha)
    return found


def _are_equal(a: pd.Series, b: pd.Series) -> bool:
    """Return whether both levels took this from all trials, as when each holds one condition."""
    both = a.index.intersection(b.index)
    return len(both) > 0 and np.allclose(a[both], b[both], 1e-9, 0)


def _mean(people: pd.DataFrame, in_percent: bool) -> tuple[pd.Series, pd.DataFrame]:
    """Return the means, and each participant's part in their errors."""
    values, weight = people[["indirect", "total", FIRST, LINK]].copy(), people.weight.to_numpy()
    logged = ["indirect", "total"] if in_percent else []  # these are averaged in log amplitude
    values[logged] = np.log1p(values[logged] / 100)
    means = weight @ values / weight.sum()
    parts = pd.DataFrame(influences(values.to_numpy(), weight), values.index, values.columns)
    parts[logged] *= 100 * np.exp(means[logged])
    means[logged] = 100 * np.expm1(means[logged])
    means["direct"] = means.total - means.indirect
    return means, parts.assign(direct=parts.total - parts.indirect)
