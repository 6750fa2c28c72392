"""Studies as laboratories keep them: their labels, their people and their anatomies."""

import shutil

import mne
import nibabel
import numpy as np
import pandas as pd
import pytest
import scipy.spatial
import scipy.stats
from conftest import shared

import mne_merlin as mm
from mne_merlin.head import location, source_space
from mne_merlin.head.source_space import _rows, rows_in

BAND = (20, 45)


@pytest.fixture(scope="module")
def made(plant, truth):
    options = {"positions": truth.positions, "duration": 2.0, "n_trials": 40}
    return [plant(seed, **options) for seed in range(6)]


@pytest.fixture(scope="module")
def run(made, forward, tmp_path_factory):
    kept = tmp_path_factory.mktemp("kept")

    def assess(code=lambda stim, number: stim, sessions=None, **options):
        if sessions is None:
            sessions = [(e, code(t.stim, n), t.v) for n, (e, t) in enumerate(made)]
        return mm.assess_group(sessions, forward, *BAND, **{"folder": kept} | options)

    return assess


def words(stim, high="reward", low="neutral"):
    return np.where(stim > 0, high, low)


def in_any_order(stim, number):
    return pd.Categorical(words(stim), ["reward", "neutral"][:: (-1) ** number])


def in_any_spelling(stim, number):
    return words(stim, ["reward", "Reward", " REWARD"][number % 3])


def numbers_or_their_categories(stim, number):
    return pd.Categorical(stim, [1.0, -1.0]) if number % 2 else stim


@pytest.mark.parametrize("code", [in_any_order, in_any_spelling, numbers_or_their_categories])
def test_conditions_are_matched_by_their_labels(run, code):
    expected, found = run(), run(code)
    pd.testing.assert_frame_equal(found.to_data_frame(), expected.to_data_frame())
    pd.testing.assert_frame_equal(found.tests(), expected.tests())
    np.testing.assert_allclose(found.responses[0], expected.responses[0])
    assert code is numbers_or_their_categories or "reward against neutral" in repr(found)


def test_sessions_that_are_judged_alone_share_their_sign_too(made):
    sessions = [(e, in_any_order(t.stim, n), t.v) for n, (e, t) in enumerate(made[:2])]
    table = mm.fit_group(sessions, *BAND, rng=0).to_data_frame()
    assert (table[["stim_cause", "stim_effect"]] > 0).all(axis=None)


@pytest.mark.parametrize("odd", [lambda stim: words(stim, "win"), lambda stim: stim])
def test_conditions_that_cannot_be_matched_are_named(run, odd):
    with pytest.raises(ValueError, match=r"\['neutral', 'reward'\] in 0, but .* in 5"):
        run(lambda stim, number: odd(stim) if number == 5 else words(stim))


def test_the_names_of_participants_are_checked_as_labels_are(run, made):
    assert list(run(participants=["a", " a", "b", "b ", "c", "d"]).paths) == [*"abcd"]
    for names, message in [
        (["P1", "p1 ", *"bcde"], "'P1' and 'p1'"),
        ([1, "01", *"bcde"], "1 and '01'"),
        ([*"abcd", "n/a", None], r"whose the sessions \[4, 5\]"),
    ]:
        with pytest.raises(ValueError, match=message):
            run(participants=names)
    whose = [*"abcd", np.nan, np.nan]
    own = [
        {"epochs": e, "stim": t.stim, "v": t.v, "participant": p} for (e, t), p in zip(made, whose)
    ]
    with pytest.raises(ValueError, match=r"whose the sessions \[4, 5\]"):
        run(sessions=own)


def test_a_tables_column_goes_by_position_or_by_name_and_never_by_a_stale_index(run, made):
    column = pd.Series([*"aabbcc"]).iloc[[0, 2, 4, 1, 3, 5]]
    expected = run(participants=[*"abcabc"]).to_data_frame()
    assert run(participants=column).to_data_frame().equals(expected)
    named = {f"s{n}": (e, t.stim, t.v) for n, (e, t) in enumerate(made)}
    by_name = pd.Series([*"abcabc"], list(named)).sort_values()
    assert run(sessions=named, participants=by_name).to_data_frame().equals(expected)
    with pytest.raises(ValueError, match="could go by either"):
        run(sessions=dict(enumerate(named.values())), participants=column)


