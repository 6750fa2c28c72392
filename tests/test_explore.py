"""Searching bands and windows, a cause that is learnt, and a result's profiles."""

from unittest.mock import MagicMock

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import mne_merlin as mm
from mne_merlin.inputs import recording
from mne_merlin.stats.chain import Choice, corrected_for_choice

pytestmark = pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
CAUSE, BANDS, WINDOWS = (48, 62), [(8, 14), (20, 45)], [(0, 2), (2, 4)]


def explore(session, *cells, **options):
    epochs, truth = session
    return mm.explore(
        epochs, "stim", truth.v, CAUSE, *cells, **{"n_bootstrap": 0, "rng": 0} | options
    )


@pytest.fixture(scope="module")
def late(plant):
    """An effect at 20-45 Hz in the second half of the trial, of a cause at 48-62 Hz."""
    return plant(cause_band=CAUSE, effect_window=(2, 4), n_trials=100)


@pytest.fixture(scope="module")
def found(late):
    return explore(late, BANDS, WINDOWS, n_bootstrap=4)


def test_finds_the_band_and_the_window(found, late):
    table = found.to_data_frame()
    assert found and found.verdict == "supported"
    assert table.loc[table.supported, ["fmin", "fmax", "tmin"]].to_numpy().tolist() == [[20, 45, 2]]
    assert isinstance(found.best, mm.Evidence)
    assert late[1].similarity(found.best.result.pattern) > 0.95
    assert found.best.pattern_stability > 0.7
    assert "one of 4 combinations" in found.methods()


def test_one_cell_is_an_assessment_and_more_cells_cost_more(found, late):
    epochs, truth = late
    cell = {"tmin": 2, "cause_window": (0, 4), "n_bootstrap": 0, "rng": 0}
    plain = mm.assess(epochs, "stim", truth.v, 20, 45, cause_band=CAUSE, **cell)
    alone = explore(late, BANDS[1:], **cell).best
    pd.testing.assert_frame_equal(alone.to_data_frame(), plain.to_data_frame())
    link = "cause_effect_given_stim"
    assert found.best.numbers[link]["p"] == pytest.approx(4 * plain.numbers[link]["p"], abs=0)


@given(st.integers(0, 2**16), st.integers(1, 5))
def test_the_linked_sources_of_all_cells_share_alpha(seed, n_cells):
    class Cell:
        def __init__(self, statistics):
            self.statistics, self.p_values = statistics, scipy.stats.chi2.sf([statistics], 1)
            self.sources = MagicMock(kinds=np.full(6, "brain"), __len__=lambda _: 6)

        def strengths(self, level):
            return np.where(self.p_values[0] <= level, self.statistics, 0)

    cells = [Cell(each) for each in np.random.default_rng(seed).exponential(10, (n_cells, 6))]
    chosen = [
        corrected_for_choice(own, Choice(row, [each for each in cells if each is not own]), 0.05)
        for own in cells
        for row in range(6)
    ]
    shares = [1 / factor for p_link, factor in chosen if p_link <= 0.05]
    assert sum(shares) == pytest.approx(1 if shares else 0)


def test_a_source_in_many_cells_is_reported_once(plant):
    session = plant(cause_band=CAUSE, n_effects=2, n_trials=150)
    found = explore(session, [(20, 32), (32, 45)], WINDOWS, n_effects=2)
    assert found.to_data_frame().supported.sum() >= 6
    truth, patterns = session[1], [each.result.pattern for each in found.sources]
    assert len(patterns) == 2
    for name in ("effect", "effect 2"):
        assert max(truth.similarity(pattern, name) for pattern in patterns) > 0.95


@pytest.mark.parametrize("min_distance", [0.025, 0])
@pytest.mark.parametrize("power", [0.3, 0.03])
def test_the_causes_harmonic_is_no_effect(info, forward, min_distance, power):
    epochs, truth = mm.simulate_epochs(
        info, forward, 9, 12, cause_band=(9, 12), link="none", n_trials=120, power=power, rng=1
    )
    data = epochs.get_data(copy=False)
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (120, 1))
    angle = 2 * np.pi * 10.5 * epochs.times + phases
    wave = np.exp(0.25 * truth.levels[["cause"]].to_numpy()) * (np.cos(angle) + np.cos(2 * angle))
    pattern = truth.patterns["cause"] / np.linalg.norm(truth.patterns["cause"])
    data += 3 * np.sqrt(power) * data.std() * pattern[:, None] * wave[:, None]
    options = {"min_distance": min_distance, "n_effects": 2, "n_bootstrap": 0, "rng": 0}
    assert not mm.explore(epochs, "stim", truth.v, (9, 12), [(18, 24)], **options)


def test_an_effect_cannot_come_before_its_cause(plant):
    session = plant(cause_band=CAUSE, n_trials=100)  # both last for the whole trial
    found = explore(session, BANDS[1:], WINDOWS, cause_window=(2, 4))
    early, late = found.evidence
    assert early.numbers["cause_effect_given_stim"]["p"] < 0.001
    assert (early.verdict, late.verdict) == ("not supported", "supported")
    assert "cannot come first" in early.reasons[0]
    options = {"tmax": 1.5, "cause_band": CAUSE, "cause_window": (2, 4), "n_bootstrap": 0}
    assert not mm.assess(session[0], "stim", session[1].v, 20, 45, **options)


