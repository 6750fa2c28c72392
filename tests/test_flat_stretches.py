"""Padding and dropouts do not pass for a change of power."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mne_merlin as mm
from mne_merlin.signals.trials import Gaps


def padded(epochs, trials, samples, fill, offset=0.0):
    data = epochs.get_data() + offset
    data[trials, :, samples] = data[trials, :, samples.start, None] if fill == "edge" else fill
    return mne.EpochsArray(data, epochs.info, verbose="error")


@pytest.mark.parametrize(
    ("samples", "fill", "offset"),
    [
        (slice(310, None), 0.0, 0.0),
        (slice(310, None), "edge", 0.0),
        (slice(0, 200), 1e-3, 0.0),
        (slice(150, 350), 0.0, 0.01),
    ],
    ids=["zeros", "last value", "constant first", "dropout under an offset"],
)
def test_padding_in_one_condition_changes_no_power(epochs, truth, result, samples, fill, offset):
    short = truth.stim > 0
    spoilt = padded(epochs, short, samples, fill, offset)
    with pytest.warns(mm.MerlinWarning, match="30 epoch.* flat stretches"):
        found = mm.fit_epochs(spoilt, truth.stim, truth.v, 20, 45)
    assert truth.similarity(found.pattern) > 0.9
    assert found.params["n_filled"] == 30
    np.testing.assert_allclose(found.cause[~short], result.cause[~short], atol=1e-6)
    assert abs(np.mean((found.cause - result.cause)[short])) < 0.03  # unfilled, it is -0.25
    assert abs(np.mean((result.log_bandpower(spoilt) - result.effect)[short])) < 0.03


def test_padding_that_was_then_filtered_is_found(epochs, truth, result):
    short = truth.stim > 0
    spoilt = padded(epochs, short, slice(310, None), 0.0).filter(1, None, method="iir")
    with pytest.warns(mm.MerlinWarning, match="flat stretches"):
        found = mm.fit_epochs(spoilt, truth.stim, truth.v, 20, 45)
    assert abs(np.mean((found.cause - result.cause)[short])) < 0.04


def test_one_padded_trial_is_noted_and_the_data_are_left_alone(epochs, truth):
    spoilt = padded(epochs, [59], slice(400, None), 0.0)
    found = mm.assess(spoilt, truth.stim, truth.v, 20, 45, n_bootstrap=0, rng=0)
    assert found.supported
    assert "In 1 trial, flat stretches" in found.methods()
    assert not spoilt.get_data()[59, :, 400:].any()


def test_a_trial_that_is_mostly_flat_is_refused_with_a_window_that_works(epochs, truth):
    spoilt = padded(epochs, [3, 7], slice(192, None), 0.0)
    with pytest.raises(ValueError, match=r"2 epoch\(s\) \(3, 7\).*tmin=0 to tmax=1.49"):
        mm.fit_epochs(spoilt, truth.stim, truth.v, 20, 45)
    assert "n_filled" not in mm.fit_epochs(spoilt, truth.stim, truth.v, 20, 45, tmax=1.49).params


def test_a_channel_that_drops_out_is_named(epochs, truth):
    epochs.get_data(copy=False)[5, epochs.ch_names.index("Cz"), 100:300] = 0
    with pytest.warns(mm.MerlinWarning, match=r"\(Cz\) have flat stretches in 1 epoch\(s\) \(5\)"):
        mm.fit_epochs(epochs, "stim", truth.v, 20, 45)


@given(st.integers(0, 2**16), st.integers(1, 8), st.integers(0, 300), st.integers(20, 200))
def test_exactly_the_gap_is_filled(seed, n_rows, first, length):
    signals = np.random.default_rng(seed).normal(size=(n_rows, 500))
    gaps = Gaps((2, n_rows), 0, 500)
    assert gaps.fill(0, signals) is signals
    signals[:, first : first + length] = 7
    filled = gaps.fill(1, signals)
    assert gaps.found[1][first : first + length].all()
    assert gaps.found[1].sum() <= length + 2
    np.testing.assert_array_equal(filled[:, ~gaps.found[1]], signals[:, ~gaps.found[1]])
    assert abs(filled[:, gaps.found[1]].mean()) < 4


def test_a_stray_trial_may_be_mostly_flat(plant):
    epochs, truth = plant(n_trials=120, duration=1.0)
    found = mm.fit_epochs(padded(epochs, [7], slice(40, None), 0.0), truth.stim, truth.v, 20, 45)
    assert found.params["n_filled"] == 1
    assert truth.similarity(found.pattern) > 0.9
