"""Sources that share one waveform so closely that a blind separation cannot split them."""

import numpy as np
import pytest

import mne_merlin as mm
from benchmarks.filters import lcmv

pytestmark = pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
QUICK = {"n_bootstrap": 0, "n_folds": 0, "rng": 0}
PLACES = {"cause": (0.03, -0.04, 0.1), "effect": (-0.045, 0.04, 0.08)}


def pair_of(info, forward, band, waveforms, seed):
    """Plant two waveforms, which ``waveforms`` makes of each trial's stimulus."""

    def sources(table, times, rng):
        return dict(zip(PLACES, waveforms(np.sign(table[["cause"]].to_numpy()), times, rng)))

    fixed = {"n_trials": 100, "duration": 2.0, "power": 0.4, "stimulus": 1e3, "depth": 0.0}
    return mm.simulate_epochs(
        info, forward, *band, sources=sources, positions=PLACES, rng=seed, **fixed
    )


def resonance(rng, shape, centre, width):
    frequencies = np.fft.fftfreq(shape[1], 1 / 128)
    noise = rng.standard_normal((*shape, 2)) @ [1, 1j]
    signal = np.fft.ifft(noise * (frequencies > 0) / (1 + 1j * (frequencies - centre) / width))
    return signal / signal.std()


@pytest.mark.parametrize("route", ["make_cause_filter", "make_lcmv"])
@pytest.mark.parametrize(("centre", "band", "lag"), [(20, (15, 26), 1), (7, (4, 10), 2)])
def test_a_cause_is_not_cancelled_by_its_own_copy(info, forward, route, centre, band, lag):
    def waveforms(stim, times, rng):
        cause, own = (resonance(rng, (len(stim), len(times)), centre, 2).real for _ in range(2))
        cause *= np.exp(0.3 * stim + 0.25 * rng.standard_normal(stim.shape))
        return cause, 0.95 * np.roll(cause, lag, axis=1) + 0.3 * own

    epochs, truth = pair_of(info, forward, band, waveforms, centre)
    epochs.set_eeg_reference(projection=True, verbose="error")
    where = truth.positions["cause"]
    if route == "make_lcmv":
        v = lcmv(epochs, forward, where, band)
    else:
        v = mm.make_cause_filter(epochs, forward, where, *band)
    found = mm.assess(epochs, "stim", v, *band, **QUICK)
    assert np.corrcoef(found.result.cause, np.log(truth.waveforms["cause"].var(1)))[0, 1] > 0.85
    assert truth.similarity(found.result.pattern) > 0.9
    assert "not found at its place" not in " ".join(found.reasons)
    assert found.timing.leader == "cause"


@pytest.mark.parametrize("lag", [2, 4, 9])  # the last wraps round, to look like a lead
def test_steady_oscillators_are_split_and_their_phase_names_no_wrong_leader(info, forward, lag):
    def waveforms(stim, times, rng):
        shape = len(stim), len(times) + lag
        cause, own = (np.cos(np.angle(resonance(rng, shape, 11, 0.1))) for _ in range(2))
        cause *= np.exp(0.15 * stim + 0.05 * rng.standard_normal(stim.shape))
        return cause[:, lag:], 0.95 * cause[:, :-lag] + 0.3 * own[:, lag:]

    epochs, truth = pair_of(info, forward, (8, 14), waveforms, lag)
    v = mm.make_cause_filter(epochs, forward, truth.positions["cause"], 8, 14)
    found = mm.assess(epochs, "stim", v, 8, 14, **QUICK)
    assert truth.similarity(found.result.pattern) > 0.9
    assert found.verdict != "not supported"
    assert found.timing.leader != "effect"


@pytest.mark.parametrize("linked", [True, False])
def test_two_sources_that_follow_one_flicker(info, forward, linked):
    def waveforms(stim, times, rng):
        first, own = (
            0.3 * stim + 0.25 * rng.standard_normal(stim.shape),
            rng.normal(size=stim.shape),
        )
        second = first + 0.12 * own if linked else 0.3 * stim + 0.25 * own
        return [
            np.exp(level) * np.cos(2 * np.pi * 12 * (times - lag))
            + 0.3 * rng.standard_normal((len(stim), len(times)))
            for level, lag in [(first, 0), (second, 0.012)]
        ]

    epochs, truth = pair_of(info, forward, (10, 14), waveforms, 0)
    found = mm.assess(epochs, "stim", truth.v, 10, 14, **QUICK)
    assert truth.similarity(found.result.pattern) > 0.9
    assert found.supported == linked
