"""Every public analysis, figure, report, save and read, ready to be timed at two sizes."""

import tempfile
from collections.abc import Callable
from functools import cached_property
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd

import mne_merlin as mm

from .mixed import BAND, cap, route, session

SEED = 3000


class Size(NamedTuple):
    """How much data there is."""

    n_channels: int
    n_trials: int
    n_people: int
    n_runs: int  # of a table, with ten rows each


SIZES = {"small": Size(32, 60, 6, 10), "large": Size(128, 180, 12, 1000)}


class Inputs:
    """What the calls take. Each is made when it is first needed, and is not timed."""

    def __init__(self, size: Size) -> None:
        self.size, self._folder = size, tempfile.TemporaryDirectory()

    @cached_property
    def forward(self) -> mne.Forward:
        return mm.template_forward(cap(self.size.n_channels))

    def _simulated(self, seed: int, **options: Any) -> tuple[mne.BaseEpochs, Any]:
        info, n_trials = cap(self.size.n_channels), self.size.n_trials
        return mm.simulate_epochs(
            info, self.forward, *BAND, n_trials=n_trials, duration=2, power=0.3, rng=seed, **options
        )

    @cached_property
    def planted(self) -> tuple[mne.BaseEpochs, Any]:
        return self._simulated(SEED)

    @property
    def given(self) -> tuple[Any, ...]:
        epochs, truth = self.planted
        return epochs, truth.stim, truth.v, *BAND

    @cached_property
    def sessions(self) -> list[dict[str, Any]]:
        places, seeds = self.planted[1].positions, SEED + np.arange(self.size.n_people)
        made = (self._simulated(int(seed), positions=places) for seed in seeds)
        return [{"epochs": epochs, "stim": own.stim, "v": own.v} for epochs, own in made]

    @cached_property
    def with_outcomes(self) -> list[dict[str, Any]]:
        noise = np.random.default_rng(SEED).standard_normal(self.size.n_trials)
        return [each | {"outcome": each["stim"] + noise} for each in self.sessions]

    @cached_property
    def table(self) -> pd.DataFrame:
        rng, rows = np.random.default_rng(SEED), np.arange(10 * self.size.n_runs)
        table = pd.DataFrame({"s": rng.integers(2, size=len(rows)), "run": rows // 10})
        table["m"] = table.s + rng.standard_normal(len(rows))
        return table.assign(y=table.m + rng.standard_normal(len(rows)), who=rows // 25)

    @cached_property
    def evidence(self) -> Any:
        return mm.assess(*self.given, rng=0)

    @cached_property
    def study(self) -> Any:
        return mm.assess_group(self.sessions, self.forward, *BAND)

    @cached_property
    def exploration(self) -> Any:
        return mm.explore(*self.given[:3], BAND, rng=0)

    @cached_property
    def group(self) -> Any:
        return mm.fit_group(self.sessions, *BAND, rng=0)

    @cached_property
    def mixture(self) -> tuple[Any, ...]:
        """The paper's long trials or, as the large size, as many channels as MEG has."""
        return session(*((33, 60, 15000) if self.size == SIZES["small"] else (306, 100, 500)), SEED)

    def saved_and_read(self, record: Any, read: Callable[[Path], Any]) -> Any:
        record.save(path := Path(self._folder.name, "record.h5"), overwrite=True)
        return read(path)


def _drawn(plot: Callable[..., Any], *arguments: Any) -> None:
    fig = plot(*arguments, show=False)
    fig.savefig(BytesIO())
    plt.close(fig)


CALLS: dict[str, Callable[[Inputs], Any]] = {
    "the README's route": lambda i: route(*i.planted, i.forward),
    "template_forward": lambda i: mm.template_forward(i.planted[0].info),
    "fit_epochs": lambda i: mm.fit_epochs(*i.given),
    "fit_epochs, the paper's method": lambda i: mm.fit_epochs(*i.given, method="paper", rng=0),
    "fit_epochs, long trials or 306 channels": lambda i: mm.fit_epochs(*i.mixture),
    "fit_effects": lambda i: mm.fit_effects(*i.given, 2),
    "fit": lambda i: mm.fit(*mm.simulation.paper_data(*i.size[:2], rng=SEED)[:3], rng=0),
    "MERLiN": lambda i: mm.MERLiN(*i.given[2:]).fit_transform(*i.given[:2]),
    "beamformer_scan": lambda i: mm.beamformer_scan(*i.given[:3], i.forward, *BAND),
    "assess": lambda i: mm.assess(*i.given, rng=0),
    "assess, two workers": lambda i: mm.assess(*i.given, rng=0, n_jobs=2),
    "assess, long trials or 306 channels": lambda i: mm.assess(*i.mixture, rng=0),
    "assess_effects": lambda i: mm.assess_effects(*i.given, rng=0),
    "explore": lambda i: mm.explore(*i.given[:3], BAND, rng=0),
    "assess_group": lambda i: mm.assess_group(i.sessions, i.forward, *BAND),
    "assess_group, two workers": lambda i: mm.assess_group(i.sessions, i.forward, *BAND, n_jobs=2),
    "fit_group": lambda i: mm.fit_group(i.sessions, *BAND, rng=0),
    "plan_study": lambda i: mm.plan_study(i.planted[0], *BAND, n_simulations=4, rng=0),
    "mediate": lambda i: mm.mediate(**i.with_outcomes[0], fmin=BAND[0], fmax=BAND[1]),
    "mediate_group": lambda i: mm.mediate_group(i.with_outcomes, *BAND),
    "mediate_table, by run": lambda i: mm.mediate_table(i.table, "s", "m", "y", runs="run"),
    "mediate_table, by person": lambda i: mm.mediate_table(i.table, *"smy", participants="who"),
    "result.to_source": lambda i: i.evidence.result.to_source(i.forward),
    "result.locate": lambda i: i.evidence.result.locate(i.forward),
    "study.test_map": lambda i: i.study.test_map(),
    "plot_source": lambda i: _drawn(mm.plot_source, i.study.to_source(i.forward)),
    "result.plot_pattern": lambda i: _drawn(i.evidence.result.plot_pattern),
    "result.plot_chain": lambda i: _drawn(i.evidence.result.plot_chain),
    "result.plot_profiles": lambda i: _drawn(i.evidence.result.plot_profiles, i.planted[0]),
    "evidence.plot": lambda i: _drawn(i.evidence.plot),
    "evidence.plot_diagram": lambda i: _drawn(i.evidence.plot_diagram),
    "evidence.plot_breadth": lambda i: _drawn(i.evidence.plot_breadth),
    "evidence.plot_power": lambda i: _drawn(i.evidence.plot_power, i.planted[0]),
    "mediation.plot": lambda i: _drawn(i.evidence.mediation.plot),
    "exploration.plot": lambda i: _drawn(i.exploration.plot),
    "study.plot": lambda i: _drawn(i.study.plot),
    "study.plot_patterns": lambda i: _drawn(i.study.plot_patterns),
    "study.plot_power": lambda i: _drawn(i.study.plot_power, i.sessions),
    "group.plot": lambda i: _drawn(i.group.plot, i.forward),
    "evidence.report": lambda i: i.evidence.report(i.forward),
    "exploration.report": lambda i: i.exploration.report(),
    "study.report": lambda i: i.study.report(),
    "group.report": lambda i: i.group.report(),
    "mediation.report": lambda i: i.study.mediation.report(),
    "evidence, saved and read": lambda i: i.saved_and_read(i.evidence, mm.read_evidence),
    "exploration, saved and read": lambda i: i.saved_and_read(i.exploration, mm.read_exploration),
    "study, saved and read": lambda i: i.saved_and_read(i.study, mm.read_study),
    "group, saved and read": lambda i: i.saved_and_read(i.group, mm.read_group),
}
