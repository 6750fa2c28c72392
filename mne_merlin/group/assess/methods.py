"""A methods paragraph for a study."""

from typing import Any

from ... import limits
from ...checking.columns import against
from ...wording.methods import (
    CHOICE,
    FILLED,
    cause_text,
    correction_text,
    design_terms,
    further_checks,
    removed_text,
)
from ..differences import extent, varying

# What says how a session was analysed. Its channels and trials are described apart.
_SETTINGS = ("fmin", "fmax", "tmin", "tmax", "min_distance", "n_covariates", "drift", "runs")
_OF_THE_CAUSE = ("cause_fmin", "cause_fmax", "cause_tmin", "cause_tmax")
_SEARCHED = (
    "Each participant's paths were estimated at the place where, in all other participants, the "
    "smaller of the mediated and the total effect was largest, among the local peaks of the link "
    "from the cause. From that peak, the place moved to the centre of the blended sources."
)
_AT_TARGET = (
    "Each participant's paths were estimated at a target that was named in advance ({target}). The "
    "link's sign, and the place within an area, came from all other participants."
)


def paragraph(params: dict[str, Any], sessions: list[dict[str, Any]], n_failures: int) -> str:
    """Describe what was done, from the study's own record."""
    first = sessions[0]
    trials, channels = (extent([s[key] for s in sessions]) for key in ("n_trials", "n_channels"))
    sentences = [
        "We tested for an effect of the cause that participants share, with the group extension of "
        f"MERLiN (Weichwald et al., 2016) in mne-merlin {params['version']}, in "
        f"{params['n_participants']} participants ({len(sessions)} sessions of {trials} trials and "
        f"{channels} channels"
        + f"; another {n_failures} could not be analysed" * bool(n_failures)
        + ").",
        *_cause(sessions),
    ]
    if labels := first.get("conditions"):
        sentences.append(f"The stimulus's contrast was {against(labels)}.")
    if any(each["unloaded"] for each in sessions):
        sentences.append(
            "The filter's regularisation was undone as far as that made its output more like a "
            "single source, without regard to the stimulus."
        )
    sentences += [
        "The effect was log-bandpower at {fmin:g}-{fmax:g} Hz, from {tmin:.3g} to {tmax:.3g} s, "
        "after removal of {removed}.".format(**first, removed=removed_text(first, first)),
        f"At each of {params['n_places']} places, at least {1000 * limits.SPACING:g} mm apart, it was a "
        "blend of nearby LCMV beamformers and blindly separated sources, weighted for each trial "
        "by their correlation with the cause in all other trials.",
        _AT_TARGET.format(**params) if "target" in params else _SEARCHED,
        "The link from the cause was adjusted for the stimulus and for principal components of the "
        "other sources' log-bandpower.",
    ]
    if distance := first["min_distance"]:
        sentences.append(f"Sources within {1000 * distance:g} mm of the cause did not count.")
    if "allowed_for" in first:
        names = dict.fromkeys(name for each in sessions for name in each["allowed_for"])
        sentences += design_terms([f"{name} (in some or all sessions)" for name in names])
    noise = correction_text(params)
    sentences.append(
        "A participant's sessions were averaged, and the paths were tested across participants by "
        "one-sample t-tests, weighted by the root of their degrees of freedom. The chain counted "
        f"as supported if, at alpha = {params['alpha']:g}, the stimulus moved the cause, the "
        "effect followed the cause, the stimulus reached the effect, and two one-sided tests put "
        f"the mediated share between {limits.SHARE_BOUNDS[0]:g} and "
        f"{limits.SHARE_BOUNDS[1]:g}{noise}."
    )
    sentences += further_checks(params)
    if least := params.get("least_link"):  # older files have none
        sentences.append(f"The effect's mean slope on the cause had to reach {least:g}.")
    n_resamples = params.get("n_resamples", params["n_bootstrap"])
    if n_resamples and "target" not in params:
        limit = f", and had to be under {1000 * limits.MAX_RADIUS:g} mm" * ("n_resamples" in params)
        sentences.append(
            f"The place's uncertainty came from {n_resamples} bootstrap samples of the "
            f"participants{limit}."
        )
    if n_filled := sum(each.get("n_filled", 0) for each in sessions):
        sentences.append(FILLED.format(n_filled=n_filled))
    if differing := [key for key in varying(sessions) if key in _SETTINGS + _OF_THE_CAUSE]:
        sentences.append(f"These settings differed between sessions: {', '.join(differing)}.")
    return " ".join(sentences)


def _cause(sessions: list[dict[str, Any]]) -> list[str]:
    origins = [each.get("cause_from") for each in sessions]
    shown = sessions[0] | ({"cause_from": "beamformer"} if origins[0] == "source" else {})
    sentences = [f"The cause was {cause_text(shown)}."] + [CHOICE] * any(origins)
    if count := origins.count("source"):
        sentences.append(f"In {count} session(s), a source stood in for the beamformer.")
    return sentences
