"""One effect that participants share."""

import copy
import dataclasses

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import mne_merlin as mm
from mne_merlin.group.across import choose, examine
from mne_merlin.group.bank import Blender, Priors
from mne_merlin.group.grid import SearchGrid, head_for
from mne_merlin.group.maps import GroupMaps
from mne_merlin.stats.chain import BREADTH_ROWS
from mne_merlin.stats.timing import TIMING_ROWS
from mne_merlin.utils.linear import residuals
from mne_merlin.utils.terms import TESTS
from mne_merlin.verdict.rules import judge

BAND = (20, 45)
PLACES = {
    "cause": (0.04, -0.02, 0.09),
    "effect": (-0.035, 0.05, 0.075),
    "direct": (-0.02, -0.055, 0.06),
    "confounded": (0.05, 0.04, 0.04),
}


@pytest.fixture(scope="module")
def person(info, forward):
    """Simulate a participant whose sources lie about 1 cm from the group's."""

    def simulate(seed, info=info, forward=forward, band=BAND, jitter=0.006, **options):
        rng = np.random.default_rng(seed)
        moved = {name: at + jitter * rng.standard_normal(3) for name, at in PLACES.items()}
        options = {"n_trials": 40, "power": 0.1, "positions": moved} | options
        epochs, truth = mm.simulate_epochs(info, forward, *band, rng=rng, **options)
        return epochs, "stim", truth.v

    return simulate


@pytest.fixture(scope="module")
def sessions(person):
    return {f"s{seed}": person(seed) for seed in range(8)}


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    return tmp_path_factory.mktemp("kept")


@pytest.fixture(scope="module")
def study(sessions, forward, kept):
    return mm.assess_group(sessions, forward, *BAND, folder=kept, rng=0)


def error(study):
    return np.linalg.norm(study.position - PLACES["effect"])


def test_a_shared_chain_is_supported_and_placed(study, forward):
    assert study.supported
    assert error(study) < study.radius < 0.03
    to_mni = mne.head_to_mni(
        study.position, "fsaverage5", forward["mri_head_t"], mm.template_subjects_dir()
    )
    np.testing.assert_allclose(study.mni, np.ravel(to_mni), atol=0.1)
    assert study.region.startswith("left")
    assert "front" in study.region
    peak = forward["source_rr"][study.to_source(forward).data.argmax()]
    assert np.linalg.norm(peak - PLACES["effect"]) < 0.025


def test_the_tests_are_those_of_the_participants_paths(study):
    table, tests = study.to_data_frame(), study.tests()
    assert list(table.index) == [f"s{seed}" for seed in range(8)]
    assert (table.stim_effect_low < table.stim_effect).all()
    for name, side in (("stim_cause", "two-sided"), ("stim_effect", "greater")):
        expected = scipy.stats.ttest_1samp(table[name], 0, alternative=side)
        assert tests.p[name] == pytest.approx(expected.pvalue)
    interval = scipy.stats.ttest_1samp(table.cause_effect_given_stim, 0).confidence_interval()
    np.testing.assert_allclose(tests.loc["cause_effect_given_stim", ["low", "high"]], interval)
    assert study.p_value == tests.p[list(TESTS)].max()


@pytest.mark.filterwarnings("ignore:.*v misses a source")  # as one of so weak a cause may
def test_weak_alpha_in_real_eeg_is_found_where_no_session_shows_it(person, motor_path):
    raws = [mm.datasets.load_motor(n, [3, 4, 7], path=motor_path) for n in (1, 4, 7, 14, 15)]
    head = mm.template_forward(raws[0].info)
    weak = {"band": (8, 13), "power": 0.02, "slope": 0.6, "jitter": 0.01}
    made = [person(seed, raws[seed % 5], head, **weak) for seed in range(10)]
    study = mm.assess_group(made, head, 8, 13, rng=0)
    assert study.supported
    assert error(study) < 0.025


@pytest.mark.parametrize(
    "null", [{"slope": 0, "bypass": 1}, {"link": "none", "patch": 2}], ids=["direct", "patch"]
)
@pytest.mark.filterwarnings("ignore:.*misses a source")  # v passes a patch, and no one part of it
def test_no_chain_is_not_supported(person, forward, null):
    assert not mm.assess_group([person(seed, **null) for seed in range(8)], forward, *BAND)


