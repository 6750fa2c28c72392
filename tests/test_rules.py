"""The parts of a verdict, on numbers whose truth is known."""

from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

import mne_merlin as mm
from mne_merlin.signals.spectra import Band
from mne_merlin.sources.cause import Cause
from mne_merlin.stats.bursts import Bursts
from mne_merlin.stats.chain import HALVES, NEARBY, halves_given_cause, response_order
from mne_merlin.stats.paths import Quantity
from mne_merlin.stats.randomisation import sequence_faults
from mne_merlin.stats.share import Ratio, Reliabilities, Reliability, reliabilities, screen_off
from mne_merlin.verdict import sentences
from mne_merlin.verdict.findings import Findings, Scope
from mne_merlin.verdict.rules import judge


def screen(share, error=0.05, measurement=1.0, split_half=1.0, bursts=False):
    reliable = Reliabilities(Reliability(measurement, 0), Reliability(split_half, 0))
    return screen_off(Ratio(share, 1, error**2, 0, 0, 100), reliable, 0.05, bursts)


def test_a_groups_share_test_is_a_paired_t_test():
    rng = np.random.default_rng(0)
    total = 1 + 0.3 * rng.normal(size=12)
    mediated = 0.7 * total + 0.3 * rng.normal(size=12)
    cov = np.cov(mediated, total) / 12
    ratio = Ratio(mediated.mean(), total.mean(), *cov.flat[[0, 3, 1]], 11, held_out=True)
    expected = scipy.stats.ttest_rel(mediated, 0.5 * total, alternative="greater")
    assert ratio.bounded(0.05).p == pytest.approx(expected.pvalue)


@settings(max_examples=300)
@given(st.floats(-3, 3), st.floats(-1, 1), st.floats(0.01, 1), st.floats(0.01, 1))
def test_no_reason_contradicts_its_interval(mediated, total, first_error, second_error):
    ratio = Ratio(mediated, total, first_error**2, second_error**2, 0, 30)
    exact = Reliabilities(Reliability(1, 0), Reliability(1, 0))
    found = screen_off(ratio, exact, 0.05, False)
    low, high = found.share.low, found.share.high
    assert low <= high
    if found.share.p <= 0.05:
        assert 0.5 <= low <= high <= 2
    if found.direct_path:
        assert high < 0.8 or low > 1.5
        claim = "does not mediate" in sentences.direct_path(found, Scope.of_trials(40))
        assert claim == (high < 0.5 or low > 2)


@pytest.mark.parametrize(("slope", "word"), [(0.2, "inconclusive"), (-0.4, "supported")])
def test_no_number_of_participants_supports_a_link_that_a_mixture_could_give(slope, word):
    study = mm.read_study(Path(__file__).parent / "fixtures" / "study-v3.h5")
    table = {name: Quantity(**row) for name, row in study.numbers.items()}
    table["standardised_link"] = Quantity(slope, slope - 0.01, slope + 0.01, 1e-9)
    verdict = judge(Findings(table, screen(1.0), Scope.of_participants(500), mm.Timing()), 0.05)
    assert verdict.word == word
    assert ("mixture" in verdict.reasons[0]) == (word == "inconclusive")


@pytest.mark.parametrize(
    ("nearby", "p_halves", "word"),
    [(0.1, 0.4, "supported"), (0.4, 0.4, "inconclusive"), (0.4, 0.08, "supported")],
)
def test_where_the_surroundings_respond_the_halves_must_point_forwards(nearby, p_halves, word):
    saved = mm.read_evidence(Path(__file__).parent / "fixtures" / "evidence-v5.h5")
    table = {name: Quantity(**row) for name, row in saved.numbers.items()}
    table["stim_cause_minus_stim_effect"] = Quantity(0.2, 0.1, 0.3, 1e-6)
    table |= {NEARBY: Quantity(nearby), HALVES: Quantity(0.1, -0.1, 0.3, p_halves)}
    findings = Findings(table, screen(1.0), Scope.of_trials(60), mm.Timing(), Bursts(Quantity(1.0)))
    verdict = judge(findings, 0.05)
    assert verdict.word == word
    assert ("may be reversed" in verdict.reasons[0]) == (word == "inconclusive")


def test_only_measurement_noise_is_corrected_for_by_default():
    assert not screen(0.95, measurement=0.8).corrected
    noisy = screen(0.55, measurement=0.6, split_half=0.6)
    assert noisy.share.estimate == pytest.approx(0.55 / 0.6)
    assert "uncorrected 0.55" in sentences.screens_off(noisy, Scope.of_trials(100))
    bursting = screen(0.4, measurement=0.9, split_half=0.4)
    assert bursting.share.p > 0.05
    assert bursting.with_bursts.estimate == pytest.approx(1)
    assert screen(0.4, measurement=0.9, split_half=0.4, bursts=True).share.p < 0.05


