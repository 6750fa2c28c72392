"""The methods paragraphs of records from formats 1 to 5, which hold none of their own.

These describe what those releases did, so they never change.
"""

from typing import Any

from ..inputs.columns import against
from ..stats.paths import Quantity
from ..stats.timing import Timing
from ..utils.terms import counted
from ..verdict.sentences import follows, would_overturn
from .methods import cause_text, correction_text, differences, extent, filling, of_each
from .result import Result

_CHOICE = (
    "Because a beamformer can cancel its own source, it was compared with the blindly separated "
    "sources at the same location, and the one that responded most to the stimulus was used. To "
    "avoid circularity, such a source was measured in each trial through a minimum-variance filter "
    "that was estimated from all other trials."
)
_WITHIN_TRIALS = (
    "The link was also estimated within trials, from the log envelopes below 0.5 Hz, after removal "
    "of each condition's mean time course and of the other sources' first principal component, "
    "with standard errors clustered by trial."
)
_BOUNDS = "the mediated share (the indirect over the total effect) lay between 0.5 and 2"


def session_paragraph(
    result: Result,
    tests: dict[str, Any],
    numbers: dict[str, dict[str, float]],
    supported: bool,
    timing: Timing | None,
) -> str:
    """Describe what was done, from the evidence's own record."""
    fit, all_trials = result.params, on_all_trials(tests)
    sentences = _search(result, tests)
    if "mediated_share" not in numbers:
        if not tests.get("at_target", True):
            return " ".join([*sentences, "No separated source lay there, so none was tested."])
        if not tests.get("testable", True):
            return " ".join([*sentences, "The design allowed no test."])
        return " ".join([*sentences, "The trials were too few for a test."])
    sentences += _on_all_trials(fit, tests) if all_trials else _on_folds(fit, tests)
    sentences += _design_terms(tests.get("allowed_for"))
    sentences.append(
        "The chain from the stimulus through the cause to the effect counted as supported if all "
        f"four tests passed at alpha = {tests['alpha']:g}"
        + (
            f" (Bonferroni-corrected for {tests['n_effects']} effects)"
            if tests["n_effects"] > 1
            else ""
        )
        + ", with no sign of a direct effect or of signal leakage from the cause."
    )
    sentences += _further_checks(tests)
    sentences += timing_checks(timing, supported)
    if supported and all_trials:
        table = {name: Quantity(**row) for name, row in numbers.items()}
        sentences += would_overturn(table, timing)
    sentences += filling(fit.get("n_filled", 0))
    if tests["n_bootstrap"]:
        sentences.append(
            f"The pattern's uncertainty came from {tests['n_bootstrap']} bootstrap refits."
        )
    return " ".join(sentences)


def on_all_trials(tests: dict[str, Any]) -> bool:
    """Return whether the tests used all trials. In format version 1 they used held-out folds."""
    return tests.get("tested_on") == "all trials"


def _design_terms(allowed_for: list[str] | None) -> list[str]:
    """Describe the model of the design, which dates from format version 4."""
    if allowed_for is None:
        return []
    found = "No term met this criterion."
    if allowed_for:
        found = f"The model included: {'; '.join(allowed_for)}."
    return [
        "To prevent confounding by the design, further terms (a non-linear response to the dose, "
        "carry-over from neighbouring events, and interactions of the stimulus with time, runs, "
        "covariates and the previous stimulus) were added as covariates by forward selection if "
        f"they predicted the cause at p < 0.01. {found}"
    ]


def _further_checks(tests: dict[str, Any]) -> list[str]:
    """Describe the checks of direction and breadth, which date from format version 3."""
    if "bursts_are_noise" not in tests:
        return []
    return [
        "To exclude a reversed link, we compared the stimulus's correlations with the two sources, "
        "and tested the split-half correlation of the effect's power, adjusted for the cause.",
        "To exclude a global change in power, the effect had to respond to the stimulus more than "
        "twice as much as the median separated source. If the sources around the cause responded "
        "too, an effect within 65 mm had to correlate with the "
        "cause by more than 0.6.",
    ]


