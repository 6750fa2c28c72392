"""A task that moves much of the brain makes no chain, and hides no clear one."""

import mne
import numpy as np
import pytest

import mne_merlin as mm
from mne_merlin.simulation.linking import link_sources

pytestmark = pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
QUICK = {"n_bootstrap": 0, "n_folds": 2, "rng": 0}
TASK_ALONE = {"link": "none", "stimulus": 0}


def said(evidence, text):
    return any(text in reason for reason in evidence.reasons)


@pytest.fixture(scope="module")
def rest(motor_path):
    raw = mm.datasets.load_rest(2, path=motor_path)
    return mne.make_fixed_length_epochs(raw, 1.0, preload=True, verbose="error")


def judged(recording, seed, **options):
    epochs, truth = link_sources(recording, 8, 30, rng=seed, **options)
    return mm.assess(epochs, "stim", truth.v, 8, 30, **QUICK)


def test_the_second_laboratory_loads_without_its_padding(rest, motor_path, tmp_path):
    raw = mm.datasets.load_rest(4, path=motor_path)
    assert (raw.info["nchan"], raw.info["sfreq"]) == (19, 500)
    assert np.diff(raw.get_data()[:, -50:]).any(axis=0).all()
    assert 168 < raw.times[-1] < 168.5
    place = {channel["ch_name"]: channel["loc"][:3] for channel in raw.info["chs"]}
    assert place["T7"][0] < place["C3"][0] < 0 < place["P8"][0]
    damaged = tmp_path / "eegmat" / "1.0.0" / "Subject04_1.edf"
    damaged.parent.mkdir(parents=True)
    damaged.write_bytes(b"half")
    with pytest.raises(ValueError, match="checksum"):
        mm.datasets.fetch_rest(4, path=tmp_path)
    with pytest.raises(ValueError, match="no subject 18"):
        mm.datasets.fetch_rest(18, path=motor_path)


def test_a_global_effect_scales_the_whole_trial(rest):
    epochs, truth = link_sources(rest, 8, 30, broad="global", rng=0, **TASK_ALONE)
    gains = epochs.get_data().std(axis=2) / rest.get_data().std(axis=2)
    np.testing.assert_allclose(gains / np.exp(0.2 * truth.stim[:, None]), 1, atol=1e-9)


@pytest.mark.parametrize(("broad", "least"), [("lobe", 1), ("graded", 1), ("several", 0)])
def test_what_a_broad_effect_does_to_the_cause(rest, broad, least):
    before, after = (
        link_sources(rest, 8, 30, broad=each, rng=0, **TASK_ALONE)[1] for each in (None, broad)
    )
    gains = (after.levels.cause - before.levels.cause) / after.stim / 0.2
    assert np.ptp(gains) < 1e-6
    assert least - 1e-6 < gains[0] < 2 * least + 1e-6


def test_a_pair_can_be_asked_for_by_place(rest):
    drawn = link_sources(rest, 8, 30, rng=0)[1].positions
    swapped = link_sources(rest, 8, 30, near=[drawn["effect"], drawn["cause"]], rng=0)[1]
    np.testing.assert_array_equal(swapped.positions["cause"], drawn["effect"])
    with pytest.raises(ValueError, match=r"shape \(2, 3\)"):
        link_sources(rest, 8, 30, near=[0, 0, 0])
    with pytest.raises(ValueError, match="broad must be one of"):
        link_sources(rest, 8, 30, broad="everything")


@pytest.mark.parametrize("broad", ["global", "graded", "lobe", "uneven"])
def test_a_broad_effect_is_no_chain(rest, broad):
    assert not any(judged(rest, seed, broad=broad, **TASK_ALONE) for seed in range(4))


def test_the_user_is_told_how_widely_the_stimulus_acts(rest):
    found = judged(rest, 2, broad="global", **TASK_ALONE)
    assert found.numbers["responding_sources"]["estimate"] > 0.9
    by_chance = judged(rest, 2, **TASK_ALONE).responses
    assert np.median(found.responses) - np.median(by_chance) == pytest.approx(0.2, abs=0.02)
    assert said(found, "of the separated sources")
    drawn = found.plot_breadth().axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, 100 * np.sort(found.responses[2:]))


def test_a_true_chain_is_found_among_responding_sources(motor_trials):
    found = judged(motor_trials, 0, broad="several", broad_gain=0.3)
    assert found.supported
    assert found.numbers["sources_moved_alike"]["estimate"] == pytest.approx(5, abs=1)


def test_a_coherent_neighbour_that_responds_leaves_the_cause_as_it_is(motor_trials):
    epochs, truth = link_sources(motor_trials, 8, 30, broad="several", broad_gain=0.3, rng=2)
    found = mm.assess(epochs, "stim", truth.v, 8, 30, **QUICK)
    assert np.corrcoef(found.trials()["cause"], truth.levels["cause"])[0, 1] > 0.99
    assert not found.params["cause_separated"]


def test_a_coupled_pair_is_no_chain_if_all_sources_respond_alike(plant):
    epochs, truth = plant(stimulus=0, direct=0, n_trials=100)  # its share will be 1
    scaled = mne.EpochsArray(
        epochs.get_data() * np.exp(0.2 * truth.stim)[:, None, None], epochs.info
    )
    found = mm.assess(scaled, truth.stim, truth.v, 20, 45, **QUICK)
    assert found.numbers["mediated_share"]["p"] < 0.05
    assert (found.verdict, found.p_value) == ("inconclusive", 1)
    assert "nearly everywhere" in found.reasons[0]
    assert not mm.explore(scaled, truth.stim, truth.v, (20, 45), [(8, 13), (20, 45)], **QUICK)


def test_a_neighbour_in_a_lobe_that_responds_is_not_specific(motor_path):
    raw = mm.datasets.load_motor(1, path=motor_path)
    trials = mne.make_fixed_length_epochs(raw, 4, preload=True, verbose="error")
    found = [judged(trials, seed, broad="lobe", **TASK_ALONE) for seed in range(6)]
    assert not any(found)
    assert any(said(each, "not shown to be specific") for each in found)


@pytest.mark.parametrize("seed", range(3))
def test_a_reversed_chain_of_real_rhythms_is_not_supported(motor_trials, seed):
    assert not judged(motor_trials, seed, link="reversed")


def test_a_broad_effect_is_no_chain_in_a_study(motor_path):
    sessions, near = [], [(0.03, -0.04, 0.08), (-0.04, 0.01, 0.1)]
    for subject in range(6):
        raw = mm.datasets.load_rest(subject, path=motor_path)
        trials = mne.make_fixed_length_epochs(raw, 3.0, preload=True, verbose="error")
        options = {"broad": "global", "broad_noise": 1.0, "near": near, "rng": subject}
        epochs, truth = link_sources(trials, 8, 30, **options, **TASK_ALONE)
        sessions.append((epochs, "stim", truth.v))
    study = mm.assess_group(sessions, mm.template_forward(raw.info, spacing="ico3"), 8, 30)
    assert not study.supported
    assert study.tests().estimate["typical_response"] == pytest.approx(1, abs=0.2)
    assert np.linalg.norm(study.mni - study.cause_mni) >= 25
    assert len(study.plot_breadth().axes[0].lines) > len(sessions)
