"""The simulators plant what they say."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from mne_merlin.simulation import andi, paper_data, pobv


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
