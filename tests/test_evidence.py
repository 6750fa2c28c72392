"""assess supports a planted chain, and nothing else."""

import os

import joblib
import mne
import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import mne_merlin as mm
from mne_merlin.inputs.events import Events
from mne_merlin.search.effects import Search
from mne_merlin.stats.design import Design, Layout
from mne_merlin.stats.randomisation import Randomiser, shuffles
from mne_merlin.utils import parallel

pytestmark = pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")


def assess(session, **options):
    epochs, truth = session
    return mm.assess(epochs, truth.stim, truth.v, 20, 45, **{"n_bootstrap": 0, "rng": 0} | options)


def said(evidence, text):
    return any(text in reason for reason in evidence.reasons)


def test_supports_the_planted_chain(evidence, result):
    table = evidence.to_data_frame()
    assert evidence.supported is True
    assert evidence.p_value <= 0.05
    assert 0.5 < table.low["mediated_share"] < table.high["mediated_share"] < 2
    assert table.estimate["mediated_share"] == pytest.approx(1, abs=0.3)
    assert table.low["imaginary_coherency"] < 0 < table.high["imaginary_coherency"]
    assert list(evidence.correlations) == list(result.correlations)
    np.testing.assert_array_equal(evidence.result.filter, result.filter)
    assert "1999 permutations" in evidence.methods()


def test_held_out_values_are_those_of_a_fit_on_the_earlier_trials(evidence, epochs, truth):
    assert np.isnan(evidence.held_out_effect[evidence.fold == 0]).all()
    for k in (1, 2):
        trained = mm.fit_epochs(epochs[evidence.fold < k], "stim", truth.v, 20, 45)
        expected = trained.log_bandpower(epochs[evidence.fold == k])
        assert np.corrcoef(evidence.held_out_effect[evidence.fold == k], expected)[0, 1] > 0.99


def test_held_out_correlations_are_not_bent_towards_a_chain(plant):
    found = [assess(plant(seed, link="none", direct=0, confounding=0)) for seed in range(8)]
    held_out = [each.correlations["cause_effect"] for each in found]
    in_sample = [each.result.correlations["cause_effect"] for each in found]
    assert np.sqrt(np.mean(np.square(held_out))) < 0.22 < np.mean(np.abs(in_sample))


@pytest.mark.parametrize(
    "options",
    [
        {"link": "none"},
        {"link": "none", "direct": 3, "confounding": 0},
        {"link": "none", "direct": 0, "confounding": 2},
        {"link": "none", "direct": 3, "confounding": 2},
        {"link": "reversed"},
        {"link": "none", "drift": 2},
        {"bypass": 1.5},
    ],
    ids=str,
)
def test_does_not_invent_a_chain(plant, options):
    verdicts = [assess(plant(seed, **options)).verdict for seed in range(3)]
    assert "supported" not in verdicts


@pytest.mark.parametrize(
    "options",
    [{"link": "none"}, {"link": "none", "direct": 0, "confounding": 0}],
    ids=str,
)
def test_enough_trials_give_evidence_against(plant, options):
    found = assess(plant(n_trials=400, duration=2, stimulus=2, **options))
    assert found.verdict == "not supported"
    assert said(found, "is small") or said(found, "By a one-sided test it lies outside")


def test_a_true_chain_that_the_trials_miss_is_inconclusive(plant):
    verdicts = [assess(plant(seed, n_trials=44, noise=3.0)).verdict for seed in range(5)]
    assert verdicts.count("inconclusive") >= 4


def test_the_papers_method_is_reported_as_leakage(plant):
    found = assess(plant(3, link="none", n_trials=120), method="paper", n_starts=3, max_iter=60)
    assert found.result.correlations["cause_effect"] > 0.6
    assert not found.supported
    assert found.reasons[0].startswith("Leakage")


@pytest.mark.parametrize("n_trials", [12, 20])
def test_few_trials_are_inconclusive(plant, n_trials):
    found = assess(plant(n_trials=n_trials))
    assert found.verdict == "inconclusive"
    assert said(found, "Too few trials")


def test_noise_in_the_cause_is_allowed_for(info, forward):
    epochs, truth = mm.simulate_epochs(
        info, forward, 20, 32, n_trials=600, duration=1, power=1, rng=0
    )
    found = mm.assess(epochs, "stim", truth.v, 20, 32, n_bootstrap=0, rng=0)
    table = found.to_data_frame()
    left = [
        x - np.polyval(np.polyfit(truth.stim, x, 1), truth.stim)
        for x in (found.result.cause, truth.levels["cause"])
    ]
    assert table.estimate["reliability"] == pytest.approx(np.corrcoef(left)[0, 1] ** 2, abs=0.08)
    assert table.low["stim_effect_given_cause"] > 0  # uncorrected, it looks unscreened
    assert found.supported


def test_blocks_restrict_the_shuffles(planted, truth):
    # If only one block holds both conditions, in two trials, half of the shuffles change nothing.
    blocks = np.array(truth.stim, float)
    blocks[[blocks.argmin(), blocks.argmax()]] = 7
    assert assess(planted, blocks=blocks).numbers["stim_cause"]["p"] > 0.4


