"""Levels of a second factor, plain tables, and a study's maps."""

import re
import warnings

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import polars
import pytest
import scipy.stats
import statsmodels.formula.api as smf
from test_numbers import in_head, session, texts

import mne_merlin as mm
from mne_merlin.head.anatomy import cortex_vertices, mni_to_head

COLUMNS = "stim", "cause", "outcome"


def table_of(seed, slopes=(1.0, 0.0), n=120, who=0):
    rng = np.random.default_rng([seed, who])
    stim, level = rng.permutation(np.arange(n) % 2), rng.integers(len(slopes), size=n)
    cause = stim + rng.standard_normal(n)
    outcome = np.take(slopes, level) * cause + 0.3 * stim + rng.standard_normal(n)
    columns = {"stim": stim, "cause": cause, "outcome": outcome, "who": who}
    return pd.DataFrame(columns | {"level": np.take(["a", "b"], level)})


def test_the_pain_study_and_its_negative_control(public_data):
    table = mm.datasets.load_pain()
    options = {"participants": "participant", "runs": "block", "covariates": "cue_mean"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mm.MerlinWarning)
        pain, vision = (
            mm.mediate_table(
                table[table.modality == kind], "stim_level", "nps_stim", "rating", **options
            )
            for kind in ("pain", "vision")
        )
    assert pain.indirect.low > 0
    assert pain.indirect.estimate == pytest.approx(0.7, abs=0.25)  # with a curve over each run
    assert pain.total.estimate == pytest.approx(13.9, abs=1)
    assert vision.indirect.low < 0 < vision.indirect.high
    assert abs(vision.indirect.estimate) < 0.2


def test_levels_of_a_session_differ_as_often_as_they_should():
    def differs(seed, slopes):
        sizes = mm.mediate_table(table_of(seed, slopes), *COLUMNS, by="level", drift=False)
        return sizes.contrast("a", "b").indirect.p <= 0.05

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mm.MerlinWarning)
        assert np.mean([differs(seed, (1, 0)) for seed in range(20)]) >= 0.8
        assert np.mean([differs(seed, (1, 1)) for seed in range(100)]) <= 0.08


@pytest.mark.parametrize("paired", [True, False])
def test_groups_are_compared_by_the_usual_t_tests(paired, tmp_path):
    tables = [table_of(2, (1.0, 0.0) if paired else (who % 2,), who=who) for who in range(12)]
    table = pd.concat(tables)
    table["level"] = table.level if paired else np.take(["b", "a"], table.who % 2)
    mm.mediate_table(table, *COLUMNS, participants="who", by="level").save(tmp_path / "sizes.h5")
    sizes = mm.read_mediation(tmp_path / "sizes.h5")
    a, b = (sizes.by_level[level].by_participant().indirect for level in "ab")
    test = scipy.stats.ttest_rel(a, b) if paired else scipy.stats.ttest_ind(a, b, equal_var=False)
    difference = sizes.contrast("a", "b")
    assert difference.indirect[1:3] == pytest.approx(test.confidence_interval(), abs=0.03)
    at_a, at_b = (sizes.by_level[level].indirect.estimate for level in "ab")
    assert difference.indirect.estimate == pytest.approx(at_a - at_b)
    assert "second factor (a, b)" in sizes.methods()
    assert "a less b" in texts(sizes.plot_levels(show=False))
    assert difference.report().html


def test_the_factor_may_be_the_stimulus():
    table = table_of(3, (0.0,), 300)
    table["outcome"] += np.where(table.stim, 1, -1) * (table.cause - 0.5)
    with pytest.warns(mm.MerlinWarning, match="differs between the stimulus's conditions"):
        sizes = mm.mediate_table(table, *COLUMNS, by="stim", drift=False)
    first = smf.ols("cause ~ stim", table).fit().params.stim
    interaction = smf.ols("outcome ~ stim * cause", table).fit().params["stim:cause"]
    difference = sizes.contrast(1, 0)
    assert difference.indirect.estimate == pytest.approx(first * interaction)
    assert difference.indirect.low > 0
    assert np.isnan(difference.total.estimate)
    assert "cannot be estimated" in str(difference)