def timing_checks(timing: Timing | None, supported: bool) -> list[str]:
    """Describe how the leader was found, and say what a supported chain has shown."""
    if timing is None:
        return []
    method = (
        "The delay between the sources was estimated from the phase slope of their cross-spectrum "
        "if their lagged coherence was strong or differed between conditions, and otherwise from "
        "their log amplitude envelopes. A chain was not supported if the effect preceded the "
        "cause. For coherent sources, we excluded a common input by requiring that at least "
        "72% of the cause's power was transmitted to the effect."
    )
    return [method] + ([follows(timing)] if supported else [])


def _search(result: Result, tests: dict[str, Any]) -> list[str]:
    fit = result.params
    did, which = (
        "searched for a source (the effect) that is driven by a known one (the cause)",
        "recovered source",
    )
    how = f" ({fit['method']} method, objective {fit['objective']})"
    if "target" in tests:
        did, how = "tested one effect of the cause, which was named in advance,", ""
        which = f"source at the target ({tests['target']})"
    sentences = [
        f"We {did} with MERLiN (Weichwald et al., 2016), as implemented in mne-merlin "
        f"{tests['version']}{how}, in {len(result.stim)} trials of "
        f"{len(result.ch_names)} channels.",
        f"The cause was {cause_text(fit)}.",
        "The effect was the log-bandpower of the {} at {fmin:g}-{fmax:g} Hz, from {tmin:.3g} to "
        "{tmax:.3g} s.".format(which, **fit),
    ]
    if "cause_from" in fit:
        sentences += [
            _CHOICE,
            "The permutation test of the stimulus's effect on the cause corrected for this choice "
            "by the maximum statistic over all {n_causes} candidates.".format(**fit),
        ]
    elif "n_causes" in fit:  # up to format version 3
        sentences.append(
            "Of {n_causes} filters for a given region, the cause's was the one that responded most "
            "to the stimulus in {n_training} training trials; this choice was repeated in every "
            "permutation that tested the stimulus's effect on the cause.".format(**fit)
        )
    if "n_cells" in tests:
        sentences.append(
            "This was one of {n_cells} combinations of band and window that were searched "
            "({cells}). The correction for the choice of a source covered the {n_searched} sources "
            "of all of them, which controls the family-wise error.".format(**tests)
        )
    if distance := fit.get("min_distance"):
        sentences.append(
            f"Sources whose dipole lay within {1000 * distance:g} mm of the cause's did not count "
            "as effects."
        )
    elif not tests["external"]:
        sentences.append("No minimum distance between the cause and the effect was enforced.")
    return sentences


def _removed_text(
    fit: dict[str, Any],
    tests: dict[str, Any],
    mean: str = "the mean",
    drift: str = "a polynomial drift",
) -> str:
    """Say what was regressed out."""
    removed = [mean, drift] if tests["drift"] else [mean]
    if tests["runs"]:
        removed.append("run means")
    if fit["n_covariates"]:
        removed.append(counted(fit["n_covariates"], "covariate"))
    *most, last = removed
    return f"{', '.join(most)} and {last}" if most else last


def _permutations(tests: dict[str, Any]) -> str:
    within = " within blocks" if tests["blocks"] else " within runs" if tests["runs"] else ""
    return f"{tests['n_permutations']} permutations{within}"


def _is_curved(fit: dict[str, Any]) -> bool:
    return fit["objective"] not in ("bp", "bp+")


