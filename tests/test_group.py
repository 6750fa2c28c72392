"""Many sessions."""

import copy
import dataclasses
import shutil
from functools import partial

import mne
import numpy as np
import pytest
import scipy.stats

import mne_merlin as mm


@pytest.fixture(scope="module")
def sessions(plant, truth):
    made = {f"s{seed}": plant(seed, positions=truth.positions, n_trials=120) for seed in range(3)}
    return {name: (epochs, "stim", each.v) for name, (epochs, each) in made.items()}


@pytest.fixture(scope="module")
def group(sessions):
    return mm.fit_group(sessions, 20, 45, rng=0)


def test_planted_group(group, forward, truth):
    test = group.test()
    p_values = [each.p_value for each in group.evidence.values()]
    assert test.p_value == pytest.approx(scipy.stats.combine_pvalues(p_values).pvalue)
    assert test.p_value < 0.01
    assert test.at_least >= 2
    peak = forward["source_rr"][group.to_source(forward, "sLORETA").data.argmax()]
    assert np.linalg.norm(peak - truth.positions["effect"]) < 0.015
    assert (
        group.to_data_frame(held_out=False).cause_effect["s1"]
        == group.results["s1"].correlations["cause_effect"]
    )
    assert len(group.plot(forward).axes) == 4 * 4 + 1


def test_null_group(plant, group):
    made = [plant(seed, link="none") for seed in range(3)]
    null = mm.fit_group([(epochs, "stim", truth.v) for epochs, truth in made], 20, 45, rng=0)
    assert null.test().p_value > 0.05
    assert null.test().at_least == 0
    assert mm.Group(null.evidence | {"real": group.evidence["s0"]}, {}).test().at_least <= 1


def test_bad_sessions_are_reported_and_the_rest_kept(sessions, group, tmp_path):
    epochs, stim, v = sessions["s0"]
    more = sessions | {
        "constant": {"epochs": epochs, "stim": np.ones(120), "v": v},
        "lost": partial(mne.read_epochs, tmp_path / "lost-epo.fif"),
    }
    with pytest.warns(mm.MerlinWarning, match="failed and is left out"):
        found = mm.fit_group(more, 20, 45, rng=0, n_jobs=2)
    assert "stim is constant" in found.failures["constant"]
    assert "FileNotFoundError" in found.failures["lost"]
    assert list(found.to_data_frame().verdict[-2:]) == ["failed", "failed"]
    assert found.test() == group.test()
    assert "FAILED" in repr(found)
    with pytest.raises(ValueError, match="Every session failed"):
        mm.fit_group([more["constant"]], 20, 45)


def test_a_group_is_saved_read_and_reported(group, forward, volume, tmp_path):
    names = [("sub", 1), np.int64(2), "<b>3</b>"]
    group = mm.Group(dict(zip(names, group.evidence.values())), {4: "ValueError: lost"})
    group.save(tmp_path / "group.h5")
    again = mm.read_group(tmp_path / "group.h5")
    assert list(again.evidence) == names
    assert again.to_data_frame().equals(group.to_data_frame())
    assert (again.failures, again.test()) == (group.failures, group.test())
    np.testing.assert_array_equal(again.to_source(forward).data, group.to_source(forward).data)
    again.report(forward).save(tmp_path / "group.html", open_browser=False)
    page = (tmp_path / "group.html").read_text("utf-8")
    assert all(text in page for text in ("3 sessions of 120 trials", "Source maps", "lost"))
    assert "<b>3</b>" not in page
    assert "Source maps" in "".join(again.report(volume).html)


def test_the_methods_name_settings_that_differ(sessions, group):
    assert "differed between sessions" not in group.methods()
    epochs, stim, v = sessions["s1"]
    own = {"epochs": epochs, "stim": stim, "v": v, "tmin": 1, "participant": "b"}
    mixed = mm.fit_group([sessions["s0"], own], 20, 45, rng=0)
    assert "differed between sessions: tmin, cause_tmin." in mixed.methods()


def test_maps_are_morphed_where_heads_differ(group, info, forward, tmp_path):
    # Another subject, whose registration turns the template's sphere upside down.
    shutil.copytree(mm.template_subjects_dir() / "fsaverage5" / "surf", tmp_path / "other" / "surf")
    other = copy.deepcopy(mm.template_forward(info))
    for hemi in other["src"]:
        hemi["subject_his_id"] = "other"
    pair = dataclasses.replace(group, evidence=dict.fromkeys("ab", group.evidence["s0"]))
    heads, alone = {"a": forward, "b": other}, group.results["s0"].to_source(forward).data[:, 0]

    def likeness():
        average = pair.to_source(heads, subjects_dir=tmp_path)
        assert average.subject == "fsaverage5"
        return np.corrcoef(2 * average.data[:, 0] - alone, alone)[0, 1]

    assert likeness() > 0.9
    for path in (tmp_path / "other" / "surf").glob("?h.sphere.reg"):
        points, triangles = mne.read_surface(path)
        mne.write_surface(path, points * [1, -1, -1], triangles, overwrite=True)
    assert likeness() < 0.6
