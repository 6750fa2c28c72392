"""The cause agrees with MNE's own beamformer output."""

import mne
import numpy as np
import pytest
from mne.beamformer import apply_dics_csd, apply_lcmv_epochs, make_dics, make_lcmv

import mne_merlin as mm

pytestmark = pytest.mark.filterwarnings("ignore:Epochs are not baseline corrected")


def nearest(forward, truth):
    return int(np.linalg.norm(forward["source_rr"] - truth.positions["cause"], axis=1).argmin())


def assert_cause_is_mne_s(epochs, truth, filters, row, **options):
    found = mm.fit_epochs(epochs, truth.stim, filters, 20, 45, **options)
    expected = np.array([stc.data[row] for stc in apply_lcmv_epochs(epochs, filters)])
    ours = found.cause_filter @ epochs.get_data(found.ch_names)
    np.testing.assert_allclose(ours, expected, atol=1e-8 * np.abs(expected).max())
    return found


def coloured_lcmv(epochs, forward, **options):
    data_cov = mne.compute_covariance(epochs, method="empirical")
    noise_cov = mne.compute_covariance(epochs.copy().filter(None, 12), method="empirical")
    return make_lcmv(epochs.info, forward, data_cov, 0.05, noise_cov, **options)


def test_lcmv_with_coloured_noise_and_projectors(epochs, truth, forward):
    epochs.add_proj(mne.compute_proj_epochs(epochs, n_eeg=1)).apply_proj()
    filters, row = coloured_lcmv(epochs, forward, pick_ori="max-power"), nearest(forward, truth)
    found = assert_cause_is_mne_s(epochs, truth, filters, row, source=row)
    epochs.reorder_channels(epochs.ch_names[::-1])
    turned = mm.fit_epochs(epochs, truth.stim, filters, 20, 45, source=row)
    np.testing.assert_allclose(turned.cause, found.cause)
    with pytest.raises(ValueError, match="Choose one with source="):
        mm.fit_epochs(epochs, truth.stim, filters, 20, 45)


def test_lcmv_with_mixed_sensor_types(meeg):
    epochs, truth, forward = meeg
    filters, row = coloured_lcmv(epochs, forward, pick_ori="max-power"), nearest(forward, truth)
    assert_cause_is_mne_s(epochs, truth, filters, row, source=row)
    own = mm.make_cause_filter(epochs, forward, truth.positions["cause"], 20, 45)
    found = assert_cause_is_mne_s(epochs, truth, own, 0)
    assert np.corrcoef(found.cause, truth.levels["cause"])[0, 1] > 0.8


def test_free_orientation_is_refused(epochs, truth, forward):
    with pytest.raises(ValueError, match="free-orientation"):
        mm.fit_epochs(epochs, truth.stim, coloured_lcmv(epochs, forward), 20, 45, source=0)


def test_dics(epochs, truth, forward):
    whole = mne.time_frequency.csd_fourier(epochs[:20], 20, 45)
    csd = whole.mean([20, 33], [32, 45])
    row = nearest(forward, truth)
    filters = make_dics(epochs.info, forward, csd, pick_ori="max-power", real_filter=True)
    found = mm.fit_epochs(epochs, truth.stim, filters, 20, 45, source=row, frequency=40)
    power = found.cause_filter @ csd.get_data(index=1).real @ found.cause_filter
    assert power == pytest.approx(apply_dics_csd(csd, filters)[0].data[row, 1], rel=1e-6)
    with pytest.raises(ValueError, match="Choose one with frequency="):
        mm.fit_epochs(epochs, truth.stim, filters, 20, 45, source=row)
    complex_filters = make_dics(
        epochs.info, forward, whole.mean(), pick_ori="max-power", real_filter=False
    )
    with pytest.raises(ValueError, match="complex beamformer"):
        mm.fit_epochs(epochs, truth.stim, complex_filters, 20, 45, source=row)


@pytest.mark.parametrize("kind", ["head", "mri", "label"])
def test_make_cause_filter(epochs, truth, forward, kind):
    where, options = truth.positions["cause"], {}
    if kind == "mri":
        to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
        where, options = mne.transforms.apply_trans(to_mri, where), {"coord_frame": "mri"}
    elif kind == "label":
        right, index = divmod(nearest(forward, truth), 642)
        where = mne.grow_labels("fsaverage5", index, 15, right, mm.template_subjects_dir())[0]
    v = mm.make_cause_filter(epochs, forward, where, 20, 45, **options)
    found = assert_cause_is_mne_s(epochs, truth, v, 0)
    assert np.corrcoef(found.cause, truth.levels["cause"])[0, 1] > 0.85
    assert truth.similarity(found.pattern) > 0.9


def test_make_cause_filter_with_a_single_electrode_reference(epochs, truth, forward):
    data = epochs.get_data()
    other = mne.EpochsArray(data - data[:, [5]], mne.create_info(epochs.ch_names, 128.0, "eeg"))
    v = mm.make_cause_filter(other, forward, truth.positions["cause"], 20, 45)
    found = mm.fit_epochs(other, truth.stim, v, 20, 45)
    assert np.corrcoef(found.cause, truth.levels["cause"])[0, 1] > 0.85


def test_position_in_millimetres_is_refused(epochs, forward):
    with pytest.raises(ValueError, match="not millimetres"):
        mm.make_cause_filter(epochs, forward, (-38, -22, 56), 20, 45)
