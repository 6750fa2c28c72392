"""Errors and warnings name their cause."""

import mne
import numpy as np
import pytest

import mne_merlin as mm

ERRORS = [
    ({"epochs": np.zeros((60, 32, 99))}, "epochs must be mne.Epochs"),
    ({"fmin": 45, "fmax": 20}, "must be below"),
    ({"fmax": 70}, "Nyquist"),
    ({"fmin": 20.05, "fmax": 20.1}, "no frequency bin"),
    ({"fmin": np.nan}, "fmin must be a finite"),
    ({"fmin": "20"}, "fmin must be a number"),
    ({"tmax": 9}, "tmax .* outside"),
    ({"tmin": 3, "tmax": 1}, "tmin must be"),
    ({"stim": np.ones(60)}, "stim is constant"),
    ({"stim": np.arange(59)}, "stim has 59 values"),
    ({"stim": np.r_[np.arange(59), np.nan]}, "stim is missing.* epoch 59"),
    ({"stim": np.ones((60, 2))}, "one value per trial"),
    ({"stim": "cue"}, "must name a column"),
    ({"stim": {"+1": 1}}, "event '-1'"),
    ({"stim": None}, "stim must hold"),
    ({"v": np.zeros(32)}, "v is zero"),
    ({"v": np.ones(31)}, "v has 31 values"),
    ({"v": np.ones(32)}, "v extracts no signal"),
    ({"v": np.ones(32) * 1j}, "real numbers"),
    ({"v": np.r_[np.ones(31), np.inf]}, "NaN or infinite"),
    ({"v": {"Nowhere": 1.0}}, "Nowhere.*missing"),
    ({"v": None}, "Give the cause once"),
    ({"cause": np.arange(60)}, "Give the cause once"),
    ({"v": None, "cause": np.arange(60), "objective": "bp+"}, "needs the cause's waveform"),
    ({"cause_band": (4, 8), "objective": "bp+"}, "one band"),
    ({"cause_band": 4}, "pair of numbers"),
    ({"covariates": "stim"}, "determine stim"),
    ({"objective": "best"}, "objective must be one of"),
    ({"objective": lambda candidate: 1.0}, "must return a torch.Tensor"),
    ({"objective": lambda candidate: candidate.cause.sum()}, "no gradient"),
    ({"method": "fast"}, "method must be one of"),
    ({"search_picks": ["Cz"]}, "search_picks holds 1"),
    ({"picks": ["Cz", "Pz", "Fz"]}, "picks leaves out"),
    ({"rank": 1}, "rank must be at least 2"),
    ({"lam": 2}, "lam must be"),
    ({"rng": "seed"}, "rng must be"),
    ({"source": 0}, "v is not one"),
]


@pytest.fixture
def call(epochs, truth):
    given = {"epochs": epochs, "stim": truth.stim, "v": truth.v, "fmin": 20, "fmax": 45}
    return lambda function=mm.fit_epochs, **changes: function(**given | changes)


