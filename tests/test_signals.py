"""Sources that pass signals: planted delays, their nulls, and who leads."""

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

import mne_merlin as mm
from benchmarks.columns import jansen_rit
from mne_merlin.signals.coherence import PairSpectra, fit_delay, plain_delays
from mne_merlin.simulation.linking import link_sources
from mne_merlin.utils.linear import cosine

pytestmark = pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
ALPHA, BETA = (8, 13), (15, 30)
QUICK = {"n_bootstrap": 0, "n_folds": 2, "rng": 0}


@pytest.fixture(scope="module")
def passed(info, forward):
    def simulate(band=BETA, rng=0, **options):
        options = {"link": "signal", "n_trials": 80, "power": 0.3} | options
        epochs, truth = mm.simulate_epochs(info, forward, *band, rng=rng, **options)
        return (epochs, "stim", truth.v, *band), truth

    return simulate


@pytest.fixture(scope="module")
def copied(passed):
    """Alpha, 12 ms later: the two waveforms correlate by about 0.55 with no lag at all."""
    session, truth = passed(ALPHA, delay=0.012)
    return session, truth, mm.assess(*session, n_bootstrap=6, rng=0)


def test_the_simulated_copy_has_its_delay_and_its_share(passed):
    _, truth = passed(delay=4 / 128, received=0.4)
    cause, effect = truth.waveforms["cause"], truth.waveforms["effect"]
    r = [np.corrcoef(cause[:, : -lag - 1].ravel(), effect[:, lag:-1].ravel()) for lag in range(9)]
    assert np.argmax(np.array(r)[:, 0, 1]) == 4
    assert r[4][0, 1] ** 2 == pytest.approx(0.4, abs=0.04)


def test_a_dose_that_occurs_once_changes_nothing(copied):
    (epochs, _, *rest), truth, evidence = copied
    stim = np.where(np.arange(len(epochs)) == 5, 1.1, 1) * truth.stim
    found = mm.assess(epochs, stim, *rest, **QUICK)
    assert truth.similarity(found.result.pattern) > 0.98
    assert found.timing.delay == pytest.approx(evidence.timing.delay, abs=1e-3)
    assert found.numbers["coherence_growth"]["estimate"] == pytest.approx(
        evidence.numbers["coherence_growth"]["estimate"], abs=0.1
    )


def test_both_patterns_are_the_sources_own(copied):
    session, truth, evidence = copied
    result = evidence.result
    assert truth.similarity(result.pattern) > 0.98
    assert truth.similarity(result.cause_pattern, "cause") > 0.98
    assert truth.similarity(result.covariance @ result.filter) < 0.95  # one filter alone mixes them
    signal = scipy.signal.butter(4, ALPHA, "bandpass", fs=128, output="sos")
    both = [result.apply(session[0]).get_data()[:, 0], truth.waveforms["effect"]]
    assert cosine(*scipy.signal.sosfiltfilt(signal, both).reshape(2, -1)) > 0.9
    assert evidence.pattern_stability == 1
    assert truth.similarity(mm.fit_epochs(*session, objective="bp+").pattern) > 0.98


def test_a_copy_is_supported_from_moment_to_moment(copied):
    evidence = copied[2]
    timing = evidence.timing
    assert evidence.supported
    assert (timing.leader, timing.kind) == ("cause", "waveform")
    assert timing.interval[0] < 0.012 < timing.interval[1]
    assert evidence.follows == "moment to moment"
    for text in (repr(evidence), "".join(evidence.report().html)):
        assert "moment to moment" in text
    table = mm.Group({"a": evidence}, {}).to_data_frame()
    assert table.follows["a"] == "moment to moment"


def test_the_timing_is_saved_and_drawn(copied, tmp_path):
    timing = copied[2].timing
    copied[2].save(tmp_path / "e.h5")
    assert vars(mm.read_evidence(tmp_path / "e.h5").timing) == vars(timing)
    frequencies, degrees = timing.plot().axes[0].lines[0].get_data()
    assert np.polyfit(frequencies, degrees, 1)[0] == pytest.approx(-360 * 0.012, abs=1.5)


def test_a_link_between_gains_is_shown_only_from_trial_to_trial(evidence):
    assert evidence.supported
    timing = evidence.timing
    assert (timing.leader, timing.kind, np.isnan(timing.delay)) == (None, None, True)
    for text in (
        " ".join(evidence.reasons),
        mm.Group({0: evidence}, {}).methods(),
    ):
        assert "only from trial to trial" in text


