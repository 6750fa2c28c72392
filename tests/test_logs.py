"""Events, logs and outcomes as people keep them."""

import re
import warnings

import mne
import numpy as np
import pandas as pd
import pytest

import mne_merlin as mm
from mne_merlin.inputs.columns import Rows
from mne_merlin.inputs.options import Options
from mne_merlin.session.request import Experiment
from mne_merlin.stats import design
from mne_merlin.utils.linear import correlation

INFO = mne.create_info(2, 32.0, "seeg")
N = 160


def epochs_of(codes, event_id, **options):
    events = np.c_[32 * np.arange(len(codes)), np.zeros(len(codes), int), codes]
    data = np.random.default_rng(0).standard_normal((2, 32 * len(codes)))
    raw = mne.io.RawArray(1e-5 * data, INFO)
    if (bad := options.pop("bad", None)) is not None:
        raw.set_annotations(mne.Annotations(np.flatnonzero(bad) + 0.4, 0.1, "BAD"))
    return mne.Epochs(raw, events, event_id, 0, 31 / 32, None, **{"preload": True} | options)


def read(epochs, stim, **options):
    return Experiment.of(Rows.of(epochs.copy().drop_bad(), epochs), stim, Options(**options))


def warnings_for(epochs, stim):
    rows = Rows.of(epochs.copy().drop_bad(), epochs)
    Experiment.of(rows, stim, Options())
    return rows.warnings


def model_of(experiment, cause):
    layout = design.Layout(experiment.layout.events, experiment.layout.covariates)
    return design.Design.of(experiment.stim, cause, layout, True)


def partial_r(experiment, drive, rng):
    """Return the second link of two unlinked sources, and what was allowed for."""
    cause, effect = drive + 0.3 * rng.standard_normal((2, len(drive)))
    model = model_of(experiment, cause)
    return correlation(cause, effect, model.terms, model.adjustment), model.allowed_for


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def stim(rng):
    return rng.permutation(np.arange(N) % 2)


@pytest.mark.parametrize("doses", [(1, 3), (1, 3, 5)])
def test_markers_are_no_doses(rng, doses):
    trials = rng.choice(doses, N)
    codes = np.c_[trials, rng.choice([2, 32], N)].ravel()[
        np.c_[np.ones(N), rng.random(N) < 0.9].ravel() > 0
    ]
    experiment = read(epochs_of(codes, list(doses)), codes)
    assert experiment.layout.events.known.sum() == N
    assert abs(partial_r(experiment, trials + 0.7 * np.r_[0, trials[:-1]], rng)[0]) < 0.25