def test_nothing_is_supported_with_no_effect(plant, tmp_path):
    found = explore(plant(cause_band=CAUSE, link="none"), BANDS, WINDOWS)
    assert not found and not found.sources and not found.best.supported
    assert "nearest" in repr(found)
    found.report().save(tmp_path / "null.html", open_browser=False)
    assert "Nearest candidate" in (tmp_path / "null.html").read_text("utf-8")


def test_default_bands_follow_the_passband_and_the_windows(late):
    def bands(epochs, windows=None):
        table = mm.explore(epochs, "stim", late[1].v, (20, 28), None, windows, n_bootstrap=0)
        return table.to_data_frame()[["fmin", "fmax"]].to_numpy().tolist()

    epochs = late[0][:30]
    assert bands(epochs.copy().filter(5, 35)) == [[5, 8], [8, 13], [13, 30]]
    assert bands(epochs, [(0, 0.3)]) == [[13, 30], [30, 45]]


def test_reads_once_and_workers_change_nothing(found, late, monkeypatch):
    passes, blocks = [], recording.blocks
    monkeypatch.setattr(recording, "blocks", lambda epochs: passes.append(1) or blocks(epochs))
    monkeypatch.setattr("mne_merlin.utils.parallel._WORTH_WORKERS", 0)
    parallel = explore(late, BANDS, WINDOWS, n_bootstrap=4, n_jobs=2)
    assert len(passes) == 1
    pd.testing.assert_frame_equal(parallel.to_data_frame(), found.to_data_frame())
    np.testing.assert_allclose(parallel.best.bootstrap_patterns, found.best.bootstrap_patterns)


def test_saves_draws_and_reports(found, forward, tmp_path):
    found.save(tmp_path / "found-merlin.h5")
    read = mm.read_exploration(tmp_path / "found-merlin.h5")
    pd.testing.assert_frame_equal(read.to_data_frame(), found.to_data_frame())
    assert (repr(read), read.methods()) == (repr(found), found.methods())
    with pytest.raises(ValueError, match="read_exploration"):
        mm.read_evidence(tmp_path / "found-merlin.h5")
    titles = [ax.get_title() for ax in read.plot(forward).axes]
    assert titles.count("pattern") == titles.count("left medial") == 1
    read.report(forward, notes="<b>").save(tmp_path / "found.html", open_browser=False)
    page = (tmp_path / "found.html").read_text("utf-8")
    assert all(text in page for text in ("Source 0", "MERLiN place", "family-wise", "&lt;b&gt;"))


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (((20, 45),), {}, "list of .low, high. pairs"),
        (([],), {}, "bands is empty"),
        (([(8, 14), (45, 20)],), {}, r"bands\[1\]\[0\]"),
        (([(20, 70)],), {}, "Nyquist"),
        ((BANDS + BANDS,), {}, "twice"),
        ((BANDS, [(0, 9)]), {}, r"windows\[0\]\[1\]"),
        ((BANDS,), {"objective": "bp+"}, "nothing to explore"),
        ((BANDS,), {"fmin": 3}, "Unknown option"),
    ],
)
def test_bad_cells_are_named(late, cells, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        explore(late, *cells, **options)


def test_profiles_show_where_the_link_was_planted(found, late):
    epochs, result = late[0], found.best.result
    spectrum, course = result.spectrum(epochs), result.time_course(epochs)
    assert spectrum.query("fmin >= 20 and fmax <= 45").low.min() > 0.3
    assert spectrum.query("fmax < 17").r.abs().max() < 0.35
    assert course.query("tmin >= 2").low.min() > 0.3
    assert course.query("tmax <= 2").r.abs().max() < 0.35
    assert len(result.time_course(epochs, duration=4)) == 1
    assert len(result.plot_profiles(epochs).axes) == 2
    with pytest.raises(ValueError, match="epochs that were fitted"):
        result.spectrum(epochs[:50])


@pytest.fixture(scope="module")
def region(forward, truth):
    return mm.CauseRegion(forward, truth.positions["cause"] + [0.01, 0, 0], radius=0.03)


def test_a_region_finds_the_cause(planted, truth, region):
    evidence = mm.assess(planted[0], "stim", region, 20, 45, n_bootstrap=0, rng=0)
    assert evidence.supported
    assert truth.similarity(evidence.result.cause_pattern, "cause") > 0.9
    assert truth.similarity(evidence.result.pattern) > 0.95
    assert "the source in a given region" in evidence.methods()
    assert mm.explore(planted[0], "stim", region, (20, 45), BANDS, n_bootstrap=0, rng=0)


def test_regions_of_other_kinds(planted, truth, forward, volume):
    near = np.linalg.norm(forward["source_rr"] - truth.positions["cause"], axis=1) < 0.03
    labels = [
        mne.Label(space["vertno"][inside], hemi=hemi)
        for space, inside, hemi in zip(forward["src"], np.split(near, 2), ("lh", "rh"))
        if inside.any()
    ]
    in_volume = mm.CauseRegion(volume, truth.positions["cause"])
    for region in (mm.CauseRegion(forward, sum(labels[1:], labels[0])), in_volume):
        result = mm.fit_epochs(planted[0], "stim", region, 20, 45)
        assert truth.similarity(result.cause_pattern, "cause") > 0.9
    with pytest.raises(ValueError, match="radius"):
        mm.CauseRegion(forward, truth.positions["cause"], radius=20)
    with pytest.raises(ValueError, match="v is a region"):
        mm.fit_epochs(planted[0], "stim", in_volume, 20, 45, source=0)