def test_folds_are_whole_runs(planted):
    runs = np.repeat(list("abcde"), 12)
    found = assess(planted, runs=runs)
    assert found.fold.max() == 2
    assert all(len(set(found.fold[runs == run])) == 1 for run in "abcde")


@given(st.integers(8, 200), st.integers(1, 40), st.integers(2, 6), st.booleans())
def test_plans_never_test_on_training_trials(n_trials, block_size, n_folds, drift):
    rng, blocks = np.random.default_rng(0), np.arange(n_trials) // block_size
    none = np.empty((n_trials, 0))
    stim, cause = rng.standard_normal((2, n_trials))
    layout = Layout(Events.of_trials(stim[:, None]), none, blocks)
    design = Design.of(stim[:, None], cause, layout, drift)
    fold = design.folds(n_folds, rng)
    for number in range(1, fold.max() + 1):
        train, test = np.flatnonzero(fold < number), np.flatnonzero(fold == number)
        assert min(len(train), len(test)) >= 8
        assert train.max() < test.min() if drift else not set(train) & set(test)
    for order in shuffles(design.strata, 3, rng):
        assert sorted(order) == list(range(n_trials))
        np.testing.assert_array_equal(blocks[order], blocks)


def test_randomisation_test_agrees_with_scipy_s_exact_one():
    rng = np.random.default_rng(0)
    stim = np.tile([-1.0, 1.0], 10)
    values = 0.25 * stim + rng.standard_normal(20)
    exact = scipy.stats.permutation_test(
        (np.diff(values)[::2],), np.mean, permutation_type="samples", alternative="greater"
    )
    p = Randomiser(20000, rng).raises(stim, values, np.ones(20), np.arange(20) // 2)
    assert p == pytest.approx(exact.pvalue, abs=0.01)


def test_bootstrap_covers_the_planted_source(evidence, truth, forward):
    table, planted = evidence.pattern_intervals(), truth.patterns["effect"]
    planted = planted * (planted @ table.pattern) / (planted @ planted)
    assert np.mean((table.low <= planted) & (planted <= table.high)) > 0.8
    widths = (table.high - table.low) / table.pattern.max()  # each is uncertain by a seventh
    assert widths.median() < 0.15 and widths.max() < 0.4
    stability = evidence.source_stability(forward, "sLORETA")
    assert stability.share_near > 0.9
    assert stability.peaks.data.sum() == pytest.approx(1)
    assert np.all(stability.low.data <= stability.high.data)


def test_bootstrap_is_unstable_with_no_effect(plant, evidence):
    null = assess(plant(link="none", direct=0, confounding=0), n_bootstrap=12)
    assert null.pattern_stability < 0.8 < evidence.pattern_stability


def test_the_data_are_read_once(planted, monkeypatch):
    from mne_merlin.inputs import recording

    passes, blocks = [], recording.blocks
    monkeypatch.setattr(recording, "blocks", lambda epochs: passes.append(1) or blocks(epochs))
    assess(planted, n_bootstrap=3)
    assert len(passes) == 1


def assert_same_evidence(first, second):
    np.testing.assert_equal(first.numbers, second.numbers)
    np.testing.assert_array_equal(first.bootstrap_patterns, second.bootstrap_patterns)


def test_quick_tasks_start_no_workers():
    assert set(parallel.run_tasks(lambda _: os.getpid(), (), range(9), 2, "")) == {os.getpid()}


def test_same_evidence_for_any_number_of_workers(planted, evidence, monkeypatch):
    monkeypatch.setattr(parallel, "_WORTH_WORKERS", 0)
    assert_same_evidence(assess(planted, n_bootstrap=25, n_jobs=2), evidence)
    with joblib.parallel_config("threading", n_jobs=2):
        assert_same_evidence(assess(planted, n_bootstrap=25), evidence)


def test_progress_and_interruption(planted, evidence, monkeypatch, capsys):
    import threadpoolctl

    pools, calls, search = threadpoolctl.threadpool_info(), [], Search._on_some

    def interrupted(*args):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return search(*args)

    monkeypatch.setattr("mne_merlin.utils.parallel._PATIENCE", 0)
    monkeypatch.setattr(Search, "_on_some", interrupted)
    with pytest.raises(KeyboardInterrupt):
        assess(planted, n_bootstrap=25, verbose=True)
    assert "MERLiN refits" in capsys.readouterr().err
    assert len(calls) == 3
    assert threadpoolctl.threadpool_info() == pools
    assert_same_evidence(assess(planted, n_bootstrap=25), evidence)
    assert not capsys.readouterr().err


def test_real_data_first_link(motor):
    epochs = mne.Epochs(motor, event_id=["left", "right"], tmin=0.5, tmax=4, baseline=None)
    forward = mm.template_forward(motor.info, spacing="ico3")
    v = mm.make_cause_filter(epochs, forward, (-0.038, -0.022, 0.056), 8, 30, coord_frame="mri")
    runs, position = np.divmod(np.arange(90), 15)
    found = mm.assess(
        epochs,
        {"left": 0, "right": 1},
        v,
        8,
        30,
        runs=runs,
        blocks=position // 2,
        n_bootstrap=0,
        rng=0,
    )
    assert found.numbers["stim_cause"]["estimate"] < -0.5
    assert found.numbers["stim_cause"]["p"] < 0.001