@pytest.mark.parametrize("options", [{}, {"min_distance": 0}, {"method": "paper", "max_iter": 5}])
def test_a_broad_band_gives_the_delay(passed, options):
    session, truth = passed(delay=0.02, rng=1)
    evidence = mm.assess(*session, **QUICK, **options)
    if "method" in options:  # which stays exact, and so orthogonal to v
        assert cosine(evidence.result.filter, truth.v) < 1e-6
        return
    assert truth.similarity(evidence.result.pattern) > 0.9
    assert evidence.timing.delay == pytest.approx(0.02, abs=0.005)


def test_an_effect_that_leads_is_not_supported(passed):
    evidence = mm.assess(*passed(link="signal_reversed", n_trials=300)[0], **QUICK)
    assert evidence.verdict == "not supported"
    assert evidence.timing.leader == "effect"
    assert evidence.timing.delay == pytest.approx(-0.02, abs=0.005)
    assert evidence.follows is None


@pytest.mark.parametrize(
    "options", [{"link": "signal_common"}, {"link": "signal_direct"}, {"delay": 0.0}], ids=str
)
def test_no_other_coupling_is_supported_with_many_trials(passed, options):
    session, _ = passed(n_trials=300, duration=1.5, **options)
    assert not mm.assess(*session, **QUICK).supported


def test_exploring_follows_a_signal_into_a_band_that_overlaps(passed):
    (*session, _, _), truth = passed(rng=2)
    found = mm.explore(*session, BETA, [(4, 8), (13, 30)], **QUICK)
    assert truth.similarity(found.best.result.pattern) > 0.9
    assert list(found.to_data_frame().follows.fillna("")) == ["", "moment to moment"]


def test_two_receivers_are_both_found(passed):
    session, truth = passed(n_effects=2, rng=3)
    patterns = [each.pattern for each in mm.fit_effects(*session)]
    for source in ("effect", "effect 2"):
        assert max(truth.similarity(each, source) for each in patterns) > 0.9


@pytest.mark.parametrize(("link", "supported"), [("signal", True), ("signal_reversed", False)])
def test_a_study_follows_the_signal(passed, forward, tmp_path, link, supported):
    places = {"cause": (0.04, -0.02, 0.09), "effect": (-0.035, 0.05, 0.075)}
    options = {"link": link, "n_trials": 40, "positions": places, "delay": 0.015}
    sessions = [passed(ALPHA, seed, **options)[0][:3] for seed in range(7)]
    mm.assess_group(sessions, forward, *ALPHA).save(tmp_path / "s.h5")
    study = mm.read_study(tmp_path / "s.h5")
    assert study.supported == supported
    assert study.timing.delay == pytest.approx(0.015 if supported else -0.015, abs=0.006)
    assert ("moment to moment" in str(study)) == supported
    assert len(study.timing.plot().axes[0].lines[0].get_xdata()) == 7


@pytest.mark.parametrize(
    ("link", "leader", "kind"),
    [
        ("signal", "cause", "waveform"),
        ("envelope", "cause", "envelope"),
        ("effort", None, None),
        ("signal_reversed", "effect", "waveform"),
        ("signal_direct", "cause", "waveform"),
    ],
)
def test_who_leads_among_real_rhythms(motor_trials, link, leader, kind):
    epochs, truth = link_sources(motor_trials, 8, 30, link=link, n_trials=80, rng=1)
    evidence = mm.assess(epochs, "stim", truth.v, 8, 30, **QUICK)
    assert (evidence.timing.leader, evidence.timing.kind) == (leader, kind)
    assert not (evidence.supported and link.startswith("signal_"))


def test_a_partner_whose_power_goes_its_own_way_does_not_hide_the_effect(passed):
    def with_a_partner(levels, times, rng):
        cause, own = rng.standard_normal((2, len(levels), len(times)))
        cause *= np.exp(0.25 * levels[["cause"]].to_numpy())
        own *= np.exp(0.5 * rng.standard_normal((len(levels), 1)))
        return {"cause": cause, "confounded": 2 * own + np.roll(cause, 2, axis=1)}

    session, truth = passed(link="linear", sources=with_a_partner, n_trials=120)
    first, second = mm.fit_effects(*session)
    assert truth.similarity(first.pattern) > 0.95
    assert truth.similarity(second.pattern, "confounded") > 0.9


