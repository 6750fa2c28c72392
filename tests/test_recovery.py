"""The default method, against planted sources."""

import random

import mne
import numpy as np
import pytest
import threadpoolctl
import torch

import mne_merlin as mm


def fit(epochs, truth, **options):
    return mm.fit_epochs(epochs, truth.stim, truth.v, 20, 45, **options)


def test_recovers_the_effect(result, truth):
    assert truth.similarity(result.pattern) > 0.98
    assert truth.similarity(result.cause_pattern, "cause") > 0.95
    assert np.corrcoef(result.effect, truth.levels["effect"])[0, 1] > 0.9
    assert result.converged


def test_conventions(result, epochs, truth):
    assert np.linalg.norm(result.filter) == pytest.approx(1)
    assert result.pattern.max() == np.abs(result.pattern).max()
    np.testing.assert_allclose(
        result.stim, (truth.stim - truth.stim.mean()) / truth.stim.std(ddof=1)
    )
    data = np.hstack(
        list(epochs.filter(20, 45, l_trans_bandwidth=1, h_trans_bandwidth=1).get_data())
    )
    haufe = np.cov(data) @ result.filter
    np.testing.assert_allclose(result.pattern, haufe, atol=0.1 * haufe.max())
    expected = np.corrcoef(result.cause, result.effect)[0, 1]
    assert result.correlations["cause_effect"] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
def test_succeeds_where_the_paper_returns_the_cause(plant):
    epochs, truth = plant(3, n_trials=150)
    paper = fit(epochs, truth, method="paper", n_starts=5, max_iter=100, rng=0)
    assert truth.similarity(paper.pattern, "cause") > truth.similarity(paper.pattern)
    assert paper.correlations["cause_effect"] > 0.8
    assert truth.similarity(fit(epochs, truth).pattern) > 0.95


@pytest.mark.filterwarnings("ignore:The stimulus hardly")
@pytest.mark.parametrize(
    "options", [{"direct": 3}, {"power": 0.02}, {"artefacts": 0.1}, {"n_trials": 30}], ids=str
)
def test_hard_scenarios(plant, options):
    epochs, truth = plant(1, **options)
    assert truth.similarity(fit(epochs, truth).pattern) > 0.9


@pytest.mark.filterwarnings("ignore:.*mains")
def test_real_background_with_more_channels_than_trials(motor):
    forward = mm.template_forward(motor.info, spacing="ico3")
    epochs, truth = mm.simulate_epochs(motor, forward, 55, 79, rng=5)
    assert len(epochs) < len(epochs.ch_names)
    assert truth.similarity(mm.fit_epochs(epochs, "stim", truth.v, 55, 79).pattern) > 0.9


@pytest.mark.parametrize(
    ("gain", "noise", "n_times"), [(0.25, 0.3, 4096), (1, 0.3, 512), (1, 0, 512), (0.5, 1, 64)]
)
def test_stationary_background_at_any_strength_and_length(gain, noise, n_times):
    rng = np.random.default_rng(0)
    levels, stim, _, _ = mm.simulation.paper_data(4, 60, 0.7, 0.7, mixing="identity", rng=rng)
    mixing = rng.standard_normal((32, 4)) / 5
    amplitudes = np.exp(gain * (levels - levels.mean(axis=0)))[:, :, None]
    data = mixing @ (amplitudes * rng.standard_normal((60, 4, n_times)))
    data += noise * rng.standard_normal(data.shape)
    epochs = mne.EpochsArray(data, mne.create_info(32, 128.0, "eeg"))
    found = mm.fit_epochs(epochs, stim, np.linalg.pinv(mixing)[0], 20, 45)
    assert abs(np.corrcoef(found.pattern, mixing[:, 1])[0, 1]) > 0.95


def test_mixed_sensor_types(meeg):
    epochs, truth, _ = meeg
    assert truth.similarity(fit(epochs, truth).pattern) > 0.95


def test_bp_plus_finds_a_lagged_source_whose_power_hardly_follows(plant):
    epochs, truth = plant(2, coherence=0.5, noise=3.0)
    found = fit(epochs, truth, objective="bp+")
    assert truth.similarity(found.pattern) > 0.9
    assert abs(found.imaginary_coherency) > 0.15


def test_imaginary_coherency_is_mne_s(plant):
    epochs, truth = plant(coherence=0.6)
    found = fit(epochs, truth)
    signals = np.stack([truth.v, found.filter]) @ epochs.get_data()
    csd = mne.time_frequency.csd_array_fourier(signals, 128, fmin=20, fmax=45).mean().get_data()
    expected = (csd[0, 1] / np.sqrt(csd[0, 0] * csd[1, 1])).imag
    assert abs(found.imaginary_coherency) == pytest.approx(abs(expected), abs=0.03)
    lag_sign = np.sign(
        found.filter @ truth.patterns["effect"] * (truth.v @ truth.patterns["cause"])
    )
    assert found.imaginary_coherency * lag_sign > 0.3


def test_search_picks_limit_the_filter_only(epochs, truth):
    found = fit(epochs, truth, search_picks=epochs.ch_names[::2])
    assert not found.filter[1::2].any()
    assert truth.similarity(found.pattern) > 0.9


def test_cause_pattern_is_nulled(epochs, truth):
    pattern = truth.patterns["cause"]
    found = fit(epochs, truth, cause_pattern=pattern)
    assert abs(found.filter @ pattern) < 1e-8 * np.linalg.norm(pattern)
    assert truth.similarity(found.pattern) > 0.9


def test_time_window_is_a_crop(epochs, truth):
    window = fit(epochs, truth, tmin=0.5, tmax=3)
    np.testing.assert_allclose(window.effect, fit(epochs.crop(0.5, 3), truth).effect)


def test_is_deterministic_and_leaves_no_trace(epochs, truth, result):
    def state():
        pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        seeds = np.random.get_state()[1].tolist(), torch.get_rng_state().tolist(), random.getstate()  # noqa: NPY002
        modes = torch.get_num_threads(), torch.get_default_dtype(), torch.is_grad_enabled()
        return (
            pools,
            seeds,
            modes,
            mne.utils.logger.level,
            epochs.get_data().tobytes(),
            repr(epochs.info),
        )

    before, v = state(), truth.v.copy()
    with torch.no_grad():
        again = fit(epochs, truth, rng=99, verbose="error")
    mm.fit(*mm.simulation.paper_data(rng=0)[:3], n_starts=1)
    mm.assess(epochs, truth.stim, truth.v, 20, 45, n_bootstrap=0)
    assert state() == before
    np.testing.assert_array_equal(truth.v, v)
    np.testing.assert_array_equal(again.filter, result.filter)