def test_the_same_sources_are_compared_at_each_level(plant):
    (linked, truth), (direct, _) = (
        plant(n_trials=170, duration=1.0, **own) for own in ({}, {"slope": 0, "bypass": 1})
    )
    by = np.where(np.random.default_rng(0).random(170) < 0.5, "linked", "direct")
    data = np.where((by == "linked")[:, None, None], linked.get_data(), direct.get_data())
    given = mne.EpochsArray(data, linked.info), truth.stim, truth.v, 20, 45
    plain, compared = (mm.assess(*given, by=each, n_bootstrap=0, rng=0) for each in (None, by))
    np.testing.assert_array_equal(plain.result.pattern, compared.result.pattern)
    assert compared.mediation.contrast("linked", "direct").indirect.low > 0
    assert "reliability" in compared.mediation.by_level["direct"].numbers
    assert "2 levels of by" in str(compared)
    assert "direct less linked" in compared.summary(full=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "who"}, "nothing to compare"),
        ({"by": "cause"}, "different values"),
        ({"runs": "run"}, "must name one column"),
        ({"covariates": "cause"}, "different columns"),
        ({"participants": "who"}, "at least 3"),
    ],
)
def test_a_table_that_cannot_be_read(options, message):
    with pytest.raises(ValueError, match=message):
        mm.mediate_table(table_of(0), *COLUMNS, **options)


@pytest.fixture(scope="module")
def study(plant, forward):
    sessions = [session(plant, forward, seed, n_trials=60) for seed in range(8)]
    return mm.assess_group(sessions, forward, 20, 45, by=["patient", "control"] * 4)


def test_a_label_for_each_session(study):
    assert list(study.mediation.by_level["patient"].participants) == [0, 2, 4, 6]
    assert study.mediation.contrast("patient", "control").indirect.p > 0.05
    assert set(study.trials().by) == {"patient", "control"}
    assert "reliability" in " ".join(texts(study.mediation.plot_levels(show=False)))
    assert "At each level" in study.report().get_contents()[0]


def test_each_map_holds_the_sources_that_it_should(study, forward):
    points = mni_to_head(cortex_vertices())
    expected = {
        "stimulus": {"cause": True, "effect": True, "direct": True},
        "link": {"cause": False, "effect": True, "direct": False},
        "indirect": {"cause": False, "effect": True, "direct": False},
    }
    for kind, sources in expected.items():
        found = study.test_map(kind, rng=0)
        for name, inside in sources.items():
            vertex = np.linalg.norm(points - in_head(forward, name), axis=1).argmin()
            assert (found.p.data[vertex, 0] <= 0.05) == inside, (kind, name)
        assert {"x", "y", "z", "region", "t", "p"} <= set(found.clusters)
    assert "no evidence of a chain" in " ".join(str(found).split())
    assert "cause" in texts(found.plot(show=False))


def test_a_figure_can_be_composed(study):
    stc = study.test_map("stimulus").t
    fig, axes = plt.subplots(2, 2)
    for row, sign in zip(axes, (1, -1)):
        options = {"views": ["dorsal", "left lateral"], "clim": (3, 8), "signed": True}
        assert mm.plot_source(sign * stc, axes=row, cmap="bwr", show=False, **options) is fig
    warm, cold = (row[0].collections[0].get_facecolor().mean(axis=0) for row in axes)
    assert warm[0] > warm[2]
    assert cold[0] < cold[2]
    with pytest.raises(ValueError, match="one for each"):
        mm.plot_source(stc, axes=axes[0], show=False)


ORDER = ["low", "medium", "high"]


def with_levels(n_people=3):
    table = pd.concat([table_of(who, who=who) for who in range(n_people)], ignore_index=True)
    return table.assign(load=pd.Categorical.from_codes(table.index % 3, ORDER, ordered=True))


def test_levels_keep_their_order_and_one_spelling(tmp_path):
    table, roles = with_levels(), COLUMNS
    clean = mm.mediate_table(table, *roles, by="load", participants="who")
    alone = mm.mediate_table(table.query("who == 0"), *roles, by="load")
    assert list(clean.by_level) == list(alone.by_level) == ORDER
    typed = table.load.astype(str).mask(table.who == 0, table.load.str.upper())
    mixed = mm.mediate_table(table.assign(load=typed), *roles, by="load", participants="who")
    assert {k: each.indirect for k, each in mixed.by_level.items()} == {
        k: each.indirect for k, each in clean.by_level.items()
    }
    numbered = mm.mediate_table(
        table.assign(load=table.index % 3), *roles, by="load", participants="who"
    )
    numbered.contrast(*np.arange(2)).save(tmp_path / "contrast.h5")
    assert mm.read_mediation(tmp_path / "contrast.h5").params["compared"] == [0, 1]