@pytest.mark.parametrize(("changes", "message"), ERRORS, ids=[message for _, message in ERRORS])
def test_bad_arguments(call, changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(**changes)


@pytest.mark.parametrize(
    ("function", "changes", "message"),
    [
        (mm.fit_effects, {"method": "paper"}, "cannot separate"),
        (mm.fit_effects, {"n_effects": 31}, "rank 31"),
        (mm.fit_effects, {"speed": 1}, "Unknown option"),
        (mm.assess, {"blocks": [1, 2]}, "blocks has 2 values"),
        (mm.assess, {"n_permutations": 5}, "can never give"),
        (mm.assess, {"effect": 1}, "counts from 0"),
        (mm.assess, {"n_jobs": 0}, "n_jobs is 0"),
        (mm.assess, {"alpha": 5}, "alpha must be"),
    ],
)
def test_bad_options(call, function, changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(function, **changes)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_broken_sample_is_located(call, epochs, value):
    epochs.get_data(copy=False)[17, epochs.ch_names.index("Pz"), 0] = value
    with pytest.raises(ValueError, match="channel Pz of epoch 17"):
        call()


def test_bad_channel_that_v_needs(call, epochs):
    epochs.info["bads"] = ["Cz"]
    with pytest.raises(ValueError, match=r"\['Cz'\], which are marked bad"):
        call()


def test_too_few_trials(call, epochs):
    with pytest.raises(ValueError, match="Too few trials: there are 5"):
        call(epochs=epochs[:5])


def test_request_too_large_is_refused_with_its_size():
    raw = mne.io.RawArray(np.zeros((6000, 1008)), mne.create_info(6000, 8.0, "seeg"))
    events = np.column_stack([np.arange(1000), np.zeros(1000, int), np.ones(1000, int)])
    many = mne.Epochs(raw, events, tmin=0, tmax=7 / 8, baseline=None, proj=False)
    with pytest.raises(MemoryError, match="1000 trials needs about 720.1. GB"):
        mm.fit_epochs(many, np.arange(1000) % 2, np.ones(6000), 1, 3)


def test_warns_outside_the_passband(call, epochs):
    epochs.filter(None, 40)
    with pytest.warns(mm.MerlinWarning, match="passband") as caught:
        call()
    assert caught[0].filename == __file__


def test_warns_of_mains_in_the_header_or_in_the_data(call, epochs):
    epochs.info["line_freq"] = 50
    with pytest.warns(mm.MerlinWarning, match="mains"):
        call(fmax=55)
    epochs.info["line_freq"] = None
    assert not call(fmax=55).warnings
    hum = np.outer(np.linspace(-2e-5, 2e-5, 32), np.sin(2 * np.pi * 50 * epochs.times))
    epochs.get_data(copy=False)[:] += hum
    with pytest.warns(mm.MerlinWarning, match="mains"):
        call(fmax=55)


def test_warns_when_the_stimulus_hardly_moves_the_cause(call, truth):
    with pytest.warns(mm.MerlinWarning, match="hardly moves"):
        found = call(stim=np.random.default_rng(1).permutation(truth.stim))
    assert "hardly moves" in repr(found)


@pytest.mark.filterwarnings("ignore:The solver")
def test_warns_when_the_effect_resembles_the_cause(plant):
    epochs, truth = plant(3, n_trials=150, link="none", power=1.0)
    with pytest.warns(mm.MerlinWarning, match="resembles the cause"):
        mm.fit_epochs(
            epochs, "stim", truth.v, 20, 45, method="paper", n_starts=3, max_iter=50, rng=0
        )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": np.ones((300, 5, 2))}, "use fit_epochs"),
        ({"data": np.full((300, 5), np.nan)}, "data is NaN"),
        ({"v": np.ones(4)}, "v has 4 values"),
        ({"objective": "bp+"}, "objective must be one of"),
    ],
)
def test_bad_arguments_of_fit(changes, message):
    data, stim, v, _ = mm.simulation.paper_data(rng=0)
    with pytest.raises(ValueError, match=message):
        mm.fit(**{"data": data, "stim": stim, "v": v} | changes)


@pytest.mark.parametrize("opposite", [False, True], ids=["shared", "by condition"])
def test_warns_of_an_evoked_response_and_its_remedy_works(epochs, truth, opposite):
    burst = np.exp(-(((epochs.times - 1) / 0.2) ** 2)) * np.sin(2 * np.pi * 30 * epochs.times)
    response = np.outer(truth.patterns["effect"], burst)
    signs = truth.stim[:, None, None] if opposite else 1
    data = epochs.get_data(copy=False)
    data += signs * response * 3 * data.std() / response.std()
    with pytest.warns(mm.MerlinWarning) as caught:
        mm.fit_epochs(epochs, "stim", truth.v, 20, 45)
    assert "evoked" in str(caught[0].message)
    epochs.info["line_freq"] = 40  # mains noise in the band must not silence the warning
    with pytest.warns(mm.MerlinWarning) as caught:
        mm.fit_epochs(epochs, "stim", truth.v, 20, 45)
    assert any("evoked" in str(each.message) for each in caught)
    epochs.info["line_freq"] = None
    for name in epochs.event_id:  # as the manual does it
        trials = epochs.events[:, 2] == epochs.event_id[name]
        data[trials] -= data[trials].mean(axis=0)
    assert truth.similarity(mm.fit_epochs(epochs, "stim", truth.v, 20, 45).pattern) > 0.95