def _on_all_trials(fit: dict[str, Any], tests: dict[str, Any]) -> list[str]:
    stand_in = coherent = ""
    if tests["cause_separated"]:
        stand_in = ", with the separated source that best matched the cause's filter as the cause"
    if tests.get("coherent_pair"):
        coherent = (
            " Its waveform was coherent with the cause's at a lag, so the two were first separated "
            "by their power and by how dipolar their patterns were."
        )
    spline = "a quadratic spline of " if _is_curved(fit) else ""
    chosen, halved = "source most like the recovered one", " (the lower at half of alpha)"
    if "within_trials" in tests and not _is_curved(fit):
        chosen = (
            "brain source with the best evidence for both a link to the cause and a response to "
            "the stimulus"
        )
    corrected = (
        ", Bonferroni-corrected for the number of sources. The remaining tests were corrected for "
        "the number of sources that passed this one"
    )
    test = "an F-test" if _is_curved(fit) else "a t-test"
    if "target" in tests:
        chosen, halved, corrected = "source at the target", "", ", with no correction for a search"
    return [
        f"To avoid a circular analysis, the data were separated into {tests['n_sources']} sources "
        "by joint diagonalisation of the trial covariances, blind to the stimulus. "
        f"The {chosen} "
        f"was tested on all trials{stand_in}, after "
        f"removal of {_removed_text(fit, tests)}.{coherent}",
        f"The stimulus's effects on the cause and on the effect were tested by "
        f"{_permutations(tests)}.",
        f"The effect's dependence on {spline}the cause, given "
        f"the stimulus and {counted(tests['n_shared'], 'principal component')} of the other "
        f"sources' log-bandpower, was tested by {test}{corrected}.",
        *_within_trials(tests),
        f"Mediation was tested as equivalence, by two one-sided tests{halved} "
        f"that {_BOUNDS}{correction_text(tests)}.",
    ]


def _within_trials(tests: dict[str, Any]) -> list[str]:
    if not tests.get("within_trials"):
        return []
    used = "the pooled slope" if tests["pooled"] else "the slope between trials"
    return [
        f"{_WITHIN_TRIALS} The slope between trials was tested at "
        "80% of alpha, and the inverse-variance mean of the two "
        f"slopes at the remainder. The mediated share was estimated from {used}."
    ]


def _on_folds(fit: dict[str, Any], tests: dict[str, Any]) -> list[str]:
    """Describe the tests behind evidence that was saved in format version 1."""
    order = "consecutive" if tests["drift"] else "random"
    noise = ", corrected for the cause's split-half reliability" if "cause_fmin" in fit else ""
    of_runs = " of whole runs" if tests["runs"] else ""
    curve = " and a kernel regression curve" if _is_curved(fit) else ""
    return [
        f"The trials were cut into {tests['n_folds']} {order} "
        f"folds{of_runs}. Each fold after the first tested a filter"
        f"{curve} fitted on the earlier folds alone, "
        f"after removal of {_removed_text(fit, tests, 'its mean', 'a linear trend')}; the folds "
        "were combined by Stouffer's method.",
        f"The stimulus's effects on the cause (all trials) and on the effect were tested by "
        f"{_permutations(tests)}, and the dependence of the effect on the cause, given the "
        "stimulus, by a t-test.",
        f"Mediation was tested as equivalence, by two one-sided tests that {_BOUNDS}{noise}.",
    ]


# --- A study.

_EFFECT = "at {fmin:g}-{fmax:g} Hz, from {tmin:.3g} to {tmax:.3g} s"
_SEARCHED = (
    "Each participant's paths were estimated at the location where, in all other participants, the "
    "smaller of the mediated and the total effect was largest, among the local peaks of the link "
    "from the cause (leave-one-out selection). The reported location is the centre of the sources "
    "that contributed at that peak."
)
_AT_TARGET = (
    "Each participant's paths were estimated at a target that was named in advance ({target}). The "
    "link's sign, and the location within an area, came from all other participants."
)


