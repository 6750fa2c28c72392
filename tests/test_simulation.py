"""The simulators plant what they say."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from mne_merlin.simulation.linking import link_sources
from mne_merlin.simulation.paper import andi, paper_data, pobv


@pytest.mark.parametrize("stimulus", ["gaussian", "binary"])
def test_paper_data_has_the_model_s_covariance(stimulus):
    data, stim, _, _ = paper_data(5, 100_000, 0.5, 2, stimulus=stimulus, mixing="identity", rng=0)
    expected = [
        [1, 1, 1, 1, 0, 0],
        [1, 6, 6, 1, 4, 0],
        [1, 6, 6.25, 1, 4, 0],
        [1, 1, 1, 2, 0, 0],
        [0, 4, 4, 0, 5, 0],
        [0, 0, 0, 0, 0, 1],
    ]
    np.testing.assert_allclose(np.cov(stim, data.T), expected, atol=0.1)
    assert (len(set(stim)) == 2) == (stimulus == "binary")


@given(st.integers(2, 30), st.integers(0, 2**16))
def test_pobv_is_the_share_of_better_random_vectors(n_features, seed):
    w, truth, *others = np.random.default_rng(seed).standard_normal((4002, n_features))
    angles = np.arccos(
        np.abs(others @ truth) / np.linalg.norm(others, axis=1) / np.linalg.norm(truth)
    )
    assert pobv(w, truth) == pytest.approx(np.mean(angles < andi(w, truth)), abs=0.035)
    assert andi(-3 * w, truth) == pytest.approx(andi(truth, w))


def test_planted_power_distances_and_seed(plant, epochs, truth):
    def band_power(session):
        spectrum = session.compute_psd("welch", 20, 45, n_fft=512, window="hann")
        return spectrum.get_data().sum(axis=(1, 2))

    background = band_power(plant(power=1e-12)[0])
    added = (band_power(epochs) - background).mean()
    assert added / np.median(background) == pytest.approx(4 * 0.3, rel=0.15)
    assert pdist(list(truth.positions.values())).min() >= 0.04
    np.testing.assert_allclose(plant()[0].get_data(), epochs.get_data(), atol=1e-15)


@pytest.mark.parametrize(
    ("link", "with_stim", "with_cause"),
    [("linear", 0.58, 0.91), ("reversed", 0, 0.54), ("none", 0, 0)],
)
def test_links(plant, link, with_stim, with_cause):
    _, truth = plant(link=link, n_trials=1500, duration=0.25)
    found = np.corrcoef([truth.levels["effect"], truth.stim, truth.levels["cause"]])[0, 1:]
    np.testing.assert_allclose(found, [with_stim, with_cause], atol=0.06)


def test_artefacts_spoil_the_named_trials_only(plant, epochs):
    spoilt, truth = plant(artefacts=0.1)
    changed = np.flatnonzero(
        np.any(abs(spoilt.get_data() - epochs.get_data()) > 1e-15, axis=(1, 2))
    )
    np.testing.assert_array_equal(changed, truth.artefact_trials)
    assert len(changed) == 6


def given_stim(truth):
    levels = truth.levels.to_numpy()
    return levels - np.outer(truth.stim, truth.stim @ levels / len(levels))


@pytest.mark.parametrize(
    ("options", "slope"),
    [({"slope": 0.4}, 0.4), ({"link": "relay"}, 1.49 / 2.93), ({"link": "mimic"}, 0.49 / 1.49)],
    ids=str,
)
def test_slopes_within_conditions(plant, options, slope):
    cause, effect = given_stim(plant(n_trials=1500, duration=0.25, **options)[1]).T[:2]
    assert np.polyfit(cause, effect, 1)[0] == pytest.approx(slope, abs=0.06)


def test_patch_depth_and_shared_gain(plant, epochs):
    _, truth = plant(patch=2)
    for name in ("patch 1", "patch 2"):
        assert 0 < np.linalg.norm(truth.positions[name] - truth.positions["cause"]) < 0.015
        np.testing.assert_array_equal(truth.levels[name], truth.levels["cause"])
    faint, truth = plant(depth=0.1, power=10)
    level = np.log((np.linalg.pinv(list(truth.patterns.values())).T[0] @ faint.get_data()).std(1))
    assert np.polyfit(truth.levels["cause"], level, 1)[0] == pytest.approx(0.1, abs=0.015)
    gains = plant(shared_gain=0.3)[0].get_data() / epochs.get_data()
    assert np.log(gains[:, 0, 0]).std() == pytest.approx(0.3, abs=0.08)
    assert np.ptp(gains, axis=(1, 2)).max() < 1e-4


def test_link_sources_changes_two_sources_as_stated(motor_trials):
    before = motor_trials.get_data()
    _, plain = link_sources(motor_trials, 8, 30, link="none", stimulus=0, rng=0)
    gains = {}
    for link in ("chain", "envelope", "latent", "direct", "none"):
        linked, truth = link_sources(motor_trials, 8, 30, link=link, rng=0)
        gains[link] = truth.levels - plain.levels
        if link == "chain":
            np.testing.assert_allclose(
                np.ptp(gains[link].effect - truth.levels.cause), 0, atol=1e-6
            )
        if link == "envelope":
            assert np.corrcoef(gains[link].effect, truth.levels.cause)[0, 1] > 0.9
    np.testing.assert_allclose(gains["direct"], 0.3 * np.outer(truth.stim, [1, 1]), atol=1e-6)
    np.testing.assert_allclose(gains["none"], 0.3 * np.outer(truth.stim, [1, 0]), atol=1e-6)
    np.testing.assert_allclose(gains["latent"].cause, gains["latent"].effect, atol=1e-6)
    assert np.std(gains["latent"].cause - 0.3 * truth.stim) == pytest.approx(0.3, abs=0.06)
    assert np.linalg.matrix_rank(np.hstack(linked.get_data()[:5] - before[:5]), rtol=1e-8) == 1
    assert pdist(list(truth.positions.values())) >= 0.04
    measured = mne.filter.filter_data(truth.v @ linked.get_data(), 160, 8, 30).std(axis=1)
    assert np.corrcoef(np.log(measured), truth.levels.cause)[0, 1] > 0.98
    np.testing.assert_array_equal(motor_trials.get_data(), before)


def test_link_sources_names_what_is_wrong(epochs):
    with pytest.raises(ValueError, match="link must be one of"):
        link_sources(epochs, 8, 30, link="linear")
    with pytest.raises(ValueError, match="holds 60 trials"):
        link_sources(epochs, 8, 30, n_trials=61)
    unplaced = mne.EpochsArray(epochs.get_data(), mne.create_info(32, 128.0, "eeg"))
    with pytest.raises(ValueError, match="Set a montage"):
        link_sources(unplaced, 8, 30)
