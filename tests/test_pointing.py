"""Places as people name them, and sources that have no place in the brain."""

import shutil
from dataclasses import replace
from functools import partial

import mne
import nibabel
import numpy as np
import pytest

import mne_merlin as mm
from mne_merlin.head import source_space
from mne_merlin.head.leadfield import solve_forward
from mne_merlin.head.placing import Head
from mne_merlin.inputs import filters, memory
from mne_merlin.viz.brain import why_no_window

QUICK = {"n_bootstrap": 0, "n_folds": 0, "rng": 0}


@pytest.fixture(scope="module")
def referenced(planted):
    return planted[0].copy().set_eeg_reference(projection=True)


@pytest.fixture(scope="module")
def cov(referenced):
    return mne.compute_covariance(referenced.copy().filter(20, 45), verbose="error")


@pytest.fixture(scope="module")
def lcmv(referenced, forward, cov):
    return mne.beamformer.make_lcmv(referenced.info, forward, cov, pick_ori="max-power")


def errors(v, head, info, rows):
    template = Head(info)
    places = [template.site(v, int(row)).centre for row in rows]
    return np.linalg.norm(places - head["source_rr"][rows], axis=1)


@pytest.mark.parametrize(
    ("bads", "rank"), [(["T7"], "info"), (["Cz", "O1"], "info"), ([], {"eeg": 20})]
)
def test_the_place_of_a_beamformer_that_lacks_something(referenced, forward, cov, bads, rank):
    cov = cov.copy()
    cov["bads"] = bads
    v = mne.beamformer.make_lcmv(referenced.info, forward, cov, pick_ori="max-power", rank=rank)
    rows = source_space.cortical_rows(forward)[::100]
    assert errors(v, forward, referenced.info, rows).max() < 0.01


@pytest.mark.filterwarnings("ignore:The beamformer seems to point outside")
def test_a_beamformer_outside_the_cortex_stays_there(referenced, forward, cov):
    points = mne.transforms.apply_trans(
        forward["mri_head_t"], [(0.03, -0.07, -0.045), (0.02, -0.075, -0.045), (0, -0.03, -0.03)]
    )
    src = mne.setup_volume_source_space(pos={"rr": points, "nn": np.eye(3)})
    head = solve_forward(referenced.info, mm.fit_electrodes(referenced.info), src)
    v = mne.beamformer.make_lcmv(referenced.info, head, cov, pick_ori="max-power")
    assert errors(v, head, referenced.info, np.arange(head["nsource"])).max() < 0.012


def test_a_cause_and_a_target_are_named_alike(referenced, truth, forward, lcmv):
    mni = {name: source_space.to_mri(at, forward) for name, at in truth.positions.items()}
    row = int(np.linalg.norm(forward["source_rr"] - truth.positions["cause"], axis=1).argmin())
    by_row = mm.fit_epochs(referenced, "stim", lcmv, 20, 45, source=row)
    for source, frame in (truth.positions["cause"], "head"), (mni["cause"], "mni"):
        found = mm.fit_epochs(referenced, "stim", lcmv, 20, 45, source=source, coord_frame=frame)
        np.testing.assert_array_equal(found.cause_filter, by_row.cause_filter)
    for target in mni["effect"], (lcmv, mni["effect"]):
        found = mm.assess(
            referenced, "stim", mni["cause"], 20, 45, target=target, coord_frame="mni", **QUICK
        )
        assert truth.similarity(found.result.pattern) > 0.95
        assert truth.similarity(found.result.cause_pattern, "cause") > 0.95
    with pytest.raises(ValueError, match=r"target=\(beamformer, position\)"):
        mm.assess(referenced, "stim", lcmv, 20, 45, source=row, target=lcmv)


def test_a_target_in_mni_space_needs_the_mri(planted, truth, forward, tmp_path):
    own = forward.copy()
    for hemi in own["src"]:
        hemi["subject_his_id"] = "nobody"
    options = {"forward": own, "coord_frame": "mni", "subjects_dir": tmp_path}
    target = source_space.to_mri(truth.positions["effect"], forward)
    with pytest.raises(ValueError, match="MRI of 'nobody'.*subjects_dir"):
        mm.assess(planted[0], "stim", truth.v, 20, 45, target=target, **options, **QUICK)


def test_an_mni_position_is_converted_by_the_heads_own_mri(planted, forward, tmp_path):
    own, subject = forward.copy(), tmp_path / "own"
    for hemi in own["src"]:
        hemi["subject_his_id"] = "own"
    shutil.copytree(
        mm.template_subjects_dir() / "fsaverage5", subject, copy_function=shutil.copyfile
    )
    shifted = "Linear_Transform =\n1 0 0 0\n0 1 0 -14\n0 0 1 -18;\n"
    (subject / "mri/transforms/talairach.xfm").write_text(f"MNI Transform File\n\n{shifted}")
    position = forward["source_rr"][100]
    mni = mne.head_to_mni(position[None], "own", own["mri_head_t"], tmp_path)[0] / 1000
    calls = (
        partial(mm.make_cause_filter, planted[0], own, mni, 20, 45, coord_frame="mni", adapt=False),
        partial(mm.CauseRegion, own, mni, radius=0, coord_frame="mni"),
    )
    for call in calls:
        with pytest.raises(ValueError, match="subjects_dir"):
            call()
    v, region = (call(subjects_dir=tmp_path) for call in calls)
    np.testing.assert_allclose(v["source_rr"][0], position)
    assert str(np.round(1000 * position).tolist()) in repr(region)


@pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
@pytest.mark.parametrize(
    "change",
    [
        lambda epochs: epochs.crop(0, 1.2),
        lambda epochs: epochs.apply_function(lambda x: 3 * x).set_eeg_reference(["Cz"]),
        lambda epochs: epochs.info["bads"].append("T8"),
    ],
)
def test_trials_are_known_again_after_preprocessing(
    plant, epochs, truth, forward, evidence, change
):
    others = [plant(rng=seed, positions=truth.positions) for seed in (1, 2, 3)]
    sessions = [(each, "stim", own.v) for each, own in [(epochs, truth), *others[:2]]]
    study = mm.assess_group(sessions, forward, 20, 45)
    for same in epochs, others[2][0]:
        change(same)
    for target in evidence, study:
        with pytest.raises(ValueError, match="these same trials"):
            mm.assess(epochs, "stim", truth.positions["cause"], 20, 45, target=target, **QUICK)
        fresh = mm.assess(
            others[2][0], "stim", truth.positions["cause"], 20, 45, target=target, **QUICK
        )
        assert fresh.params["at_target"]


def test_a_dics_frequency_takes_the_band_that_holds_it(referenced, forward):
    csd = mne.time_frequency.csd_fourier(referenced[:10], 7, 41).mean([8, 13, 38], [12, 30, 40])
    v = mne.beamformer.make_dics(referenced.info, forward, csd, pick_ori="max-power")
    given = v, referenced.info, referenced.ch_names, None, 0
    np.testing.assert_array_equal(*(filters.cause_filter(*given, hz) for hz in (14, 21)))
    with pytest.raises(ValueError, match="only the bands"):
        filters.cause_filter(*given, 34)


def test_a_freesurfer_name_needs_freesurfers_numbers(forward):
    affine = np.diag([40.0, 40, 40, 1])
    affine[:3, 3] = -80
    atlas = nibabel.Nifti1Image(np.arange(125, dtype=np.int16).reshape(5, 5, 5) % 84, affine)
    with pytest.raises(ValueError, match="in its own way"):
        mm.CauseRegion(forward, (atlas, "Left-Hippocampus"))


def test_a_label_of_another_surface_is_refused(forward):
    mesh = source_space.to_mri(forward["src"][0]["rr"], forward)
    assert len(source_space.rows_in(forward, mne.Label(np.arange(50), mesh[:50], hemi="lh"))) == 50
    with pytest.raises(ValueError, match="another surface"):
        mm.CauseRegion(forward, mne.Label(np.arange(50), mesh[500:550], hemi="lh"))


@pytest.mark.parametrize(
    ("witness", "kind"), [("ecg", "heart"), ("emg", "muscle"), ("eog", "eye"), (None, "reference")]
)
def test_an_artefact_that_follows_the_cause_is_no_effect(plant, witness, kind):
    epochs, truth = plant(link="none", n_trials=100, duration=1.0)
    data, rng = epochs.get_data(), np.random.default_rng(0)
    level = truth.levels["cause"].to_numpy()
    gains = np.exp(0.25 * (level / level.std() + 0.4 * rng.standard_normal(100)))
    signal = gains[:, None, None] * rng.standard_normal((100, 1, data.shape[2]))
    along = np.array([channel["loc"][:3] for channel in epochs.info["chs"]]) @ [-0.7, 0.3, -0.6]
    field = np.ones(32) if witness is None else (along - along.mean()) / along.std()
    unreferenced = mne.create_info(epochs.ch_names, 128.0, "eeg").set_montage("biosemi32")
    epochs = mne.EpochsArray(data + data.std() * field[:, None] * signal, unreferenced)
    if witness:
        recorded = mne.EpochsArray(1e-3 * signal, mne.create_info(["X"], 128.0, witness))
        epochs.add_channels([recorded], force_update_info=True)
    with pytest.warns(mm.MerlinWarning, match=f"best match to an effect was {kind}"):
        found = mm.assess(epochs, truth.stim, truth.v, 20, 45, **QUICK)
    assert not found.supported
    assert found.sources().query("kind == @kind").x.isna().tolist() == [True]


def test_a_pattern_that_no_dipole_explains_has_no_place(result, forward):
    noise = replace(result, pattern=np.random.default_rng(0).standard_normal(32))
    assert np.isnan(noise.locate(forward).mni).all()
    assert "no single place" in str(noise.locate(forward).warnings)


def test_a_notebook_backend_in_the_config(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.setattr(mne, "get_config", lambda key: {"MNE_3D_BACKEND": "notebook"}[key])
    assert why_no_window() is None


def test_shared_memory_is_not_free(tmp_path, monkeypatch):
    (tmp_path / "cgroup").write_text("0::/\n")
    (tmp_path / "memory.max").write_text("1000\n")
    (tmp_path / "memory.stat").write_text("anon 100\nfile 700\nshmem 500\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_MOUNT", tmp_path)
    assert list(memory.cgroup_rooms(0)) == [400]
