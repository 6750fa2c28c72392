"""The false claims without each rule, and the verdicts that hang on the limits."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

import mne_merlin as mm
from mne_merlin import limits
from mne_merlin.criteria import SUPPORTED
from mne_merlin.evidence import conclusion
from mne_merlin.rules import checks
from mne_merlin.rules.verdict import judge
from mne_merlin.stats.findings import Findings
from mne_merlin.stats.timing import Timing

from .common import VERDICT_ONLY, rate
from .kinds import KINDS
from .runner import Batch, Benchmark, Output, main

_STEP = 0.2


class Rule(NamedTuple):
    """How a rule is switched off, and where that should show."""

    guards: str
    kinds: tuple[str, ...]
    values: dict[str, Any] | None = None  # of limits
    change: Callable[[Findings], Findings] = lambda findings: findings
    anew: bool = False  # True if it acts before the findings, which then cannot be judged again
    options: dict[str, Any] | None = None
    function: str = ""  # of `checks`, which is silenced


def _without_obstacle(words: str) -> Callable[[Findings], Findings]:
    def change(findings: Findings) -> Findings:
        kept = tuple(each for each in findings.obstacles if words not in each.text)
        return replace(findings, obstacles=kept)

    return change


_REVERSED = ("a reversed link", "a reversed link, 600 trials")
RULES = {
    "The share's bounds": Rule(
        "a direct path, or a relay",
        ("a relay", "strong direct effect and confounder"),
        {"SHARE_BOUNDS": (-np.inf, np.inf), "NEGLIGIBLE_PATH": (-np.inf, np.inf)},
        anew=True,
    ),
    "The model of the design": Rule(
        "a response that lingers and fades",
        ("a response that lingers and fades",),
        {"DESIGN_LEVEL": 0.0},
        anew=True,
    ),
    "The shared fluctuation": Rule(
        "rhythms that rise and fall together",
        ("a lobe task", "an uneven task"),
        {"TRIALS_PER_FACTOR": 10**6},
        anew=True,
    ),
    "The direction": Rule("a reversed link", _REVERSED, function="_direction"),
    "The effect must not lead": Rule(
        "a reversed signal", ("signals, reversed",), change=lambda f: replace(f, timing=Timing())
    ),
    "The effect must stand out": Rule(
        "a task that moves everything", ("a global task",), function="_stands_out"
    ),
    "Neighbours need a strong link": Rule(
        "a task that moves a region", ("a lobe task", "an uneven task"), {"COUPLED_UP_TO": 0.0}
    ),
    "The cause must be passed on": Rule(
        "an unseen sender", ("signals, an unseen source",), {"LEAST_PASSED_ON": 0.0}
    ),
    "A copy must grow with the cause": Rule(
        "a direct effect on coherent rhythms",
        ("signals, real rhythms, a direct effect",),
        {"MOST_TRANSMITTED": np.inf},
    ),
    "Eyes and muscles": Rule(
        "a real muscle", ("a real muscle",), change=_without_obstacle("muscle")
    ),
    "The cause's own tissue": Rule(
        "a patch of cortex", ("a patch, with no effect",), anew=True, options={"min_distance": 0}
    ),
    "Channels out of step": Rule(
        "a source that leads its own field",
        ("channels out of step",),
        {"NOTABLE_LAG": np.inf},
        anew=True,
    ),
    "The cause must lie at its place": Rule(
        "a far source that leaks in", ("a place far from the cause",), {"REACH": 0.1}, anew=True
    ),
}


def _with_limits(values: dict[str, Any] | None) -> AbstractContextManager[Any]:
    return mock.patch.multiple(limits, **values) if values else nullcontext()


def _findings(arguments: dict[str, Any], seed: int) -> Findings:
    with mock.patch.object(conclusion, "judge", wraps=judge) as watched:
        mm.assess(**arguments, **VERDICT_ONLY, rng=seed)
    return watched.call_args.args[0]


def _without(rule: Rule, findings: Findings, arguments: dict[str, Any], seed: int) -> bool:
    silenced = (
        mock.patch.object(checks, rule.function, return_value=())
        if rule.function
        else nullcontext()
    )
    with _with_limits(rule.values), silenced:
        if rule.anew:
            findings = _findings(arguments | (rule.options or {}), seed)
        return judge(rule.change(findings), 0.05).word == SUPPORTED


def every_limit() -> dict[str, Any]:
    """Return the limits by name."""
    return {name: value for name, value in vars(limits).items() if name.isupper()}


def _moved(value: Any, rng: np.random.Generator) -> Any:
    """Move a limit by a fifth, either way: of its distance to 1, if it lies just under that."""
    if isinstance(value, tuple):
        return tuple(_moved(each, rng) for each in value)
    factor = 1 + _STEP * rng.choice([-1, 1])
    if isinstance(value, int):
        return round(factor * value)
    return 1 - factor * (1 - value) if 1 / (1 + _STEP) <= value < 1 else factor * value


def run(name: str, seed: int) -> list[dict]:
    """Assess one data set as it is, with all limits moved, and without each rule that guards it."""
    kind, rng = KINDS[name], np.random.default_rng([seed, list(KINDS).index(name)])
    arguments = kind.make(seed)
    findings = _findings(arguments, seed)
    row = {"kind": name, "chain": kind.chain, "verdict": judge(findings, 0.05).word}
    with _with_limits({key: _moved(value, rng) for key, value in every_limit().items()}):
        row["moved"] = judge(_findings(arguments, seed), 0.05).word
    tried = {key: rule for key, rule in RULES.items() if name in rule.kinds}
    return [row | {key: _without(rule, findings, arguments, seed) for key, rule in tried.items()}]


def _rules(rows: pd.DataFrame) -> pd.DataFrame:
    table = {}
    for name, rule in RULES.items():
        own = rows[rows.kind.isin(rule.kinds)]
        table[name] = (
            rule.guards,
            len(own),
            rate(own.verdict == SUPPORTED),
            rate(own[name].astype(bool)),
        )
    columns = ["guards against", "data sets", "false claims", "without it"]
    return pd.DataFrame.from_dict(table, "index", columns=columns).rename_axis("rule")


def _limits(rows: pd.DataFrame) -> pd.DataFrame:
    before, after = rows.verdict == SUPPORTED, rows.moved == SUPPORTED
    columns = {"supported": before, "with the limits moved": after}
    columns |= {
        "into or out of support": before != after,
        "any change of verdict": rows.verdict != rows.moved,
    }
    truth = rows.chain.map({False: "no chain", True: "a chain"}).rename("truth")
    groups = pd.DataFrame(columns).groupby(truth, sort=False)
    return pd.concat([groups.size().rename("data sets"), groups.agg(rate)], axis=1)


def outputs(seeds: range) -> list[Output]:
    """A kind's weight multiplies its seeds."""
    tasks = [
        (name, seed)
        for name, kind in KINDS.items()
        for seed in range(seeds.start, seeds.start + kind.weight * len(seeds))
    ]
    batches = [Batch(run, tasks)]
    return [Output("rules.md", _rules, batches), Output("rules_limits.md", _limits, batches)]


BENCHMARK = Benchmark(outputs, 30)

if __name__ == "__main__":
    main([BENCHMARK])
