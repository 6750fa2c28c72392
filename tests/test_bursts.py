"""Effort, twin rhythms and transients: what looks like a link, and is none."""

import mne
import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

import mne_merlin as mm
from mne_merlin.signals.spectra import Band, as_complex
from mne_merlin.stats.bursts import burstiness

pytestmark = pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
QUICK = {"n_bootstrap": 0, "n_folds": 0, "rng": 0}
N, SFREQ, CAUSE, EFFECT = 120, 128, 2, 7
MIXING = np.exp(-np.abs(np.subtract.outer(np.arange(10), np.arange(10))) / 0.8)


def states(record):
    return {item.topic: item.state for item in record.checklist.items}


def slow(rng, shape, seconds=0.3):
    """Smooth noise of unit variance."""
    values = scipy.ndimage.gaussian_filter1d(
        rng.standard_normal(shape), seconds * SFREQ, mode="wrap"
    )
    return values / values.std()


def contacts(kind, seed=0, duration=3.0, spikes=False):
    """A depth electrode, whose sources are noise times a log envelope that is written down here."""
    rng, n_times = np.random.default_rng(seed), int(duration * SFREQ)
    stim = rng.permutation(np.arange(N) % 2) * 2 - 1.0
    pushed = 0.3 * stim[:, None]
    gains = 0.3 * slow(rng, (N, 10, 512))
    own, bursts = gains[:, EFFECT].copy(), gains[:, CAUSE].copy()
    effort = pushed + 0.4 * rng.standard_normal((N, 1))
    gains[:, CAUSE] += effort if kind == "effort" else pushed
    whole_trial = gains[:, CAUSE, :n_times].mean(axis=1, keepdims=True)
    gains[:, EFFECT] = 0.5 * own + {
        "effort": effort,
        "direct": pushed,
        "twins": 0.8 * (pushed + bursts),
        "delayed": 0.8 * (pushed + np.roll(bursts, 10, axis=1)),
        "in part": 0.8 * (pushed + np.roll(bursts, 10, axis=1)) + 0.6 * pushed,
        "once per trial": whole_trial,
    }[kind]  # fmt: skip
    sources = rng.standard_normal((N, 10, n_times)) * np.exp(gains[..., :n_times])
    for trial in np.flatnonzero(rng.random(N) < 0.25 * spikes):
        times = np.arange(n_times) / SFREQ - rng.uniform(0.3, duration - 0.5)
        for row, lag in (CAUSE, 0), (EFFECT, 0.03):
            sources[trial, row] += 30 * np.exp(-0.5 * ((times - lag) / 0.008) ** 2)
    info = mne.create_info(10, SFREQ, "seeg")
    return mne.EpochsArray(1e-5 * MIXING @ sources, info), stim, np.linalg.inv(MIXING)[CAUSE]


def assess(kind, seed=0, **options):
    return mm.assess(*contacts(kind, seed, **options), 15, 55, **QUICK)


@given(st.integers(0, 999), st.sampled_from([1, 4]), st.sampled_from([None, 0.9]))
def test_a_stationary_signal_has_a_burstiness_of_one(seed, duration, pole):
    rng, band = np.random.default_rng(seed), Band(SFREQ, 8, 30, 0, duration * SFREQ)
    noise = rng.standard_normal((1000, 2 * band.n_times))
    if pole:  # a peak at 10 Hz
        noise = scipy.signal.lfilter(
            [1], [1, -2 * pole * np.cos(2 * np.pi * 10 / SFREQ), pole**2], noise
        )
    noise = noise[:, band.n_times :] * np.exp(0.3 * rng.standard_normal((1000, 1)))
    steady, bursting = (
        burstiness(as_complex(band.transform(each)), band, np.ones(1000)).estimate
        for each in (noise, noise * np.exp(0.5 * slow(rng, noise.shape, 0.2)))
    )
    assert steady == pytest.approx(1, abs=0.15)
    assert bursting > 1.5


