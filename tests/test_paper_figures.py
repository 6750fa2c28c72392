"""The figures and tables that a paper shows of its two sources."""

from dataclasses import replace

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from test_numbers import FIXTURES, PLACES, QUICK, in_head, session, texts

import mne_merlin as mm
from mne_merlin.head.anatomy import cortex_vertices

pytestmark = pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")


@pytest.fixture(scope="module")
def sessions(plant, forward):
    """Each asks for its cause 1 cm off."""
    made = [session(plant, forward, seed, n_trials=60) for seed in range(6)]
    region = mm.CauseRegion(forward, in_head(forward, "cause") + [0.01, 0, 0])
    return {
        ("p", seed): (epochs, np.where(stim > 0, "up $", "down $"), region)
        for seed, (epochs, stim, _) in enumerate(made)
    }


@pytest.fixture(scope="module")
def study(sessions, forward, tmp_path_factory):
    file = tmp_path_factory.mktemp("study") / "study.h5"
    mm.assess_group(sessions, forward, 20, 45).save(file)
    return mm.read_study(file)


def difference(ax, low, high):
    """Return the second line less the first, within this range."""
    x, lines = ax.lines[0].get_xdata(), [each.get_ydata() for each in ax.lines]
    return np.mean((lines[1] - lines[0])[(low <= x) & (x <= high)])


def test_a_sessions_power_differs_in_its_band_by_what_the_trials_say(planted, truth, evidence):
    fig, axes = plt.subplots(2, 2)
    assert evidence.plot_power(planted[0], axes=axes, show=False) is fig
    for (course, spectrum), w in zip(axes, (truth.v, evidence.result.filter)):
        power = (w @ planted[0].copy().filter(20, 45).get_data()).var(axis=1)
        expected = np.subtract(*(10 * np.log10(power[truth.stim * s > 0]).mean() for s in (1, -1)))
        assert expected > 1
        assert difference(course, 0, 9) == pytest.approx(expected, rel=0.15)
        assert difference(spectrum, 23, 42) == pytest.approx(expected, rel=0.15)
    tone = planted[0].copy()
    wave = np.outer(truth.v, np.sin(2 * np.pi * 56 * tone.times)) / (truth.v @ truth.v)
    tone.get_data(copy=False)[truth.stim < 0] += wave * (truth.v @ tone.get_data()).std() * 2
    assert difference(evidence.plot_power(tone, show=False).axes[1], 54, 58) < -5


def test_power_needs_the_epochs_that_were_assessed(plant, planted, evidence):
    for others in planted[0][:40], plant(1)[0]:
        with pytest.raises(ValueError, match="do not hold the 60 trials"):
            evidence.plot_power(others, show=False)


def test_a_graded_dose_is_cut_into_thirds_and_values_have_no_course(planted, truth):
    dose = truth.stim + np.random.default_rng(0).uniform(size=len(truth.stim))
    found = mm.assess(planted[0], dose, None, 20, 45, cause=truth.levels["cause"], **QUICK)
    drawn = texts(found.plot_power(planted[0], show=False))
    assert {"lowest third", "highest third", "given as one value per trial"} <= set(drawn)


def test_a_studys_power_is_the_mean_of_its_participants(study, sessions):
    fig = study.plot_power({name: lambda s=s: s for name, s in sessions.items()}, show=False)
    fig.canvas.draw()
    in_decibels = 20 / np.log(10) * study.to_data_frame().stim_cause.mean()
    assert difference(fig.axes[0], 0, 9) == pytest.approx(in_decibels, rel=0.15)
    assert difference(fig.axes[3], 23, 42) > 1
    assert {"down \\$", "up \\$"} <= set(texts(fig))
    with pytest.raises(ValueError, match="sessions lacks"):
        study.plot_power(dict(list(sessions.items())[1:]))


def test_each_cause_is_placed_and_compared_with_the_place_asked_for(study, forward):
    causes, points = study.causes(), forward["source_rr"]
    assert list(causes) == ["participant", "session", "x", "y", "z", "region", "distance"]
    assert list(causes.session) == list(study.sessions)
    found = causes[["x", "y", "z"]].to_numpy() / 1000
    assert np.linalg.norm(found - PLACES["cause"], axis=1).max() < 0.015
    asked = points[
        np.linalg.norm(points - in_head(forward, "cause") - [0.01, 0, 0], axis=1).argmin()
    ]
    offsets = mne.transforms.apply_trans(forward["mri_head_t"], found) - asked
    np.testing.assert_allclose(causes.distance, 1000 * np.linalg.norm(offsets, axis=1), atol=0.01)


