"""The mediation of an outcome, against statsmodels and against planted effects."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.mediation import Mediation

import mne_merlin as mm
from mne_merlin.stats.mediation import Sample
from mne_merlin.stats.paths import PathModel, Sizes


def made_up(n_trials, seed, slope=2.0, doses=(0, 1)):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"s": rng.permutation(np.resize(doses, n_trials))})
    table["m"] = table.s + rng.normal(size=n_trials)
    table["y"] = slope * table.m - 0.5 * table.s + rng.normal(size=n_trials)
    return table


def of_values(epochs, table, **options):
    epochs = mne.EpochsArray(epochs.get_data(), epochs.info)  # whose codes name no other factor
    return mm.mediate(epochs, table.s, None, table.y, 20, 45, cause=table.m, drift=False, **options)


@pytest.mark.parametrize("doses", [(0, 1), (1, 2, 4)])
def test_plain_values_give_what_statsmodels_gives(epochs, doses):
    table = made_up(60, 1, doses=doses)
    found = of_values(epochs, table)
    first, second = smf.ols("m ~ s", table), smf.ols("y ~ m + C(s)", table)
    a, b, total = first.fit(), second.fit(), smf.ols("y ~ s", table).fit()
    of_table = mm.mediate_table(table, "s", "m", "y", drift=False)
    assert "source" not in of_table.methods()
    for each in found, of_table:
        assert each.indirect.estimate == pytest.approx(a.params.s * b.params.m)
        assert each.total.estimate == pytest.approx(total.params.s)
        assert each.direct.estimate == pytest.approx(total.params.s - each.indirect.estimate)
    direct = smf.ols("y ~ m + s", table).fit().conf_int().loc["s"]
    np.testing.assert_allclose(found.direct[1:3], direct, atol=0.08)
    np.testing.assert_allclose(found.total[1:3], total.conf_int().loc["s"], atol=0.15)
    assert found.rho == pytest.approx(np.corrcoef(a.resid, total.resid)[0, 1], abs=0.01)


def test_the_interval_is_that_of_statsmodels_simulation(epochs):
    table = made_up(60, 2, slope=0.8)
    np.random.seed(0)  # noqa: NPY002  # statsmodels draws from there
    models = smf.ols("y ~ m + s", table), smf.ols("m ~ s", table)
    theirs = Mediation(*models, "s", "m").fit(n_rep=150).summary().loc["ACME (average)"]
    np.testing.assert_allclose(of_values(epochs, table).indirect[:3], theirs.iloc[:3], atol=0.2)


def sizes_of(stim, cause, outcome, serial=False):
    nothing = np.empty((len(stim), 0))
    trials = np.arange(len(stim))
    sample = Sample(
        trials,
        0 * trials,
        1.0 * stim,
        cause,
        outcome,
        nothing,
        nothing,
        nothing,
        [],
        serial,
        nothing,
    )
    return Sizes.of_slopes(sample.slopes(), 0.05)


@given(st.integers(0, 10**6), st.floats(-1, 1))
def test_the_interval_leaves_out_zero_just_when_p_says_so(seed, slope):
    found = sizes_of(*made_up(30, seed, slope).to_numpy().T)
    assert (found.indirect.p < 0.05) == (found.indirect.low * found.indirect.high > 0)
    assert found.indirect.estimate + found.direct.estimate == pytest.approx(found.total.estimate)


def test_intervals_cover_the_truth():
    found = [sizes_of(*made_up(40, seed, 0.5).to_numpy().T).indirect for seed in range(200)]
    assert 0.92 < np.mean([each.low < 0.5 < each.high for each in found]) < 0.99


def test_the_curve_undoes_a_planted_confounder():
    rng, stim = np.random.default_rng(0), np.arange(20000) % 2
    errors = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], len(stim)).T
    cause = stim + errors[0]
    found = sizes_of(stim, cause, 0.3 * cause + 2 * errors[1])
    assert found.indirect.estimate == pytest.approx(1.3, abs=0.06)
    assert found.curve[29].estimate == pytest.approx(0.3, abs=0.05)  # at rho = 0.5


def test_two_drifts_are_seldom_a_link():
    rng, shown = np.random.default_rng(0), {False: [], True: []}
    for _ in range(150):
        stim = rng.permutation(200) % 2
        walks = 0.15 * rng.normal(size=(2, 200)).cumsum(axis=1) + rng.normal(size=(2, 200))
        trends = np.polynomial.legendre.legvander(np.linspace(-1, 1, 200), 1)
        for serial, each in shown.items():
            order = np.arange(200) if serial else None
            model = PathModel(walks[0] + stim, 1.0 * stim, trends, trends[:, :0], order)
            each.append(model.link(walks[1]).tested().p < 0.05)
    assert np.mean(shown[True]) <= 0.06 < 0.12 < np.mean(shown[False])


def with_times(plant, seed, slope=40.0, **options):
    epochs, truth = plant(rng=seed, duration=2, **{"n_trials": 120, "link": "none"} | options)
    noise = 40 * np.random.default_rng(seed).normal(size=len(epochs))
    times = 500 - slope * truth.levels["cause"] + 10 * truth.stim + noise
    epochs.metadata = epochs.metadata.assign(rt=times.to_numpy())
    return epochs, truth


@pytest.fixture(scope="module")
def timed(plant):
    return with_times(plant, 3)


@pytest.fixture(scope="module")
def mediation(timed, forward):
    epochs, truth = timed
    return mm.mediate(
        epochs, "stim", mm.CauseRegion(forward, truth.positions["cause"]), "rt", 20, 45
    )


def test_a_planted_effect_is_found_in_the_outcomes_units(mediation, timed):
    truth = timed[1]
    assert mediation.indirect.low < -40 * np.ptp(truth.stim) < mediation.indirect.high < 0
    assert mediation.specific
    assert mediation.sensitivity().estimate[0.0] == pytest.approx(mediation.indirect.estimate)


def test_the_record_shows_and_saves_itself(mediation, tmp_path):
    assert all(
        word in " ".join(repr(mediation).split())
        for word in ("no verdict", "no confounder", "rho", "MNI")
    )
    assert "Imai" in mediation.methods()
    assert len(mediation.plot(show=False).axes) == 2
    assert len(mediation.report(notes="<b>")) == 5
    mediation.save(tmp_path / "m.h5")
    read = mm.read_mediation(tmp_path / "m.h5")
    assert (repr(read), read.indirect) == (repr(mediation), mediation.indirect)
    pd.testing.assert_frame_equal(read.to_data_frame(), mediation.to_data_frame())


def test_a_file_of_version_4_opens():
    saved = mm.read_mediation(Path(__file__).parent / "fixtures" / "mediation-v4.h5")
    assert saved.indirect.estimate + saved.direct.estimate == pytest.approx(saved.total.estimate)
    assert saved.indirect.low < -80 < saved.indirect.high
    assert "rho" in saved.methods()


def test_arousal_is_told_of(timed):
    epochs, truth = timed[0].copy(), timed[1]
    arousal, noise = np.random.default_rng(0).normal(size=(2, len(epochs)))
    epochs.get_data(copy=False)[:] *= np.exp(0.3 * arousal)[:, None, None]
    found = mm.mediate(epochs, "stim", truth.v, arousal + noise, 20, 45)
    assert found.specific is False
    assert "whole recording" in " ".join(found.summary(full=True).split())
    assert found.indirect.low < 0 < found.indirect.high
    given = epochs, "stim", None, arousal + noise, 20, 45  # values get no adjustment for it
    values = truth.levels["cause"] + 2 * arousal
    withheld, allowed = (mm.mediate(*given, cause=values, allow=a) for a in ((), "arousal"))
    assert withheld.indirect.p > 0.05 > allowed.indirect.p
    assert "allow='arousal'" in repr(withheld)


def test_a_response_that_lingers_in_both_is_no_link(plant):
    epochs = plant(n_trials=200, duration=1)[0]
    rng = np.random.default_rng(0)
    stim = rng.permutation(200) % 2
    action = 2 * (stim + np.r_[0, stim[:-1]])
    cause, outcome = action + rng.normal(size=(2, 200))
    table = pd.DataFrame({"s": stim, "m": cause, "y": outcome})
    assert smf.ols("y ~ s + m", table).fit().pvalues.m < 1e-9
    from_epochs = mm.mediate(epochs, stim, None, outcome, 20, 45, cause=cause)
    for found in from_epochs, mm.mediate_table(table, "s", "m", "y"):
        assert found.indirect.low < 0 < found.indirect.high
        assert "earlier stimuli" in found.methods()


@pytest.mark.parametrize(
    "form",
    [
        lambda right: right,
        lambda right: np.where(right, "right", "error"),
        lambda right: pd.array(right, "boolean"),
        lambda right: pd.Categorical(np.where(right, "hit", "miss"), ["miss", "hit"]),
    ],
)
def test_right_and_wrong_give_a_difference_in_proportion(epochs, form):
    table = made_up(60, 1)
    right = (table.y > 0).to_numpy()
    found = of_values(epochs, table.assign(y=form(right)))
    assert found.total.estimate == pytest.approx(
        right[table.s == 1].mean() - right[table.s == 0].mean()
    )


@pytest.mark.parametrize("gap", [np.nan, None, "n/a"])
def test_trials_with_no_response_are_left_out_and_counted(epochs, gap):
    table = made_up(60, 1)
    found = of_values(epochs, table.assign(y=[gap] * 6 + table.y[6:].tolist()))
    assert found.n_missing == 6
    assert "6 more had no outcome" in repr(found)
    assert found.indirect.estimate == pytest.approx(
        of_values(epochs[6:], table[6:]).indirect.estimate
    )


def test_gaps_that_depend_on_the_condition_warn(epochs):
    table = made_up(60, 1)
    table.loc[table.index[table.s == 1][:14], "y"] = np.nan
    with pytest.warns(mm.MerlinWarning, match="depends on the condition"):
        assert of_values(epochs, table).n_missing == 14


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"y": 1.0}, "outcome is the same"),
        ({"y": np.nan}, "Too few trials"),
        ({"y": [np.inf, *range(59)]}, "outcome is infinite in epoch 0"),
        ({"y": list("abc") * 20}, "outcome has 3 labels"),
        ({"y": [np.nan] * 50 + list(range(10))}, "Too few trials have an outcome"),
        ({"s": list("abc") * 20}, "3 categories"),
    ],
)
def test_bad_input(epochs, change, words):
    with pytest.raises(ValueError, match=words):
        of_values(epochs, made_up(60, 1).assign(**change))


def test_a_design_that_cannot_be_tested_is_refused(epochs):
    table = made_up(60, 1)
    with pytest.raises(ValueError, match="cannot be tested"):
        of_values(epochs, table, runs=table.s)


def test_a_group_is_a_t_test_of_its_participants(plant, tmp_path):

    sessions = []
    for seed in range(6):
        epochs, truth = with_times(plant, seed, n_trials=60)
        labels = np.where(truth.stim > 0, "up", "down")
        coded = pd.Categorical(labels, ["up", "down"] if seed % 2 else ["down", "up"])
        sessions.append({"epochs": epochs, "stim": coded, "v": truth.v, "outcome": "rt"})
    with pytest.warns(mm.MerlinWarning, match="lacks its 'outcome'"):
        found = mm.mediate_group([*sessions, (epochs, "stim", truth.v)], 20, 45, folder=tmp_path)
    people = found.by_participant()
    assert (people.indirect < 0).all()
    assert found.indirect.low < -40 * np.ptp(truth.stim) < found.indirect.high
    expected = scipy.stats.ttest_1samp(people.total, 0).confidence_interval()
    np.testing.assert_allclose(found.total[1:3], expected, atol=3)
    assert "up against down" in repr(found)
    assert list(found.failures) == [6]
    assert len(found.report()) == 5
    found.save(tmp_path / "m.h5")
    assert mm.read_mediation(tmp_path / "m.h5").methods() == found.methods()
    tuples = [tuple(each.values())[:3] for each in sessions]
    assert (
        mm.mediate_group(tuples, 20, 45, outcome="rt", folder=tmp_path).indirect == found.indirect
    )
    with pytest.raises(ValueError, match="same trials"):
        mm.mediate_group([*sessions[:3], sessions[0]], 20, 45, folder=tmp_path)


def test_a_cause_that_was_measured_as_a_logarithm_is_not_refused_for_its_skew(epochs, truth):
    rng = np.random.default_rng(0)
    levels = np.exp(rng.standard_normal(len(epochs))) + 0.3 * (truth.stim > 0)
    data = rng.standard_normal(epochs.get_data().shape)
    data[:, 0] *= 3 * np.exp(levels)[:, None]
    loud, outcome = mne.EpochsArray(data, mne.create_info(32, 128.0, "seeg")), np.log(levels)
    outcome += 0.05 * rng.standard_normal(len(epochs))
    given = loud, truth.stim, np.eye(32)[0], outcome, 20, 45
    cause = mm.mediate(*given).trials().cause
    with pytest.raises(ValueError, match="allow='skew'"):
        mm.mediate(loud, truth.stim, None, outcome, 20, 45, cause=cause.to_numpy())
