"""Time and memory, as ratios within one run. Leave the machine idle meanwhile."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import mne
import numpy as np
import scipy.fft
import statsmodels.api as sm
from joblib.externals.loky import get_reusable_executor
from mne.decoding import SPoC
from statsmodels.stats.mediation import Mediation

import mne_merlin as mm
from mne_merlin.utils.recent import forget

from . import exploring, groups, schedule
from .calls import SEED, Inputs, Size
from .common import FRESH_SUBJECTS, head
from .mixed import BAND, route, session
from .motor import HAND_AREAS, MOTOR_BAND, motor_session
from .runner import Batch, Benchmark, Output, main
from .scenarios import ALPHA, GAMMA, make_case

Row = tuple[str, str, str]


def _seconds(function: Callable[[], Any]) -> float:
    forget()
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def ratio(first: Callable[[], Any], second: Callable[[], Any], repeats: int = 3) -> float:
    """Return the ratio of two median times, measured in turns after one warm-up of each."""
    times = [_seconds(function) for function in [first, second] * (repeats + 1)]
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
        given = session(n_channels, 60, 15000, placed=True)
        fit, yardstick = partial(mm.fit_epochs, *given), partial(fft_pass, given[0])
        size = f"{n_channels} channels, 15,000 samples"
        yield f"default fit, {size}", f"{ratio(fit, yardstick):.1f} FFT passes", "1.5"
        share = peak_bytes(fit) / given[0].get_data(copy=False).nbytes
        yield f"extra memory, {size}", f"{share:.2f} of the input", "0.5"
        if n_channels == 33:
            passes = ratio(partial(fit, method="paper", rng=0), yardstick)
            yield f"paper's method, {size}", f"{passes:.1f} FFT passes", "14"
    gains = []
    for seed in range(SEED, SEED + 3):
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
    for size in ((64, 60, 640), (306, 100, 500)):
        given = session(*size)
        assess, yardstick = partial(mm.assess, *given, rng=0), partial(fft_pass, given[0])
        label = "{} channels, {} trials, {} samples".format(*size)
        passes = ratio(assess, yardstick, 9 if size[0] == 64 else 1)
        yield f"default assess, {label}", f"{passes:.0f} FFT passes", ""
    share = peak_bytes(partial(mm.fit_epochs, *given)) / given[0].get_data(copy=False).nbytes
    yield f"extra memory of a fit, {label}", f"{share:.2f} of the input", "1"


def usual_size() -> Iterator[Row]:
    """Compare with SPoC, and assess with a fit, on the standard scenario."""
    case = make_case("standard", SEED)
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
    gain = ratio(*(partial(mm.assess, *given, rng=0, n_jobs=count) for count in (2, 1)))
    yield "assess with two workers, the same data", f"{gain:.2f} of the time of one", "1"


def preprocessing() -> Iterator[Row]:
    """Compare the README's route with the usual cleaning of the same motor trials."""
    shares = []
    for subject in FRESH_SUBJECTS[:3]:
        epochs = motor_session(subject, "left")[0]

        def clean(epochs: mne.BaseEpochs = epochs) -> None:
            mne.preprocessing.ICA(20, random_state=0).fit(epochs.copy().filter(1, None))

        place = mne.transforms.apply_trans(head()["mri_head_t"], HAND_AREAS["left"])
        truth = SimpleNamespace(stim={"left": -1, "right": 1}, positions={"cause": place})
        shares.append(ratio(partial(route, epochs, truth, head(), MOTOR_BAND), clean, 2))
    what = "the README's route, 64 channels, 90 motor trials"
    yield what, f"{np.mean(shares):.2f} of MNE's filter and ICA", "0.05"


def five_bands() -> Iterator[Row]:
    """Compare an exploration with the assessment of its right band, and with a larger one."""
    epochs, truth, _ = exploring.session(SEED)
    given, band = (epochs, "stim", truth.v), exploring.BANDS[2]
    explore = partial(mm.explore, *given, GAMMA, rng=0)
    one = partial(mm.assess, *given, *band, cause_band=GAMMA, rng=0)
    calls = ratio(partial(explore, exploring.BANDS), one, 2)
    yield "explore, five bands, 64 channels, 80 trials of 4 s", f"{calls:.1f} assess calls", "3"
    windows = [(start, start + 1.5) for start in np.linspace(0, 2.4, 10)]
    many, few = (partial(explore, exploring.BANDS[2:], each) for each in (windows, windows[:1]))
    yield "explore, ten times the windows", _grown(many, few), "10"


