"""``python -m benchmarks.unchanged FILE``: show that a change to the code changes no result.

The first run records every number and text of each public analysis in that file, at fixed seeds.
Later runs list the analyses that differ from it, and write what they found beside it. Another
processor rounds differently, so record on the machine that compares.
"""

import hashlib
import io
import json
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import mne
import numpy as np

import mne_merlin as mm

from .calls import Inputs, Size
from .mixed import BAND, cap
from .runner.store import ROOT
from .runner.workers import hush


def analyses(i: Inputs) -> dict[str, Callable[[], Any]]:
    """Return the calls by name. They take every way to give a cause, a target and a design."""
    (epochs, truth), forward, rows = i.planted, i.forward, np.arange(i.size.n_trials)
    cause, effect = truth.positions["cause"], truth.positions["effect"]

    def session(**options: Any) -> tuple[Any, ...]:
        options = {"n_trials": len(rows), "duration": 2, "power": 0.3, "rng": 1} | options
        own, its = mm.simulate_epochs(cap(i.size.n_channels), forward, *BAND, **options)
        return own, its.stim, its.v, *BAND

    def assess(*given: Any, **options: Any) -> mm.Evidence:
        return mm.assess(*(given or i.given), n_bootstrap=3, rng=0, **options)

    def with_cause(v: Any, **options: Any) -> mm.Evidence:
        return assess(epochs, truth.stim, v, *BAND, **options)

    def cancelling() -> Any:
        return mm.make_cause_filter(epochs, forward, cause + 0.008, *BAND, reg=0, adapt=False)

    design = {"runs": rows // 20, "by": np.array(["a", "b"])[rows % 2], "covariates": np.sin(rows)}
    broken = [*i.sessions, (epochs[:3], "stim", truth.v)]
    calls: dict[str, Callable[[], Any]] = {
        "fit": lambda: mm.fit(*mm.simulation.paper_data(5, 80, rng=0)[:3], rng=0),
        "fit_effects": lambda: mm.fit_effects(*i.given, objective="bp+"),
        "the paper's method": lambda: assess(method="paper", n_starts=2, max_iter=20),
        "MERLiN": lambda: mm.MERLiN(*i.given[2:]).fit(*i.given[:2]).results_,
        "beamformer_scan": lambda: mm.beamformer_scan(*i.given[:3], forward, *BAND).table,
        "assess": assess,
        "a design": lambda: assess(**design, forward=forward),
        "no order, no distance": lambda: assess(drift=False, min_distance=0),
        "a curve": lambda: assess(objective="nlbp"),
        "no link": lambda: assess(*session(link="none")),
        "a direct effect": lambda: assess(*session(slope=0, bypass=1)),
        "a reversed link": lambda: assess(*session(link="reversed")),
        "a signal": lambda: assess(*session(link="signal")),
        "few trials": lambda: assess(*session(n_trials=20)),
        "no response": lambda: assess(epochs, rows % 2, truth.v, *BAND),
        "a replaced beamformer": lambda: with_cause(cancelling()),
        "a region": lambda: with_cause(mm.CauseRegion(forward, cause)),
        "a position": lambda: with_cause(cause),
        "values": lambda: with_cause(None, cause=truth.levels["cause"]),
        "a target": lambda: assess(target=effect),
        "a vacant target": lambda: assess(target=forward["source_rr"][7]),
        "a result as target": lambda: assess(
            *session(positions=truth.positions), target=i.evidence
        ),
        "assess_effects": lambda: mm.assess_effects(*i.given, n_bootstrap=2, rng=0),
        "explore": lambda: mm.explore(*i.given[:3], BAND, [(8, 13), BAND], n_bootstrap=2, rng=0),
        "assess_group": lambda: mm.assess_group(broken, forward, *BAND, by=[*"aabba"]),
        "a study's target": lambda: mm.assess_group(i.sessions, forward, *BAND, target=effect),
        "fit_group": lambda: mm.fit_group(broken[2:], *BAND, rng=0),
        "mediate": lambda: mm.mediate(*i.given[:3], truth.levels["effect"], *BAND, **design),
        "mediate_group": lambda: mm.mediate_group(i.with_outcomes, *BAND),
        "mediate_table": lambda: mm.mediate_table(i.table, *"smy", participants="who"),
        "plan_study": lambda: mm.plan_study(
            epochs, *BAND, n_trials=40, n_participants=(1, 3), n_simulations=4, rng=0
        ),
    }
    for path in sorted((ROOT / "tests" / "fixtures").glob("*.h5")):
        calls[path.name] = lambda path=path: getattr(mm, f"read_{path.name.split('-')[0]}")(path)
    return calls


def _described(found: Any) -> list[str]:
    """Return its texts, and all that it saves."""
    if isinstance(found, list):
        return [line for each in found for line in _described(each)]
    if not hasattr(found, "summary"):
        return found.to_csv().splitlines()
    lines = f"{found}\n{found.summary(full=True)}".splitlines()
    lines += found.methods().split(". ") if hasattr(found, "methods") else []
    if not hasattr(found, "save"):
        return lines
    with tempfile.TemporaryDirectory() as folder:
        found.save(path := Path(folder, "record.h5"))
        content = io.BytesIO(path.read_bytes())
    with h5py.File(content) as file:
        for name, array in sorted(file["mne_merlin"].items()):
            if name == "key_json":
                values = json.loads(array[()].tobytes())
                lines += json.dumps(values, indent=0, sort_keys=True).splitlines()
            else:  # a FIF file holds the time of its writing
                data = b"" if name.endswith(".fif") else array[()].tobytes()
                lines.append(f"{name} {array.shape} {hashlib.sha256(data).hexdigest()}")
    return lines


def record() -> dict[str, list[str]]:
    """Run every analysis."""
    hush()
    recorded = {}
    for name, call in analyses(Inputs(Size(32, 60, 4, 10))).items():
        with warnings.catch_warnings(record=True) as caught, mne.use_log_level("error"):
            warnings.simplefilter("always", mm.MerlinWarning)
            recorded[name] = _described(call())
        recorded[name] += [str(each.message) for each in caught]
    return recorded


def main(path: Path) -> int:
    """Record or compare, and return the exit status."""
    now = record()
    if not path.exists():
        path.write_text(json.dumps(now, indent=0), "utf-8")
        return 0
    before = json.loads(path.read_text("utf-8"))
    path.with_suffix(".new").write_text(json.dumps(now, indent=0), "utf-8")
    changed = [name for name in before if now.get(name) != before[name]]
    print(f"{len(before) - len(changed)} of {len(before)} are unchanged.", *changed, sep="\n")
    return int(bool(changed))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
