"""The sentences of a mediation."""

from typing import Any

import numpy as np

from .._version import __version__
from ..criteria import p_text
from ..stats.quantity import Quantity
from ..wording import methods as of_evidence

_Params = dict[str, Any]
_Numbers = dict[str, dict[str, float]]
ALPHA = 0.05  # of a brain source's sizes, as of the other intervals beside a verdict
_INTERVALS = (
    "The indirect effect was the product of the stimulus's effect on the cause and the outcome's "
    "slope on the cause, given the stimulus, both by least squares."
)


def of_source(contrast: str, n_trials: int, searched: bool) -> _Params:
    """Return the parameters of a mediation whose outcome is a brain source."""
    return of_outcome("effect", contrast, n_trials, ALPHA) | {"source": True, "searched": searched}


def of_outcome(name: str, contrast: str, n_trials: int, alpha: float) -> _Params:
    """Return the parameters that every mediation has."""
    params = {"version": __version__, "outcome": name, "contrast": contrast, "alpha": alpha}
    return params | {"n_trials": int(n_trials), "source": False, "searched": False}


def unit(params: _Params) -> str:
    """Say what the sizes are."""
    what = "the effect's amplitude, in %" if params["source"] else params["outcome"]
    return f"change of {what}, {params['contrast']}"


def rows(params: _Params, n_missing: int) -> list[tuple[str, str]]:
    """Return the rows of a summary that say what was measured."""
    trials = str(params["n_trials"]) + f"; {n_missing} more had no outcome" * bool(n_missing)
    found = [("participants", str(params["n_participants"]))] if "n_participants" in params else []
    found += [("trials", trials)]
    found += [("cause", params["place"].replace("\n", ", "))] if params.get("place") else []
    return [*found, ("sizes", f"{unit(params)}, with {100 * (1 - params['alpha']):g}% intervals")]


def size(effect: Quantity, params: _Params) -> str:
    """Quote an effect, to the digits that its interval allows."""
    width = (effect.high - effect.low) or abs(effect.estimate) or 1.0
    decimals = int(np.clip(1 - np.floor(np.log10(np.nan_to_num(width, nan=1))), 0, 20))
    estimate, low, high = (f"{value:+z.{decimals}f}" for value in effect[:3])
    return f"{estimate}{'%' * params['source']} ({low} to {high}), {p_text(effect.p)}"


def slope(numbers: _Numbers, name: str) -> str:
    """Label an arrow, if its slope is recorded."""
    if name not in numbers:
        return ""
    return f"slope {numbers[name]['estimate']:+.3g}\n{p_text(numbers[name]['p'])}"


def caveats(params: _Params, rho: float, specific: bool | None, numbers: _Numbers) -> list[str]:
    """Say what the sizes assume, and what in these data speaks against that."""
    found = [
        "The sizes assume that no confounder moves both the cause and the outcome, and that the "
        "link does not run the other way. They are no verdict on that. A confounder that makes "
        f"their errors correlate by rho = {rho:+.2f} would explain the whole indirect effect."
    ]
    if params["source"]:
        found.append("Background that the filter passes makes them smaller than the source's own.")
    if params["searched"]:
        found.append(
            "This source was searched for in the same data, so its sizes are too large, and their "
            "intervals and p-values too small. Measure it in new data, with target."
        )
    if specific is False:
        of_cause, of_all = (numbers[name]["estimate"] for name in ("with_cause", "with_recording"))
        found.append(
            f"The whole recording's power predicts the outcome (r = {of_all:+.2f}) as well as the "
            f"cause does (r = {of_cause:+.2f}), so arousal could be that confounder."
        )
    return found


def methods(params: _Params, sessions: list[_Params], n_missing: int) -> list[str]:
    """Describe how the sizes were estimated."""
    grouped = "n_participants" in params
    whose = f" of {params['n_participants']} participants" if grouped else ""
    sentences = [
        f"We estimated the {unit(params)}, and how much of it passed through the cause, with "
        f"mne-merlin {params['version']} in {params['n_trials']} trials{whose}."
    ]
    sentences += [f"{n_missing} more trial(s) had no outcome, and were left out."] * bool(n_missing)
    if params["source"]:
        sentences.append("The sources and the adjustments were those of the test of the chain.")
    else:
        sentences += _adjustments(sessions or [params])
    sentences.append(_INTERVALS)
    if grouped:
        sentences.append(
            "Each participant's effects were tested across participants by one-sample t-tests, "
            "weighted by the root of their degrees of freedom."
        )
    else:
        sentences.append(
            "Its interval came from the profile likelihood, and its p-value was the larger of the "
            "two slopes'. Each variance was the largest of the usual one, the sandwich estimate "
            "and, in recorded order, the sandwich estimate over frequencies."
        )
    if not params["source"]:
        sentences.append(
            "The stimulus also had to move the cause, and the outcome's slope had to hold "
            "before the shared fluctuation was removed."
        )
    return [*sentences, "The sensitivity analysis followed Imai, Keele and Yamamoto (2010)."]


def _adjustments(sessions: list[_Params]) -> list[str]:
    first = sessions[0]
    sentences = [f"The cause was {of_evidence.cause_text(first)}."]
    sentences += [of_evidence.CHOICE] * any("cause_from" in each for each in sessions)
    sentences.append(f"We removed {of_evidence.removed_text(first, first)}.")
    names = dict.fromkeys(name for each in sessions for name in each["allowed_for"])
    sentences += of_evidence.design_terms(list(names))
    if count := max(each["n_shared"] for each in sessions):
        sentences.append(
            f"The outcome's slope allowed for {'up to ' * (len(sessions) > 1)}{count} principal "
            "component(s) of the other sources' log-bandpower."
        )
    return sentences