def test_the_mean_topography_is_the_true_one_whatever_the_signs(study, plant, forward, info):
    truth = plant(positions={name: in_head(forward, name) for name in PLACES})[1]
    own = study.pattern_table["p", 0]
    own["effect"] = {name: -value for name, value in own["effect"].items()}
    fig, axes = plt.subplots(2, 7)
    assert study.plot_patterns(axes=axes, show=False) is fig
    for row, source in zip(axes, ("cause", "effect")):
        true = mne.viz.plot_topomap(
            truth.patterns[source], info, axes=plt.subplots()[1], show=False
        )
        images = [
            each.get_array().ravel() for each in (true[0], row[0].images[0], row[1].images[0])
        ]
        likeness = np.ma.corrcoef(np.ma.masked_invalid(images))
        assert abs(likeness[0, 1]) > 0.95
        assert likeness[1, 2] > 0.9
    assert len(mm.read_study(FIXTURES / "study-v5.h5").plot_patterns(show=False).axes) > 14


def test_the_report_holds_the_maps_the_topographies_and_the_causes(study):
    titles = set(study.report().get_contents()[0])
    assert {"Corrected map of the link", "Topographies", "Where each cause was found"} <= titles


@pytest.mark.parametrize("as_values", [False, True])
def test_a_patch_of_cortex_leaves_no_cluster_around_itself(plant, forward, as_values):
    options = {"link": "none", "patch": 6, "power": 1.0, "depth": 0.5, "confounding": 0}
    sessions = [session(plant, forward, seed, n_trials=80, **options) for seed in range(7)]
    if as_values:
        sessions = [
            {
                "epochs": e,
                "stim": s,
                "v": None,
                "cause": np.log((v @ e.filter(20, 45).get_data()).std(1)),
            }
            for e, s, v in sessions
        ]
    found = mm.assess_group(sessions, forward, 20, 45).test_map("link")
    assert found.clusters.empty
    distances = np.linalg.norm(cortex_vertices() - PLACES["cause"], axis=1)
    assert found.left_out[distances < 0.02].all()
    assert not found.left_out[distances > 0.08].any()
    assert "left out" in texts(found.plot(show=False))


def test_a_map_is_refused_for_too_few_people_and_joins_up_on_a_coarse_grid(study):
    coarse = np.array(list(np.ndindex(5, 5, 3))) * 20.0 - [40, 60, 0]
    maps = np.random.default_rng(0).normal(size=(6, 3, len(coarse))) + 5 * (coarse[:, 0] < 0)
    given = {"places_mni": coarse, "participant_maps": maps, "masked": np.zeros(len(coarse), bool)}
    assert replace(study, **given).test_map().clusters.n_places[0] >= 30
    with pytest.raises(ValueError, match="at least 6 participants"):
        replace(study, participant_maps=study.participant_maps[:5]).test_map()


def test_the_cause_can_be_marked_by_its_place_or_by_a_row_of_a_beamformer(epochs, forward, result):
    epochs.set_eeg_reference(projection=True)
    cov = mne.compute_covariance(epochs)
    lcmv = mne.beamformer.make_lcmv(epochs.info, forward, cov, pick_ori="max-power")
    stc, place = result.to_source(forward), result.locate_cause(forward)
    row = int(np.linalg.norm(forward["source_rr"] - place.position, axis=1).argmin())

    def marks(**options):
        fig = mm.plot_source(
            stc, forward=forward, views=["dorsal", "ventral"], show=False, **options
        )
        return [c.get_offsets().tolist() for ax in fig.axes[:2] for c in ax.collections[2:]]

    expected = marks(cause=place.position)
    assert any(expected)
    assert marks(cause=place) == marks(cause=lcmv, source=row) == expected
    assert marks(cause=(lcmv, place.position)) == expected
    with pytest.raises(ValueError, match="source="):
        marks(cause=lcmv)
