"""Methods paragraphs for a paper."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from .. import limits
from ..stats.paths import Quantity
from ..stats.timing import Timing
from ..utils.terms import counted
from ..verdict.sentences import follows, would_overturn
from .result import Result

# --- A methods paragraph for a paper.

CHOICE = (
    "Because a beamformer can cancel its own source, it was compared with the blindly separated "
    "sources at the same location, and the one that responded most to the stimulus was used. To "
    "avoid circularity, such a source was measured in each trial through a minimum-variance filter "
    "that was estimated from all other trials."
)
WITHIN_TRIALS = (
    "The link was also estimated within trials, from the log envelopes below 0.5 Hz, after removal "
    "of each condition's mean time course and of the other sources' first principal component, "
    "with standard errors clustered by trial."
)
_CAUSES = {
    "region": "the source in a given region",
    "source": "the source at the location of a given beamformer",
    "beamformer": "a given beamformer",
}
_BOUNDS = (
    f"the mediated share (the indirect over the total effect) lay between "
    f"{limits.SHARE_BOUNDS[0]:g} and {limits.SHARE_BOUNDS[1]:g}"
)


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
    sentences += design_terms([tests])
    sentences.append(
        "The chain from the stimulus through the cause to the effect counted as supported if all "
        f"four tests passed at alpha = {tests['alpha']:g}"
        + f" (Bonferroni-corrected for {tests['n_effects']} effects)" * (tests["n_effects"] > 1)
        + ", with no sign of a direct effect or of signal leakage from the cause."
    )
    sentences += further_checks(tests)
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


def filling(n_filled: int) -> list[str]:
    """Say in how many trials flat stretches were filled, if in any."""
    if not n_filled:
        return []
    trials = counted(n_filled, "trial")
    return [f"In {trials}, flat stretches were replaced by the mirrored signal beside them."]


def on_all_trials(tests: dict[str, Any]) -> bool:
    """Return whether the tests used all trials. In format version 1 they used held-out folds."""
    return tests.get("tested_on") == "all trials"


def design_terms(sessions: list[dict[str, Any]]) -> list[str]:
    """Describe the model of the trials. In format versions 4 and 5, its terms were selected."""
    names = "; ".join(dict.fromkeys(n for each in sessions for n in each.get("allowed_for", ())))
    if "fixed_terms" in sessions[0]:
        return [f"The model, which was fixed in advance, also held: {names}."] if names else []
    if "allowed_for" not in sessions[0]:
        return []
    return [
        "Terms for carry-over, habituation and the dose's curve were added by forward selection if "
        f"they predicted the cause at p < 0.01. The model included: {names or 'none'}."
    ]


def further_checks(tests: dict[str, Any]) -> list[str]:
    """Describe the checks of direction and breadth, which date from format version 3."""
    if "bursts_are_noise" not in tests:
        return []
    return [
        "To exclude a reversed link, we compared the stimulus's correlations with the two sources, "
        "and tested the split-half correlation of the effect's power, adjusted for the cause.",
        "To exclude a global change in power, the effect had to respond to the stimulus more than "
        "twice as much as the median separated source. If the sources around the cause responded "
        f"too, an effect within {1000 * limits.COUPLED_WITHIN:g} mm had to correlate with the "
        f"cause by more than {limits.COUPLED_UP_TO:g}.",
        *_against_effort(tests),
    ]


def _against_effort(tests: dict[str, Any]) -> list[str]:
    if "bursts_tested" not in tests:
        return []
    if not tests["bursts_tested"]:
        return ["We assumed that no effort or arousal drove both sources."]
    return [
        "To exclude effort and rhythms that merely burst together, the cause had to lead within "
        "trials, or else the mediated share had to exceed what the cause's split-half reliability "
        "and the slope within trials could give."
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
        f"{limits.LEAST_PASSED_ON:.0%} of the cause's power was transmitted to the effect."
    )
    return [method] + [follows(timing)] * supported


def correction_text(tests: dict[str, Any]) -> str:
    """Say for what the mediated share was corrected, if it was."""
    if not tests["noise_allowed_for"]:
        return ""
    if tests.get("bursts_are_noise", True):
        return ", corrected for the cause's split-half reliability"
    return ", corrected for the sampling noise in the cause's power"


def cause_text(fit: dict[str, Any]) -> str:
    """Say what the cause was."""
    if "cause_column" in fit:
        return f"the column {fit['cause_column']!r} of a table of trials"
    if "cause_fmin" not in fit:
        return "supplied as one value per trial"
    what = "a learnt spatial filter" if "n_training" in fit else "a given spatial filter"
    return (
        "the log-bandpower of {} at {cause_fmin:g}-{cause_fmax:g} Hz, from {cause_tmin:.3g} to "
        "{cause_tmax:.3g} s"
    ).format(_CAUSES.get(fit.get("cause_from", ""), what), **fit)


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
            CHOICE,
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


def removed_text(
    fit: dict[str, Any],
    tests: dict[str, Any],
    mean: str = "the mean",
    drift: str = "a slow drift",
) -> str:
    """Say what was regressed out."""
    removed = [mean] + [drift] * tests["drift"] + ["run means"] * tests["runs"]
    *most, last = removed + [counted(fit["n_covariates"], "covariate")] * bool(fit["n_covariates"])
    return f"{', '.join(most)} and {last}" if most else last


def _permutations(tests: dict[str, Any]) -> str:
    within = " within blocks" if tests["blocks"] else " within runs" if tests["runs"] else ""
    return f"{tests['n_permutations']} permutations{within}"


def _is_curved(fit: dict[str, Any]) -> bool:
    return fit["objective"] not in ("bp", "bp+")


def _on_all_trials(fit: dict[str, Any], tests: dict[str, Any]) -> list[str]:
    stand_in = ", with the separated source that best matched the cause's filter as the cause"
    coherent = (
        " Its waveform was coherent with the cause's at a lag, so the two were first separated by "
        "their power and by how dipolar their patterns were."
    )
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
        f"was tested on all trials{stand_in * tests['cause_separated']}, after "
        f"removal of {removed_text(fit, tests)}.{coherent * tests.get('coherent_pair', False)}",
        f"The stimulus's effects on the cause and on the effect were tested by "
        f"{_permutations(tests)}.",
        f"The effect's dependence on {'a quadratic spline of ' * _is_curved(fit)}the cause, given "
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
        f"{WITHIN_TRIALS} The slope between trials was tested at "
        f"{limits.LEVEL_BETWEEN_TRIALS:.0%} of alpha, and the inverse-variance mean of the two "
        f"slopes at the remainder. The mediated share was estimated from {used}."
    ]


def _on_folds(fit: dict[str, Any], tests: dict[str, Any]) -> list[str]:
    """Describe the tests behind evidence that was saved in format version 1."""
    order = "consecutive" if tests["drift"] else "random"
    noise = ", corrected for the cause's split-half reliability" * ("cause_fmin" in fit)
    return [
        f"The trials were cut into {tests['n_folds']} {order} "
        f"folds{' of whole runs' * tests['runs']}. Each fold after the first tested a filter"
        f"{' and a kernel regression curve' * _is_curved(fit)} fitted on the earlier folds alone, "
        f"after removal of {removed_text(fit, tests, 'its mean', 'a linear trend')}; the folds "
        "were combined by Stouffer's method.",
        f"The stimulus's effects on the cause (all trials) and on the effect were tested by "
        f"{_permutations(tests)}, and the dependence of the effect on the cause, given the "
        "stimulus, by a t-test.",
        f"Mediation was tested as equivalence, by two one-sided tests that {_BOUNDS}{noise}.",
    ]


# --- How sessions differ, for a methods paragraph.


def extent(counts: list[int]) -> str:
    """Return a count, or the range of several."""
    return f"{min(counts)} to {max(counts)}" if len(set(counts)) > 1 else str(counts[0])


def of_each(sessions: list[dict[str, Any]], describe: Callable[[dict[str, Any]], str]) -> str:
    """Say what holds of all sessions or, where they differ, of how many each."""
    counts = Counter(map(describe, sessions))
    if len(counts) == 1:
        return next(iter(counts))
    return "; and ".join(f"{text} in {counted(n, 'session')}" for text, n in counts.most_common())


def causes(sessions: list[dict[str, Any]]) -> list[str]:
    """Say what the cause was, in one session or in many."""
    chosen = any("cause_from" in each for each in sessions)
    return [f"The cause was {of_each(sessions, cause_text)}."] + [CHOICE] * chosen


def varying(settings: list[dict[str, Any]]) -> list[str]:
    """Return the keys whose values are not the same in all."""
    keys = dict.fromkeys(key for each in settings for key in each)
    return [key for key in keys if any(each.get(key) != settings[0].get(key) for each in settings)]
