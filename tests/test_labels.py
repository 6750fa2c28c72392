"""Labels and numbers as people type them."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mne_merlin as mm
from mne_merlin.inputs import columns

CLEAN = ["left", "right", "both hands"] * 4
PADDING = st.text(" \t\n\xa0\ufeff", max_size=2)


@given(st.lists(st.tuples(PADDING, PADDING), min_size=12, max_size=12), st.booleans())
def test_invisible_characters_make_no_category(padding, categorical):
    typed = [before + label + after for label, (before, after) in zip(CLEAN, padding)]
    typed, rows = pd.Categorical(typed) if categorical else typed, columns.Rows(12)
    np.testing.assert_array_equal(columns.grouping(rows, "runs", typed), [0, 1, 2] * 4)
    np.testing.assert_array_equal(columns.stimulus(rows, typed), columns.stimulus(rows, CLEAN))


@pytest.mark.parametrize("argument", ["stim", "covariates", "blocks", "runs"])
def test_both_spellings_are_named(epochs, truth, argument):
    typed = ["Left ", "left", "right", "right"] * 15
    with pytest.raises(ValueError, match=f"{argument} has the labels 'Left' and 'left'"):
        mm.assess(epochs, v=truth.v, fmin=20, fmax=45, **{"stim": "stim", argument: typed})


def test_one_run_written_in_two_ways(epochs, truth):
    with pytest.raises(ValueError, match="'01' and 1"):
        mm.assess(epochs, "stim", truth.v, 20, 45, runs=["01"] * 15 + [1] * 15 + [2] * 30)


def test_a_dose_written_as_text_stays_a_dose(plant):
    epochs, truth = plant(n_levels=3)
    doses = np.array([2, 10, 18])[np.unique(truth.stim, return_inverse=True)[1]]
    expected = mm.fit_epochs(epochs, doses, truth.v, 20, 45)
    with pytest.warns(mm.MerlinWarning, match="numbers written as text"):
        found = mm.fit_epochs(epochs, doses.astype(str), truth.v, 20, 45)
    np.testing.assert_array_equal(found.filter, expected.filter)
    categories = mm.fit_epochs(epochs, pd.Categorical(doses.astype(str)), truth.v, 20, 45)
    assert not np.allclose(categories.stim, expected.stim)


def test_numbers_as_events_tables_hold_them():
    rows = columns.Rows(12)
    signs = columns.stimulus(rows, ["-1", "+1"] * 6)
    assert signs[0, 0] < 0 < signs[1, 0]
    times = columns.nuisance(rows, [str(0.1 * n) for n in range(12)], signs)
    assert np.corrcoef(times[:, 0], range(12))[0, 1] == pytest.approx(1)
    assert columns.stimulus(rows, ["1", "2", "3", "3x"] * 3).shape == (12, 3)
    assert "['3x']" in rows.warnings[-1]
    with pytest.raises(ValueError, match="'0,5', whose comma"):
        columns.stimulus(rows, ["0,5", "1", "1,5"] * 4)
    with pytest.raises(ValueError, match="missing.* epoch 2"):
        columns.stimulus(rows, ["1", "2", " N/A"] * 4)


@pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
def test_a_subset_after_rejection():
    rng = np.random.default_rng(0)
    events = np.column_stack([np.arange(60) * 64, np.zeros(60, int), 1 + np.arange(60) % 2])
    data, info = rng.normal(size=(60, 4, 64)), mne.create_info(4, 64.0, "eeg")
    epochs = mne.EpochsArray(data, info, events, event_id={"go": 1, "stop": 2})
    labels = rng.normal(size=30)  # one for each "go"

    def fit(subset, stim):
        return mm.fit_epochs(subset, stim, np.eye(4)[0], 10, 30).stim

    only_go = epochs.copy().drop([0, 4])["go"]
    np.testing.assert_allclose(fit(only_go, labels), fit(only_go, np.delete(labels, [0, 2])))
    counts = r"30 values, but there are 28 trials.* 2 of the 5 rejected.*\(28\).*\(60\)"
    with pytest.raises(ValueError, match=counts):
        fit(epochs.drop([0, 1, 3, 4, 5])["go"], labels)
