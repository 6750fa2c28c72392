"""A methods paragraph for sessions that were judged one by one."""

from collections.abc import Mapping
from typing import Any

from ...criteria import MOMENT_TO_MOMENT, TRIAL_TO_TRIAL
from ...evidence.record import Evidence
from ...wording import methods
from ...wording.sentences import ONLY_BETWEEN_TRIALS
from ..differences import extent, varying

# What the data decide, so that it is expected to differ between sessions.
_FROM_THE_DATA = {
    "n_sources",
    "n_shared",
    "conditions",
    "n_folds",
    "n_filled",
    "n_training",
    "n_causes",
    "cause_from",
    "allowed_for",
    "testable",
    "cause_likeness",
    "cause_separated",
    "coherent_pair",
    "noise_allowed_for",
    "pooled",
}


def paragraph(evidence: Mapping[Any, Evidence], n_failures: int) -> str:
    """Describe the group, and its first session as the example."""
    name, first = next(iter(evidence.items()))
    n_trials = [len(each.fold) for each in evidence.values()]
    sentences = [f"We analysed {len(evidence)} sessions of {extent(n_trials)} trials one by one."]
    if n_failures:
        sentences.append(f"Another {n_failures} could not be analysed.")
    sentences.append(f"The following describes session {name}.")
    sentences.append(
        methods.paragraph(first.result, first.params, first.numbers, False, first.timing)
    )
    settings = [each.result.params | each.params for each in evidence.values()]
    if differing := [key for key in varying(settings) if key not in _FROM_THE_DATA]:
        sentences.append(f"These settings differed between sessions: {', '.join(differing)}.")
    sentences.append(
        "The sessions' p-values were combined by Fisher's method, and a partial conjunction test "
        "gave a 95% lower bound on the number of sessions in which the chain holds."
    )
    return " ".join(sentences + _what_was_shown(evidence))


def _what_was_shown(evidence: Mapping[Any, Evidence]) -> list[str]:
    shown = [each.follows for each in evidence.values()]
    sentences = []
    if count := shown.count(MOMENT_TO_MOMENT):
        sentences.append(
            f"In {count} supported session(s), the effect followed the cause from moment to moment."
        )
    if count := shown.count(TRIAL_TO_TRIAL):
        sentences.append(
            f"In {count} supported session(s), the effect followed the cause {ONLY_BETWEEN_TRIALS}."
        )
    return sentences