def test_one_participant_cannot_carry_it_with_any_number_of_sessions(person, forward):
    strong = [person(seed, power=0.3, n_trials=80) for seed in range(6)]
    others = [person(seed, link="none") for seed in range(6, 9)]
    study = mm.assess_group(strong + others, forward, *BAND, participants=[*"aaaaaa", *"bcd"])
    assert not study.supported
    assert list(study.to_data_frame().n_sessions) == [6, 1, 1, 1]
    assert list(study.to_data_frame().n_trials) == [480, 40, 40, 40]


def test_signs_of_the_stimulus_and_of_the_link(person, forward):
    made = [person(seed, slope=-1, stimulus=-1) for seed in range(8)]
    study = mm.assess_group(made, forward, *BAND, n_bootstrap=0)
    assert study.supported
    assert error(study) < 0.025
    signs = np.sign(
        study.tests().estimate[["stim_cause", "cause_effect_given_stim", "stim_effect"]]
    )
    assert list(signs) == [-1, -1, 1]


def test_caps_heads_and_trial_counts_may_differ(person, sessions, forward, volume, meeg):
    montage = mne.channels.make_standard_montage("GSN-HydroCel-64_1.0")
    net = mne.create_info(montage.ch_names, 200.0, "eeg").set_montage(montage)
    keys = ("epochs", "stim", "v")
    mixed = dict(list(sessions.items())[:4]) | {
        "net": person(20, net, mm.template_forward(net, spacing="ico3"), n_trials=70),
        "own head": dict(zip(keys, person(21, forward=volume, n_trials=70)), forward=volume),
        "meg": person(22, meeg[0].info, meeg[2], n_trials=50),
    }
    with pytest.warns(mm.MerlinWarning, match="'own head': No MRI"):
        study = mm.assess_group(mixed, forward, *BAND, rng=0)
    assert study.supported
    assert error(study) < 0.02
    assert (study.to_data_frame().cause_effect_given_stim_low[-3:] > 0).all()
    assert "40 to 70 trials and 32 to 88 channels" in study.methods()


def test_the_position_is_in_the_head_of_forward(sessions, study, forward, volume):
    shifted = copy.deepcopy(forward)  # the same brain, 2 cm further back in its head's frame
    shifted["source_rr"] = forward["source_rr"] - [0, 0.02, 0]
    shifted["mri_head_t"]["trans"][1, 3] -= 0.02
    heads = {"reference": shifted} | dict.fromkeys(sessions, forward)
    moved = mm.assess_group(sessions, heads, *BAND, n_bootstrap=0)
    np.testing.assert_allclose(moved.position, study.position - [0, 0.02, 0], atol=1e-5)
    np.testing.assert_allclose(moved.mni, study.mni, atol=0.01)
    with pytest.warns(mm.MerlinWarning, match="No MRI"):
        on_a_grid = mm.assess_group(sessions, volume, *BAND, n_bootstrap=0)
    assert "No MRI" in on_a_grid.reasons[-1]
    assert error(on_a_grid) < 0.025


def test_a_head_serves_only_the_sensors_that_it_describes(info, forward, volume, meeg):
    assert head_for(mne.pick_info(info, range(20)), None, forward) is forward
    names = [f"E{number}" for number in range(1, 33)]  # two nets, whose names lie elsewhere
    small, large = (
        mne.create_info(names, 128.0, "eeg").set_montage(f"GSN-HydroCel-{size}")
        for size in (32, 128)
    )
    own = mm.template_forward(large, spacing="ico3")
    assert head_for(large, None, own) is own
    assert head_for(small, None, own) is not own
    with pytest.warns(mm.MerlinWarning, match="template head stands in"):
        head_for(small, None, volume)
    seated = meeg[0].info.copy()
    assert head_for(seated, None, meeg[2]) is meeg[2]
    seated["dev_head_t"]["trans"][2, 3] += 0.01
    assert head_for(seated, None, meeg[2]) is not meeg[2]


