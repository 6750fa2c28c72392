"""Time and memory, as ratios within one run. Leave the machine idle meanwhile."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
import scipy.fft
from mne.decoding import SPoC

import mne_merlin as mm
from mne_merlin.head import geometry
from mne_merlin.head.geometry import cached_geometry
from mne_merlin.sources.separation import forget

from . import exploring, groups, schedule
from .common import head
from .mixed import BAND, cap, route, session
from .runner import Batch, Benchmark, Output, main
from .scenarios import ALPHA, GAMMA, make_case

Row = tuple[str, str, str]


def ratio(first: Callable[[], Any], second: Callable[[], Any], repeats: int = 5) -> float:
    """Return the ratio of two median times, measured in turns after one warm-up of each."""
    times = []
    for function in [first, second] * (repeats + 1):
        forget()
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return float(np.median(times[2::2]) / np.median(times[3::2]))


def peak_bytes(function: Callable[[], Any]) -> int:
    """Return the most memory that a call's arrays take at once."""
    forget()
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def fft_pass(epochs: mne.BaseEpochs) -> None:
    """The yardstick."""
    for trial in epochs.get_data(copy=False):
        scipy.fft.rfft(trial, workers=1)


def paper_size() -> Iterator[Row]:
    """Fit sessions of 60 trials of 60 s."""
    for n_channels in (33, 121):
        for n_times in (15000, 15001):
            given = session(n_channels, 60, n_times)
            fit, yardstick = partial(mm.fit_epochs, *given), partial(fft_pass, given[0])
            size = f"{n_channels} channels, {n_times:,} samples"
            yield f"default fit, {size}", f"{ratio(fit, yardstick):.2f} FFT passes", "2"
            if n_times == 15000:
                share = peak_bytes(fit) / given[0].get_data(copy=False).nbytes
                yield f"extra memory, {size}", f"{share:.2f} of the input", "0.5"
                placed = partial(mm.fit_epochs, *session(n_channels, 60, n_times, placed=True))
                passes = ratio(placed, yardstick)
                yield f"with electrode positions, {size}", f"{passes:.2f} FFT passes", "2"
            if n_channels == 33:
                paper = partial(fit, method="paper", rng=0)
                yield (
                    f"paper's method, {size}",
                    f"{ratio(paper, yardstick, 3):.1f} FFT passes",
                    "14",
                )
    gains = []
    for seed in range(3):
        given = session(33, 60, 15000, seed)
        found = mm.fit_epochs(*given, method="paper", rng=seed).value
        gains.append(found / schedule.authors_optimum(*given, seed))
    yield (
        "its optimum, lowest of 3 data sets",
        f"{min(gains):.3g} of the authors' schedule's",
        "1 or more",
    )


def high_density() -> Iterator[Row]:
    """Run the default assessment, with its 25 resamples."""
    for size in ((64, 60, 640), (128, 300, 500), (306, 100, 500)):
        given = session(*size)
        assess, yardstick = partial(mm.assess, *given, rng=0), partial(fft_pass, given[0])
        label = "{} channels, {} trials, {} samples".format(*size)
        passes = ratio(assess, yardstick, 9 if size[0] == 64 else 1)
        yield f"default assess, {label}", f"{passes:.0f} FFT passes", ""
    share = peak_bytes(partial(mm.fit_epochs, *given)) / given[0].get_data(copy=False).nbytes
    yield f"extra memory of a fit, {label}", f"{share:.2f} of the input", "1"


def usual_size() -> Iterator[Row]:
    """Compare with SPoC, and assess with a fit, on the standard scenario."""
    case = make_case("standard", 1000)
    given = case.epochs, "stim", case.v, *case.band
    fit = partial(mm.fit_epochs, *given)

    def spoc() -> None:
        data = case.epochs.copy().filter(*case.band, h_trans_bandwidth=0.9).get_data(copy=False)
        SPoC(reg=1e-6, rank="full").fit(data, np.log((case.v @ data).var(axis=1)))

    yield (
        "default fit, 64 channels, 60 trials of 4 s",
        f"{ratio(fit, spoc):.2f} of filter and SPoC",
        "1",
    )
    yield (
        "default assess, the same data",
        f"{ratio(partial(mm.assess, *given), fit):.1f} fits",
        "30",
    )
    long_run = partial(mm.assess, *given, n_bootstrap=400, rng=0)
    gain = ratio(partial(long_run, n_jobs=1), partial(long_run, n_jobs=2), 1)
    yield "assess with 400 refits, two workers", f"{gain:.2f} times one's speed", "1.6 or more"


def preprocessing() -> Iterator[Row]:
    """Compare the README's route with the usual cleaning of the same data."""
    case = make_case("standard", 1000)

    def clean() -> None:
        ica = mne.preprocessing.ICA(n_components=20, random_state=0)
        ica.fit(case.epochs.copy().filter(1, None))

    share = ratio(partial(route, case.epochs, case.truth, case.forward, case.band), clean)
    yield "the README's route, the same data", f"{share:.2f} of MNE's filter and ICA", ""


