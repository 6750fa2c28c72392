"""A source is put in the right place, named, and told from an eye or a muscle."""

import copy
import dataclasses
import re

import mne
import numpy as np
import pytest
from matplotlib.collections import PathCollection

import mne_merlin as mm
from mne_merlin.head import leadfield
from mne_merlin.utils.linear import unit


def peak(stc, forward):
    return forward["source_rr"][stc.data.argmax()]


@pytest.fixture(scope="module")
def bem(info):
    return mm.template_forward(info, model="bem", spacing="ico3")


@pytest.mark.filterwarnings("ignore:The stimulus hardly")
def test_whole_route_under_a_wrong_head(info, bem, forward):
    hits, errors = [], []
    for seed in range(5):
        epochs, truth = mm.simulate_epochs(info, bem, 20, 45, rng=seed)
        v = mm.make_cause_filter(epochs, forward, truth.positions["cause"], 20, 45)
        result = mm.fit_epochs(epochs, "stim", v, 20, 45)
        hits.append(truth.similarity(result.pattern) > 0.9)
        found = [peak(result.to_source(forward, noise_cov=n), forward) for n in (None, "identity")]
        found.append(result.locate(forward).position)
        errors.append(np.linalg.norm(np.array(found) - truth.positions["effect"], axis=1))
    default, identity, dipole = np.median(errors, axis=0)
    assert all(hits)
    assert max(default, dipole) < 0.02 < identity


def test_the_adapted_filter_does_not_cancel_the_cause(info, bem, forward):
    epochs, truth = mm.simulate_epochs(info, bem, 20, 45, power=1, rng=0)
    where, likeness = truth.positions["cause"], {}
    for adapt in (True, False):
        v = mm.make_cause_filter(epochs, forward, where, 20, 45, adapt=adapt)
        signals = np.array([stc.data[0] for stc in mne.beamformer.apply_lcmv_epochs(epochs, v)])
        level = np.log(mne.filter.filter_data(signals, 128, 20, 45).std(axis=1))
        likeness[adapt] = np.corrcoef(level, truth.levels["cause"])[0, 1]
        assert np.linalg.norm(v["weights"]) == pytest.approx(1)
    assert likeness[True] > max(0.95, likeness[False])


def test_no_peak_on_the_medial_wall(result, forward):
    labels = mne.read_labels_from_annot("fsaverage5", subjects_dir=mm.template_subjects_dir())
    wall = next(label for label in labels if label.name == "unknown-lh")
    rows = np.flatnonzero(np.isin(forward["src"][0]["vertno"], wall.vertices))
    on_wall = dataclasses.replace(result, pattern=forward["sol"]["data"][:, 3 * rows[9]])
    for method in ("dSPM", "sLORETA"):
        assert not on_wall.to_source(forward, method).data[rows].any()
    assert on_wall.to_source(forward, noise_cov="identity").data[rows].all()
    assert not np.any(
        np.all(forward["source_rr"][rows] == on_wall.locate(forward).position, axis=1)
    )


@pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
def test_the_papers_method_keeps_the_papers_map(epochs, truth, forward):
    paper = mm.fit_epochs(epochs, "stim", truth.v, 20, 45, method="paper", n_starts=1, max_iter=5)
    expected = paper.to_source(forward, noise_cov="identity").data
    np.testing.assert_array_equal(paper.to_source(forward).data, expected)
    with pytest.raises(ValueError, match="noise_cov must be one of"):
        paper.to_source(forward, noise_cov="eye")


@pytest.mark.parametrize(
    ("mni", "region"),
    [
        ((-38, -14, 58), "left precentral cortex"),
        ((9, 52, 28), "right superior frontal cortex"),
        ((-20, -98, 4), "left lateral occipital cortex"),
    ],
)
def test_locate(plant, forward, mni, region):
    where = mne.transforms.apply_trans(forward["mri_head_t"], np.array(mni) / 1000)
    epochs, truth = plant(positions={"effect": where})
    place = mm.fit_epochs(epochs, "stim", truth.v, 20, 45).locate(forward)
    subjects_dir, planted = mm.template_subjects_dir(), truth.positions["effect"]
    np.testing.assert_allclose(place.position, planted, atol=0.01)
    expected = mne.head_to_mni(place.position, "fsaverage5", forward["mri_head_t"], subjects_dir)
    np.testing.assert_allclose(place.mni, expected, atol=0.01)
    right, vertex = divmod(
        np.linalg.norm(forward["source_rr"] - place.position, axis=1).argmin(), 642
    )
    by_vertex = mne.vertex_to_mni([vertex], int(right), "fsaverage5", subjects_dir)
    np.testing.assert_allclose(place.mni, np.ravel(by_vertex), atol=0.01)
    assert place.region == region
    assert region in repr(place)
    distance = np.linalg.norm(planted - truth.positions["cause"])
    assert place.distance_to_cause == pytest.approx(distance, abs=0.015)
    assert 0.95 < place.goodness_of_fit <= 1