def test_a_wave_over_the_causes_own_patch_is_no_partner(passed):
    places = {"cause": (0.04, -0.02, 0.09), "confounded": (0.04, -0.008, 0.09)}

    def travelling(levels, times, rng):
        cause, own = rng.standard_normal((2, len(levels), len(times)))
        cause *= np.exp(0.25 * levels[["cause"]].to_numpy())
        return {"cause": cause, "confounded": own + np.roll(cause, 2, axis=1)}

    def is_found(seed):
        session, truth = passed(rng=seed, link="linear", sources=travelling, positions=places)
        evidence = mm.assess(*session, **QUICK)
        hit = truth.similarity(evidence.result.pattern) > 0.95
        assert hit or not evidence.supported
        return hit

    # Its dipole can stray past min_distance. Taken for a partner, it would displace nine in ten.
    assert sum(map(is_found, range(8))) >= 6


def test_waveforms_of_ones_own_are_planted(passed):
    def hum(levels, times, rng):
        return {"effect": np.exp(levels[["cause"]].to_numpy()) * np.sin(2 * np.pi * 20 * times)}

    (epochs, *_), truth = passed(link="none", sources=hum)
    at_20_hz = np.fft.rfft(epochs.get_data().mean(axis=0))[:, 80].imag
    assert truth.similarity(at_20_hz) > 0.99
    for wrong, text in (({"effect": np.ones(3)}, "shape"), ({"other": np.ones(3)}, "'other'")):
        with pytest.raises(ValueError, match=text):
            passed(sources=lambda *given, wrong=wrong: wrong)
    with pytest.raises(ValueError, match="Drop cause_band"):
        passed(cause_band=(4, 8))
    with pytest.raises(ValueError, match="seconds"):
        passed(delay=20)


def noise(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def test_a_delays_interval_holds_the_truth():
    rng, frequencies, covered = np.random.default_rng(0), np.linspace(8, 13, 10), []
    for _ in range(300):
        cause, own = noise(rng, 2, 60, 10)
        effect = own + cause * np.exp(1j * (rng.uniform(0, 6) - 2 * np.pi * frequencies * 0.02))
        found = fit_delay(effect * cause.conj(), frequencies, 0.15, free_phase=True)
        covered.append(abs(found.estimate - 0.02) < 2 * found.error)
    assert 0.91 < np.mean(covered) < 0.99


@given(st.integers(0, 999), st.floats(-0.15, 0.15), st.floats(0.012, 0.028))
def test_a_leak_does_not_bend_a_plain_delay(seed, leak, delay):
    rng, frequencies = np.random.default_rng(seed), np.linspace(15, 30, 24)
    cause, own = noise(rng, 2, 80, 48)
    copy = cause * np.exp(-2j * np.pi * np.repeat(frequencies, 2) * delay)
    pair = PairSpectra.of(cause, own + copy + leak * cause)
    assert plain_delays(pair, frequencies, 0.15)[0] == pytest.approx(delay, abs=0.002)
    assert not len(plain_delays(PairSpectra.of(cause, 0.1 * own + 1j * cause), frequencies, 0.15))


@given(st.integers(0, 999), st.floats(-1, 1))
def test_gains_on_coherent_rhythms_carry_nothing_whatever_leaks(seed, leak):
    rng, dose = np.random.default_rng(seed), np.resize([-1.0, 1.0], 400)
    cause, own = noise(rng, 2, 400, 20)
    lag, gain = np.exp(-1j * np.linspace(0.5, 1.5, 20)), np.exp(0.3 * dose[:, None])

    def transfer(effect):
        return PairSpectra.of(gain * cause, effect + leak * gain * cause).transfer(dose)

    copy = transfer(own + lag * gain * cause)
    assert copy.carries_stimulus
    assert copy.transmitted_share == pytest.approx(1, abs=0.15)
    assert not transfer(gain * (own + lag * cause)).carries_stimulus
    assert transfer(own + lag * cause).misses_stimulus


def test_coupled_columns_are_found_although_their_power_hardly_changes(info, forward):
    options = {"stimulus": 1e3, "depth": 0.0, "power": 0.3, "n_trials": 80}
    for seed in range(2):
        epochs, truth = mm.simulate_epochs(
            info, forward, 8, 13, sources=jansen_rit, rng=seed, **options
        )
        evidence = mm.assess(epochs, "stim", truth.v, 8, 13, **QUICK)
        assert truth.similarity(evidence.result.pattern) > 0.95
        assert evidence.numbers["waveform_delay"]["low"] > 0