def _grown(large: Callable[[], Any], small: Callable[[], Any]) -> str:
    """Compare one run of each, in which the memory is traced too."""
    small()
    times, peaks = [], []
    for function in (large, small):
        start = time.perf_counter()
        peaks.append(peak_bytes(function))
        times.append(time.perf_counter() - start)
    return f"{times[0] / times[1]:.1f} times the time, {peaks[0] / peaks[1]:.1f} the memory"


def studies() -> Iterator[Row]:
    """Run `assess_group` on participants of the benchmark of groups."""
    rng = np.random.default_rng(SEED)
    places, sessions = groups.mean_places(rng), []
    for index in range(40):
        epochs, truth = groups.participant(places, groups.subject(SEED, index), rng)
        sessions.append((epochs, "stim", truth.v))
    few, dozen, many = (partial(mm.assess_group, sessions[:n], head(), *ALPHA) for n in (4, 12, 40))
    calls = ratio(few, partial(mm.assess, *sessions[0], *ALPHA, rng=0), 2) / 4
    what = "assess_group, per session of 64 channels and 40 trials of 4 s"
    yield what, f"{calls:.1f} assess calls", ""
    yield "assess_group, ten times the participants", _grown(many, few), "10"
    get_reusable_executor().shutdown()  # so that the workers have neither started nor separated
    gain = _seconds(partial(dozen, n_jobs=2)) / _seconds(dozen)
    yield "assess_group of 12, with two new workers", f"{gain:.2f} of the time of one", "0.6"


def tables() -> Iterator[Row]:
    """Run `mediate_table` on 1,000 rows, and on ten times as many."""
    small, large = (Inputs(Size(0, 0, 0, n_runs)).table for n_runs in (100, 1000))
    for what, options in {
        "rows": {},
        "runs": {"runs": "run"},
        "people": {"participants": "who"},
    }.items():
        calls = (partial(mm.mediate_table, each, *"smy", **options) for each in (large, small))
        yield f"mediate_table, ten times the {what}", _grown(*calls), "10"

    def by_statsmodels() -> None:
        models = sm.OLS.from_formula("y ~ s + m", small), sm.OLS.from_formula("m ~ s", small)
        Mediation(*models, "s", "m").fit(n_rep=100)

    share = ratio(partial(mm.mediate_table, small, *"smy"), by_statsmodels, 1)
    yield "mediate_table, 1,000 rows", f"{share:.2f} of statsmodels' Mediation, with 100 draws", "1"


_FIRST_CALL = """
import time, mne, pymanopt, torch
epochs = mne.read_epochs("first-epo.fif", verbose="error")
start = time.perf_counter()
import mne_merlin as mm
mm.fit_epochs(epochs, "stim", [0.04, -0.02, 0.09], 55, 79, verbose="error")
print(time.perf_counter() - start)
"""


def new_process() -> Iterator[Row]:
    """Import the package and fit, once the cap's geometry is on disk."""
    with tempfile.TemporaryDirectory() as folder:
        make_case("standard", SEED).epochs.save(Path(folder, "first-epo.fif"))
        command = [sys.executable, "-W", "ignore", "-c", _FIRST_CALL]
        times = [subprocess.check_output(command, cwd=folder).split()[-1] for _ in range(2)]
    what = "a first fit_epochs, beyond importing MNE, PyTorch and pymanopt"
    yield what, f"{float(times[-1]):.1f} s", "1 s"


def growth() -> Iterator[Row]:
    """Grow 64 channels and 60 trials of 4 s tenfold."""
    base = session(64, 60, 1000)
    for name, larger in (("trials", session(64, 600, 1000)), ("samples", session(64, 60, 10000))):
        for function in (mm.fit_epochs, mm.assess):
            big, small = partial(function, *larger), partial(function, *base)
            yield f"{function.__name__}, ten times the {name}", _grown(big, small), "10"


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
    five_bands,
    studies,
    tables,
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