@pytest.mark.parametrize("how", ["a copy", "some of its trials", "another filter"])
def test_the_same_recording_twice_is_caught(run, made, how):
    sessions = [(epochs, "stim", truth.v) for epochs, truth in made[:3]]
    epochs, _, v = sessions[0]
    some, other = epochs[5:] if how == "some of its trials" else epochs, v + 0.1 * v[::-1]
    sessions.append((some, "stim", other if how == "another filter" else v))
    with pytest.raises(ValueError, match="0 and 3 hold the same trials"):
        run(sessions=sessions)
    with pytest.warns(mm.MerlinWarning, match="0 and 3 hold the same trials"):
        group = mm.fit_group({0: sessions[0], 3: sessions[3]}, *BAND, rng=0)
    assert mm.Group(group.evidence, {}).test().n_sessions == 1


def test_the_manuals_contrast_and_comparison_of_groups(plant, truth, forward):
    sessions = []
    for seed in range(6):
        options = {"positions": truth.positions, "slope": 1.0 if seed < 3 else 0.3, "n_levels": 3}
        epochs, own = plant(seed, duration=2.0, n_trials=90, **options)
        cues = np.select([own.stim > 0.5, own.stim < -0.5], ["reward", "loss"], "neutral")
        epochs.metadata = pd.DataFrame({"cue": cues})
        sessions.append((epochs["cue != 'neutral'"], "cue", own.v))
    study = mm.assess_group(sessions, forward, *BAND)
    links = study.to_data_frame().cause_effect_given_stim
    assert "reward against loss" in study.methods()
    assert scipy.stats.ttest_ind(links[:3], links[3:], equal_var=False).pvalue < 0.05


def write_mri(folder, shift):
    """Write an MRI that lies ``shift`` mm in front of MNI space."""
    transforms = folder / "mri" / "transforms"
    transforms.mkdir(parents=True, exist_ok=True)
    template = mm.template_subjects_dir() / "fsaverage5" / "mri"
    shutil.copy(template / "orig.mgz", transforms.parent)
    text = (template / "transforms" / "talairach.xfm").read_text()
    (transforms / "talairach.xfm").write_text(text.replace("0 1 0 0", f"0 1 0 {-shift}"))


def test_a_missing_mri_is_told_and_a_changed_one_is_used(run, made, forward, tmp_path):
    head = forward.copy()
    for hemi in head["src"]:
        hemi["subject_his_id"] = "sub-01"
    sessions = [{"epochs": e, "stim": t.stim, "v": t.v, "forward": head} for e, t in made[:4]]
    with pytest.warns(mm.MerlinWarning, match="No MRI was found for 'sub-01' in .*misspelt"):
        lost = run(sessions=sessions, subjects_dir=tmp_path / "misspelt")
    assert "No MRI" in lost.warnings[0][0]
    with pytest.warns(mm.MerlinWarning, match="No MRI"):
        lost.to_source(head)
    causes = []
    for shift in (0, 20):
        write_mri(tmp_path / "sub-01", shift)
        causes.append(run(sessions=sessions, subjects_dir=tmp_path).cause_mni)
    np.testing.assert_allclose(causes[1] - causes[0], [0, -20, 0], atol=0.01)


def test_a_study_leaves_out_the_medial_wall(run, forward):
    labels = mne.read_labels_from_annot("fsaverage5", subjects_dir=mm.template_subjects_dir())
    wall, study = [each for each in labels if each.name.startswith("unknown")], run()
    assert not any(study.to_source(forward).in_label(each).data.any() for each in wall)
    points = 1000 * np.vstack([each.pos for each in wall])
    assert scipy.spatial.distance.cdist(study.places_mni, points).min() > 0.01


def test_a_head_made_for_another_net_is_refused_wherever_it_is_used():
    names = [f"E{number}" for number in range(1, 33)]
    small, large = (
        mne.create_info(names, 128.0, "eeg").set_montage(f"GSN-HydroCel-{size}")
        for size in (32, 128)
    )
    own, other = (mm.template_forward(each, spacing="ico3") for each in (small, large))
    epochs, truth = mm.simulate_epochs(small, own, *BAND, duration=1.0, power=0.3, rng=0)
    session, where = (epochs, "stim", truth.v), truth.positions["cause"]
    fit = mm.fit_epochs(*session, *BAND, forward=own)
    for call in [
        lambda: fit.to_source(other),
        lambda: fit.locate(other),
        lambda: mm.fit_epochs(*session, *BAND, forward=other),
        lambda: mm.fit_epochs(epochs, "stim", mm.CauseRegion(other, where), *BAND),
        lambda: mm.make_cause_filter(epochs, other, where, *BAND),
        lambda: mm.beamformer_scan(*session, other, *BAND),
        lambda: mm.simulate_epochs(small, other, *BAND),
    ]:
        with pytest.raises(ValueError, match="made for other sensors"):
            call()


