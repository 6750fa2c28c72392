"""Effects that are named in advance, and their sizes."""

import mne
import numpy as np
import pytest

import mne_merlin as mm

QUICK = {"n_bootstrap": 0, "rng": 0}


@pytest.fixture(scope="module")
def again(plant, truth):
    """Another session of the same person."""
    epochs, own = plant(rng=1, positions=truth.positions, n_trials=80)
    return epochs, own


def named(session, target, **options):
    epochs, truth = session
    return mm.assess(epochs, "stim", truth.v, 20, 45, target=target, **QUICK | options)


def label_around(forward, position):
    row = np.linalg.norm(forward["source_rr"] - position, axis=1).argmin()
    right, left = int(row >= forward["src"][0]["nuse"]), forward["src"][0]["nuse"]
    points = forward["source_rr"][left:] if right else forward["source_rr"][:left]
    inside = np.linalg.norm(points - position, axis=1) < 0.02
    return mne.Label(forward["src"][right]["vertno"][inside], hemi=["lh", "rh"][right])


@pytest.mark.parametrize(
    "kind", ["evidence", "result", "place", "beamformer", "filter", "label", "region", "position"]
)
def test_every_kind_of_target_names_the_planted_effect(kind, again, planted, evidence, forward):
    where = planted[1].positions["effect"]
    target = {
        "evidence": lambda: evidence,
        "result": lambda: evidence.result,
        "place": lambda: evidence.result.locate(forward),
        "beamformer": lambda: mm.make_cause_filter(planted[0], forward, where, 20, 45),
        "filter": lambda: dict(zip(evidence.result.ch_names, evidence.result.filter)),
        "label": lambda: label_around(forward, where),
        "region": lambda: mm.CauseRegion(forward, where),
        "position": lambda: where,
    }[kind]()
    found = named(again, target, forward=forward if kind == "label" else None)
    assert found.supported
    assert again[1].similarity(found.result.pattern) > 0.95
    assert "named in advance" in found.methods()
    assert "Bonferroni" not in found.methods()
    assert "too large" not in repr(found.mediation)


def test_a_named_source_is_not_corrected_for_a_search(again, evidence):
    searched, found = named(again, None), named(again, evidence, n_bootstrap=4)
    ours, theirs = (each.numbers["cause_effect_given_stim"] for each in (found, searched))
    assert ours["estimate"] == pytest.approx(theirs["estimate"])
    assert ours["p"] * searched.params["n_sources"] == pytest.approx(theirs["p"])
    assert found.pattern_stability == 1
    np.testing.assert_allclose(found.held_out_effect, found.result.log_bandpower(again[0]))
    assert "too large" in " ".join(searched.mediation.summary(full=True).split())


def test_channels_and_reference_may_differ(again, evidence, forward):
    epochs = again[0].copy().drop_channels(["Fp1", "T7", "O2", "Pz"])
    epochs.reorder_channels(epochs.ch_names[::-1]).set_eeg_reference(["Cz"])
    region = mm.CauseRegion(forward, again[1].positions["cause"])
    found = mm.assess(epochs, "stim", region, 20, 45, target=evidence, **QUICK)
    assert found.supported
    error = found.result.locate(forward).position - again[1].positions["effect"]
    assert np.linalg.norm(error) < 0.02


@pytest.mark.parametrize("source", ["direct", "confounded"])
def test_the_true_effect_never_stands_in_for_a_false_target(again, source):
    found = named(again, again[1].positions[source])
    assert not found.supported
    assert again[1].similarity(found.result.pattern, source) > 0.9


def test_the_causes_place_names_the_cause_and_no_neighbour(again):
    with pytest.warns(mm.MerlinWarning, match="resembles the cause"):
        found = named(again, again[1].positions["cause"])
    assert again[1].similarity(found.result.pattern, "cause") > 0.9
    assert found.verdict == "not supported"
    assert "the cause itself" in found.reasons[0]


def test_an_empty_target_says_so(again, tmp_path):
    found = named(
        again, np.random.default_rng(0).normal(size=32) @ np.linalg.pinv(covariance(again))
    )
    assert found.verdict == "inconclusive"
    assert "Nothing lies at the target" in found.reasons[0]
    assert "Too few" not in repr(found)
    assert found.mediation is None
    assert "none was tested" in found.methods()
    found.save(tmp_path / "e.h5")
    assert repr(mm.read_evidence(tmp_path / "e.h5")) == repr(found)


