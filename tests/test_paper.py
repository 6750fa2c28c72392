"""The published algorithms, against the paper's formulas and the authors' numbers."""

import mne
import numpy as np
import oracle
import pandas as pd
import pytest
import scipy.linalg
import scipy.optimize
import torch
from hypothesis import given
from hypothesis import strategies as st

import mne_merlin as mm
from mne_merlin.inputs.options import Options
from mne_merlin.search import paper as paper_search
from mne_merlin.search.candidate import BinModel, CovarianceModel, Design, tensor
from mne_merlin.search.objectives import scorer
from mne_merlin.search.paper import scalar_candidate
from mne_merlin.session.reading import read_sessions
from mne_merlin.session.request import check_request
from mne_merlin.signals.covariances import Packed
from mne_merlin.simulation.paper import andi, paper_data

KEYS = {"bp": "bp", "bp+": "bpplus"}
BAND = (100.0, 12.0, 31.0)  # sfreq, fmin, fmax


def arguments(data, stim, v, sfreq, fmin, fmax):
    return mne.EpochsArray(data, mne.create_info(len(v), sfreq, "eeg")), stim, v, fmin, fmax


def authors_problem(reference):
    band = (float(reference[key]) for key in ("sfreq", "fmin", "fmax"))
    return *(reference[f"epochs_{key}"] for key in ("data", "stim", "v")), *band


def problem(seed, n_times=90):
    """Return mixed sources whose amplitudes follow the paper's network, a stimulus and v."""
    rng = np.random.default_rng(seed)
    levels, stim, _, _ = paper_data(6, 50, 0.5, 0.5, mixing="identity", rng=rng)
    sources = np.exp(0.4 * levels)[:, :, None] * rng.standard_normal((50, 6, n_times))
    sources[:, 1] += 0.3 * np.roll(sources[:, 0], 1, axis=1)
    mixing = np.linalg.qr(rng.standard_normal((6, 6)))[0]
    return mixing @ sources + 5, 3 * stim + 1, 2 * mixing[:, 0]


def objective_of(given, objective, method="paper"):
    request = check_request(*given, Options(objective=objective, method=method), tested=False)
    session = read_sessions(request)[0]
    trials, score = session.trials, scorer(session.options)
    weights = None if method == "paper" else np.linspace(0.5, 1, len(trials))
    design = Design(trials.stim, trials.cause, trials.covariates, weights)
    if method == "paper":
        return lambda w: score(BinModel(trials, design)(w))
    lagged = trials.unit_lagged().mean(axis=0)
    model = CovarianceModel(Packed.of(trials.covs.factors), np.eye(6), lagged, design)
    return lambda w: score(model(w)[0])


def scalar_objective(data, stim, v):
    design = Design(stim[:, None], data @ v, np.empty((len(stim), 0)))
    score = scorer(Options(method="paper"))
    return lambda w: score(scalar_candidate(tensor(data), w, design))


@given(st.integers(0, 2**16), st.integers(4, 12))
def test_basic_objective_is_the_papers_formula(seed, n_features):
    data, stim, v, _ = paper_data(n_features, 60, rng=seed)
    w = np.random.default_rng(seed).standard_normal(n_features)
    objective = scalar_objective(data, stim, v)
    assert objective(tensor(w)).item() == pytest.approx(oracle.basic(data, stim, v, w))
    assert torch.autograd.gradcheck(objective, tensor(w).requires_grad_())


@pytest.mark.parametrize("name", KEYS)
@given(st.integers(0, 2**16), st.integers(40, 130))
def test_bandpower_objectives_are_the_papers_formulas(name, seed, n_times):
    given = problem(seed, n_times)
    w = np.random.default_rng(seed).standard_normal(6)
    value = objective_of(arguments(*given, *BAND), name)(tensor(w)).item()
    assert value == pytest.approx(oracle.bandpower(name, *given, w, *BAND))


@pytest.mark.filterwarnings("ignore:The effect's pattern resembles")
@pytest.mark.parametrize("name", KEYS)
def test_the_search_reaches_the_formulas_optimum(name):
    given = problem(0)
    found = mm.fit_epochs(*arguments(*given, *BAND), method="paper", objective=name, rng=0)
    assert found.value == pytest.approx(oracle.bandpower(name, *given, found.filter, *BAND))
    basis = scipy.linalg.null_space(given[2][None])

    def cost(point):
        return -oracle.bandpower(name, *given, basis @ point, *BAND)

    climbs = [scipy.optimize.minimize(cost, start, method="Powell") for start in np.eye(5)[:2]]
    assert found.value >= 0.99 * max(-climb.fun for climb in climbs)


@pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
@pytest.mark.parametrize("name", ["bp", "nlbp"])
def test_a_built_in_objective_works_as_a_users_own(name):
    given = arguments(*problem(1), *BAND)
    options = {"method": "paper", "n_starts": 2, "max_iter": 20, "rng": 0}
    built_in = scorer(Options(method="paper", objective=name))

    class PublicOnly:
        def __init__(self, candidate):
            self.candidate = candidate

        def __getattr__(self, attribute):
            assert not attribute.startswith("_")
            return getattr(self.candidate, attribute)

    own = mm.fit_epochs(*given, objective=lambda each: built_in(PublicOnly(each)), **options)
    assert own.value == mm.fit_epochs(*given, objective=name, **options).value


def test_scalar_values_at_the_authors_probes(reference):
    given = [reference[f"scalar_{key}"] for key in ("data", "stim", "v")]
    for w, value in zip(reference["scalar_probes"], reference["scalar_values"]):
        assert scalar_objective(*given)(tensor(w)).item() == pytest.approx(value, rel=1e-6)
        assert oracle.basic(*given, w) == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("name", KEYS)
def test_bandpower_values_at_the_authors_probes(reference, name):
    given = authors_problem(reference)
    objective = objective_of(arguments(*given), name)
    for w, value in zip(reference["epochs_probes"], reference[f"{KEYS[name]}_values"]):
        assert objective(tensor(w)).item() == pytest.approx(value, rel=1e-6)
        assert oracle.bandpower(name, *given[:3], w, *given[3:]) == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_scalar_reaches_the_best_value(reference, seed):
    found = mm.fit(*(reference[f"scalar_{key}"] for key in ("data", "stim", "v")), rng=seed)
    assert found.value >= 0.99 * reference["scalar_best_value"]
    assert found.converged
    assert abs(found.filter @ reference["scalar_v"]) < 1e-10


@pytest.mark.filterwarnings("ignore:The effect's pattern resembles")
@pytest.mark.parametrize("name", KEYS)
def test_bandpower_reaches_the_best_value(reference, name):
    given = arguments(*authors_problem(reference))
    found = mm.fit_epochs(*given, method="paper", objective=name, rng=0)
    assert found.value >= 0.99 * reference[f"{KEYS[name]}_best_value"]
    assert abs(found.filter @ reference["epochs_v"]) < 1e-10


@pytest.mark.parametrize("method", ["paper", "robust"])
@pytest.mark.parametrize("name", ["bp", "bp+", "nlbp"])
def test_gradients(name, method):
    data, stim, v = problem(0)
    probe = tensor(np.linspace(-1, 2, 6)).requires_grad_()
    objective = objective_of(arguments(data, stim, v, *BAND), name, method)
    assert torch.autograd.gradcheck(objective, probe)

    data[:, 2] = 0  # a flat channel
    data[5, 3] = 0  # zero coefficients in one trial
    objective = objective_of(arguments(data, stim, v, *BAND), name, method)
    for w in np.eye(6)[2:4]:
        point = tensor(w.copy()).requires_grad_()
        assert torch.autograd.grad(objective(point), point)[0].isfinite().all()


def test_stopping_rule_is_adjustable():
    with pytest.warns(mm.MerlinWarning, match="did not converge to tol=1e-12"):
        found = mm.fit(*paper_data(20, rng=0)[:3], max_iter=1, tol=1e-12, rng=0)
    assert not found.converged


@pytest.mark.parametrize(("d", "a", "b"), [(5, 0.1, 1), (5, 1.0, 0), (100, 1.0, 1)])
def test_error_is_within_the_authors_quartiles(authors_andi, d, a, b):
    sets = [paper_data(d, 300, a, b, rng=seed) for seed in range(15)]
    errors = [andi(mm.fit(*each[:3], n_starts=2, rng=0).filter, each.w) for each in sets]
    row = pd.read_csv(authors_andi).set_index(["d", "m", "a", "b"]).loc[d, 300, a, b]
    assert np.median(errors) <= row.q75_andi


def test_bp_on_chunks_of_real_eeg(motor):
    background = mne.make_fixed_length_epochs(motor.copy().crop(0, 60), 2, preload=True)
    epochs, stim, v, w = mm.simulation.paper_epochs(background, 8, 30, noise=0.1, rng=0)
    assert andi(mm.fit_epochs(epochs, stim, v, 8, 30, method="paper", rng=0).filter, w) < 0.1


def test_long_trials_reach_the_same_optimum(monkeypatch):
    rng = np.random.default_rng(0)
    levels, stim, v, w = paper_data(5, 80, 0.5, 0.5, mixing="identity", rng=rng)
    data = np.exp(0.3 * levels)[:, :, None] * rng.standard_normal((80, 5, 4096))
    given = mne.EpochsArray(data, mne.create_info(5, 128.0, "eeg")), stim, v, 10, 45
    quick = mm.fit_epochs(*given, method="paper", n_starts=6, rng=0)
    monkeypatch.setattr(paper_search, "_MANY_BINS", np.inf)
    slow = mm.fit_epochs(*given, method="paper", n_starts=6, rng=0)
    assert (
        abs(quick.filter @ slow.filter) > 0.999
    )  # their values differ by the poles of single bins
    assert andi(quick.filter, w) < 0.4