def test_locate_says_when_it_is_rough(result, volume, forward):
    assert "No MRI" in result.locate(volume).warnings[0]
    noise = dataclasses.replace(result, pattern=np.random.default_rng(0).normal(size=32))
    assert "explains the pattern poorly" in repr(noise.locate(forward))


def marks(fig):
    dots = [c for ax in fig.axes[:4] for c in ax.collections if isinstance(c, PathCollection)]
    return np.vstack([dot.get_offsets() for dot in dots])


@pytest.mark.filterwarnings("ignore:Epochs are not baseline corrected")
def test_the_cause_is_marked_from_any_source_space(
    epochs, truth, result, forward, volume, tmp_path
):
    stc = result.to_source(forward)
    row = np.linalg.norm(volume["source_rr"] - truth.positions["cause"], axis=1).argmin()
    where = volume["source_rr"][row]
    expected = marks(mm.plot_source(stc, cause=where))
    mm.make_cause_filter(epochs, volume, where, 20, 45).save(tmp_path / "a-lcmv.h5")
    ours = mne.beamformer.read_beamformer(tmp_path / "a-lcmv.h5")
    np.testing.assert_array_equal(marks(mm.plot_source(stc, cause=ours)), expected)

    one = mne.forward.restrict_forward_to_stc(
        volume, leadfield.source_estimate(volume, np.ones(1), [row])
    )
    mnes = mne.beamformer.make_lcmv(
        epochs.info, one, mne.compute_covariance(epochs), pick_ori="max-power"
    )
    from mne_merlin.viz.cortex import cause_position

    found, right = (cause_position(each, stc, None, forward) for each in (mnes, where))
    assert np.linalg.norm(found - right) < 0.025
    with pytest.raises(ValueError, match="another source space"):
        mm.plot_source(stc, cause=mnes)


def test_an_fsaverage_label_marks_the_cause(result, forward):
    stc = result.to_source(forward)
    coarse, fine = (
        mne.Label(vertices, hemi="lh", subject=subject)
        for vertices, subject in (([500], "fsaverage5"), ([500, 20000, 90000], "fsaverage"))
    )
    np.testing.assert_array_equal(*(marks(mm.plot_source(stc, cause=c)) for c in (coarse, fine)))
    with pytest.raises(ValueError, match="'bert'"):
        mm.plot_source(stc, cause=mne.Label([500], hemi="lh", subject="bert"))


def test_fixed_orientations_use_patch_normals(forward, epochs):
    patched = copy.deepcopy(forward)
    mne.add_source_space_distances(patched["src"], dist_limit=0)
    sensors = leadfield.modelled(epochs.info, forward)
    expected = mne.convert_forward_solution(patched, surf_ori=True, force_fixed=True)["sol"]["data"]
    expected = (expected - expected.mean(axis=0)).T
    tolerance = 1e-4 * np.abs(expected).max()
    np.testing.assert_allclose(
        leadfield.gain(patched, sensors, True)[:, 0], expected, atol=tolerance
    )
    assert np.abs(leadfield.gain(forward, sensors, True)[:, 0] - expected).max() > 100 * tolerance


def test_scan_with_the_cause_as_values(epochs, truth, forward):
    given = epochs, "stim", None, forward, 20, 45
    with pytest.warns(mm.MerlinWarning, match="taken for its own source"):
        guessed = mm.beamformer_scan(*given, cause=truth.levels["cause"])
    told = mm.beamformer_scan(
        *given, cause=truth.levels["cause"], cause_pattern=truth.patterns["cause"]
    )
    for scan in (guessed, told):
        assert np.linalg.norm(scan.position - truth.positions["effect"]) < 0.015


def artefact_pattern(info, kind):
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    if kind == "muscle":
        return np.exp(-np.linalg.norm(places - places[info.ch_names.index("T7")], axis=1) / 0.02)
    offsets = [places - [side * 0.032, 0.088, 0.0] for side in (-1, 1)]
    return sum(d[:, 1] / np.linalg.norm(d, axis=1) ** 3 for d in offsets)


@pytest.mark.parametrize("source", ["effect", "cause"])
@pytest.mark.parametrize("kind", ["muscle", "eye"])
def test_eyes_and_muscles_are_not_supported(plant, kind, source):
    epochs, truth = plant(link="none")
    sites = mm.fit_electrodes(epochs.info).positions
    epochs.set_montage(mne.channels.make_dig_montage(sites, coord_frame="head"))
    rng, data = np.random.default_rng(0), epochs.get_data(copy=False)
    pattern = artefact_pattern(epochs.info, kind)
    pattern = (pattern - pattern.mean()) / np.linalg.norm(pattern - pattern.mean())
    level = truth.levels["cause"].to_numpy() + 0.5 * rng.normal(size=60)
    signal = 3 * data.std() * np.exp(0.25 * level)[:, None] * rng.normal(size=(60, 512))
    data += pattern[:, None] * signal[:, None]
    v = (
        truth.v
        if source == "effect"
        else np.linalg.pinv(np.cov(np.hstack(list(data))), 1e-8) @ pattern
    )
    with pytest.warns(mm.MerlinWarning, match=f"{kind} activity"):
        found = mm.assess(epochs, "stim", v, 20, 45, n_bootstrap=0, rng=0)
    assert not found.supported
    if source == "cause":
        assert found.result.artefacts == {source: kind}
        assert found.verdict == "not supported"
        assert kind in found.reasons[0]
    else:  # it is listed, and passed over
        table = found.sources()
        planted = np.abs(unit(found.source_patterns) @ pattern).argmax()
        assert table.kind[planted] == kind
        assert table.kind[table.tested].item() == "brain"
        assert found.result.artefacts == {}