def covariance(session):
    return np.cov(np.hstack(list(session[0].get_data())))


@pytest.mark.parametrize("change", ["none", "part", "renumbered", "filtered", "place"])
def test_a_target_from_the_same_trials_is_refused(epochs, truth, evidence, forward, change):
    changed = {
        "part": lambda: epochs[20:],
        "renumbered": lambda: mne.EpochsArray(epochs.get_data()[::-1], epochs.info),
        "filtered": lambda: epochs.filter(2, None),
    }.get(change, lambda: epochs)()
    target = evidence.result.locate(forward) if change == "place" else evidence
    with pytest.raises(ValueError, match="same trials"):
        mm.assess(changed, truth.stim[-len(changed) :], truth.v, 20, 45, target=target)


@pytest.mark.parametrize(
    ("target", "error", "words"),
    [
        (3, TypeError, "target must be a result"),
        ("frontal", TypeError, "target must be a result"),
        ([30.0, 10.0, 50.0], ValueError, "target is .* in metres"),
        (np.ones(7), ValueError, "target has 7 values"),
        ({"nowhere": 1.0}, ValueError, "target needs the channels"),
    ],
)
def test_bad_targets(planted, target, error, words):
    with pytest.raises(error, match=words):
        named(planted, target)


def test_a_target_is_one_effect(again, evidence):
    with pytest.raises(ValueError, match="one effect"):
        named(again, evidence, n_effects=2)


def test_sizes_are_percentages_of_the_planted_amplitude(plant):
    epochs, truth = session = plant(n_trials=200, duration=2, bypass=0.5, power=1.0)
    found = named(session, truth.positions["effect"])
    sizes = found.mediation
    high = truth.stim > truth.stim.mean()
    change = 0.25 * (truth.levels[high].mean() - truth.levels[~high].mean())
    assert 0.75 < sizes.total.estimate / (100 * np.expm1(change["effect"])) < 1  # by the background
    measured = found.result.effect[high].mean() - found.result.effect[~high].mean()
    assert sizes.total.estimate == pytest.approx(100 * np.expm1(measured), rel=0.05)
    assert 0.7 < sizes.indirect.estimate / (100 * np.expm1(change["cause"])) < 1.1
    assert sizes.indirect.estimate + sizes.direct.estimate == pytest.approx(sizes.total.estimate)
    assert sizes.direct.low > 0


@pytest.fixture(scope="module")
def people(plant, truth):
    made = [
        plant(rng=seed, positions=truth.positions, n_trials=40, duration=2) for seed in range(2, 15)
    ]
    return [(epochs, "stim", own.v) for epochs, own in made]


def test_a_study_replicates_in_other_people(people, forward, truth, tmp_path):
    first = mm.assess_group(people[:5], forward, 20, 45)
    first.save(tmp_path / "s.h5")
    first = mm.read_study(tmp_path / "s.h5")
    second = mm.assess_group(people[5:], forward, 20, 45, target=first)
    assert second.supported
    assert np.linalg.norm(second.position - truth.positions["effect"]) < 0.02
    assert "named in advance" in second.methods()
    assert first.mediation.params["searched"] and not second.mediation.params["searched"]
    alone = [mm.assess(*each, 20, 45, target=first, **QUICK).mediation for each in people[5:]]
    assert second.mediation.indirect.low < np.mean([m.indirect.estimate for m in alone])
    assert second.mediation.total.high > 0.9 * np.mean([m.total.estimate for m in alone])
    assert len(second.mediation.by_participant()) == 8
    assert len(second.report()) > 5
    with pytest.raises(ValueError, match="same trials"):
        mm.assess_group(people[:3], forward, 20, 45, target=first)
    with pytest.raises(ValueError, match="same trials"):
        mm.assess(*people[0], 20, 45, target=first)


def test_a_study_tests_no_other_place_than_its_target(people, forward, truth):
    study = mm.assess_group(people[:6], forward, 20, 45, target=truth.positions["direct"])
    assert not study.supported
    assert np.linalg.norm(study.position - truth.positions["direct"]) < 0.012