def test_a_muscle_that_follows_the_cause_is_no_effect(info, forward):
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    focal = np.exp(
        -np.linalg.norm(positions - positions[info.ch_names.index("T7")], axis=1) / 0.016
    )
    made = []
    for seed in range(6):
        options = {"link": "none", "positions": PLACES, "power": 0.2, "rng": seed}
        epochs, truth = mm.simulate_epochs(info, forward, *BAND, **options)
        data, rng = epochs.get_data(copy=False), np.random.default_rng(seed)
        level = truth.levels[["cause"]].to_numpy() + 0.5 * rng.standard_normal((len(data), 1))
        bursts = np.exp(0.25 * level) * rng.standard_normal(data[:, 0].shape)
        data += 2e-5 * (focal - focal.mean())[:, None] * bursts[:, None]
        made.append((epochs, "stim", truth.v))
    study = mm.assess_group(made, forward, *BAND, n_bootstrap=0)
    assert not study.supported
    assert "eye or muscle" in study.reasons[0]


def test_an_effect_cannot_come_first(sessions, forward):
    few = dict(list(sessions.items())[:4])
    with pytest.warns(mm.MerlinWarning, match="ends before"):
        study = mm.assess_group(few, forward, *BAND, tmax=1.9, cause_window=(2, 3.9))
    assert (study.verdict, study.p_value) == ("not supported", 1)


def test_a_cause_given_as_values_or_as_a_region(info, forward):
    options = {"positions": PLACES, "power": 0.2, "n_trials": 80}
    made = [mm.simulate_epochs(info, forward, *BAND, rng=seed, **options) for seed in range(6)]
    region = mm.CauseRegion(forward, PLACES["cause"])
    learnt = mm.assess_group([(epochs, "stim", region) for epochs, _ in made], forward, *BAND)
    assert learnt.supported
    assert error(learnt) < 0.025
    valued = [{"epochs": e, "stim": "stim", "v": None, "cause": t.levels.cause} for e, t in made]
    with pytest.warns(mm.MerlinWarning, match="Leakage cannot be ruled out"):
        unplaced = mm.assess_group(valued, forward, *BAND)
    assert unplaced.verdict == "inconclusive"
    assert len(unplaced.plot().axes) == 9


def test_saving_reporting_and_drawing(study, tmp_path):
    renamed = {("<b>s</b>", n): row for n, row in enumerate(study.paths.values())}
    study = dataclasses.replace(study, paths=renamed)
    study.save(tmp_path / "study.h5")
    again = mm.read_study(tmp_path / "study.h5")
    pd.testing.assert_frame_equal(again.to_data_frame(), study.to_data_frame())
    pd.testing.assert_frame_equal(again.tests(), study.tests())
    np.testing.assert_array_equal(again.position, study.position)
    assert (repr(again), again.methods()) == (repr(study), study.methods())
    squares = again.plot().axes[1].lines[1].get_xdata()
    np.testing.assert_array_equal(squares, study.to_data_frame().cause_effect_given_stim)
    again.report(notes="<i>mine</i>").save(tmp_path / "study.html", open_browser=False)
    page = (tmp_path / "study.html").read_text("utf-8")
    assert all(text in page for text in ("SUPPORTED", "8 participants", "&lt;i&gt;mine"))
    assert "<b>s</b>" not in page
    with pytest.raises(ValueError, match="read_study"):
        mm.read_group(tmp_path / "study.h5")


def test_participants_can_be_named_in_three_ways(sessions, forward, kept, study):
    whose = {name: f"p{index // 2}" for index, name in enumerate(sessions)}
    keys = ("epochs", "stim", "v")
    labelled = {name: dict(zip(keys, sessions[name]), participant=whose[name]) for name in sessions}
    tables = [
        mm.assess_group(given, forward, *BAND, participants=names, folder=kept).to_data_frame()
        for given, names in ((sessions, whose), (sessions, list(whose.values())), (labelled, None))
    ]
    assert list(tables[0].index) == ["p0", "p1", "p2", "p3"]
    assert tables[0].stim_cause["p0"] == pytest.approx(study.to_data_frame().stim_cause[:2].mean())
    assert tables[0].equals(tables[1])
    assert tables[0].equals(tables[2])


