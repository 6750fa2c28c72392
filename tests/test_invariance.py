"""The same session gives the same pattern, however it is handed over."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mne_merlin as mm
from mne_merlin.utils.linear import cosine, unit


def assert_same(found, expected, atol=1e-4):
    order = [found.ch_names.index(name) for name in expected.ch_names]
    np.testing.assert_allclose(unit(found.pattern[order]), unit(expected.pattern), atol=atol)


def as_raw(epochs):
    """Return the trials end to end, and their events."""
    return mne.io.RawArray(np.hstack(list(epochs.get_data())), epochs.info), epochs.events


@given(st.integers(-12, 9), st.integers(-20, 20), st.floats(-1e3, 1e3), st.integers(0, 2**16))
def test_units_order_coding_and_scale(planted, result, units, v_scale, offset, seed):
    epochs, truth = planted
    rng = np.random.default_rng(seed)
    data = epochs.get_data()
    data = (data + offset * data.std() * rng.standard_normal((32, 1))) * 10.0**units
    order = rng.permutation(32)
    changed = mne.EpochsArray(data[:, order], mne.pick_info(epochs.info, order))
    stim = offset + rng.choice([-3, 0.1]) * truth.stim
    assert_same(mm.fit_epochs(changed, stim, -truth.v[order] * 10.0**v_scale, 20, 45), result)


@pytest.mark.parametrize(
    "coding",
    [
        list,
        lambda stim: stim > 0,
        lambda stim: stim[:, None],
        lambda stim: np.where(stim > 0, "down", "up"),
        lambda stim: pd.Series(
            np.where(stim > 0, "b", "a"), index=[f"t{n}" for n in range(60)], dtype="category"
        ),
        lambda stim: pd.Series(stim > 0, dtype="boolean"),
        lambda stim: "stim",
        lambda stim: {"-1": "rest", "+1": "task"},
    ],
)
def test_forms_of_stim(epochs, truth, result, coding):
    assert_same(mm.fit_epochs(epochs, coding(truth.stim), truth.v, 20, 45), result)


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_v_by_name(epochs, truth, result, form):
    v = form(dict(zip(epochs.ch_names[::-1], truth.v[::-1])))
    assert_same(mm.fit_epochs(epochs, truth.stim, v, 20, 45), result)


def test_band_edges_as_a_file_holds_them(epochs, truth, result):
    assert_same(
        mm.fit_epochs(epochs, truth.stim, truth.v, np.array(20), np.array([[45.0]])), result
    )


def test_dropped_epochs_align_through_the_selection(epochs, truth):
    epochs.drop([0, 7, 30])
    by_event = mm.fit_epochs(epochs, truth.stim, truth.v, 20, 45)
    by_epoch = mm.fit_epochs(epochs, np.delete(truth.stim, [0, 7, 30]), truth.v, 20, 45)
    np.testing.assert_array_equal(by_event.filter, by_epoch.filter)
    assert 7 not in by_event.selection


def test_unloaded_epochs_with_rejection_stay_untouched(epochs, truth):
    raw, events = as_raw(epochs)
    raw[3, 600:610] = 1.0
    lazy = mne.Epochs(raw, events, tmin=0, tmax=epochs.tmax, baseline=None, reject={"eeg": 0.1})
    found = mm.fit_epochs(lazy, truth.stim, truth.v, 20, 45)
    assert not lazy.preload
    assert len(lazy.events) == 60
    assert_same(found, mm.fit_epochs(epochs.drop([1]), truth.stim, truth.v, 20, 45))


def test_other_channels_have_no_influence(epochs, truth, result):
    kinds = ["eog", "stim", "ref_meg", "misc", "eeg"]
    info = mne.create_info([*kinds, *epochs.ch_names], 128.0, kinds + ["eeg"] * 32)
    info["bads"] = ["eeg"]
    extra = np.full((60, 5, 512), np.nan)
    wide = mne.EpochsArray(np.hstack([extra, epochs.get_data()]), info)
    for v in (truth.v, np.r_[np.zeros(5), truth.v]):
        found = mm.fit_epochs(wide, truth.stim, v, 20, 45)
        assert found.ch_names == epochs.ch_names
        assert_same(found, result)


def test_pending_projectors_count_as_applied(epochs, truth):
    pending = mne.EpochsArray(epochs.get_data(), mne.create_info(epochs.ch_names, 128.0, "eeg"))
    pending.add_proj(mne.compute_proj_epochs(pending, n_eeg=2))
    found = mm.fit_epochs(pending, truth.stim, truth.v, 20, 45)
    assert not any(proj["active"] for proj in pending.info["projs"])
    assert_same(found, mm.fit_epochs(pending.copy().apply_proj(), truth.stim, truth.v, 20, 45))
    np.testing.assert_allclose(found.log_bandpower(pending), found.effect)


def test_lost_rank_after_a_float32_round_trip(epochs, truth, tmp_path):
    epochs.info["bads"] = ["Cz", "P4"]
    epochs.interpolate_bads()
    exact = mm.fit_epochs(epochs, truth.stim, truth.v, 20, 45)
    epochs.save(tmp_path / "a-epo.fif")
    rounded = mm.fit_epochs(
        mne.read_epochs(tmp_path / "a-epo.fif", proj=False), "stim", truth.v, 20, 45
    )
    assert_same(rounded, exact)
    assert cosine(rounded.filter, exact.filter) > 0.999


def test_flat_channel_gets_no_weight(epochs, truth):
    data = np.hstack([epochs.get_data(), np.zeros((60, 1, 512))])
    flat = mne.EpochsArray(data, mne.create_info(33, 128.0, "seeg"))
    found = mm.fit_epochs(flat, truth.stim, np.r_[truth.v, 0], 20, 45)
    assert found.filter[-1] == 0
    assert truth.similarity(found.pattern[:-1]) > 0.95


@pytest.mark.filterwarnings("ignore:.*muscle activity")  # no dipole fits fields of 1 tesla
def test_units_of_one_sensor_type(meeg):
    epochs, truth, _ = meeg
    gains = np.where(np.array(epochs.get_channel_types()) == "mag", 1e15, 1.0)
    scaled = mne.EpochsArray(epochs.get_data() * gains[:, None], epochs.info)
    first = mm.fit_epochs(epochs, truth.stim, truth.v, 20, 45)
    second = mm.fit_epochs(scaled, truth.stim, truth.v / gains, 20, 45)
    assert cosine(second.pattern / gains / truth.scales, first.pattern / truth.scales) > 0.9999
