"""The compact forms of the trials' covariances, against plain matrices, and the resamples."""

import tracemalloc

import mne
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

import mne_merlin as mm
from mne_merlin.search import robust as separation
from mne_merlin.signals.covariances import Covariances, Packed, factor
from mne_merlin.utils.curvature import Curvature
from mne_merlin.utils.linear import cosine, span

pytestmark = pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
SEEDS, SIZES = st.integers(0, 2**16), st.integers(2, 12)


@given(SEEDS, SIZES, SIZES, st.integers(1, 30))
def test_a_factor_holds_its_covariance_at_any_rank_and_scale(seed, n_channels, rank, n_coefs):
    rng = np.random.default_rng(seed)
    scales = 10.0 ** rng.integers(-14, 3, n_channels)
    coefs = rng.normal(size=(n_channels, rank)) @ rng.normal(size=(rank, n_coefs))
    coefs[0] *= seed % 2  # a flat channel
    found = factor(coefs * scales[:, None]) / scales
    assert len(found) <= n_channels
    np.testing.assert_allclose(found.T @ found, coefs @ coefs.T, atol=1e-9)


@given(SEEDS, SIZES, SIZES)
def test_compact_forms_agree_with_whole_matrices(seed, n_channels, n_rows):
    rng = np.random.default_rng(seed)
    factors, index = rng.normal(size=(7, n_rows, n_channels)), rng.integers(7, size=9)
    filters, weights = rng.normal(size=(3, n_channels)), rng.random(9)
    whole = (factors.swapaxes(1, 2) @ factors)[index]
    powers = np.einsum("fc,ncd,fd->nf", filters, whole, filters)
    total = np.tensordot(weights, whole, 1)
    covs, packed = Covariances(factors)[index], Packed.of(factors)[index]
    np.testing.assert_allclose(covs.powers(filters), powers)
    np.testing.assert_allclose(covs.weighted_mean(weights), total / 9)
    np.testing.assert_allclose(packed.quadratic(filters).T, powers)
    np.testing.assert_allclose(packed.sums(weights), total)
    np.testing.assert_allclose(packed.mean, covs.mean)


@pytest.mark.parametrize("objective", ["bp", "bp+", "nlbp"])
def test_single_precision_finds_the_same_source(planted, truth, objective, monkeypatch):
    given = planted[0], "stim", truth.v, 20, 45
    double = mm.fit_epochs(*given, objective=objective)
    monkeypatch.setattr(separation, "MAX_DOUBLES", 0)
    single = mm.fit_epochs(*given, objective=objective)
    assert single.converged
    assert cosine(single.pattern, double.pattern) > 0.9999


def test_a_dense_fit_is_right_and_needs_less_memory_than_its_input(result):
    rng = np.random.default_rng(0)
    levels, stim, _, _ = mm.simulation.paper_data(306, 100, 0.7, 0.7, mixing="identity", rng=rng)
    mixing = rng.standard_normal((306, 306))
    data = mixing @ (np.exp(0.25 * levels)[:, :, None] * rng.standard_normal((100, 306, 500)))
    epochs = mne.EpochsArray(data, mne.create_info(306, 250.0, "eeg"))
    tracemalloc.start()
    found = mm.fit_epochs(epochs, stim, np.linalg.inv(mixing)[0], 55, 85)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.nbytes
    assert cosine(found.pattern, mixing[:, 1]) > 0.9


def test_resamples_find_each_of_two_equal_effects(plant):
    epochs, truth = plant(n_effects=2)
    evidence = mm.assess(epochs, "stim", truth.v, 20, 45, rng=0)
    for name in ("effect", "effect 2"):
        assert sum(truth.similarity(each, name) > 0.95 for each in evidence.bootstrap_patterns) >= 3
    assert evidence.pattern_stability < 0.9


def test_no_pattern_is_stable_where_nothing_is_linked(plant):
    epochs, truth = plant(link="none", direct=0, confounding=0)
    assert mm.assess(epochs, "stim", truth.v, 20, 45, rng=0).pattern_stability < 0.5


def test_a_resample_may_lose_a_direction(epochs, truth):
    data = epochs.get_data(copy=False)
    lone = mne.EpochsArray(np.zeros_like(data[:, :1]), mne.create_info(["X"], 128.0, "ecog"))
    lone.get_data(copy=False)[0, 0] = data[5, 0]  # a channel that is alive in one trial only
    both = epochs.add_channels([lone], force_update_info=True)
    evidence = mm.assess(both, "stim", np.r_[truth.v, 0], 20, 45, n_bootstrap=8, rng=0)
    assert np.median([truth.similarity(each[:-1]) for each in evidence.bootstrap_patterns]) > 0.9


def test_an_svd_that_does_not_converge_is_done_another_way(monkeypatch):
    columns = np.random.default_rng(0).standard_normal((20, 3))[:, [0, 1, 2, 0]]

    def failing(*args, **options):
        raise np.linalg.LinAlgError("SVD did not converge")

    monkeypatch.setattr(np.linalg, "svd", failing)
    basis = span(columns)
    assert basis.shape == (20, 4)
    np.testing.assert_allclose(basis @ basis.T @ columns, columns)


@given(st.integers(0, 99))
def test_the_curvature_is_that_of_scipys_l_bfgs(seed):
    rng = np.random.default_rng(seed)
    root, steps, gradient = (rng.standard_normal(shape) for shape in ((9, 6), (5, 6), 6))
    changes, curvature = steps @ root.T @ root, Curvature(4)
    for step, change in zip(steps, changes):
        curvature.learn(step, change)
    expected = scipy.optimize.LbfgsInvHessProduct(steps[1:], changes[1:]) @ gradient
    np.testing.assert_allclose(curvature.divide(gradient, np.copy), expected, atol=1e-9)