def adapting() -> Iterator[Row]:
    """Compare a beamformer that is adapted to the source at its place with one that is not."""
    case = make_case("standard", 1000)
    place = case.truth.positions["cause"]
    v = mm.make_cause_filter(case.epochs, case.forward, place, *case.band, adapt=False)
    for function in (mm.fit_epochs, mm.assess):
        call = partial(function, case.epochs, "stim", v, *case.band, rng=0)
        cost = ratio(call, partial(call, adapt=False))
        what = f"{function.__name__} with a beamformer, the same data"
        yield what, f"{cost:.1f} times the time with adapt=False", ""


def five_bands() -> Iterator[Row]:
    """Compare an exploration with the assessment of its right band, on three data sets."""
    ratios = []
    for seed in range(1000, 1003):
        epochs, truth, _ = exploring.session(seed)
        given, band = (epochs, "stim", truth.v), exploring.BANDS[2]
        explore = partial(mm.explore, *given, GAMMA, exploring.BANDS, rng=0)
        ratios.append(ratio(explore, partial(mm.assess, *given, *band, cause_band=GAMMA, rng=0)))
    measured = (
        f"{np.mean(ratios):.1f} default assess calls ({min(ratios):.1f} to {max(ratios):.1f})"
    )
    yield "explore, five bands, 64 channels, 80 trials of 4 s", measured, "3"


def studies() -> Iterator[Row]:
    """Run `assess_group` on 10 participants of the benchmark of groups, and on 100."""
    rng = np.random.default_rng(1000)
    places, sessions = groups.mean_places(rng), []
    for index in range(10 * groups.N_PARTICIPANTS):
        epochs, truth = groups.participant(places, groups.subject(1000, index), rng)
        sessions.append((epochs, "stim", truth.v))
    few, many = (
        partial(mm.assess_group, each, head(), *ALPHA)
        for each in (sessions[: groups.N_PARTICIPANTS], sessions)
    )
    calls = ratio(few, partial(mm.assess, *sessions[0], *ALPHA, rng=0), 3) / groups.N_PARTICIPANTS
    passes = ratio(few, partial(fft_pass, sessions[0][0]), 3) / groups.N_PARTICIPANTS
    measured = f"{passes:.0f} FFT passes, or {calls:.1f} default assess calls"
    yield "assess_group, per session of 64 channels and 40 trials of 4 s", measured, ""
    yield (
        "assess_group, ten times the participants",
        f"{ratio(many, few, 1):.1f} times the time",
        "10",
    )


def new_process() -> Iterator[Row]:
    """Get a cap's geometry as a new process does: from disk, or by building it."""
    info = cap(64)
    build, layout = partial(geometry.build, info), geometry.layout(info)
    share = ratio(partial(cached_geometry, layout, build), build, 3)
    yield "a cap's dipole grid, from disk", f"{share:.3f} of the time to build it", ""


def growth() -> Iterator[Row]:
    """Grow 64 channels and 60 trials of 4 s tenfold."""
    base = session(64, 60, 1000)
    for name, larger in (("trials", session(64, 600, 1000)), ("samples", session(64, 60, 10000))):
        for function in (mm.fit_epochs, mm.assess):
            big, small = partial(function, *larger), partial(function, *base)
            time_ratio, memory = ratio(big, small, 1), peak_bytes(big) / peak_bytes(small)
            measured = f"{time_ratio:.1f} times the time, {memory:.1f} the memory"
            yield f"{function.__name__}, ten times the {name}", measured, "10"
    given = session(306, 1000, 250)
    fit = partial(mm.fit_epochs, *given)
    slower = ratio(fit, partial(mm.fit_epochs, *session(306, 100, 250)), 1)
    measured = f"{peak_bytes(fit) / 1e9:.1f} GB, {slower:.1f} times as long as 100 trials"
    yield "default fit, 306 channels, 1,000 trials of 1 s", measured, "works"


def streaming() -> Iterator[Row]:
    """Fit ten times the paper's session from disk, in a process with a memory cap."""
    epochs, stim, v, *_ = session(33, 600, 15000)
    size, effect = epochs.get_data(copy=False).nbytes, mm.fit_epochs(epochs, stim, v, *BAND).effect
    with tempfile.TemporaryDirectory() as folder:
        epochs.save(Path(folder, "long-epo.fif"), fmt="double")
        np.savez(Path(folder, "given.npz"), stim=stim, v=v, effect=effect)
        subprocess.run(
            [sys.executable, "-m", "benchmarks.capped", folder, str(size // 2)], check=True
        )
    yield (
        f"a recording of {size / 1e9:.1f} GB, from disk",
        "fits under a cap of half its size",
        "works",
    )


PARTS = (
    paper_size,
    high_density,
    usual_size,
    preprocessing,
    adapting,
    five_bands,
    studies,
    new_process,
    growth,
    streaming,
)


def measure(name: str) -> list[dict]:
    """Run one part."""
    part = next(each for each in PARTS if each.__name__ == name)
    return [dict(zip(("what", "measured", "target"), row)) for row in part()]


def outputs(seeds: range) -> list[Output]:
    """The data sets are fixed."""
    batch = Batch(measure, [(part.__name__,) for part in PARTS], alone=True)
    return [Output("speed.md", lambda rows: rows.set_index("what"), [batch])]


BENCHMARK = Benchmark(outputs, 1)

if __name__ == "__main__":
    main([BENCHMARK])
