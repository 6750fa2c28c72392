"""Tables of trials as experiments give them: the right size, or a refusal that names its cause."""

import warnings

import mne
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import mne_merlin as mm
from benchmarks.everyday import NUISANCES, person

QUICK = {"n_bootstrap": 0, "n_folds": 0, "rng": 0}


def study(seed=0, n_people=8, n_trials=120, slope=0.4, nuisances=(), n_runs=1):
    """The indirect effect is ``slope``, and the direct one 0.5."""
    rng = np.random.default_rng(seed)
    people = [
        person(nuisances, slope, rng.standard_normal(n_trials), n_runs, rng).assign(who=who)
        for who in range(n_people)
    ]
    return pd.concat(people, ignore_index=True)


def sizes(table, **options):
    return mm.mediate_table(table, "stim", "cause", "outcome", participants="who", **options)


def plain_slope(table):
    columns = pd.get_dummies(table.who, dtype=float).join(table[["stim", "cause"]])
    return sm.OLS(table.outcome, columns).fit().params["cause"]


@pytest.mark.filterwarnings("ignore:.*does not look randomised")  # as one in hundreds does not
@pytest.mark.parametrize("n_trials", [24, 240])
def test_everyday_nuisances_give_no_indirect_effect(n_trials):
    table = study(0, 4800 // n_trials, n_trials, 0, NUISANCES[:2] + NUISANCES[3:7])
    assert plain_slope(table) > 0.15
    assert abs(sizes(table).indirect.estimate) < 0.06


@pytest.mark.parametrize("n_trials", [10, 60])
def test_least_squares_on_the_trials_gives_the_sizes_also_with_shared_terms(n_trials):
    found = sizes(study(1, 900 // n_trials, n_trials, nuisances=NUISANCES[:2]))
    assert found.indirect.low < 0.4 < found.indirect.high
    assert not found.failures
    for who, trials in list(found.trials().groupby("participant"))[:5]:
        given = trials.filter(regex="^(stim$|adjust_)").assign(constant=1.0)
        first = sm.OLS(trials.cause, given).fit().params.stim
        link = sm.OLS(trials.outcome, given.assign(cause=trials.cause)).fit().params.cause
        assert first * link == pytest.approx(found.participants[who]["indirect"])


@given(st.integers(0, 999))
def test_with_no_drift_the_order_of_the_rows_changes_nothing(seed):
    table = study(seed, 3, 30)
    first, second = (
        sizes(each, drift=False).to_data_frame() for each in (table, table.sort_values("outcome"))
    )
    pd.testing.assert_frame_equal(first, second)


def test_epochs_that_were_sorted_keep_their_recorded_order(epochs, truth):
    outcome = truth.levels["effect"].to_numpy()
    epochs.metadata = epochs.metadata.assign(outcome=outcome)
    recorded = mm.mediate(epochs, "stim", truth.v, "outcome", 20, 45)
    with warnings.catch_warnings(action="ignore"):  # the conditions are then in stretches too
        by_outcome = mm.mediate(epochs[np.argsort(outcome)], "stim", truth.v, "outcome", 20, 45)
    assert by_outcome.indirect.estimate == pytest.approx(recorded.indirect.estimate, 0.02)


def test_the_second_factor_is_adjusted_for():
    table = study(slope=0)
    hard = np.random.default_rng(0).integers(2, size=len(table))
    table = table.assign(task=hard, cause=table.cause + 2 * hard, outcome=table.outcome + 2 * hard)
    assert plain_slope(table) > 0.4
    assert abs(sizes(table, by="task").indirect.estimate) < 0.1


def test_a_level_borrows_nothing_and_names_who_is_missing():
    table = study(n_people=6)
    table["task"] = np.random.default_rng(0).choice(["a", "b"], len(table))
    table.loc[(table.who < 2) & (table.stim == 1), "task"] = "b"
    table["outcome"] += 5.0 * table.stim * (table.task == "b")
    with pytest.warns(mm.MerlinWarning, match=r"level 'a' of by, the session\(s\) 0, 1 are left"):
        found = sizes(table, by="task", allow="covariates")
    assert found.by_level["a"].total.estimate == pytest.approx(0.9, abs=0.3)


def test_a_contrast_counts_only_its_own_people():
    table = study(n_people=9)
    found = sizes(table.assign(group=table.who % 3), by="group")
    assert found.contrast(0, 1).params["n_participants"] == 6


def test_a_level_that_is_only_noisier_is_not_said_to_differ():
    table, rng = study(n_people=12, slope=1), np.random.default_rng(0)
    table["task"] = rng.choice(["clean", "noisy"], len(table))
    blurred = table.cause + (table.task == "noisy") * rng.standard_normal(len(table))
    found = sizes(table.assign(cause=blurred), by="task")
    assert np.isnan(found.contrast("clean", "noisy").indirect.estimate)
    assert "noisy is noisier" in " ".join(str(found).split())
    assert found.contrast("clean", "noisy", allow="noise").indirect.low > 0
    unlinked = table.outcome - (table.task == "noisy") * (table.cause - table.stim)
    found = sizes(table.assign(cause=blurred, outcome=unlinked), by="task")
    assert found.contrast("clean", "noisy").indirect.low > 0


def test_more_background_at_one_level_is_no_difference(plant):
    epochs, truth = plant(n_trials=170, duration=1.0, power=0.1)
    background = plant(rng=1, n_trials=170, duration=1.0, power=1e-6)[0].get_data()
    loud = np.random.default_rng(0).random(170) < 0.5
    noisier = mne.EpochsArray(epochs.get_data() + 2 * loud[:, None, None] * background, epochs.info)
    found = mm.assess(noisier, truth.stim, truth.v, 20, 45, by=loud, **QUICK).mediation
    assert found.by_level[True].numbers["background"]["low"] > 0.1
    assert not found.contrast(False, True).indirect.p <= 0.05


def test_a_gap_in_a_covariate_costs_its_trial_alone(epochs, truth):
    table = study().assign(pupil=np.random.default_rng(5).standard_normal(960))
    table.loc[5::120, "pupil"] = np.nan
    found = sizes(table, covariates="pupil")
    assert (len(found.participants), found.n_missing) == (8, 8)
    given = epochs, truth.stim, truth.v, truth.levels["effect"], 20, 45
    assert mm.mediate(*given, covariates=table.pupil[:60].to_numpy()).n_missing == 1


def test_a_covariate_of_the_person_is_told_of():
    table = study()
    with pytest.warns(mm.MerlinWarning, match="'age' is constant within each"):
        assert sizes(table.assign(age=20 + table.who), covariates="age").indirect.low > 0


def test_item_numbers_are_a_factor():
    table, rng = study(slope=0), np.random.default_rng(0)
    item, ease = rng.integers(12, size=len(table)), 1.5 * rng.standard_normal(12)
    table = table.assign(
        item=item, cause=table.cause + ease[item], outcome=table.outcome + ease[item]
    )
    assert abs(sizes(table, covariates="item").indirect.estimate) < 0.1


@pytest.mark.parametrize("labels", [(False, True), ("error", "right")])
def test_people_at_ceiling_count(labels):
    table = study()
    right = (table.outcome > 0) | (table.who < 3)
    expected = right.groupby(table.stim).mean().diff()[1]
    found = sizes(table.assign(outcome=np.take(labels, right)), drift=False)
    assert found.total.estimate == pytest.approx(expected)


def test_ordered_scales_keep_their_order_and_capitals_have_none():
    table = study()
    steps = pd.cut(table.outcome, [-9, -0.5, 0.5, 1.5, 9], labels=False)
    expected = sizes(table.assign(outcome=steps)).indirect.estimate
    for scale in list("dcba"), [4, 3, 2, 1], [10, 11, 12, 13]:
        ranked = pd.Categorical.from_codes(steps, scale, ordered=True)
        assert sizes(table.assign(outcome=ranked)).indirect.estimate == pytest.approx(expected)
    two = pd.Categorical.from_codes(steps // 2, ["low", "high", "unused"], ordered=True)
    assert sizes(table.assign(outcome=two)).indirect.low > 0
    assert sizes(table.assign(cause=pd.qcut(table.cause, 5, list("edcba")))).indirect.low > 0
    for labels in ["control", "Treated"], ["Control", "treated"]:
        named = np.take(labels, table.stim)
        for column in named, pd.Categorical(named):
            assert sizes(table.assign(stim=column)).indirect.low > 0


def in_other_units(table, column):
    return table.assign(**{column: table[column] * np.where(table.who == 3, 1000, 1)})


FAULTS = {
    "sorted by the outcome": ("order", lambda t: t.sort_values(["who", "outcome"])),
    "sorted by the cause": ("order", lambda t: t.sort_values(["who", "stim", "cause"])),
    "exactly -99": ("codes", lambda t: t.assign(outcome=t.outcome.mask(t.outcome > 2, -99))),
    "outcome seems to be in other units": ("units", lambda t: in_other_units(t, "outcome")),
    "cause seems to be in other units": ("units", lambda t: in_other_units(t, "cause")),
    "right or wrong in some": (
        "units",
        lambda t: t.assign(outcome=t.outcome.mask(t.who == 3, 1.0 * (t.outcome > 0))),
    ),
    "the cause's log": ("skew", lambda t: t.assign(cause=np.exp(t.cause))),
    "'other' depends on the stimulus": ("covariates", lambda t: t.assign(other=t.other + t.stim)),
}


@pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
@pytest.mark.parametrize("words", FAULTS)
def test_a_table_that_would_mislead_is_refused_with_a_way_on(words):
    check, spoil = FAULTS[words]
    table = spoil(study(slope=0.6).assign(other=np.random.default_rng(9).standard_normal(960)))
    with pytest.raises(ValueError, match=f"{words}.*allow='{check}'"):
        sizes(table, covariates="other")
    assert len(sizes(table, covariates="other", allow=check).participants) == 8


@given(st.integers(0, 999), st.sampled_from([10, 40]))
def test_clean_tables_gain_no_refusal(seed, n_trials):
    table, rng = study(seed, 6, n_trials), np.random.default_rng([seed, 1])
    times = rng.gamma(3, size=len(table)) + table.stim  # skewed, but acting as it is
    rating = np.clip(50 + 10 * (times + table.outcome), 0, 100).round()
    table = table.assign(cause=times, outcome=rating, other=rng.standard_normal(len(table)))
    assert len(sizes(table, covariates="other").participants) == 6


def test_a_searched_source_has_wider_intervals_but_one_slope(evidence, planted, truth):
    named = mm.assess(
        planted[0], truth.stim, truth.v, 20, 45, target=evidence.result.filter, **QUICK
    )
    searched, planned = evidence.mediation.indirect, named.mediation.indirect
    assert searched.estimate == pytest.approx(planned.estimate)
    assert 0 < searched.low < planned.low < planned.high < searched.high
    own, sized = (
        evidence.numbers["slope_between_trials"],
        evidence.mediation.numbers["cause_outcome"],
    )
    assert [own[key] for key in ("low", "high")] == pytest.approx([sized["low"], sized["high"]])
    np.testing.assert_allclose(evidence.trials().cause, evidence.result.cause)


def test_one_real_zero_among_many_counts_is_no_code():
    rng = np.random.default_rng(0)
    stim = rng.integers(2, size=1500)
    cause = 3 + 0.3 * stim + rng.uniform(-0.8, 0.8, 1500)
    table = pd.DataFrame({"s": stim, "m": cause, "y": cause + rng.standard_normal(1500)})
    expected = mm.mediate_table(table, "s", "m", "y").indirect.estimate
    table.loc[7, "m"] = 0
    found = mm.mediate_table(table, "s", "m", "y").indirect.estimate
    assert found == pytest.approx(expected, rel=0.05)


def test_many_runs_give_what_a_column_for_each_does():
    rng, run = np.random.default_rng(0), np.arange(1200) // 6
    stim, level = rng.integers(3, size=1200) % 2, rng.standard_normal(200)[run]
    table = pd.DataFrame({"s": stim, "m": stim + level + rng.standard_normal(1200), "run": run})
    table["y"] = (0.3 * table.m + level + rng.standard_normal(1200)).mask(table.index % 17 == 0)
    found = mm.mediate_table(table, "s", "m", "y", runs="run", drift=False)
    theirs = smf.ols("y ~ m + s + C(run)", table).fit()
    ours = found.to_data_frame().loc["cause_outcome"]
    assert ours.estimate == pytest.approx(theirs.params.m)
    assert ours.high - ours.low == pytest.approx(np.ptp(theirs.conf_int().loc["m"]), rel=0.05)
    trials = found.trials()
    assert trials.shape[1] < 20
    formula = " + ".join(["outcome ~ cause + stim", *trials.filter(like="adjust_")])
    assert smf.ols(formula, trials).fit().params.cause == pytest.approx(ours.estimate)