def test_bad_input_is_named(sessions, forward, kept):
    def run(given=sessions, head=forward, **options):
        return mm.assess_group(given, head, *BAND, folder=kept, **options)

    for options, message in [
        ({"given": [sessions["s0"], sessions["s1"]]}, "at least 3, but sessions holds 2"),
        ({"participants": [*"aaaabbbb"]}, "participants names 2"),
        ({"participants": [*"abc"]}, "3 entries, but there are 8"),
        ({"participants": {"s0": "a"}}, "whose the sessions"),
        ({"given": sessions | {"again": sessions["s3"]}}, "'s3' and 'again' hold the same trials"),
        ({"head": {"s0": forward}}, "no head for the sessions"),
        ({"head": None}, "forward must be"),
        ({"alpha": 2}, "alpha"),
        ({"objective": "nlbp"}, "Unknown option"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            run(**options)
    epochs, _, v = sessions["s0"]
    bad = {"kinds": (epochs, np.resize([*"abc"], 40), v), "short": (epochs[:12], "stim", v)}
    with pytest.warns(mm.MerlinWarning, match="failed and is left out"):
        study = run(sessions | bad)
    assert study.supported
    assert "3 categories" in study.failures["kinds"]
    assert "too few trials" in study.failures["short"]
    assert "another 2 could not be analysed" in study.methods()


@given(st.integers(0, 999))
def test_a_trials_weights_come_from_the_other_trials(seed):
    rng = np.random.default_rng(seed)
    levels, cause = rng.standard_normal((15, 4)), rng.standard_normal(15)
    priors = Priors.of(np.zeros((2, 3)), np.empty((0, 3)), np.zeros((1, 3)))
    centred = [residuals(values, np.ones(15)) for values in (levels, cause)]
    support = Blender.of(*centred, 10, priors).support
    r = np.corrcoef(cause[1:], levels[1:].T)[0, 1:]
    ratios = support[0] / (np.arctanh(r) * np.abs(np.arctanh(r)))
    np.testing.assert_allclose(ratios, ratios[0], 1e-3)  # in single precision


@pytest.mark.parametrize("n_participants", [3, 10])
def test_choosing_the_place_does_not_invent_a_chain(forward, n_participants):
    places, rng = SearchGrid.of(forward, None), np.random.default_rng(0)
    shape, ones = (n_participants, 1, len(places.rows)), np.ones(n_participants)
    claims = []
    for _ in range(200):
        link, total = (rng.standard_normal(shape).repeat(2, axis=1) for _ in range(2))
        first = 0.8 + 0.01 * rng.standard_normal(n_participants)
        maps = {"link": link, "mediated": 0.8 * link, "total": total, "response": total}
        maps |= {"first": 0.8 + 0 * link, "slope": link, "indirect": 0.8 * link}
        maps |= dict.fromkeys(
            ("reach", "tissue", "artefact", "mediated_within", *BREADTH_ROWS, *TIMING_ROWS),
            0 * link,
        )
        maps |= {"halves": 1 + 0 * link, "offset": np.zeros((*link.shape, 3))}
        panel = GroupMaps(ones, first, 0.7 * ones, 0.7 * ones, ones, maps)
        claims.append(
            judge(examine(panel, places, choose(panel, places), 0.05).findings, 0.05).p_value
            <= 0.05
        )
    assert np.mean(claims) <= 0.05


@given(st.integers(0, 999))
def test_the_place_is_never_beside_the_cause(forward, seed):
    places, rng = SearchGrid.of(forward, None), np.random.default_rng(seed)
    cause = rng.choice(places.mni)
    peak = np.exp(-np.linalg.norm(places.mni - cause, axis=1) / 0.03)
    link = peak + 0.1 * rng.standard_normal((4, 2, len(peak)))
    towards = np.broadcast_to(0.5 * (cause - places.mni), (*link.shape, 3))
    maps = {"link": link, "mediated": link, "total": link, "tissue": 0 * link, "offset": towards}
    choice = GroupMaps(*np.ones((5, 4)), maps).choose(np.eye(4), places.away_from(cause, 0.025))
    assert np.linalg.norm(choice.mni - cause, axis=1).min() >= 0.025


def test_an_uncertain_place_is_not_found(sessions, forward, kept, monkeypatch):
    monkeypatch.setattr("mne_merlin.group.across.radius", lambda *args: 0.077)
    study = mm.assess_group(sessions, forward, *BAND, folder=kept, n_bootstrap=0)
    assert (study.verdict, study.p_value) == ("inconclusive", 1)
    assert "uncertain by 77 mm" in study.reasons[0]
    assert "best candidate" in repr(study)


def test_counterbalanced_codes_show_no_direct_path(sessions, forward):
    mixed = [(e, e.metadata.stim * (-1) ** n, v) for n, (e, _, v) in enumerate(sessions.values())]
    study = mm.assess_group(mixed, forward, *BAND, n_bootstrap=0)
    assert study.verdict == "inconclusive"
    assert not any("screen" in reason for reason in study.reasons)
