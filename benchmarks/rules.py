"""The false claims without each rule, and the verdicts that hang on the limits."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import mne_merlin as mm
from mne_merlin import limits
from mne_merlin.utils.terms import SUPPORTED

from . import broad, groups, signals
from .common import VERDICT_ONLY, rate
from .kinds import KINDS
from .runner import Batch, Benchmark, Output, main
from .switches import SESSION_RULES, STUDY_RULES, Rule, supported_without, watch, with_limits

_STEP = 0.2


def every_limit() -> dict[str, Any]:
    """Return the limits by name."""
    return {name: value for name, value in vars(limits).items() if name.isupper()}


def _moved(value: Any, rng: np.random.Generator) -> Any:
    """Move a limit by a fifth, either way: of its distance to 1, if it lies just under that."""
    if isinstance(value, tuple):
        return tuple(_moved(each, rng) for each in value)
    factor = 1 + _STEP * int(rng.choice([-1, 1]))
    if isinstance(value, int):
        return round(factor * value)
    return 1 - factor * (1 - value) if 1 / (1 + _STEP) <= value < 1 else factor * value


def run(name: str, seed: int) -> list[dict]:
    """Assess one data set as it is, with all limits moved, and without each rule that guards it."""
    kind, rng = KINDS[name], np.random.default_rng([seed, list(KINDS).index(name)])
    analysis = partial(mm.assess, **kind.make(seed), **VERDICT_ONLY, rng=seed)
    evidence, findings = watch(analysis)
    with with_limits({key: _moved(value, rng) for key, value in every_limit().items()}):
        moved = analysis().verdict
    tried = {key: rule for key, rule in SESSION_RULES.items() if name in rule.kinds}
    row = {"row": name, "chain": kind.chain, "verdict": evidence.verdict, "moved": moved}
    without = supported_without(tried, analysis, findings)
    return [row | {"supported": evidence.supported, "without": without}]


def _rule(name: str, rule: Rule, rows: pd.DataFrame) -> dict[str, Any]:
    own = rows[rows.row.isin(rule.kinds)]
    return {
        "rule": name,
        "guards against": rule.guards,
        "data sets": len(own),
        "false claims": rate(own.supported),
        "without it": rate([name in each for each in own.without]),
    }


def _rules(sessions: pd.DataFrame, *studies: pd.DataFrame) -> pd.DataFrame:
    """Of nested studies, only the largest counts."""
    every = pd.concat(studies)
    largest = every[every.column.isna() | (every.column == f"{broad.GROUP_SIZES[-1]} people")]
    table = [_rule(*each, sessions) for each in SESSION_RULES.items()]
    table += [_rule(*each, largest) for each in STUDY_RULES.items()]
    return pd.DataFrame(table).set_index("rule")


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


def _published(benchmark: Benchmark, file: str, seeds: range) -> Batch:
    """Return another benchmark's data sets, which move and shrink with these seeds."""
    first = benchmark.first_seed if seeds.start == BENCHMARK.first_seed else seeds.start
    own = range(first, first + benchmark.n_seeds * len(seeds) // BENCHMARK.n_seeds)
    return next(each.batches[0] for each in benchmark.outputs(own) if each.file == file)


def outputs(seeds: range) -> list[Output]:
    """A kind's weight multiplies its seeds."""
    tasks = [
        (name, seed)
        for name, kind in KINDS.items()
        for seed in range(seeds.start, seeds.start + kind.weight * len(seeds))
    ]
    tables = {groups: "groups_nulls.md", signals: "signals_groups.md", broad: "broad_groups.md"}
    studies = [_published(module.BENCHMARK, file, seeds) for module, file in tables.items()]
    return [
        Output("rules_limits.md", _limits, [Batch(run, tasks)]),
        Output("rules_off.md", _rules, [Batch(run, tasks), *studies]),
    ]


BENCHMARK = Benchmark(outputs, 20)

if __name__ == "__main__":
    main([BENCHMARK])