@pytest.mark.parametrize("bursts", [0.0, 0.3])
def test_measurement_noise_is_what_a_stationary_signal_has(bursts):
    rng, n_trials, n_bins = np.random.default_rng(0), 4000, 40
    gains = 0.2 * rng.normal(size=(n_trials, 1)) + bursts * rng.normal(size=(n_trials, 2))
    samples = rng.normal(size=(n_trials, n_bins, 2)) @ [1, 1j]
    spectra = np.fft.fft(samples * np.exp(gains).repeat(n_bins // 2, axis=1))
    level, band = np.log(np.linalg.norm(spectra, axis=1)), Band(100, 1, n_bins, 0, 100)
    cause = Cause(level, None, np.ones(1), spectra, False)
    found = reliabilities(cause, band, lambda values: values, np.ones((n_trials, 1)))
    noise = (1 - found.measurement.estimate) * cause.level.var()
    assert noise == pytest.approx((2 if bursts else 1) / (4 * n_bins), rel=0.1)
    assert (found.split_half.estimate < 0.6) == bool(bursts)


def test_the_order_test_keeps_its_level_and_sees_the_direction():
    rng, ones, p_values = np.random.default_rng(0), np.ones((80, 1)), []
    for _ in range(400):
        stim, shared, first, second = rng.normal(size=(4, 80))
        p_values.append(response_order(stim, stim + shared + first, stim + shared + second, ones).p)
    assert scipy.stats.kstest(p_values, "uniform").pvalue > 0.01
    cause = stim + first
    assert response_order(stim, cause, -cause + 2 * second, ones).p < 0.05
    assert response_order(stim, cause + 2 * second, cause, ones).p > 0.95


def test_halves_oppose_only_if_their_sum_drives_the_cause():
    rng = np.random.default_rng(0)
    sender = 0.3 * rng.normal(size=(500, 1)) + rng.normal(size=(500, 2))
    receiver = sender.mean(axis=1, keepdims=True) + 0.3 * rng.normal(size=(500, 2))
    forwards, dof = halves_given_cause(receiver, sender.mean(axis=1), sender)
    backwards, _ = halves_given_cause(sender, receiver.mean(axis=1), receiver)
    assert abs(forwards) < 3 / np.sqrt(dof)
    assert backwards < -0.5


def faults(stim, kept=slice(None), blocks=None):
    events = np.arange(len(stim))[kept]
    stim = np.array(stim, float)[kept]
    strata = np.zeros(len(stim), int) if blocks is None else blocks
    contrasts = (stim - stim.mean(axis=0)).reshape(len(stim), -1)
    return sequence_faults(contrasts, strata, events, np.random.default_rng(0))


@pytest.mark.parametrize("cycle", [[0, 1], [0, 0, 1, 1], [0, 1, 1, 0], [0, 1, 2], [0, 0, 0, 1]])
@pytest.mark.parametrize("n_trials", [30, 200])
def test_a_cycle_is_predictable(cycle, n_trials):
    assert faults(np.resize(cycle, n_trials)) == ["predictable"]


def test_neither_dropped_epochs_nor_declared_pairs_hide_an_alternation():
    stim = np.resize([0, 1], 100)
    assert faults(stim, np.random.default_rng(0).random(100) < 0.7) == ["predictable"]
    assert faults(stim, blocks=np.arange(100) // 2) == ["predictable"]
    assert faults(np.eye(3)[np.arange(60) % 3, :2]) == ["predictable"]


@given(st.integers(0, 2**16), st.sampled_from([24, 60, 600]), st.sampled_from([2, 4, 12]))
def test_shuffled_blocks_are_random_whether_declared_or_not(seed, n_trials, size):
    blocks = np.arange(n_trials).reshape(-1, size) % 2
    stim = np.random.default_rng(seed).permuted(blocks, axis=1).ravel()
    assert faults(stim) == faults(stim, blocks=np.arange(n_trials) // size) == []


@pytest.mark.parametrize(("order", "reason"), [("F", "can be predicted"), ("C", "long stretches")])
def test_a_stimulus_that_alternates_or_stays_is_not_trusted(epochs, truth, order, reason):
    by_condition = np.argsort(truth.stim, kind="stable").reshape(2, -1)
    given = epochs[by_condition.ravel(order)], "stim", truth.v, 20, 45
    with pytest.warns(mm.MerlinWarning, match="No chain can be supported"):
        found = mm.assess(*given, n_bootstrap=0, rng=0)
    assert (found.verdict, found.p_value) == ("inconclusive", 1)
    assert reason in found.reasons[0]
    assert mm.assess(*given, n_bootstrap=0, rng=0, drift=False).p_value < 0.2
