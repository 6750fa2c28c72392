"""Methods paragraphs for a paper. Each is written with its record, and saved with it."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from .. import limits
from ..inputs.columns import against
from ..stats.design import UNKNOWN
from ..stats.timing import Timing
from ..utils.terms import HELD, TESTS, counted, some
from ..verdict.sentences import Checklist
from .result import Result

_Params = dict[str, Any]
_CAUSES = {
    "region": "the source in a given region",
    "source": "the source at the location of a given beamformer",
    "beamformer": "a given beamformer",
}
_EFFECT = "at {fmin:g}-{fmax:g} Hz, from {tmin:.3g} to {tmax:.3g} s"
_SHARE = "the mediated share lay between {:g} and {:g}".format(*limits.SHARE_BOUNDS)
# What says how a session was analysed. Its channels and trials are described apart.
_SETTINGS = ("fmin", "fmax", "tmin", "tmax", "min_distance", "n_covariates", "drift", "runs")
_OF_THE_CAUSE = ("cause_fmin", "cause_fmax", "cause_tmin", "cause_tmax")

# --- One session.


def of_session(result: Result, tests: _Params, checklist: Checklist, timing: Timing) -> str:
    """Describe what was done to one session."""
    fit = result.params
    did = "searched for a source (the effect) that is driven by a known one (the cause)"
    if "target" in tests:
        did = f"tested one effect of the cause, which was named in advance ({tests['target']}),"
    sentences = [
        f"We {did} with MERLiN (Weichwald et al., 2016) in mne-merlin {tests['version']} "
        f"({fit['method']} method, objective {fit['objective']}), in {len(result.stim)} trials of "
        f"{len(result.ch_names)} channels.",
        *causes([fit]),
        f"The effect was log-bandpower {_EFFECT.format(**fit)}.",
        *filling(fit.get("n_filled", 0)),
    ]
    if "n_cells" in tests:
        sentences.append(
            "This was one of {n_cells} combinations of band and window ({cells}), with family-wise "
            "correction for the {n_searched} sources of all.".format(**tests)
        )
    if "n_sources" not in tests:
        return " ".join([*sentences, _why_untested(tests)])
    sentences += [*_choice_of_effect(fit, tests), *model([fit | tests]), *_tests(fit, tests)]
    sentences += _further_checks(tests, checklist, timing)
    if count := tests["n_bootstrap"]:
        sentences.append(f"The pattern's uncertainty came from {count} bootstrap refits.")
    return " ".join(sentences)


def _why_untested(tests: _Params) -> str:
    if not tests.get("at_target", True):
        return "No separated source lay there, so none was tested."
    if not tests["testable"]:
        return "The design allowed no test."
    return "The trials were too few for a test."


def _choice_of_effect(fit: _Params, tests: _Params) -> list[str]:
    sentences = [
        f"To avoid circularity, the data were separated into {tests['n_sources']} sources by joint "
        "diagonalisation of the trial covariances, blind to the stimulus."
    ]
    if tests["coherent_pair"]:
        sentences.append("Two coherent sources were separated by their power and dipolarity.")
    if "target" in tests:
        return [*sentences, "The source at the target was tested, with no correction for a search."]
    where = ""
    if fit["min_distance"]:
        where = f" at least {1000 * fit['min_distance']:g} mm from the cause"
    corrected = "the number of sources"
    if tests["n_effects"] > 1:
        corrected += f" and for {tests['n_effects']} effects"
    return [
        *sentences,
        f"The likeliest effect among the brain sources{where} was tested, Bonferroni-corrected for "
        f"{corrected}.",
    ]


def _tests(fit: _Params, tests: _Params) -> list[str]:
    within = " within blocks" if tests["blocks"] else " within runs" if tests["runs"] else ""
    link, test = "slope on the cause", "a t-test with robust standard errors"
    if fit["objective"] not in ("bp", "bp+"):
        link, test = "dependence on a quadratic spline of the cause", "an F-test"
    elif tests["pooled"]:
        link += ", pooled between and within trials"
    return [
        f"The stimulus's effects on both sources were tested by {tests['n_permutations']} "
        f"permutations{within}.",
        f"The effect's {link}, given the stimulus and "
        f"{counted(tests['n_shared'], 'principal component')} of the other sources' power, was "
        f"tested by {test}.",
        f"Support required all three tests, at alpha = {tests['alpha']:g}, and an equivalence test "
        f"that {_SHARE}{correction_text(tests)}.",
    ]


def _further_checks(tests: _Params, checklist: Checklist, timing: Timing) -> list[str]:
    """Describe the checks that count only once the three links hold."""
    if any(each.state != HELD for each in checklist.items if each.topic in TESTS[:-1]):
        return []
    direction = "the two sources' correlations with the stimulus and a split-half correlation"
    if timing.leader is not None:
        direction = f"the delay between the two sources' {timing.kind}s"
    effort = "We assumed that no effort or arousal drove both sources."
    if tests["bursts_tested"]:
        effort = "To exclude effort, the effect had to follow the cause's bursts."
    return [
        f"The direction was tested by {direction}.",
        effort,
        "The effect had to respond over twice as much as the median source.",
    ]


# --- A study.


def of_study(
    params: _Params, sessions: list[_Params], n_failures: int, checklist: Checklist, timing: Timing
) -> str:
    """Describe what was done to a study."""
    trials, channels = (extent([s[key] for s in sessions]) for key in ("n_trials", "n_channels"))
    failed = f"; another {n_failures} could not be analysed" if n_failures else ""
    sentences = [
        "We tested for an effect of the cause that participants share, with MERLiN (Weichwald et "
        f"al., 2016) in mne-merlin {params['version']}, in {params['n_participants']} participants "
        f"({len(sessions)} sessions of {trials} trials and {channels} channels{failed}).",
        *causes(sessions),
    ]
    if count := sum(each["unloaded"] for each in sessions):
        sentences.append(
            f"In {counted(count, 'session')}, the filter's regularisation was reduced as far as "
            "that isolated one source."
        )
    if labels := sessions[0].get("conditions"):
        sentences.append(f"The stimulus's contrast was {against(labels)}.")
    sentences += [
        f"The effect was log-bandpower {of_each(sessions, lambda s: _EFFECT.format(**s))}, as a "
        "cross-validated average of nearby LCMV beamformers and blindly separated sources.",
        *_choice_of_place(params, sessions),
        *model(sessions),
        "The link was also adjusted for the stimulus and for global power.",
    ]
    if params["pooled"]:
        sentences.append("Significant slopes within trials were pooled with those between them.")
    sentences += [
        "Paths were tested across participants by weighted one-sample t-tests with robust standard "
        f"errors. Support required all three, at alpha = {params['alpha']:g}, and an equivalence "
        f"test that {_SHARE}{correction_text(params)}.",
        *_further_checks(params, checklist, timing),
        *filling(sum(each.get("n_filled", 0) for each in sessions)),
    ]
    return " ".join(sentences + differences(sessions))


def _choice_of_place(params: _Params, sessions: list[_Params]) -> list[str]:
    if "target" in params:
        return [f"It was measured at a target that was named in advance ({params['target']})."]
    where = ""
    if distance := max(each["min_distance"] for each in sessions):
        where = f", at least {1000 * distance:g} mm from the cause"
    return [
        f"To avoid circularity, each participant was tested at the best of {params['n_places']} "
        f"locations in all others{where}.",
        f"The location's uncertainty came from {params['n_resamples']} bootstrap samples.",
    ]


# --- What all analyses share.


def causes(sessions: list[_Params]) -> list[str]:
    """Say what the cause was, in one session or in many."""
    sentences = [f"The cause was {of_each(sessions, _asked_for)}."]
    if count := sum(each.get("cause_from") == "source" for each in sessions):
        where = f" in {counted(count, 'session')}" if len(sessions) > 1 else ""
        sentences.append(
            f"A separated source at its location, which responded more, replaced it{where}."
        )
    if len(sessions) == 1 and "cause_from" in sessions[0]:
        count = sessions[0]["n_causes"]
        sentences.append(f"Its test was corrected for the choice among {count} candidates.")
    return sentences


def _asked_for(fit: _Params) -> str:
    is_replaced = fit.get("cause_from") == "source"
    return cause_text(fit | {"cause_from": "beamformer"} if is_replaced else fit)


def model(sessions: list[_Params]) -> list[str]:
    """Say what every regression allowed for."""
    terms = ["run means"] if any(each["runs"] for each in sessions) else []
    if count := max(each["n_covariates"] for each in sessions):
        terms.append(counted(count, "covariate"))
    terms += dict.fromkeys(name for each in sessions for name in each["allowed_for"])
    fixed = "; ".join(term for term in terms if term != UNKNOWN)
    sentences = [f"The model, fixed in advance, allowed for: {fixed}."] if fixed else []
    if UNKNOWN in terms:
        sentences.append(f"Where a test showed carry-over, {UNKNOWN} were left out of the slopes.")
    return sentences


def comparison(params: _Params, levels: list[Any]) -> list[str]:
    """Describe the comparison between the levels of a second factor, if there is one."""
    if not levels:
        return []
    how = "combining their intervals (method of variance estimates recovery)"
    if "n_participants" in params:
        how = "t-tests across participants, paired where possible"
    same = "" if params.get("table") else ", with the same sources"
    return [
        f"The levels of a second factor ({some(levels, 8)}) were compared by {how}{same}, with no "
        "correction for the number of comparisons."
    ]


def filling(n_filled: int) -> list[str]:
    """Say in how many trials flat stretches were filled, if in any."""
    if not n_filled:
        return []
    trials = counted(n_filled, "trial")
    return [f"In {trials}, flat stretches were replaced by the mirrored signal beside them."]


def correction_text(tests: _Params) -> str:
    """Say for what the mediated share was corrected, if it was."""
    if not tests["noise_allowed_for"]:
        return ""
    if tests.get("bursts_are_noise", True):
        return ", corrected for the cause's split-half reliability"
    return ", corrected for the sampling noise in the cause's power"


def cause_text(fit: _Params) -> str:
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


# --- How sessions differ, for a methods paragraph.


def extent(counts: list[int]) -> str:
    """Return a count, or the range of several."""
    return f"{min(counts)} to {max(counts)}" if len(set(counts)) > 1 else str(counts[0])


def of_each(sessions: list[_Params], describe: Callable[[_Params], str]) -> str:
    """Say what holds of all sessions or, where they differ, of how many each."""
    counts = Counter(map(describe, sessions))
    if len(counts) == 1:
        return next(iter(counts))
    return "; and ".join(f"{text} in {counted(n, 'session')}" for text, n in counts.most_common())


def differences(sessions: list[_Params]) -> list[str]:
    """Name the settings that differ between a study's sessions, if any do."""
    differing = [key for key in varying(sessions) if key in _SETTINGS + _OF_THE_CAUSE]
    return (
        [f"These settings differed between sessions: {', '.join(differing)}."] if differing else []
    )


def varying(settings: list[_Params]) -> list[str]:
    """Return the keys whose values are not the same in all."""
    keys = dict.fromkeys(key for each in settings for key in each)
    return [key for key in keys if any(each.get(key) != settings[0].get(key) for each in settings)]
