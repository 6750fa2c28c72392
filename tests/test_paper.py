"""The published algorithms, against the authors' numbers."""

import mne
import numpy as np
import pandas as pd
import pytest
import torch

import mne_merlin as mm
from mne_merlin.core import scalar
from mne_merlin.core.bandpower import BinModel, CovarianceModel
from mne_merlin.core.candidate import Design, tensor
from mne_merlin.core.objectives import score
from mne_merlin.inputs.options import Options
from mne_merlin.inputs.session import prepare
from mne_merlin.simulation import andi, paper_data

KEYS = {"bp": "bp", "bp+": "bpplus"}


def arguments(reference, data=None):
    data = reference["epochs_data"] if data is None else data
    epochs = mne.EpochsArray(data, mne.create_info(6, float(reference["sfreq"]), "eeg"))
    band = float(reference["fmin"]), float(reference["fmax"])
    return epochs, reference["epochs_stim"], reference["epochs_v"], *band


def objective_of(given, objective, method="paper"):
    session = prepare(*given, Options(objective, method))
    trials = session.trials
    weights = None if method == "paper" else np.linspace(0.5, 1, len(trials))
    design = Design(trials.stim, trials.cause, trials.covariates, session.settings, weights)
    if method == "paper":
        return lambda w: score(BinModel(trials, design)(w))
    return lambda w: score(CovarianceModel(trials, trials.covs, np.eye(6), design)(w)[0])


def scalar_objective(reference):
    data, stim = reference["scalar_data"], reference["scalar_stim"][:, None]
    settings = Options(method="paper").settings()
    design = Design(stim, data @ reference["scalar_v"], stim[:, :0], settings)
    return lambda w: score(scalar.candidate(tensor(data), w, design))


def test_scalar_values_at_the_probes(reference):
    values = [scalar_objective(reference)(tensor(w)).item() for w in reference["scalar_probes"]]
    np.testing.assert_allclose(values, reference["scalar_values"], rtol=1e-6)
    probe = tensor(reference["scalar_probes"][0].copy()).requires_grad_()
    assert torch.autograd.gradcheck(scalar_objective(reference), probe)


@pytest.mark.parametrize("name", KEYS)
def test_bandpower_values_at_the_probes(reference, name):
    objective = objective_of(arguments(reference), name)
    values = [objective(tensor(w)).item() for w in reference["epochs_probes"]]
    np.testing.assert_allclose(values, reference[f"{KEYS[name]}_values"], rtol=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_scalar_reaches_the_best_value(reference, seed):
    found = mm.fit(*(reference[f"scalar_{key}"] for key in ("data", "stim", "v")), rng=seed)
    assert found.value >= 0.99 * reference["scalar_best_value"]
    assert found.converged
    assert abs(found.filter @ reference["scalar_v"]) < 1e-10


@pytest.mark.filterwarnings("ignore:The effect's pattern resembles")
@pytest.mark.parametrize("name", KEYS)
def test_bandpower_reaches_the_best_value(reference, name):
    found = mm.fit_epochs(*arguments(reference), method="paper", objective=name, rng=0)
    assert found.value >= 0.99 * reference[f"{KEYS[name]}_best_value"]
    assert found.value == pytest.approx(
        objective_of(arguments(reference), name)(tensor(found.filter)).item()
    )
    assert abs(found.filter @ reference["epochs_v"]) < 1e-10


@pytest.mark.parametrize("method", ["paper", "robust"])
@pytest.mark.parametrize("name", ["bp", "bp+", "nlbp"])
def test_gradients(reference, name, method):
    probe = tensor(reference["epochs_probes"][0].copy()).requires_grad_()
    assert torch.autograd.gradcheck(objective_of(arguments(reference), name, method), probe)

    data = reference["epochs_data"].copy()
    data[:, 2] = 0  # a flat channel
    data[5, 3] = 0  # zero coefficients in one trial
    objective = objective_of(arguments(reference, data), name, method)
    for w in np.eye(6)[2:4]:
        point = tensor(w.copy()).requires_grad_()
        assert torch.autograd.grad(objective(point), point)[0].isfinite().all()


def test_stopping_rule_is_adjustable(reference):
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
    from mne_merlin.core import paper

    rng = np.random.default_rng(0)
    levels, stim, v, w = paper_data(5, 80, 0.5, 0.5, mixing="identity", rng=rng)
    data = np.exp(0.3 * levels)[:, :, None] * rng.standard_normal((80, 5, 4096))
    given = mne.EpochsArray(data, mne.create_info(5, 128.0, "eeg")), stim, v, 10, 45
    quick = mm.fit_epochs(*given, method="paper", n_starts=6, rng=0)
    monkeypatch.setattr(paper, "_MANY_BINS", np.inf)
    assert quick.value >= 0.99 * mm.fit_epochs(*given, method="paper", n_starts=6, rng=0).value
    assert andi(quick.filter, w) < 0.4
