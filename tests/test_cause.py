"""The cause is the source at the place that was asked for."""

import re

import mne
import numpy as np
import pytest

import mne_merlin as mm
from mne_merlin.head import leadfield
from mne_merlin.inputs.bands import make_band
from mne_merlin.signals.trials import Summary
from mne_merlin.sources.separation import turn_alike
from mne_merlin.stats.randomisation import Randomiser
from mne_merlin.utils.linear import cosine

pytestmark = pytest.mark.filterwarnings("ignore:(Epochs are not baseline|An average reference)")
QUICK = {"n_bootstrap": 0, "n_folds": 0, "rng": 0}
BAND = (20, 45)


def lcmv(epochs, forward, place, band=BAND, reg=0.05):
    """MNE's own beamformer for one place."""
    source = leadfield.source_estimate(
        forward, np.ones(1), [leadfield.nearest_source(forward, place, "")]
    )
    data = mne.filter.filter_data(np.hstack(epochs.get_data()), epochs.info["sfreq"], *band)
    cov = mne.Covariance(np.cov(data), epochs.ch_names, [], epochs.info["projs"], data.shape[1])
    one = mne.forward.restrict_forward_to_stc(forward, source)
    return mne.beamformer.make_lcmv(epochs.info, one, cov, reg, pick_ori="max-power")


def weights(beamformer):
    return beamformer["weights"][0] @ beamformer["whitener"]


def beside(forward, point, distance):
    points = forward["source_rr"]
    return points[np.abs(np.linalg.norm(points - point, axis=1) - distance).argmin()]


@pytest.fixture(scope="module")
def strong(plant, forward):
    """A strong cause, and a beamformer a centimetre off, which cancels it."""
    epochs, truth = plant(power=2, duration=2, n_trials=80, rng=3)
    place = beside(forward, truth.positions["cause"], 0.012)
    return epochs, truth, lcmv(epochs, forward, place, reg=0.001)


@pytest.fixture(scope="module")
def adapted(strong, forward):
    epochs, _, v = strong
    return mm.assess(epochs, "stim", v, *BAND, forward=forward, **QUICK)


def test_the_source_stands_in_for_a_beamformer_that_cancels_it(strong, adapted):
    epochs, truth, v = strong
    result = adapted.result
    waveforms = [each @ epochs.get_data() for each in (weights(v), result.cause_filter)]
    likeness = [cosine(each.ravel(), truth.waveforms["cause"].ravel()) for each in waveforms]
    assert likeness[0] < 0.5 < 0.8 < likeness[1]
    assert adapted.supported
    assert truth.similarity(result.pattern) > 0.95
    assert all("beamformer's place" in " ".join(repr(each).split()) for each in (result, adapted))
    assert "A separated source at its location" in adapted.methods()
    fit = mm.fit_epochs(epochs, "stim", v, *BAND)
    np.testing.assert_allclose(fit.cause, result.cause)
    assert mm.explore(epochs, "stim", v, BAND, [BAND], **QUICK).supported


@pytest.mark.parametrize("how", ["adapt=False", "weights", "paper"])
def test_a_filter_that_is_taken_as_it_is_gets_a_warning(strong, how, recwarn):
    epochs, _, v = strong
    options = {"adapt=False": {"adapt": False}, "weights": {}}.get(how)
    options = {"method": "paper", "n_starts": 1, "max_iter": 5} if options is None else options
    found = mm.assess(
        epochs, "stim", weights(v) if how == "weights" else v, *BAND, **options, **QUICK
    )
    np.testing.assert_allclose(found.result.cause_filter, weights(v))
    assert any("misses a source at its place" in str(each.message) for each in recwarn)
    assert found.verdict != "not supported"
    assert "misses the source" in " ".join(found.reasons)
    assert "adapt=True" in " ".join(found.result.warnings)


def test_nothing_changes_where_the_beamformer_passes_its_source(planted, truth, forward):
    v = lcmv(planted[0], forward, truth.positions["cause"])
    on, off = (mm.assess(planted[0], "stim", v, *BAND, adapt=a, **QUICK) for a in (True, False))
    np.testing.assert_array_equal(on.result.pattern, off.result.pattern)
    np.testing.assert_allclose(on.to_data_frame(), off.to_data_frame(), atol=1e-3)
    assert "instead" not in repr(on)


@pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
@pytest.mark.parametrize("route", ["beamformer", "region"])
def test_a_far_source_is_never_the_cause(strong, forward, route):
    epochs, truth, _ = strong
    points, others = forward["source_rr"], np.array(list(truth.positions.values()))
    distances = np.linalg.norm(points[:, None] - others, axis=2)
    place = points[(distances.min(axis=1) > 0.045) & (distances[:, 0] < 0.055)][0]
    # So much loading lets the strong source through, however far it lies.
    v = (
        lcmv(epochs, forward, place, reg=5)
        if route == "beamformer"
        else mm.CauseRegion(forward, place)
    )
    found = mm.assess(epochs, "stim", v, *BAND, **QUICK)
    assert found.verdict == "inconclusive"
    assert found.checklist.items[0].state == "open"


@pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
def test_a_source_in_the_region_is_never_the_effect(plant, forward, truth):
    effect = beside(forward, truth.positions["cause"], 0.042)
    epochs, close = plant(
        positions={"cause": truth.positions["cause"], "effect": effect}, duration=2, noise=1.5
    )
    by_filter = mm.assess(epochs, "stim", close.v, *BAND, **QUICK)
    assert close.similarity(by_filter.result.pattern) > 0.95
    both = mm.CauseRegion(forward, (effect + truth.positions["cause"]) / 2, radius=0.035)
    found = mm.assess(epochs, "stim", both, *BAND, **QUICK)
    assert not found.supported
    assert max(close.similarity(found.result.pattern, name) for name in ("cause", "effect")) < 0.9


def test_the_first_link_keeps_its_level_when_the_cause_is_chosen():
    rng, strata, ones = np.random.default_rng(0), np.zeros(40, int), np.ones((40, 1))
    corrected, naive = [], []
    for _ in range(200):
        stim, rivals = rng.permutation(np.resize([-1.0, 1.0], 40)), rng.normal(size=(40, 10))
        cause, shuffler = rivals[:, np.abs(stim @ rivals).argmax()], Randomiser(99, rng)
        corrected.append(shuffler.moves(stim[:, None], cause, ones, strata, [rivals]))
        naive.append(shuffler.moves(stim[:, None], cause, ones, strata))
    assert np.mean(np.array(corrected) <= 0.05) < 0.08 < 0.2 < np.mean(np.array(naive) <= 0.05)


@pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
def test_a_region_invents_no_first_link(plant, forward, truth):
    epochs = plant(duration=1, n_trials=40, positions=truth.positions)[0]
    region, rng = mm.CauseRegion(forward, truth.positions["cause"]), np.random.default_rng(0)
    links = [
        mm.assess(epochs, rng.permutation(40) % 2, region, *BAND, **QUICK).numbers["stim_cause"]
        for _ in range(12)
    ]
    assert sum(link["p"] <= 0.05 for link in links) <= 1
    assert np.median([link["p"] for link in links]) > 0.25


def test_the_cause_is_shown_with_one_distance(strong, adapted, forward):
    result, truth = adapted.result, strong[1]
    cause, effect = result.locate_cause(forward), result.locate(forward)
    assert np.linalg.norm(cause.position - truth.positions["cause"]) < 0.015
    distance = np.linalg.norm(cause.position - effect.position)
    assert effect.distance_to_cause == pytest.approx(distance)
    assert f"{1000 * distance:.0f} mm apart" in repr(adapted)
    drawn = " ".join(text.get_text() for text in adapted.plot_diagram(forward).axes[0].texts)
    assert cause.region in " ".join(drawn.split())
    assert "Place of the cause" in adapted.report(forward).get_contents()[0]


def test_with_no_head_the_distance_is_that_on_the_default_template(evidence, info):
    place = evidence.result.locate(mm.template_forward(info))
    quoted = re.search(r"(\d+) mm apart", repr(evidence))[1]
    assert int(quoted) == round(1000 * place.distance_to_cause)