def test_a_head_that_sat_elsewhere_in_the_helmet_is_told(meeg):
    epochs, truth, forward = meeg[0].copy(), *meeg[1:]
    epochs.info["dev_head_t"]["trans"][2, 3] += 0.02
    with pytest.warns(mm.MerlinWarning, match="another position of the head.* 20 mm"):
        found = mm.fit_epochs(epochs, "stim", truth.v, *BAND, forward=forward)
    assert any("another position" in text for text in found.warnings)


def test_the_radius_holds_the_sources_of_a_real_head():
    person = np.load(shared("data/heads/sample_ecog.npz"))
    info = mne.create_info(person["names"].tolist(), 160.0, "eeg")
    head, rows = mm.template_forward(info), np.arange(3, 2052, 48)
    places = [location.locate(person["gain"][:, row], None, info, head, None) for row in rows]
    radii = np.array([1000 * place.radius for place in places])
    errors = np.linalg.norm([place.mni for place in places] - person["mni"][rows], axis=1)
    assert np.mean(errors < radii) >= 0.9
    assert np.median(radii) <= 20
    names = [source_space.regions_within(mni / 1000, np.inf)[0] for mni in person["mni"][rows]]
    assert np.mean([n in (p.region, *p.other_regions) for n, p in zip(names, places)]) >= 0.9


def test_a_cause_in_several_labels(epochs, truth, forward):
    labels = mne.read_labels_from_annot("fsaverage5", subjects_dir=mm.template_subjects_dir())
    row = np.linalg.norm(forward["source_rr"] - truth.positions["cause"], axis=1).argmin()
    own = next(each for each in labels if row in _rows(forward, each))
    names = ("insula-rh", "superiortemporal-rh")
    several = [own, *(each for each in labels if each.name in names)]
    expected = mne.forward.restrict_forward_to_label(forward, several)["source_rr"]
    rows = rows_in(forward, several)
    assert {*map(tuple, forward["source_rr"][rows])} == {*map(tuple, expected)}
    listed, added = (
        mm.make_cause_filter(epochs, forward, where, *BAND)
        for where in (several, several[0] + several[1] + several[2])
    )
    np.testing.assert_array_equal(listed["weights"], added["weights"])
    assert f"{len(expected)} sources" in repr(mm.CauseRegion(forward, several))


@pytest.mark.parametrize("kind", ["mgz", "nii.gz"])
def test_a_cause_in_a_region_of_a_volume_atlas(epochs, truth, forward, tmp_path, kind):
    centre = 1000 * source_space.to_mri(truth.positions["cause"], forward)
    affine = np.array([[-4, 0, 0, 128], [0, 0, 4, -128], [0, -4, 0, 128], [0, 0, 0, 1]], float)
    voxels = np.moveaxis(np.indices((64, 64, 64)), 0, -1)
    inside = np.linalg.norm(nibabel.affines.apply_affine(affine, voxels) - centre, axis=-1) < 12
    image = (nibabel.MGHImage if kind == "mgz" else nibabel.Nifti1Image)(
        np.int32(17 * inside), affine
    )
    image.to_filename(path := tmp_path / f"atlas.{kind}")
    rows = rows_in(forward, (path, "Left-Hippocampus"))
    distances = np.linalg.norm(forward["source_rr"] - truth.positions["cause"], axis=1)
    assert (
        set(np.flatnonzero(distances < 0.008))
        <= set(rows)
        <= set(np.flatnonzero(distances < 0.016))
    )
    v = mm.make_cause_filter(epochs, forward, (image, 17), *BAND)
    assert truth.similarity(mm.fit_epochs(epochs, "stim", v, *BAND).cause_pattern, "cause") > 0.9
    with pytest.raises(ValueError, match=r"no region \['Right-Amygdala'\]"):
        mm.CauseRegion(forward, (str(path), "Right-Amygdala"))


def test_a_cause_in_a_structure_of_the_source_space(volume):
    head = volume.copy()
    head["src"][0]["seg_name"] = "Left-Thalamus"
    assert f"{head['nsource']} sources" in repr(mm.CauseRegion(head, "Left-Thalamus"))
    with pytest.raises(ValueError, match=r"structures of forward are \['Left-Thalamus'\]"):
        mm.CauseRegion(head, "Thalamus")