def test_markers_do_not_make_shuffled_pairs_look_like_windows(rng):
    pairs = rng.permuted(np.tile([1, 2], (N // 2, 1)), axis=1)
    epochs = epochs_of(np.c_[np.full(N // 2, 99), pairs].ravel(), [1, 2]).drop([41])
    assert read(epochs, epochs.events[:, 2]).faults == []


@pytest.mark.parametrize(
    "names", [("a/dim", "a/bright", "b/dim", "b/bright"), ("a1", "a2", "b1", "b2")]
)
def test_a_second_factor_in_the_codes_is_no_link(rng, names):
    cell = rng.permutation(np.arange(N) % 4)
    experiment = read(epochs_of(cell + 1, dict(zip(names, range(1, 5)))), cell // 2)
    r, allowed_for = partial_r(experiment, np.array([0, 0.4, 0.5, 2])[cell], rng)
    assert design.CROSSED in allowed_for
    assert abs(r) < 0.25


@pytest.mark.parametrize(
    ("tags", "shares"), [(("slow", "fast"), (0.3, 0.8)), (("incorrect", "correct"), (0.7, 0.7))]
)
def test_a_consequence_in_the_codes_is_not_adjusted_for(rng, stim, tags, shares):
    answer = rng.random(N) < np.take(shares, stim)
    names = {
        f"{cue}/{tag}": 1 + 2 * i + k for i, cue in enumerate("ab") for k, tag in enumerate(tags)
    }
    assert read(epochs_of(1 + 2 * stim + answer, names), stim).layout.events.crossed is None


@pytest.mark.parametrize("lost", [40, 120, 135])
def test_a_log_that_slips(rng, lost):
    log = rng.permutation(np.arange(N + 1) % 2)
    epochs = epochs_of(1 + np.delete(log, lost), [1, 2])
    for labels in log[:N], log[1:]:  # aligned at the start, and at the end
        with pytest.raises(ValueError, match="slips") as refusal:
            read(epochs, labels)
        assert abs(int(re.search(r"epoch (\d+)", str(refusal.value))[1]) - lost) <= 10
    by_block = (epochs.events[:, 2] + np.arange(N) // 40) % 2  # a counterbalanced mapping
    assert not read(epochs, by_block).faults
    answers = np.where(rng.random(N) < 0.9, epochs.events[:, 2], 3 - epochs.events[:, 2])
    assert not warnings_for(epochs, answers)
    assert not warnings_for(epochs, rng.permutation(answers))


@pytest.mark.parametrize(("n_first", "size"), [(79, 2), (75, 10), (70, 20)])
def test_blocks_do_not_hide_that_epochs_are_sorted_by_label(n_first, size):
    stim = 1 * (np.arange(N) >= n_first)
    assert read(epochs_of(1 + stim, [1, 2]), stim, blocks=np.arange(N) // size).faults


def test_names_recover_the_conditions_of_rejected_trials(rng, stim):
    epochs = epochs_of(1 + stim, {"a": 1, "b": 2}, bad=rng.random(N) < 0.25, preload=False)
    events = read(epochs, {"a": 0, "b": 1}).layout.events
    assert len(events.trials) < N
    np.testing.assert_array_equal(events.stim[:, 0] > 0, stim)


def test_unknown_neighbours_cost_one_column(rng):
    stim = rng.permutation(np.arange(2000) % 2)
    epochs = epochs_of(1 + stim, [1, 2]).drop(rng.random(2000) < 0.25)
    experiment, drive = read(epochs, stim[epochs.selection]), stim + np.r_[0, stim[:-1]]
    cause = drive[epochs.selection] + 0.3 * rng.standard_normal(len(epochs))
    model = model_of(experiment, cause)
    assert design.UNKNOWN in model.allowed_for
    assert model.traces.shape[1] < 20
    assert abs(partial_r(experiment, drive[epochs.selection], rng)[0]) < 0.08


@pytest.mark.parametrize(("size", "n_blocks"), [(2, 24), (3, 20), (5, 12), (10, 12)])
def test_one_design_of_short_blocks_is_treated_one_way(rng, size, n_blocks):
    epochs = epochs_of(np.ones(size * n_blocks, int), [1])
    orders = [rng.permutation(np.arange(n_blocks) % 2) for _ in range(12)]
    shuffled = [order for order in orders if (np.diff(order) == 0).any()]  # not in strict turns
    faults = {tuple(read(epochs, np.repeat(order, size)).faults) for order in shuffled}
    assert faults == {("windows",)}


def mediate(stim, outcome, epochs=None, **options):
    """Return the sizes for a cause that comes as values, and the warnings."""
    epochs = epochs_of(1 + stim, [1, 2]) if epochs is None else epochs
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mm.MerlinWarning)
        options |= {"cause": cause_of(stim), "external": True}
        found = mm.mediate(epochs, stim, None, outcome, 4, 12, **options)
    return found, " ".join(found.warnings)


def cause_of(stim):
    return stim + np.random.default_rng(1).standard_normal(len(stim))


@pytest.fixture
def rt(rng, stim):
    return 0.3 + 0.02 * cause_of(stim) + rng.gamma(4, 0.06, N)


@pytest.mark.parametrize(
    ("scale", "code"), [(1, 0), (1, -1), (1, 999), (1000, 0), (1000, 9999), (1000, 3000)]
)
def test_a_code_for_no_response(stim, rt, scale, code):
    assert not mediate(stim, scale * rt)[1]
    coded = np.where(rt > np.quantile(rt, 0.9), code, scale * rt)
    with pytest.raises(ValueError, match=f"exactly {code} in 16.*allow='codes'"):
        mediate(stim, coded)
    assert np.isfinite(mediate(stim, coded, allow="codes")[0].indirect.estimate)


def test_ratings_that_reach_their_ends_are_no_codes(rng, stim):
    for ratings in rng.integers(0, 10, N), np.clip(rng.normal(20, 30, N), 0, 99).round():
        assert not mediate(stim, ratings)[1]


def test_only_the_correct_trials(rng, stim, rt):
    epochs = epochs_of(1 + stim, [1, 2])
    columns = {"correct": rng.random(N) < 0.8, "kept": rng.random(N) < 0.5 + 0.45 * stim}
    epochs.metadata = pd.DataFrame(columns | {"lot": rng.random(N) < 0.8})
    assert "only correct trials" in mediate(stim, rt, epochs["correct"])[1]
    assert "in one condition than" in mediate(stim, rt, epochs["kept"])[1]
    assert not mediate(stim, rt, epochs["lot"])[1]


def test_a_stray_word_is_named(stim, rt):
    with pytest.raises(ValueError, match=r"\['miss'\] in 1 trial"):
        mediate(stim, ["miss", *rt[1:]])


def test_forms_of_one_outcome(stim, rt):
    right = mediate(stim, rt)[0].indirect.estimate
    for durations in pd.to_timedelta(rt, "s").to_numpy(), pd.Series(pd.to_timedelta(rt, "s")):
        assert mediate(stim, durations)[0].indirect.estimate == pytest.approx(right)
    found, warned = mediate(stim, pd.Series(rt).sort_values())
    assert found.indirect.estimate == pytest.approx(right)
    assert "by that index" in warned
    for labels in ["low", "medium", "high"], ["quick", "late"]:
        ranked = pd.qcut(rt, len(labels), labels=labels)
        expected = mediate(stim, ranked.codes)[0].indirect.estimate
        assert mediate(stim, ranked)[0].indirect.estimate == pytest.approx(expected)


def test_a_column_of_the_metadata_goes_by_its_index(stim, rt):
    epochs = epochs_of(1 + stim, [1, 2])
    epochs.metadata = pd.DataFrame({"rt": rt})
    rows = Rows.of(epochs, epochs)
    np.testing.assert_array_equal(rows.column("outcome", epochs.metadata.rt.sort_values()), rt)
    assert not rows.warnings


def test_a_group_in_different_units(rng):
    dose = rng.choice([0, 10, 20], (5, N))
    cause = dose / 10 + rng.standard_normal(dose.shape)
    columns = {"dose": dose, "cause": cause, "rt": cause + rng.standard_normal(dose.shape)}
    table = pd.DataFrame({name: each.ravel() for name, each in columns.items()})
    table["who"] = np.repeat(np.arange(5), N)
    fewer = table[(table.who > 1) | (table.dose != 10)]
    found = mm.mediate_table(fewer, "dose", "cause", "rt", participants="who")
    assert found.indirect.estimate == pytest.approx(0.1, abs=0.02)
    table.loc[table.who == 3, "rt"] *= 1000
    with pytest.raises(ValueError, match=r"other units in the session\(s\) 3"):
        mm.mediate_table(table, "dose", "cause", "rt", participants="who")