@pytest.mark.filterwarnings("ignore:The effect resembles the cause")
def test_a_cause_given_as_values_has_no_place(epochs, truth, forward):
    result = mm.fit_epochs(epochs, "stim", None, *BAND, cause=truth.levels["cause"])
    with pytest.raises(ValueError, match="no place"):
        result.locate_cause(forward)


def test_a_study_takes_the_sources_too(plant, forward, strong):
    positions = strong[1].positions
    place = beside(forward, positions["cause"], 0.012)
    made = [plant(seed, power=2, duration=2, positions=positions)[0] for seed in range(5)]
    sessions = [(each, "stim", lcmv(each, forward, place, reg=0.001)) for each in made]
    study = mm.assess_group(sessions, forward, *BAND)
    assert study.supported
    assert np.linalg.norm(study.position - positions["effect"]) < 0.025
    assert "in 5 sessions" in " ".join(study.summary(full=True).split())


@pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
def test_mne_s_beamformer_finds_a_chain_between_real_rhythms(motor_trials):
    head = mm.template_forward(motor_trials.info)
    epochs, truth = mm.simulation.link_sources(motor_trials, 8, 30, forward=head, rng=0)
    epochs.set_eeg_reference(projection=True)
    v = lcmv(epochs, head, beside(head, truth.positions["cause"], 0.011), (8, 30))
    found = mm.assess(epochs, "stim", v, 8, 30, **QUICK)
    assert found.supported
    assert truth.similarity(found.result.cause_pattern, "cause") > 0.95


def test_the_cause_is_no_mixture_of_two_sources_that_respond():
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    info = mne.create_info(names, 200.0, "eeg").set_montage("biosemi64")
    head = mm.template_forward(info)
    epochs, truth = mm.simulate_epochs(
        info, head, 55, 85, n_trials=120, power=0.2, n_effects=2, rng=1
    )
    fit = mm.fit_epochs(epochs, "stim", mm.CauseRegion(head, truth.positions["cause"]), 55, 85)
    gains = {name: abs(fit.cause_filter @ pattern) for name, pattern in truth.patterns.items()}
    assert gains["direct"] < 0.2 * gains["cause"]


@pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
def test_nor_is_a_real_rhythm_that_only_leaks_into_a_region(motor_trials):
    """Its beamformers pass a part of the rhythm, and so they respond."""
    head = mm.template_forward(motor_trials.info, spacing="ico3")
    epochs, truth = mm.simulation.link_sources(motor_trials, 8, 30, n_trials=80, rng=3)
    to_cause, to_effect = (
        np.linalg.norm(head["source_rr"] - each, axis=1) for each in truth.positions.values()
    )
    far = head["source_rr"][(to_cause > 0.045) & (to_cause < 0.06) & (to_effect > 0.06)]
    for place in far[:54:9]:
        found = mm.assess(epochs, "stim", mm.CauseRegion(head, place), 8, 30, **QUICK)
        assert found.checklist.items[0].state == "open"


@pytest.mark.parametrize("angle", [-40, -15, 0, 25])
def test_two_sources_whose_powers_change_alike_are_told_apart(angle):
    """Only their spectra differ: one has most of its power low in the band, and the other high."""
    rng = np.random.default_rng(abs(angle))
    white = rng.standard_normal((60, 2, 256))
    waveforms = white + [[0.8], [-0.8]] * np.roll(white, 2, axis=2)
    band = make_band(128.0, np.arange(256) / 128, (2, 30), (None, None))
    summary = Summary((60, 2), None, band)
    for index, trial in enumerate(waveforms):
        summary.add(index, np.exp(rng.standard_normal()) * trial)
    cos, sin = np.cos(np.deg2rad(angle)), np.sin(np.deg2rad(angle))
    blends = [[cos, sin], [-sin, cos]] @ summary.covs.standardised(np.eye(2))
    turned = turn_alike(blends, summary.coefs)
    assert np.abs(turned[[0, 1], [1, 0]] / np.diag(turned)).max() < 0.06
