"""No trace of the stimulus, and no untestable design, passes for a chain."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mne_merlin as mm
from mne_merlin.inputs.events import Events
from mne_merlin.stats import design
from mne_merlin.stats.randomisation import design_faults
from mne_merlin.utils.linear import correlation, zscore

pytestmark = pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
QUICK = {"n_bootstrap": 0, "n_folds": 0, "rng": 0}


def actions(rng, n):
    """By its name in the verdict: a stimulus, and what it does."""
    stim, time = rng.permutation(np.resize([-1.0, 1.0], n)), np.linspace(0, 1, n)
    level, before = rng.permutation(np.arange(n) % 4), np.r_[0, stim[:-1]]
    doses = np.array([0.0, 25, 50, 100])[level]
    return {
        design.EARLIER: (stim, stim + 0.7 * before + 0.5 * np.r_[0, before[:-1]]),
        design.LATER: (stim, stim + np.r_[stim[1:], 0]),
        design.OVER_TIME: (stim, 3 * stim * np.exp(-3 * time)),
        design.BY_RUN: (stim, stim * np.array([0.2, 2, 0.2, 2])[np.arange(n) * 4 // n]),
        design.BY_REPETITION: (stim, stim + 0.8 * stim * before),
        design.BEND: (doses, 4 * np.array([0, 0.85, 0.95, 1])[level]),
    }


def second_link(stim, drive, rng, kept=slice(None), known=False):
    """Return that of two sources which the stimulus drives, without and with the model."""
    trials = np.arange(len(stim))[kept]
    cause, effect = (drive + 0.5 * rng.standard_normal((2, len(stim))))[:, trials]
    runs, coded = (np.arange(len(stim)) * 4 // len(stim))[trials], zscore(stim)[:, None]
    events = Events.of_trials(coded[trials], trials)
    events = Events(coded, trials, np.zeros(len(stim), bool)) if known else events
    layout = design.Layout(events, np.empty((len(trials), 0)), runs=runs)
    model = design.Design.of(coded[trials], cause, layout, True)
    naive = correlation(cause, effect, coded[trials], np.eye(4)[runs])
    return naive, correlation(cause, effect, model.terms, model.adjustment), model.allowed_for


@pytest.mark.parametrize("name", list(actions(np.random.default_rng(0), 8)))
@given(st.integers(0, 2**16), st.sampled_from([400, 2000]))
def test_what_the_design_predicts_is_no_link_at_any_size(name, seed, n_trials):
    rng = np.random.default_rng(seed)
    naive, adjusted, found = second_link(*actions(rng, n_trials)[name], rng)
    assert naive > 0.45
    assert abs(adjusted) < 4 / np.sqrt(n_trials)
    assert name in found


@pytest.mark.parametrize("known", [True, False])
def test_dropped_events_linger_too(known):
    rng = np.random.default_rng(0)
    stim, drive = actions(rng, 1500)[design.EARLIER]
    _, adjusted, found = second_link(stim, drive, rng, rng.random(1500) > 0.3, known)
    assert abs(adjusted) < 0.12
    assert (design.UNKNOWN in found) != known


@given(st.integers(0, 2**16), st.integers(24, 1000))
def test_the_terms_follow_from_the_design_alone_and_cost_few_trials(seed, n_trials):
    rng = np.random.default_rng(seed)
    stim = zscore(rng.permutation(np.resize([-1.0, 1.0], n_trials)))[:, None]
    layout = design.Layout(Events.of_trials(stim), stim[:, :0])
    plain, drifting = (
        design.Design.of(stim, rng.standard_normal(n_trials) + drift, layout, True)
        for drift in (0, np.linspace(0, 9, n_trials) * stim[:, 0])
    )
    assert plain.allowed_for == drifting.allowed_for
    assert plain.adjustment.shape == drifting.adjustment.shape
    assert plain.adjustment.shape[1] <= 1 + n_trials**0.5


@pytest.fixture(scope="module")
def with_levels(plant, truth):
    """Plant two sources with these log amplitudes."""

    def planted(cause, effect, seed=0, duration=1):
        def sources(table, times, rng):
            levels = {
                "cause": cause,
                "effect": effect,
                "direct": 0 * cause,
                "confounded": 0 * cause,
            }
            gains = {name: np.exp(0.25 * np.resize(x, len(table))) for name, x in levels.items()}
            return {n: rng.normal(size=(len(g), len(times))) * g[:, None] for n, g in gains.items()}

        options = {"n_trials": len(cause), "duration": duration, "positions": truth.positions}
        epochs, made = plant(seed, power=1, sources=sources, **options)
        return epochs, made.v

    return planted


@pytest.mark.parametrize("name", [design.EARLIER, design.OVER_TIME, design.BEND])
@pytest.mark.parametrize("linked", [False, True])
def test_only_a_true_chain_is_supported_in_such_a_design(with_levels, name, linked):
    rng = np.random.default_rng(1)
    stim, drive = actions(rng, 200)[name]
    cause = 1.5 * drive + 1.2 * rng.standard_normal(200)
    effect = (cause if linked else 1.5 * drive) + 1.2 * rng.standard_normal(200)
    epochs, v = with_levels(cause, effect, duration=2)
    found = mm.assess(epochs, stim, v, 20, 45, **QUICK)
    assert found.supported == linked
    assert name in found.methods()


def test_the_stimuli_of_dropped_epochs_are_used_if_they_are_given(with_levels):
    rng = np.random.default_rng(0)
    stim, drive = actions(rng, 200)[design.EARLIER]
    epochs, v = with_levels(*(2 * drive + 0.7 * rng.standard_normal((2, 200))))
    epochs.drop(rng.random(200) < 0.25)
    words = np.where(stim > 0, "up", "down")
    every, kept = (
        mm.assess(epochs, s, v, 20, 45, **QUICK) for s in (words, words[epochs.selection])
    )
    assert not (every.supported or kept.supported)
    assert design.UNKNOWN in set(kept.params["allowed_for"]) - set(every.params["allowed_for"])
    fixed, tested = kept.methods().split("Where a test showed carry-over")
    assert design.UNKNOWN in tested and design.UNKNOWN not in fixed


def test_a_study_allows_for_the_design(with_levels, forward):
    sessions = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        stim, drive = actions(rng, 60)[design.EARLIER]
        epochs, v = with_levels(*(1.5 * drive + 0.7 * rng.standard_normal((2, 60))), seed)
        sessions.append((epochs, stim, v))
    study = mm.assess_group(sessions, forward, 20, 45)
    assert not study.supported
    assert abs(study.numbers["cause_effect_given_stim"]["estimate"]) < 0.15
    assert "earlier stimuli" in study.methods()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("runs", "does not vary within runs"),
        ("blocks", "does not vary"),
        (None, "cut into windows"),
    ],
)
def test_a_design_that_cannot_be_tested_says_so(with_levels, options, words):
    rng, size = np.random.default_rng(0), 3 if options is None else 15
    stim = np.repeat(rng.permutation(np.resize([-1.0, 1.0], 120 // size)), size)
    cause = stim + rng.standard_normal(120)
    epochs, v = with_levels(cause, cause + 0.7 * rng.standard_normal(120))
    grouping = {options: np.arange(120) // size} if options else {}
    found = mm.assess(epochs, stim, v, 20, 45, **grouping, **QUICK)
    assert found.verdict == "inconclusive"
    assert words in found.reasons[0]
    assert "Too few" not in repr(found)
    assert [item.number for item in found.checklist.items[:4]] == ["not tested"] * 4
    assert "design allowed no test" in found.methods()
    assert len(found.report()) > 3


def test_an_order_that_was_not_checked_is_not_shown_as_held(epochs, truth):
    joined = mne.concatenate_epochs([epochs[truth.stim < 0], epochs[truth.stim > 0]])
    found = mm.assess(joined, "stim", truth.v, 20, 45, drift=False, min_distance=0, **QUICK)
    skipped = {item.topic for item in found.checklist.items if item.state == "skipped"}
    assert skipped == {"bursts", "design", "source"}
    assert "skipped" in found._repr_html_()


def faults(stim, kept, known=False):
    coded, trials = zscore(np.array(stim, float))[:, None], np.arange(len(stim))[kept]
    events = Events(coded, trials, np.zeros(len(stim), bool))
    events = events if known else Events.of_trials(coded[trials], trials)
    strata = np.zeros(len(trials), int)
    return design_faults(coded[trials], strata, events, True)


@pytest.mark.parametrize("known", [False, True])
def test_a_selection_is_not_blamed_on_the_experiment(known):
    rng = np.random.default_rng(0)
    stim, early = rng.integers(2, size=300), np.arange(300) < 150
    assert faults(stim, np.r_[True, np.diff(stim) != 0], known) == ["selected"]
    assert faults(stim, stim == early, known) == ["selected"]
    assert faults(stim, np.argsort(stim, kind="stable"), known) == ["clustered, reordered"]
    assert faults(np.arange(300) % 2, rng.random(300) < 0.7, known) == ["predictable"]
    assert faults(stim, rng.random(300) < 0.5, known) == []