def test_a_polars_table_gives_what_that_of_pandas_does(planted, truth):
    table = with_levels()
    theirs = polars.DataFrame(table.astype({"load": str}).to_dict("list"))
    theirs = theirs.with_columns(polars.col("load").cast(polars.Enum(ORDER)))
    ours, found = (
        mm.mediate_table(t, *COLUMNS, by="load", participants="who") for t in (table, theirs)
    )
    assert (found.indirect, list(found.by_level)) == (ours.indirect, ORDER)
    noise = {"noise": np.random.default_rng(0).standard_normal(len(truth.stim))}
    ours, found = (
        mm.fit_epochs(
            planted[0], kind.Series(truth.stim), truth.v, 20, 45, covariates=kind.DataFrame(noise)
        )
        for kind in (pd, polars)
    )
    assert found.correlations == ours.correlations


def test_by_may_be_a_series_of_trials_or_a_label_for_each_session(plant, forward, tmp_path):
    given = [session(plant, forward, seed, n_trials=60) for seed in range(4)]
    rng = np.random.default_rng(0)
    task = pd.Series(rng.permutation(["left", "right"] * 30))
    sessions = [
        {"epochs": e, "stim": s, "v": v, "outcome": rng.normal(size=60)} for e, s, v in given
    ]
    options = {"by": task, "covariates": pd.Series(rng.normal(size=60)), "folder": tmp_path}
    assert list(mm.mediate_group(sessions, 20, 45, **options).trials().by) == list(task) * 4
    assert len(list(tmp_path.iterdir())) == 4
    labels = pd.Categorical(["young", "old"] * 2, ["young", "old"])
    assert list(mm.mediate_group(sessions, 20, 45, by=labels).by_level) == ["young", "old"]
    group = mm.fit_group(given[:2], 20, 45, by=["young", "old"], n_folds=0)
    assert [list(each.mediation.by_level) for each in group.evidence.values()] == [
        ["young"],
        ["old"],
    ]


def test_labels_are_drawn_as_they_were_typed_and_stay_apart():
    table, long = with_levels(1), "a reward that was announced in the cue, " * 2
    labels = ["win_$5", "win_$10 (50%)", *(f"{long}{n}{long}" for n in (1, 2))]
    sizes = mm.mediate_table(table.assign(load=np.resize(labels, len(table))), *COLUMNS, by="load")
    diagram = sizes.contrast(*labels[:2]).plot_diagram(show=False)
    levels = sizes.plot_levels(show=False)
    for fig in diagram, levels:
        fig.canvas.draw()
        assert "win_\\$5" in " ".join(texts(fig))
    ticks = [each.get_text() for each in levels.axes[0].get_yticklabels()]
    assert len(set(ticks)) == len(ticks) == 10


def test_a_refusal_names_its_cause_once(epochs, truth):
    table = with_levels(60).assign(**{f"column {n}": 0 for n in range(60)})
    calls = {
        "Too few trials": lambda: mm.mediate_table(
            table.groupby("who").head(5), *COLUMNS, participants="who"
        ),
        "absent": lambda: mm.mediate_table(table, "absent", *COLUMNS[1:]),
        "stim has 3 values": lambda: mm.fit_group([(epochs, [0, 1, 0], truth.v)] * 50, 20, 45),
    }
    for cause, call in calls.items():
        with pytest.raises(ValueError, match=cause) as refusal:
            call()
        assert len(re.findall(cause, str(refusal.value))) == 1
        assert len(str(refusal.value)) < 500


def test_a_studys_levels_each_have_their_own_total_effect(plant, forward):
    sessions, level = [], np.resize(["a", "b"], 120)
    for seed in range(4):
        epochs, stim, v = session(plant, forward, seed, n_trials=120)
        stim = np.where(level == "a", stim, np.random.default_rng(seed).permutation(stim))
        sessions.append((epochs, stim, v))
    sizes = mm.assess_group(sessions, forward, 20, 45, by=level).mediation
    assert sizes.by_level["a"].total.estimate > 20
    assert abs(sizes.by_level["b"].total.estimate) < 8  # its labels are shuffled
    assert sizes.contrast("a", "b").total.low > 0
