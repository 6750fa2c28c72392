"""What the instrument does is no source: delays, extra inputs and loud artefacts."""

import mne
import numpy as np
import pytest
import scipy.fft

import mne_merlin as mm

pytestmark = pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
QUICK = {"n_bootstrap": 0, "n_folds": 0, "rng": 0}


def out_of_step(epochs, seconds):
    """Delay every other channel."""
    data, n_times = epochs.get_data(), len(epochs.times)
    turns = np.exp(
        -2j * np.pi * scipy.fft.rfftfreq(2 * n_times, 1 / epochs.info["sfreq"]) * seconds
    )
    mirrored = np.concatenate([data[:, ::2], data[:, ::2, ::-1]], axis=2)
    data[:, ::2] = scipy.fft.irfft(scipy.fft.rfft(mirrored) * turns)[..., :n_times]
    return mne.EpochsArray(data, epochs.info, metadata=epochs.metadata)


@pytest.mark.parametrize("seconds", [0.001, 1 / 128])
@pytest.mark.parametrize("min_distance", [0.025, 0])
def test_a_source_does_not_lead_its_own_field(plant, seconds, min_distance):
    for seed in range(2):
        epochs, truth = plant(seed, link="none", power=1, duration=2)
        late = out_of_step(epochs, seconds)
        found = mm.assess(late, "stim", truth.v, 20, 45, min_distance=min_distance, **QUICK)
        assert not found.supported
        assert found.timing.leader is None


def test_nor_does_a_real_rhythm(motor_trials):
    epochs, truth = mm.simulation.link_sources(motor_trials, 8, 30, link="none", n_trials=80, rng=0)
    for seconds in (0.001, 1 / 160):
        found = mm.assess(out_of_step(epochs, seconds), "stim", truth.v, 8, 30, **QUICK)
        assert not found.supported
        assert found.timing.leader is None


def test_a_true_chain_is_found_beside_such_a_copy(plant):
    epochs, truth = plant(power=1, duration=2, n_trials=100)
    found = mm.assess(out_of_step(epochs, 0.001), "stim", truth.v, 20, 45, **QUICK)
    assert truth.similarity(found.result.pattern) > 0.9


def test_a_true_effect_may_pick_up_some_of_that_field(motor_trials):
    """These recordings have slight delays of their own, which reach this effect."""
    epochs, truth = mm.simulation.link_sources(motor_trials, 8, 30, n_trials=80, rng=5)
    found = mm.assess(epochs, "stim", truth.v, 8, 30, **QUICK)
    assert truth.similarity(found.result.pattern) > 0.9
    assert "own tissue" not in " ".join(found.reasons)


@pytest.mark.parametrize("size", [0.3, 3])
def test_a_source_on_a_channel_with_no_place_is_none_of_the_brains(plant, forward, size):
    epochs, truth = plant(link="none", duration=2)
    data, rng = epochs.get_data(), np.random.default_rng(0)
    gains = np.exp(0.25 * (truth.levels["cause"].to_numpy() + 0.7 * rng.standard_normal(60)))
    emg = size * data.std() * gains[:, None, None] * rng.standard_normal(data[:, :1].shape)
    info = mne.create_info([*epochs.ch_names, "EXG1"], 128.0, "eeg")
    info.set_montage("biosemi32", on_missing="ignore")
    wider = mne.EpochsArray(np.concatenate([data, emg], axis=1), info)
    given = wider, truth.stim, np.r_[truth.v, 0], 20, 45
    searched = mm.assess(*given, **QUICK)
    assert not searched.supported
    assert any("channels that have no position" in text for text in searched.result.warnings)
    found = mm.assess(*given, target={"EXG1": 1.0}, **QUICK)
    assert found.verdict == "not supported"
    assert found.result.artefacts == {"effect": "unplaced"}
    place = found.result.locate(forward)
    assert place.region == "no region"
    assert "no brain source" in " ".join(repr(place).split())


@pytest.mark.parametrize("share", [0.35, 0.7])
def test_a_loud_artefact_does_not_make_the_rest_flat(epochs, truth, share):
    times, rng = epochs.times, np.random.default_rng(0)
    ramps = np.clip(np.minimum(times, share * times[-1] - times) / 0.2, 0, 1)
    train = np.sin(2 * np.pi * 60 * times) * np.sin(np.pi / 2 * ramps) ** 2
    data = epochs.get_data()
    data += 1000 * data.std() * rng.standard_normal((32, 1)) * train
    loud = mne.EpochsArray(data, epochs.info)
    result = mm.fit_epochs(loud, truth.stim, truth.v, 20, 45)
    assert "n_filled" not in result.params
    np.testing.assert_allclose(result.log_bandpower(loud), result.effect, atol=1e-6)


def test_a_flat_spectrum_marks_a_pattern_that_no_dipole_makes(motor_trials):
    """Several muscles at once, whose spectrum is flat and does not rise."""
    rng, data = np.random.default_rng(0), motor_trials.get_data()[:60]
    pattern = np.isin(motor_trials.ch_names, ["FC5", "C6", "F3", "P4", "Oz"]) * 1.0
    data += 0.3 * data.std() * pattern[:, None] * rng.standard_normal(data[:, :1].shape)
    v = np.linalg.lstsq(np.cov(np.hstack(data)), pattern - pattern.mean())[0]
    noisy = mne.EpochsArray(data - data.mean(axis=1, keepdims=True), motor_trials.info)
    assert mm.fit_epochs(noisy, np.arange(60) % 2, v, 30, 45).artefacts["cause"] == "muscle"


def test_a_strong_source_out_of_step_on_real_eeg_is_seldom_given_a_leader(motor_trials):
    forward = mm.template_forward(motor_trials.info, spacing="ico3")
    leaders = []
    for seed in range(10):
        epochs, truth = mm.simulate_epochs(
            motor_trials, forward, 8, 30, n_trials=60, power=0.3, link="none", rng=seed
        )
        data = epochs.get_data()
        late = mne.EpochsArray(np.hstack([data[:, :32, 1:], data[:, 32:, :-1]]), epochs.info)
        v = mm.make_cause_filter(late, forward, truth.positions["cause"], 8, 30)
        leaders.append(mm.assess(late, truth.stim, v, 8, 30, **QUICK).timing.leader)
    assert leaders.count(None) >= 7
