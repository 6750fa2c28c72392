"""Each member of the family recovers a planted truth, and does not invent one."""

import numpy as np
import pandas as pd
import pytest
import torch

import mne_merlin as mm
from mne_merlin.simulation.paper import andi, paper_data
from mne_merlin.utils.linear import cosine

pytestmark = pytest.mark.filterwarnings("ignore:The (stimulus hardly|effect's pattern)")
QUICK = {"n_bootstrap": 0, "rng": 0}


def test_two_effects(plant):
    epochs, truth = plant(n_effects=2, n_trials=100)
    results = mm.fit_effects(epochs, "stim", truth.v, 20, 45, n_effects=2)
    for source in ("effect", "effect 2"):
        assert max(truth.similarity(found.pattern, source) for found in results) > 0.95
    both = mm.assess_effects(epochs, "stim", truth.v, 20, 45, 2, n_bootstrap=4, rng=0)
    assert all(each.supported and each.pattern_stability == 1 for each in both)
    second = mm.assess(epochs, "stim", truth.v, 20, 45, n_effects=2, effect=1, **QUICK)
    assert second.p_value == both[1].p_value
    np.testing.assert_array_equal(second.result.filter, results[1].filter)


def test_no_second_effect_is_invented_and_the_first_pays_for_it(plant):
    epochs, truth = plant(n_trials=100)
    first, second = mm.assess_effects(epochs, "stim", truth.v, 20, 45, 2, **QUICK)
    alone = mm.assess(epochs, "stim", truth.v, 20, 45, **QUICK)
    assert (first.supported, second.supported) == (True, False)
    key = "cause_effect_given_stim"
    assert first.numbers[key]["p"] == pytest.approx(2 * alone.numbers[key]["p"], rel=1e-6, abs=0)


def test_u_shaped_link(plant):
    options = {"n_levels": 3, "stimulus": 2.0, "n_trials": 180, "duration": 2}
    epochs, truth = plant(link="u", **options)
    found = mm.assess(epochs, "stim", truth.v, 20, 45, objective="nlbp", **QUICK)
    assert truth.similarity(found.result.pattern) > 0.95
    assert found.supported
    assert len(found.result.plot_chain().axes) == 4
    assert truth.similarity(mm.fit_epochs(epochs, "stim", truth.v, 20, 45).pattern) < 0.9
    epochs, truth = plant(link="none", **options)
    assert not mm.assess(epochs, "stim", truth.v, 20, 45, objective="nlbp", **QUICK).supported


@pytest.mark.parametrize("link", ["linear", "none"])
def test_theta_drives_gamma(plant, link):
    epochs, truth = plant(cause_band=(4, 8), link=link, n_trials=150)
    found = mm.assess(epochs, "stim", truth.v, 20, 45, cause_band=(4, 8), **QUICK)
    assert found.supported == (link == "linear")
    assert truth.similarity(found.result.cause_pattern, "cause") > 0.9
    assert link == "none" or truth.similarity(found.result.pattern) > 0.95


def test_cause_in_an_earlier_window(plant, epochs, truth):
    data, other = epochs.get_data(copy=False), plant(1)[0].get_data()
    windows = {"cause_window": (0, 1.99), "tmin": 2}
    found = mm.fit_epochs(epochs, "stim", truth.v, 20, 45, **windows)
    assert truth.similarity(found.pattern) > 0.9
    data[:, :, 256:] = other[:, :, 256:]  # the later half now belongs to another session
    unrelated = mm.assess(epochs, "stim", truth.v, 20, 45, **windows, **QUICK)
    np.testing.assert_allclose(unrelated.result.cause, found.cause)
    assert not unrelated.supported


@pytest.mark.parametrize("link", ["linear", "none"])
def test_cause_computed_elsewhere(plant, link):
    epochs, truth = plant(link=link, n_trials=100)
    options = {"cause": truth.levels["cause"], "cause_pattern": truth.patterns["cause"]}
    found = mm.assess(epochs, "stim", None, 20, 45, **options, **QUICK)
    assert found.supported == (link == "linear")
    assert link == "none" or truth.similarity(found.result.pattern) > 0.95


@pytest.mark.filterwarnings("ignore:The effect resembles")
@pytest.mark.parametrize("power", [0.01, 0.1, 1.0])
def test_cause_computed_elsewhere_is_not_taken_for_its_own_effect(plant, power):
    epochs, truth = plant(link="none", n_trials=100, power=power)
    measured = np.log((truth.v @ epochs.copy().filter(20, 45).get_data()).var(axis=1))
    for cause in (measured, truth.levels["cause"]):
        found = mm.assess(epochs, "stim", None, 20, 45, cause=cause, **QUICK)
        assert not found.supported
        assert found.reasons[0].startswith(("Leakage", "The cause does not screen"))


@pytest.mark.filterwarnings("ignore:The effect resembles")
def test_cause_outside_the_recording(plant):
    epochs, truth = plant(cause_band=(4, 8), n_trials=100)  # so absent from 20-45 Hz
    found = mm.assess(
        epochs, "stim", None, 20, 45, cause=truth.levels["cause"], external=True, **QUICK
    )
    assert found.supported
    assert truth.similarity(found.result.pattern) > 0.95


