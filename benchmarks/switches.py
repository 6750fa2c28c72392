"""How each rule is switched off, and which data it guards against."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from mne_merlin import limits
from mne_merlin.group import across
from mne_merlin.session import judging
from mne_merlin.stats.timing import Timing
from mne_merlin.utils.terms import SUPPORTED
from mne_merlin.verdict import rules as checks
from mne_merlin.verdict.findings import Findings
from mne_merlin.verdict.rules import judge

Analysis = Callable[..., Any]  # ends in one verdict, and takes further options of `assess`
_Change = Callable[[Findings], Findings]


class Rule(NamedTuple):
    """How a rule is switched off, and where that should show."""

    guards: str
    kinds: tuple[str, ...]
    values: dict[str, Any] | None = None  # of limits
    change: _Change = lambda findings: findings
    anew: bool = False  # True if it acts before the findings, which then cannot be judged again
    options: dict[str, Any] | None = None
    function: str = ""  # of `checks`, which is silenced


def _without_obstacle(*words: str) -> _Change:
    def change(findings: Findings) -> Findings:
        kept = [each for each in findings.obstacles if not any(w in each.text for w in words)]
        return replace(findings, obstacles=tuple(kept))

    return change


_UNBOUNDED = (-1e6, 1e6)  # the share's test has no value at an infinite bound
# The search skips artefacts. Both kinds are switched off, since an eye can be taken for a muscle.
_BLIND_TO_ARTEFACTS = {"EYE_MARGIN": 1e6, "MUSCLE_MARGIN": 1e6, "FLAT_BOUNDS": (np.inf, np.inf)}
_REVERSED = ("a reversed link", "a reversed link, 600 trials")
SESSION_RULES = {
    "The share's bounds": Rule(
        "a direct path, or a mediator",
        ("an unmeasured mediator", "strong direct effect and confounder"),
        {"SHARE_BOUNDS": _UNBOUNDED, "NEGLIGIBLE_PATH": _UNBOUNDED},
        anew=True,
    ),
    "The model of the trials": Rule(
        "carry-over and habituation",
        ("carry-over and habituation",),
        anew=True,
        options={"drift": False},
    ),
    "Adjusting for global power": Rule(
        "rhythms that rise and fall together",
        ("a lobe task", "an uneven task"),
        {"TRIALS_PER_FACTOR": 10**6},
        anew=True,
    ),
    "The effect must follow bursts": Rule("effort", ("strong effort",), function="_bursts"),
    "Shared bursts need a lead": Rule(
        "rhythms that burst together",
        ("twin rhythms",),
        change=lambda f: replace(f, bursts=f.bursts._replace(shared=False), bursts_are_noise=True),
    ),
    "The direction": Rule("a reversed link", _REVERSED, function="_direction"),
    "The direction under a broad task": Rule(
        "a reversed link", ("a reversed link in a responding lobe",), {"MOVED_AROUND": np.inf}
    ),
    "The effect must not lead": Rule(
        "a reversed signal", ("signals, reversed",), change=lambda f: replace(f, timing=Timing())
    ),
    "The effect must stand out": Rule(
        "a task that changes power everywhere",
        ("a global task", "random experiments"),
        function="_stands_out",
    ),
    "Neighbours need a strong link": Rule(
        "a task that changes a region",
        ("a lobe task", "an uneven task"),
        {"COUPLED_UP_TO": 0.0},
    ),
    "The cause must be transmitted": Rule(
        "a common input", ("signals, a common input",), {"LEAST_PASSED_ON": 0.0}
    ),
    "A copy must grow with the cause": Rule(
        "a direct effect on coherent rhythms",
        ("signals, real rhythms, a direct effect",),
        {"MOST_TRANSMITTED": np.inf},
    ),
    "No muscle": Rule("a real muscle", ("a real muscle",), _BLIND_TO_ARTEFACTS, anew=True),
    "No eye": Rule("a planted eye", ("an eye",), _BLIND_TO_ARTEFACTS, anew=True),
    "No leakage": Rule(
        "leakage from a cause that is given as a time series",
        ("a ready-made cause",),
        change=_without_obstacle("Leakage"),
    ),
    "The distance from the cause": Rule(
        "a patch of cortex", ("a patch, with no effect",), anew=True, options={"min_distance": 0}
    ),
    "Unsynchronised channels": Rule(
        "a delay that comes from the amplifier",
        ("unsynchronised channels", "a strong source, unsynchronised"),
        {"NOTABLE_LAG": np.inf},
        anew=True,
    ),
    "The cause must lie near its coordinates": Rule(
        "a far source that leaks in", ("a place far from the cause",), {"REACH": 0.1}, anew=True
    ),
}

# These are judged again in the null studies of the other benchmarks, by the names of their rows.
_BLENDS = ("no effect", "a direct effect at a shared location", "a direct effect")
_NO_SHARED_PLACE = (*_BLENDS, "a patch", "a strong chain in one participant", "one lobe", "uneven")
STUDY_RULES = {
    "A study's least slope": Rule("a mixture of two sources", _BLENDS, {"LEAST_GROUP_LINK": 0.0}),
    "A study's direction": Rule("a reversed link", ("reversed",), function="_direction"),
    "A study's distance from the cause": Rule(
        "a patch of cortex", ("a patch",), change=_without_obstacle("too near the cause")
    ),
    "The location must be certain": Rule(
        "a location that chance decides", _NO_SHARED_PLACE, change=_without_obstacle("uncertain")
    ),
    "The least slope, the distance and the location together": Rule(
        "all of these",
        _NO_SHARED_PLACE,
        {"LEAST_GROUP_LINK": 0.0},
        _without_obstacle("too near the cause", "uncertain"),
    ),
}


def with_limits(values: dict[str, Any] | None) -> AbstractContextManager[Any]:
    """Give limits other values for a while."""
    return mock.patch.multiple(limits, **values) if values else nullcontext()


def watch(analysis: Analysis, **options: Any) -> tuple[Any, Findings]:
    """Return an analysis's record, and the findings that it judged."""
    watched = mock.Mock(wraps=judge)
    in_session, in_study = (mock.patch.object(m, "judge", watched) for m in (judging, across))
    with in_session, in_study:
        return analysis(**options), watched.call_args.args[0]


def supported_without(
    rules: Mapping[str, Rule], analysis: Analysis, findings: Findings
) -> list[str]:
    """Return the rules without any one of which the chain is supported."""
    return [name for name, rule in rules.items() if _is_supported(rule, analysis, findings)]


def _is_supported(rule: Rule, analysis: Analysis, findings: Findings) -> bool:
    silenced = (
        mock.patch.object(checks, rule.function, return_value=())
        if rule.function
        else nullcontext()
    )
    with with_limits(rule.values), silenced:
        if rule.anew:
            _, findings = watch(analysis, **rule.options or {})
        return judge(rule.change(findings), 0.05).word == SUPPORTED


def judged_study(analysis: Analysis) -> tuple[Any, dict[str, Any]]:
    """Return a study, and what is kept of its verdict, with and without each rule."""
    study, findings = watch(analysis)
    without = supported_without(STUDY_RULES, analysis, findings)
    return study, {"supported": study.supported, "without": without}