@pytest.mark.parametrize("seed", range(3))
def test_effort_is_told_from_a_chain_by_the_bursts(seed):
    effort, chain = assess("effort", seed), assess("once per trial", seed)
    assert effort.numbers["mediated_share"]["p"] < 0.05  # by which alone it is a chain
    assert (effort.verdict, states(effort)["bursts"]) == ("inconclusive", "open")
    assert states(chain)["bursts"] == states(chain)["mediated_share"] == "held"
    assert chain.numbers["burst_share"]["low"] < 1 < chain.numbers["burst_share"]["high"] + 0.1


def test_a_user_can_declare_the_bursts_to_be_noise():
    found = mm.assess(*contacts("effort"), 15, 55, bursts_are_noise=True, **QUICK)
    assert states(found)["bursts"] == "skipped"
    assert "declared to be noise" in found.summary(full=True)


def test_a_cause_with_no_bursts_names_its_assumption_first(evidence):
    assert evidence.supported
    assert "assumes that no effort" in evidence.reasons[0]
    assert "assumes that no effort" in " ".join(" ".join(repr(evidence).splitlines()[:5]).split())


@pytest.mark.parametrize("seed", range(3))
def test_rhythms_that_burst_together_need_a_lead(seed):
    twins, linked = assess("twins", seed), assess("delayed", seed)
    assert (twins.verdict, states(twins)["direction"]) == ("inconclusive", "open")
    assert linked.supported
    assert linked.timing.delay == pytest.approx(10 / SFREQ, abs=0.05)


def test_a_link_beside_a_direct_effect_is_partial_mediation():
    found = assess("in part")
    assert found.verdict == "inconclusive"
    assert found.reasons[0].startswith("Part of the stimulus's effect passes through the cause")
    assert "passes through the cause" in repr(found).splitlines()[1]


def test_twins_in_trials_too_short_for_a_delay():
    found = assess("twins", duration=0.8)
    assert found.numbers["mediated_share"]["p"] < 0.05
    assert not found.supported


def test_a_study_is_not_fooled_by_effort(motor_trials):
    head = mm.template_forward(motor_trials.info, spacing="ico3")
    near, found = [(-0.04, 0, 0.09), (0.04, 0, 0.09)], {}
    for link in "effort", "chain":
        made = [
            mm.simulation.link_sources(
                motor_trials[12 * k : 12 * k + 70], 8, 30, link=link, stimulus=0.5, near=near, rng=k
            )
            for k in range(5)
        ]
        sessions = [(epochs, "stim", truth.v) for epochs, truth in made]
        found[link] = mm.assess_group(sessions, head, 8, 30)
    assert not found["effort"].supported
    assert found["effort"].tests().p["burst_share"] > 0.05 > found["chain"].tests().p["burst_share"]


def test_spikes_in_both_sources_are_no_link():
    spiking = assess("direct", spikes=True)
    assert not spiking.supported
    assert "transients" in " ".join(spiking.reasons)
    assert "transients" not in " ".join(assess("twins").reasons)


@pytest.mark.parametrize("baseline", [None, (None, None)])
def test_envelopes_are_refused(epochs, truth, baseline):
    filtered = epochs.filter(20, 45, verbose="error")
    envelopes = filtered.copy().apply_hilbert(envelope=True).apply_baseline(baseline)
    with pytest.raises(ValueError, match="envelopes"):
        mm.assess(envelopes, truth.stim, truth.v, 1, 10, **QUICK)
    offset = mne.EpochsArray(filtered.get_data() + 1.0, filtered.info)  # as from a DC amplifier
    assert mm.assess(offset, truth.stim, truth.v, 20, 45, **QUICK).supported


def test_more_permutations_are_drawn_where_a_correction_needs_them(plant):
    epochs, truth = plant(n_trials=120, duration=2)
    found = mm.assess(epochs, "stim", truth.v, 20, 45, n_effects=3, n_permutations=39, **QUICK)
    assert found.supported
