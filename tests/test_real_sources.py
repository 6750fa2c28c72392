"""The verdict on sources as brains have them: bursts, shared fluctuations and patches."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mne_merlin as mm
from benchmarks.scenarios import make_case
from mne_merlin.signals.covariances import Covariances, Whitening
from mne_merlin.sources.separation import JointSeparation
from mne_merlin.sources.table import Sources
from mne_merlin.utils.linear import cosine

pytestmark = pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
QUICK = {"n_bootstrap": 0, "n_folds": 2, "rng": 0}


def said(evidence, text):
    return any(text in reason for reason in evidence.reasons)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"link": "chain"}, True),
        ({"link": "envelope"}, True),
        ({"link": "latent"}, False),
        ({"link": "direct"}, False),
        ({"link": "none"}, False),
        ({"link": "chain", "bypass": 0.45}, False),
    ],
    ids=str,
)
def test_linked_real_rhythms(motor_trials, options, expected):
    epochs, truth = mm.simulation.link_sources(motor_trials, 8, 30, rng=0, **options)
    found = mm.assess(epochs, "stim", truth.v, 8, 30, **QUICK)
    assert found.supported == expected
    assert not expected or truth.similarity(found.result.pattern) > 0.9


def network(seed, levels, n_trials=150, bursts=0.0, **options):
    """Mix 24 sources that share a fluctuation. ``levels`` sets the first few, cause first."""
    rng = np.random.default_rng(seed)
    stim, shared = rng.permutation(np.resize([-1.0, 1.0], n_trials)), rng.normal(size=n_trials)
    own = shared + 0.7 * rng.normal(size=(24, n_trials))
    chosen = levels(stim, own)
    own[: len(chosen)] = chosen
    log_gains = np.repeat(0.25 * own.T[:, :, None], 4, axis=2)
    log_gains[:, 0] += bursts * rng.normal(size=(n_trials, 4))
    sources = np.repeat(np.exp(log_gains), 64, axis=2) * rng.normal(size=(n_trials, 24, 256))
    mixing = rng.normal(size=(24, 24))
    epochs = mne.EpochsArray(mixing @ sources, mne.create_info(24, 128.0, "eeg"))
    return mm.assess(epochs, stim, np.linalg.inv(mixing)[0], 5, 60, **QUICK | options)


def test_shared_fluctuation_is_allowed_for():
    chain = network(0, lambda s, own: [s + own[0], s + own[0] + own[1]])
    assert chain.supported  # unadjusted, the share would be 1.67
    assert chain.numbers["mediated_share"]["estimate"] == pytest.approx(1, abs=0.25)
    assert not network(0, lambda s, own: [s + own[0], 0.7 * s + own[1]]).supported


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("driver", ["stimulus", "cause", "effect", "both"])
def test_driven_proxies_create_no_chain(driver, sign, monkeypatch):
    def levels(stim, own):
        cause, effect = stim + own[0], sign * 0.7 * stim + own[1]
        drive = {"stimulus": stim, "cause": cause, "effect": effect, "both": 0.7 * cause + effect}
        return [cause, effect, *(drive[driver] + own[2:8])]

    # The driven sources may be true effects, so the test is pointed at the one that is not.

    def match(self, w):
        return int(np.abs(np.corrcoef(target, self.levels.T)[0, 1:]).argmax()), 1.0

    def noting(stim, own):
        target[:] = levels(stim, own)[1]
        return levels(stim, own)

    target = np.empty(150)
    monkeypatch.setattr(Sources, "match", match)
    assert not any(network(seed, noting).supported for seed in range(2))


def test_bursts_are_noise_only_if_the_user_says_so():
    def levels(stim, own):
        return [stim + own[0], stim + own[0] + 0.5 * own[1]]

    found = network(0, levels, 600, bursts=0.25)
    assert found.numbers["reliability"]["estimate"] < 0.7
    assert found.verdict == "inconclusive"
    assert said(found, "bursts within trials to be noise")
    declared = network(0, levels, 600, bursts=0.25, bursts_are_noise=True)
    assert declared.supported
    assert said(declared, f"uncorrected {found.numbers['plain_share']['estimate']:.2f}")
    assert [label.get_text() for label in declared.plot().axes[1].get_xticklabels()][1] == "plain"


@given(st.integers(3, 10), st.integers(0, 2**16))
def test_unmixing_recovers_any_mixture(n_sources, seed):
    rng = np.random.default_rng(seed)
    mixing = np.linalg.qr(rng.normal(size=(n_sources, n_sources)))[0]
    powers = np.exp(0.5 * rng.normal(size=(40, 1, n_sources)))
    covs = Covariances((mixing * np.sqrt(powers)).swapaxes(1, 2))
    filters, paused = (
        JointSeparation(covs, Whitening(np.eye(n_sources), np.ones(len(covs)))).filters(),
        JointSeparation(covs, Whitening(np.eye(n_sources), np.ones(len(covs)))),
    )
    paused.filters(2)
    np.testing.assert_array_equal(paused.filters(), filters)
    assert cosine(filters[:, None], mixing.T).max(axis=0).min() > 0.99


def test_what_would_overturn_a_chain_is_what_was_planted(plant):
    epochs, truth = plant(link="relay", cause_noise=0.5, n_trials=400, duration=3, power=1)
    found = mm.assess(epochs, "stim", truth.v, 20, 45, **QUICK)
    relay = found.numbers["relay_faithfulness"]
    assert found.supported  # no test on these data could tell it from a chain
    assert relay["low"] < 1.49 / 1.74
    assert relay["estimate"] == pytest.approx(1.49 / 1.74, abs=0.1)
    assert said(found, f"at least {relay['low']:.0%}")
    assert f"at least {relay['low']:.0%}" in " ".join(str(found).split())


@pytest.fixture(scope="module")
def patch(info):
    """A cause that is a small patch, with and without an effect, and the head."""
    head = mm.template_forward(info)
    options = {"patch": 2, "power": 0.3, "n_trials": 100, "rng": 1}
    made = {
        link: mm.simulate_epochs(info, head, 20, 45, link=link, **options)
        for link in ("linear", "none")
    }
    return made | {"head": head}


def test_the_search_goes_past_a_patch(patch):
    epochs, truth = patch["linear"]
    by_name = mne.EpochsArray(epochs.get_data(), mne.create_info(epochs.ch_names, 128.0, "eeg"))
    for data, options in ((epochs, {}), (by_name, {}), (epochs, {"forward": patch["head"]})):
        found = mm.fit_epochs(data, truth.stim, truth.v, 20, 45, **options)
        assert truth.similarity(found.pattern) > 0.9
    model = mm.MERLiN(truth.v, 20, 45).fit(epochs, truth.stim)
    assert truth.similarity(model.patterns_[0]) > 0.9
    model.set_params(min_distance=0).fit(epochs, truth.stim)
    assert truth.similarity(model.patterns_[0]) < 0.9


def test_a_patch_is_no_effect(patch):
    epochs, truth = patch["none"]
    session = epochs, truth.stim, truth.v
    assert not mm.assess(*session, 20, 45, **QUICK).supported
    assert not any(mm.assess_effects(*session, 20, 45, 2, **QUICK))
    assert not mm.fit_group([session], 20, 45, rng=0).evidence[0].supported
    unguarded = mm.assess(*session, 20, 45, min_distance=0, **QUICK)
    assert unguarded.supported
    assert said(unguarded, "neighbour of the cause was not ruled out")


@pytest.mark.parametrize("kind", ["eeg", "seeg"])
def test_with_no_geometry_a_neighbour_is_not_ruled_out(epochs, truth, kind):
    info = mne.create_info(32, 128.0, kind)
    if kind == "seeg":
        for index, channel in enumerate(info["chs"]):
            channel["loc"][:3] = 0.0005 * index, 0.01, 0.04
    bare = mne.EpochsArray(epochs.get_data(), info)
    found = mm.assess(bare, truth.stim, truth.v, 20, 45, **QUICK)
    assert found.supported
    assert said(found, "neighbour of the cause was not ruled out")
    if kind == "seeg":  # all contacts lie within 16 mm
        asked = mm.assess(bare, truth.stim, truth.v, 20, 45, min_distance=0.025, **QUICK)
        assert asked.verdict == "not supported"


def test_sensors_that_cannot_be_modelled_are_still_fitted(meeg):
    epochs, truth = meeg[0].copy(), meeg[1]
    for channel in epochs.info["chs"][:72]:
        channel["coil_type"] = 9998
    found = mm.assess(epochs, "stim", truth.v, 20, 45, **QUICK)
    assert truth.similarity(found.result.pattern) > 0.9
    assert said(found, "neighbour of the cause was not ruled out")


def test_the_papers_search_is_unchanged_but_its_verdict_heeds_the_distance(epochs, truth):
    options = {"method": "paper", "n_starts": 2, "max_iter": 20, **QUICK}
    far, off = (
        mm.assess(epochs, "stim", truth.v, 20, 45, min_distance=d, **options) for d in (0.2, 0)
    )
    np.testing.assert_array_equal(far.result.filter, off.result.filter)
    assert not far.supported
    assert said(far, "is a neighbour of the cause")


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"min_distance": 25}, ValueError, "in metres"),
        ({"min_distance": -1}, ValueError, "min_distance"),
        ({"forward": "fwd.fif"}, TypeError, "mne.Forward"),
    ],
)
def test_bad_geometry(epochs, truth, options, error, text):
    with pytest.raises(error, match=text):
        mm.fit_epochs(epochs, "stim", truth.v, 20, 45, **options)


@pytest.mark.usefixtures("public_data")
@pytest.mark.parametrize("seed", [18, 56])
def test_a_weak_effect_does_not_drift_towards_the_cause(seed):
    case = make_case("weak", seed)
    found = mm.assess(case.epochs, "stim", case.v, *case.band, n_bootstrap=0, n_folds=0, rng=0)
    assert case.truth.similarity(found.result.pattern) > 0.97
    assert found.numbers["leakage"]["estimate"] < 0.1
