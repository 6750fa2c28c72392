"""Every number agrees with those beside it, and the trials reproduce the sizes."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import matplotlib.text
import mne
import numpy as np
import pytest
import statsmodels.api as sm

import mne_merlin as mm
from mne_merlin.records.mediation import size_text
from mne_merlin.utils.terms import number_text, p_text

pytestmark = pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
QUICK = {"n_bootstrap": 0, "n_folds": 0, "rng": 0}
FIXTURES = Path(__file__).parent / "fixtures"
PLACES = {
    "cause": (0.026, -0.060, 0.062),
    "effect": (-0.045, 0.020, 0.030),
    "direct": (-0.020, -0.094, 0.012),
    "confounded": (0.058, -0.022, 0.002),
}


def in_head(forward, name):
    return mne.transforms.apply_trans(forward["mri_head_t"], PLACES[name])


def session(plant, forward, seed, **options):
    positions = {name: in_head(forward, name) for name in PLACES}
    epochs, truth = plant(rng=seed, positions=positions, duration=1.0, **options)
    return epochs, truth.stim, truth.v


def random_options(rng):
    return {"slope": rng.choice([-1, -0.3, 0, 0.3, 1]), "bypass": rng.choice([-1, 0, 0.5])}


def check_table(table):
    tested = table.dropna(subset="p_uncorrected")
    assert len(tested) > 3
    assert ((tested.low > 0) | (tested.high < 0)).eq(tested.p_uncorrected < 0.05).all()
    assert ((tested.low <= tested.estimate) & (tested.estimate <= tested.high)).all()


def check_text(record):
    text = " ".join(str(record).split())
    assert not re.search(r"p = 1\b", text)
    assert text.index("in short") < text.index("cause -> effect r" if "r =" in text else "slope =")
    assert ("the data exclude" in text) != record.supported
    assert ("rho" in str(record.mediation)) == (record.mediation.indirect.p <= 0.05)
    for step in record.checklist.sections["What to do next"]:
        assert not re.search("(trials|participants) in all", step) or re.search(r"\d", step)


def check_agreement(record, table):
    """The summary, the tables, the diagram and the sizes quote one number for each thing."""
    lines, sizes = str(record).splitlines(), record.mediation.to_data_frame()
    assert len(lines) <= 20
    assert max(map(len, lines)) <= 100
    assert "[...]" not in str(record)
    assert len(record.methods().split()) < 330
    text, drawn = " ".join(str(record).split()), " ".join(texts(record.plot_diagram(show=False)))
    paths = {"stim_cause": "stim_cause", "cause_effect_given_stim": "cause_outcome"}
    for name, slope in paths.items():
        row = table.loc[name]
        assert (
            "{} ({} to {}), ".format(*map(number_text, row[:3])) + p_text(row.p_uncorrected) in text
        )
        assert f"= {number_text(row.estimate)}" in drawn
        assert p_text(row.p) in text
        assert p_text(row.p) in drawn
        assert row.p_uncorrected == pytest.approx(sizes.p_uncorrected[slope], 1e-4)
    total = min(1, table.p_uncorrected.stim_effect * record.mediation.params.get("n_searched", 1))
    assert total == pytest.approx(record.mediation.total.p, 1e-4)
    assert size_text(record.mediation.indirect, "%") in text
    if bounds := re.search(r"\| = ([\d.]+\d).* over ([\d.]+)%", text):
        assert float(bounds[1]) >= table.loc["cause_effect_given_stim", ["low", "high"]].abs().max()
        assert float(bounds[2]) >= np.abs(record.mediation.indirect[:3]).max()
    assert "distance" not in table.index


def ols(trials, outcome, *predictors):
    columns = [*predictors, *trials.filter(like="adjust_")]
    return sm.OLS(trials[outcome], sm.add_constant(trials[columns])).fit().params


def texts(fig):
    return [each.get_text() for each in fig.findobj(matplotlib.text.Text)]


@pytest.fixture(scope="module")
def template(info):
    return mm.template_forward(info)


@pytest.mark.parametrize("seed", range(6))
def test_a_random_session(plant, forward, template, seed):
    rng = np.random.default_rng(seed)
    given = session(plant, forward, seed, n_trials=80, n_levels=2 + seed % 2, **random_options(rng))
    design = {"runs": np.arange(80) // 40, "covariates": rng.standard_normal(80)}
    found = mm.assess(*given, 20, 45, **design, **QUICK)
    check_table(found.to_data_frame())
    check_table(found.mediation.to_data_frame())
    check_text(found)
    check_agreement(found, found.to_data_frame())
    tested, place = found.sources().iloc[0], found.result.locate(template)
    assert tested.distance == pytest.approx(found.to_data_frame().estimate.distance_mm)
    if np.isfinite(place.mni).all():
        np.testing.assert_allclose(tested[["x", "y", "z"]].astype(float), place.mni, atol=0.01)
        assert tested.distance == pytest.approx(1000 * place.distance_to_cause)
        assert tested.radius == pytest.approx(1000 * place.radius)
    assert found.supported == (found.p_value <= 0.05)

    trials = found.trials()
    first, link = ols(trials, "cause", "stim").stim, ols(trials, "effect", "stim", "cause").cause
    assert link == pytest.approx(found.numbers["slope_between_trials"]["estimate"])
    assert 100 * np.expm1(first * link) == pytest.approx(found.mediation.indirect.estimate)
    total = ols(trials, "effect", "stim").stim
    assert 100 * np.expm1(total) == pytest.approx(found.mediation.total.estimate)


@pytest.mark.parametrize("seed", range(3))
def test_a_random_study(plant, forward, seed, tmp_path):
    rng = np.random.default_rng(seed)
    options = [{"slope": 0.3, "bypass": -0.3}, {"link": "none"}, {}][seed]
    sizes = rng.choice([40, 120], 6)
    sessions = {
        ("p", k): session(plant, forward, 10 * seed + k, n_trials=n, **options)
        for k, n in enumerate(sizes)
    }
    mm.assess_group(sessions, forward, 20, 45).save(tmp_path / "study.h5")
    study = mm.read_study(tmp_path / "study.h5")
    rows, tests = study.to_data_frame(), study.tests()
    check_table(tests)
    check_text(study)
    check_agreement(study, tests)
    for name in "stim_cause", "cause_effect_given_stim", "stim_effect", "stim_effect_given_cause":
        assert tests.estimate[name] == pytest.approx(rows.weight @ rows[name])

    trials, own = study.trials(), study.mediation.by_participant()
    assert len(trials) == sizes.sum()
    for name, indirect in own.indirect.items():
        part = trials[trials.participant == name]
        product = ols(part, "cause", "stim").stim * ols(part, "effect", "stim", "cause").cause
        assert 100 * np.expm1(product) == pytest.approx(indirect, 1e-4)
    if study.radius > 0.04:
        assert study.region not in " ".join([str(study), *texts(study.plot_diagram(show=False))])
    else:
        _, truth = plant(rng=0, positions={name: in_head(forward, name) for name in PLACES})
        patterns = study.patterns().xs("effect", level="source")
        assert np.median([truth.similarity(row) for row in patterns.to_numpy()]) > 0.9


def test_a_target_is_marked_and_reported_whatever_its_verdict(plant, forward):
    sessions = [session(plant, forward, seed, n_trials=40) for seed in range(4)]
    study = mm.assess_group(sessions, forward, 20, 45, target=in_head(forward, "direct"))
    assert not study.supported
    assert "target" in texts(study.plot(show=False))
    assert "whatever the verdict" in " ".join(study.checklist.sections["What to do next"])


def test_the_p_value_is_the_level_at_which_support_ends(plant):
    for seed in range(3):
        epochs, truth = plant(rng=seed, noise=0.25, n_trials=80)
        usual = mm.assess(epochs, truth.stim, truth.v, 20, 45, **QUICK)
        strict = mm.assess(epochs, truth.stim, truth.v, 20, 45, alpha=0.01, **QUICK)
        assert strict.supported == (usual.p_value <= 0.01)


def test_a_contrast_that_the_runs_absorb_leaves_the_sizes_alone(planted, truth):
    runs = np.arange(len(truth.stim)) // 15
    cells = [f"{'ab'[int(s > 0)]}/{run % 2}" for s, run in zip(truth.stim, runs)]
    two, four = (
        mm.assess(planted[0], stim, truth.v, 20, 45, runs=runs, **QUICK)
        for stim in (truth.stim, cells)
    )
    per_sd = np.log1p(two.mediation.total.estimate / 100) / 2
    assert np.log1p(four.mediation.total.estimate / 100) == pytest.approx(abs(per_sd), 0.25)


def test_an_outcome_that_the_design_fixes_is_refused(planted, truth):
    runs = np.arange(len(truth.stim)) // 15
    for outcome in 2.0 * runs**2, truth.stim > 0, np.arange(len(runs)):
        with pytest.raises(ValueError, match="cannot be estimated"):
            mm.mediate(planted[0], truth.stim, truth.v, outcome, 20, 45, runs=runs)


def test_a_small_alpha_can_be_reached(plant):
    epochs, truth = plant(n_trials=200, duration=1.0)
    found = mm.mediate(epochs, truth.stim, truth.v, truth.levels["effect"], 20, 45, alpha=1e-4)
    assert found.indirect.p <= 1e-4
    assert found.indirect.low > 0


def test_the_methods_name_every_band(plant):
    made = [plant(rng=seed, duration=1.0) for seed in range(3)]
    sessions = [
        {"epochs": e, "stim": t.stim, "v": t.v, "outcome": t.levels["effect"]} for e, t in made
    ]
    sessions[0]["fmin"] = 25
    text = mm.mediate_group(sessions, 20, 45).methods()
    assert re.search("20-45 Hz.*in 2 session.*25-45 Hz.*in 1 session", text)


def test_a_hopeless_design_is_announced_before_the_data_are_read(planted, truth, monkeypatch):
    alternating = np.arange(len(truth.stim)) % 2
    monkeypatch.setattr("mne_merlin.inputs.recording.summarise", lambda *a: pytest.fail("read"))
    given = planted[0], alternating, truth.v
    for call in (
        lambda: mm.assess(*given, 20, 45),
        lambda: mm.explore(*given, (20, 45)),
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("error", mm.MerlinWarning)
            with pytest.raises(mm.MerlinWarning, match="No chain can be supported"):
                call()


def test_advice_is_not_what_was_done_already(planted, truth, forward):
    unrelated = np.random.default_rng(0).permutation(truth.stim)
    region = mm.CauseRegion(forward, truth.positions["cause"])
    by_weights, by_region = (
        " ".join(
            mm.assess(planted[0], unrelated, v, 20, 45, **QUICK).checklist.sections[
                "What to do next"
            ]
        )
        for v in (truth.v, region)
    )
    assert "CauseRegion" in by_weights
    assert "CauseRegion" not in by_region


def test_rounding_keeps_a_sign():
    assert [number_text(x) for x in (-0.0004, 0.004, 0, 0.126)] == [
        "-0.0004",
        "+0.004",
        "+0.00",
        "+0.13",
    ]


def test_older_records_say_what_they_lack():
    evidence = mm.read_evidence(FIXTURES / "evidence-v4.h5")
    study = mm.read_study(FIXTURES / "study-v4.h5")
    mediation = mm.read_mediation(FIXTURES / "mediation-v4.h5")
    for call in (
        evidence.trials,
        evidence.sources,
        study.trials,
        study.patterns,
        study.test_map,
        mediation.trials,
    ):
        with pytest.raises(ValueError, match="An earlier release"):
            call()


def test_a_place_that_is_too_uncertain_gets_no_name(evidence):
    region = evidence.sources().region.iloc[0]
    vague = replace(
        evidence, places=evidence.places | {"effect": [*evidence.places["effect"][:3], 89]}
    )
    for record, is_named in (evidence, True), (vague, False):
        shown = " ".join(" ".join([str(record), *texts(record.plot_diagram(show=False))]).split())
        assert (region in shown) == is_named
    assert "± 89 mm" in shown


def test_the_short_table_and_the_short_summary_leave_the_rest_one_call_away(evidence):
    short, whole = evidence.to_data_frame(diagnostics=False), evidence.to_data_frame()
    assert 10 <= len(short) <= 12
    assert short.equals(whole.loc[short.index])
    assert "[held]" in evidence.summary(full=True)
    assert "[held]" not in evidence.summary() == str(evidence)
    crowded = mm.Group({f"session {n}": evidence for n in range(30)}, {"lost": "why " * 500})
    assert len(str(crowded).splitlines()) == 20
    assert "session 29" in crowded.summary(full=True)


@pytest.mark.parametrize(
    "name", ["evidence-v1", "exploration-v2", "group-v2", "study-v5", "mediation-v5"]
)
def test_an_older_verdict_says_so(name, evidence):
    old = getattr(mm, f"read_{name.partition('-')[0]}")(FIXTURES / f"{name}.h5")
    assert "older release" in str(old).splitlines()[1]
    assert len(str(old).splitlines()) <= 20
    assert "older release" not in str(evidence)