def test_cortex_is_not_taken_for_an_artefact(bem, epochs):
    from mne_merlin.head import geometry

    fields = leadfield.gain(bem, leadfield.modelled(epochs.info, bem), normal=True)[:, 0]
    kinds = geometry.of_sensors(epochs.info).artefacts.classify(fields)
    assert np.mean([kind is not None for kind in kinds]) < 0.02


@pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
def test_real_blinks(motor_trials):
    stim, forehead = np.arange(120) % 2, {"Fp1": 1, "Fp2": 1}
    assert mm.fit_epochs(motor_trials, stim, forehead, 1, 5).artefacts["cause"] == "eye"
    assert "cause" not in mm.fit_epochs(motor_trials, stim, {"C3": 1}, 8, 13).artefacts


def test_the_report_opens_with_the_verdict_the_place_and_one_map(evidence, forward, tmp_path):
    evidence.report(forward).save(tmp_path / "a.html", open_browser=False)
    html = (tmp_path / "a.html").read_text("utf-8")
    order = [html.index(f'id="{title}') for title in ("Verdict", "Place", "Brain_map", "Patterns")]
    assert order == sorted(order)
    assert len(set(re.findall(r'id="(Brain_map[^"]*)"', html))) == 1
    assert evidence.result.locate(forward).region in html


@pytest.mark.parametrize("doses", [[0, 1], [0, 1, 2, 3, 4, 5, 6, 7], [0, 0.01, 0.02, 5]])
def test_tick_labels_do_not_overlap(result, doses):
    stim = np.resize(doses, 60).astype(float)
    fig = dataclasses.replace(result, stim=stim, cause=result.cause / 30 - 25).plot_chain()
    fig.canvas.draw()
    for ax in fig.axes:
        shown = [
            t
            for t in ax.get_xticklabels()
            if ax.get_xlim()[0] <= t.get_position()[0] <= ax.get_xlim()[1]
        ]
        boxes = [label.get_window_extent() for label in shown]
        assert len(boxes) >= 2
        assert all(left.x1 < right.x0 for left, right in zip(boxes, boxes[1:]))


@pytest.mark.parametrize(("rising", "expected"), [(True, "muscle"), (False, None)])
@pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
def test_several_muscles_at_once_are_known_by_their_spectrum(epochs, rising, expected):
    sites = {"T7": 1, "T8": -1, "F7": -1, "F8": 1, "O1": 1}
    pattern = np.array([sites.get(name, 0.0) for name in epochs.ch_names])
    data = epochs.get_data(copy=False)
    noise = np.random.default_rng(0).normal(size=(60, 513))
    signal = noise[:, 1:] + (-0.5 if rising else 0.5) * noise[:, :-1]
    data += 3 * data.std() * (pattern - pattern.mean())[:, None] * signal[:, None]
    v = np.linalg.pinv(np.cov(np.hstack(list(data))), 1e-8) @ pattern
    assert mm.fit_epochs(epochs, "stim", v, 20, 45).artefacts.get("cause") == expected


def test_cortex_is_cortex_even_if_its_spectrum_rises(info, bem):
    options = {"cause_band": (30, 45), "power": 1.0}
    for seed in range(3):
        epochs, truth = mm.simulate_epochs(info, bem, 30, 45, rng=seed, **options)
        assert mm.fit_epochs(epochs, "stim", truth.v, 30, 45).artefacts == {}


@pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
def test_a_focal_alpha_rhythm_is_no_muscle(epochs):
    pattern, data = artefact_pattern(epochs.info, "muscle"), epochs.get_data(copy=False)
    noise = np.random.default_rng(0).normal(size=(60, 512))
    alpha = mne.filter.filter_data(noise, 128, 8, 12, method="iir")
    data += 20 * data.std() * (pattern - pattern.mean())[:, None] * alpha[:, None]
    assert "cause" not in mm.fit_epochs(epochs, "stim", {"T7": 1}, 8, 13).artefacts
    filtered = epochs.filter(None, 20, method="iir")  # which leaves the pattern alone to go by
    assert mm.fit_epochs(filtered, "stim", {"T7": 1}, 8, 13).artefacts["cause"] == "muscle"