@pytest.mark.parametrize("link", ["linear", "none"])
def test_three_categories(plant, link):
    epochs, truth = plant(n_levels=3, link=link, n_trials=120)
    labels = np.array(["b", "a", "c"])[np.unique(truth.stim, return_inverse=True)[1]]
    found = mm.assess(epochs, labels, truth.v, 20, 45, **QUICK)
    assert found.supported == (link == "linear")
    assert abs(np.corrcoef(found.result.stim, truth.stim)[0, 1]) > 0.95


@pytest.mark.parametrize("link", ["linear", "none"])
def test_covariates_remove_a_gain_that_differs_between_runs(plant, link):
    epochs, truth = plant(link=link, n_trials=120)
    run = np.arange(120) % 3
    epochs.get_data(copy=False)[:] *= np.array([1, 2.0, 0.6])[run, None, None]
    epochs.metadata = epochs.metadata.assign(run=np.array(list("xyz"))[run], time=np.arange(120))
    found = mm.assess(epochs, "stim", truth.v, 20, 45, covariates=["run", "time"], **QUICK)
    assert found.supported == (link == "linear")
    assert link == "none" or truth.similarity(found.result.pattern) > 0.95
    assert link == "linear" or found.numbers["cause_effect_given_stim"]["p"] > 0.001


def test_a_nonlinear_link_in_thousands_of_samples():
    from mne_merlin.search.objectives import kernel_blocks

    rng = np.random.default_rng(0)
    stim, data = rng.normal(size=6000), rng.normal(size=(6000, 4))
    data[:, 0] += stim
    data[:, 2] = 0.5 * data[:, 0] ** 2 + 0.3 * data[:, 2]
    found = mm.fit(data, stim, np.eye(4)[0], objective="nonlinear", n_starts=1, tol=1e-4, rng=0)
    assert abs(found.filter[2]) > 0.95
    for n_trials in (501, 6000, 10**6):
        assert sum(len(block) ** 2 for block in kernel_blocks(rng.normal(size=n_trials))) < 10**6


def test_own_objective(plant):
    def follows_the_stimulus_alone(candidate):
        on_cause, on_stim, variance = candidate.regression()
        return (on_stim.norm() - on_cause.abs()) / (variance + 0.2)

    epochs, truth = plant(direct=2)
    found = mm.fit_epochs(epochs, "stim", truth.v, 20, 45, objective=follows_the_stimulus_alone)
    assert truth.similarity(found.pattern, "direct") > 0.95
    assert found.params["objective"] == "follows_the_stimulus_alone"
    assert not mm.assess(
        epochs, "stim", truth.v, 20, 45, objective=follows_the_stimulus_alone, **QUICK
    )


def test_own_objective_in_fit_has_the_known_optimum():
    data, stim, v, _ = paper_data(rng=0)
    found = mm.fit(data, stim, v, objective=lambda candidate: torch.var(candidate.effect), rng=0)
    assert (
        andi(found.filter, np.linalg.eigh(np.cov((data - np.outer(data @ v, v)).T))[1][:, -1])
        < 1e-3
    )


def test_lambda_trades_dependence_for_independence():
    data, stim, v, _ = paper_data(n_samples=500, rng=1)
    loose, strict = (mm.fit(data, stim, v, lam=lam, rng=0).correlations for lam in (0, 0.9))
    assert abs(strict["stim_effect_given_cause"]) < 0.02 < abs(loose["stim_effect_given_cause"])


def test_more_features_than_samples():
    data, stim, v, w = paper_data(2000, 400, noise=0.5, confounding=0, mixing="identity", rng=0)
    train, test = slice(100), slice(100, None)
    sparse = mm.fit(data[train], stim[train], v, penalty=2e-4, n_starts=2, tol=1e-5, rng=0)
    assert np.abs(sparse.filter).argmax() == w.argmax()
    assert abs(np.corrcoef(sparse.apply(data[test]), data[test] @ w)[0, 1]) > 0.8
    data[:, 1] = np.random.default_rng(0).standard_normal(400)
    empty = mm.fit(data[train], stim[train], v, penalty=2e-4, n_starts=2, tol=1e-5, rng=0)
    left = data[test] @ v - stim[test]
    assert abs(np.corrcoef(empty.apply(data[test]), left)[0, 1]) < 0.2


def test_fit_with_a_cause_pattern_needs_no_orthogonal_mixing():
    sources, stim, _, _ = paper_data(6, 2000, 0.5, 0, mixing="identity", rng=0)
    mixing = np.random.default_rng(0).standard_normal((6, 6))
    data, unmixing = pd.DataFrame(sources @ mixing.T, columns=list("abcdef")), np.linalg.inv(mixing)
    found = mm.fit(data, stim, unmixing[0], cause_pattern=mixing[:, 0], rng=0)
    assert cosine(found.filter, unmixing[1]) > 0.99
    assert found.ch_names == list("abcdef")