def study_paragraph(params: dict[str, Any], sessions: list[dict[str, Any]], n_failures: int) -> str:
    """Describe a study."""
    trials, channels = (extent([s[key] for s in sessions]) for key in ("n_trials", "n_channels"))
    sentences = [
        "We tested for an effect of the cause that participants share, with the group extension of "
        f"MERLiN (Weichwald et al., 2016) in mne-merlin {params['version']}, in "
        f"{params['n_participants']} participants ({len(sessions)} sessions of {trials} trials and "
        f"{channels} channels"
        + (f"; another {n_failures} could not be analysed" if n_failures else "")
        + ").",
        *_cause_of_a_study(sessions),
    ]
    if labels := sessions[0].get("conditions"):
        sentences.append(f"The stimulus's contrast was {against(labels)}.")
    if count := sum(each["unloaded"] for each in sessions):
        sentences.append(
            f"In {counted(count, 'session')}, the filter's regularisation was reduced as far as "
            "that made its output more like a single source, without regard to the stimulus."
        )
    sentences += [
        f"The effect was log-bandpower {of_each(sessions, lambda s: _EFFECT.format(**s))}.",
        f"We removed {of_each(sessions, lambda each: _removed_text(each, each))}.",
        f"At each of {params['n_places']} locations, at least 8 mm apart, "
        "the effect was a weighted average of nearby LCMV beamformers and blindly separated "
        "sources. To avoid circularity, the weights for each trial came from their correlation "
        "with the cause in all other trials.",
        _AT_TARGET.format(**params) if "target" in params else _SEARCHED,
        "The link from the cause was adjusted for the stimulus and for principal components of the "
        "other sources' log-bandpower.",
    ]
    if any(each.get("within_trials") for each in sessions):
        sentences.append(
            f"{_WITHIN_TRIALS} If significant, it was pooled with that between trials."
        )
    if any(each["min_distance"] for each in sessions):
        within = of_each(sessions, lambda each: f"within {1000 * each['min_distance']:g} mm")
        sentences.append(f"Sources {within} of the cause were excluded.")
    if "allowed_for" in sessions[0]:
        names = dict.fromkeys(name for each in sessions for name in each["allowed_for"])
        sentences += _design_terms([f"{name} (in some or all sessions)" for name in names])
    noise = correction_text(params)
    sentences.append(
        "A participant's sessions were averaged, and the paths were tested across participants by "
        "one-sample t-tests, weighted by the root of their degrees of freedom"
        + (" and with robust standard errors (HC2)" if "within_trials" in sessions[0] else "")
        + ". The chain counted "
        f"as supported if, at alpha = {params['alpha']:g}, the stimulus changed the cause, the "
        "effect followed the cause, the stimulus reached the effect, and two one-sided tests put "
        f"the mediated share between 0.5 and 2{noise}."
    )
    sentences += _further_checks(params)
    if least := params.get("least_link"):  # older files have none
        sentences.append(f"The effect's mean slope on the cause had to reach {least:g}.")
    n_resamples = params.get("n_resamples", params["n_bootstrap"])
    if n_resamples and "target" not in params:
        limit = ", and had to be under 40 mm" if "n_resamples" in params else ""
        sentences.append(
            f"The location's uncertainty came from {n_resamples} bootstrap samples of the "
            f"participants{limit}."
        )
    sentences += filling(sum(each.get("n_filled", 0) for each in sessions))
    sentences += differences(sessions)
    return " ".join(sentences)


def _cause_of_a_study(sessions: list[dict[str, Any]]) -> list[str]:
    origins = [each.get("cause_from") for each in sessions]
    given = {"cause_from": "beamformer"}
    sentences = _causes([s | given if s.get("cause_from") == "source" else s for s in sessions])
    if count := origins.count("source"):
        where = counted(count, "session")
        sentences.append(f"In {where}, a separated source replaced the beamformer.")
    return sentences


def _causes(sessions: list[dict[str, Any]]) -> list[str]:
    """Say what the cause was, in one session or in many."""
    chosen = any("cause_from" in each for each in sessions)
    return [f"The cause was {of_each(sessions, cause_text)}."] + ([_CHOICE] if chosen else [])


# --- A mediation.


def adjustments(sessions: list[dict[str, Any]]) -> list[str]:
    """Describe the cause of a behaviour, and what was allowed for."""
    names = dict.fromkeys(name for each in sessions for name in each["allowed_for"])
    removed = of_each(sessions, lambda each: _removed_text(each, each))
    return [*_causes(sessions), f"We removed {removed}.", *_design_terms(list(names))]
