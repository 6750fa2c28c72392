"""Any cap, and any way of measuring, gives the template the right lead field."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import mne_merlin as mm

NAMES = mne.channels.make_standard_montage("biosemi64").ch_names
OTHER_NAMES = [f"X{number}" for number in range(64)]


def cap(names, points=None):
    info = mne.create_info(names, 128.0, "eeg")
    if points is not None:
        places = {name: at for name, at in zip(names, points) if np.isfinite(at).all()}
        montage = mne.channels.make_dig_montage(places, coord_frame="head")
        info.set_montage(montage, on_missing="ignore")
    return info


def placed(info):
    return np.array(list(mm.fit_electrodes(info).positions.values()))


def lead_field(info, **options):
    return mm.template_forward(info, spacing="ico3", **options)["sol"]["data"]


SITES = placed(cap(NAMES))


def median_error(info):
    return np.median(np.linalg.norm(placed(info) - SITES, axis=1))


@given(
    st.sampled_from([0.75, 1.0, 10.0, 100.0, 1000.0]),
    st.lists(st.floats(-0.05, 0.05), min_size=3, max_size=3),
    st.booleans(),
)
def test_any_unit_and_origin(scale, shift, named):
    info = cap(NAMES if named else OTHER_NAMES, scale * (SITES + shift))
    assert median_error(info) < 0.006
    assert not mm.fit_electrodes(info).warnings


@given(st.integers(0, 2**16))
def test_names_undo_any_turn(seed):
    assert median_error(cap(NAMES, Rotation.random(random_state=seed).apply(SITES))) < 0.003


@pytest.mark.parametrize("names", [NAMES, OTHER_NAMES], ids=["named", "unnamed"])
def test_idealised_and_digitised_caps(names):
    ideal = np.array([ch["loc"][:3] for ch in cap(NAMES).set_montage("biosemi64")["chs"]])
    digitised = SITES * [0.9, 0.8, 0.85] + np.random.default_rng(0).normal(0, 0.002, SITES.shape)
    assert max(median_error(cap(names, points)) for points in (ideal, digitised)) < 0.006


@pytest.mark.parametrize(("kind", "vertex"), [("GSN-HydroCel-129", "Cz"), ("biosemi128", "A1")])
def test_dense_caps_and_a_missing_position(kind, vertex):
    info = cap(mne.channels.make_standard_montage(kind).ch_names).set_montage(kind)
    whole = mm.fit_electrodes(info).positions[vertex]
    assert np.linalg.norm(whole - SITES[NAMES.index("Cz")]) < 0.02
    info["chs"][info.ch_names.index(vertex)]["loc"][:3] = np.nan
    np.testing.assert_allclose(mm.fit_electrodes(info).positions[vertex], whole, atol=0.002)


def test_missing_positions():
    points = 1000 * SITES
    points[::8] = np.nan
    assert median_error(cap(NAMES, points)) < 0.003
    with pytest.warns(mm.MerlinWarning, match="'X0'.*leaves them out"):
        assert len(lead_field(cap(OTHER_NAMES, points))) == 56


def test_what_cannot_be_right_is_named():
    with pytest.raises(ValueError, match="mirror image"):
        mm.fit_electrodes(cap(NAMES, SITES * [-1, 1, 1]))
    with pytest.raises(ValueError, match="one plane"):
        mm.fit_electrodes(cap(OTHER_NAMES, SITES * [1, 1, 0]))
    swapped = SITES.copy()
    swapped[[0, 40]] = swapped[[40, 0]]
    scattered = np.random.default_rng(0).normal(0, 0.05, SITES.shape)
    for info in (cap(NAMES, swapped), cap(OTHER_NAMES, scattered)):
        with pytest.warns(mm.MerlinWarning, match="fit the template head poorly"):
            lead_field(info)


def test_says_and_shows_what_was_done(capsys):
    info = cap(NAMES, 1000 * SITES)
    lead_field(info, verbose=True)
    electrodes = mm.fit_electrodes(info)
    assert electrodes.method in capsys.readouterr().out
    assert "scaled" in repr(electrodes)
    left, _, right, _ = ({text.get_text() for text in ax.texts} for ax in electrodes.plot().axes)
    assert "T7" in left - right
    assert "T8" in right - left


@pytest.mark.parametrize("model", ["sphere", "bem"])
def test_differing_references_are_modelled(model):
    single = ["F7", "T7", "C3", "C4", "A1", "A2"]
    rows = dict(zip(single, lead_field(cap(single), model=model)))
    pairs = {"F7-T3": ("F7", "T7"), "EEG C3-A2": ("C3", "A2"), "C4/A1": ("C4", "A1")}
    expected = np.array([rows[first] - rows[second] for first, second in pairs.values()])
    found = lead_field(cap(list(pairs)), model=model)
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


def test_bipolar_data_from_filter_to_place(epochs, truth):
    names = epochs.ch_names
    pairs = mne.set_bipolar_reference(
        mne.EpochsArray(epochs.get_data(), cap(names)), names[:-1], names[1:]
    )
    forward = mm.template_forward(pairs.info, spacing="ico3")
    v = mm.make_cause_filter(pairs, forward, truth.positions["cause"], 20, 45)
    result = mm.fit_epochs(pairs, truth.stim, v, 20, 45)
    assert np.linalg.norm(result.locate(forward).position - truth.positions["effect"]) < 0.015
    for channel in forward["info"]["chs"]:  # as MNE's own model of these channels would be
        channel["loc"][3:6] = 0
    with pytest.warns(mm.MerlinWarning, match="bipolar"):
        result.to_source(forward)


def test_references_that_cannot_be_placed():
    with pytest.warns(mm.MerlinWarning, match=r"\['Fp1-F7'\] are bipolar"):
        assert len(lead_field(cap(["Cz", "Pz", "Oz", "Fp1-F7"]))) == 3
    info = cap(OTHER_NAMES, SITES)
    for channel in info["chs"]:
        channel["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_EEG_BIPOLAR
    with pytest.raises(ValueError, match="second electrodes are unknown"):
        lead_field(info)


def test_csd_is_refused_wherever_a_lead_field_is_used(epochs, truth, forward):
    csd = mne.preprocessing.compute_current_source_density(
        mne.EpochsArray(epochs.get_data(), epochs.info)
    )
    result = mm.fit_epochs(csd, truth.stim, truth.v, 20, 45)
    for call in (
        lambda: mm.template_forward(csd.info),
        lambda: mm.make_cause_filter(csd, forward, truth.positions["cause"], 20, 45),
        lambda: mm.fit_epochs(csd, truth.stim, truth.v, 20, 45, forward=forward),
        lambda: mm.beamformer_scan(csd, truth.stim, truth.v, forward, 20, 45),
        lambda: mm.simulate_epochs(csd, forward, 20, 45),
        lambda: result.to_source(forward),
        lambda: result.locate(forward),
    ):
        with pytest.raises(ValueError, match="channel type csd"):
            call()


@pytest.mark.parametrize("kind", ["mag", "grad"])
def test_meg_with_one_sensor_type(meeg, kind):
    epochs, truth, forward = meeg
    epochs = epochs.copy().pick(kind)
    v = mm.make_cause_filter(epochs, forward, truth.positions["cause"], 20, 45)
    result = mm.fit_epochs(epochs, "stim", v, 20, 45)
    assert np.corrcoef(result.cause, truth.levels["cause"])[0, 1] > 0.8
    peak = forward["source_rr"][result.to_source(forward).data.argmax()]
    assert np.linalg.norm(peak - truth.positions["effect"]) < 0.03


@pytest.fixture(scope="module")
def ctf(meeg):
    """Magnetometers at compensation grade 0, of which the last two are reference sensors."""
    fiff, epochs = mne.io.constants.FIFF, meeg[0].copy().pick("mag")
    for channel in epochs.info["chs"]:
        channel["coil_type"] = fiff.FIFFV_COIL_CTF_GRAD
    for channel in epochs.info["chs"][-2:]:
        channel.update(kind=fiff.FIFFV_REF_MEG_CH, coil_type=fiff.FIFFV_COIL_CTF_REF_MAG)
    weights, names = np.random.default_rng(0).normal(0, 0.3, (22, 2)), epochs.ch_names
    matrix = {
        "data": weights,
        "nrow": 22,
        "ncol": 2,
        "row_names": names[:22],
        "col_names": names[22:],
    }
    calibrations = {"rowcals": np.ones(22), "colcals": np.ones(2), "save_calibrated": False}
    epochs.info["comps"].append({"kind": 3, "ctfkind": 0x47334252, "data": matrix, **calibrations})
    plain = mne.io.RawArray(np.hstack(list(epochs.get_data())), epochs.info)
    return plain, plain.copy().apply_gradient_compensation(3), weights


@pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
def test_ctf_compensation_grades(ctf, meeg):
    plain, compensated, weights = ctf
    epochs, stim = mne.make_fixed_length_epochs(compensated, 4, preload=True), meeg[1].stim
    result = mm.fit_epochs(epochs, stim, np.eye(24)[0], 20, 45)
    expected = result.apply(compensated).get_data()
    np.testing.assert_allclose(
        result.apply(plain).get_data(), expected, atol=1e-9 * np.ptp(expected)
    )
    with pytest.raises(ValueError, match="grade 3, but these data have grade 0"):
        result.apply(plain.copy().pick(result.ch_names))

    heads = [mm.template_forward(raw.info, spacing="ico3") for raw in (plain, compensated)]
    change = heads[0]["sol"]["data"] - heads[1]["sol"]["data"]
    assert np.linalg.norm(change) > 0.05 * np.linalg.norm(heads[0]["sol"]["data"])
    unexplained = change - weights @ np.linalg.lstsq(weights, change)[0]
    assert np.linalg.norm(unexplained) < 1e-5 * np.linalg.norm(change)
    assert result.to_source(heads[1]).data.max() == 1
    with pytest.raises(ValueError, match="grade 3, but forward has 0"):
        mm.beamformer_scan(epochs, stim, np.eye(24)[0], heads[0], 20, 45)
    with pytest.raises(ValueError, match="not the reference channels"):
        mm.template_forward(result.info)
