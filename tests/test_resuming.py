"""Long runs that keep their sessions in a folder."""

import warnings
from functools import partial

import joblib
import mne
import numpy as np
import pandas as pd
import pytest

import mne_merlin as mm
from mne_merlin.group.fingerprint import fingerprint


@pytest.fixture(scope="module")
def sessions(plant, truth):
    made = [plant(seed, positions=truth.positions, n_trials=40) for seed in range(3)]
    return {f"sub/{n}": (epochs, "stim", each.v) for n, (epochs, each) in enumerate(made)}


@pytest.fixture(params=["fit_group", "assess_group"])
def run(request, forward):
    heads = [forward] if request.param == "assess_group" else []

    def analyse(sessions, **options):
        return getattr(mm, request.param)(sessions, *heads, 20, 45, **{"rng": 0} | options)

    return analyse


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("*.h5")}


def interrupt():
    raise KeyboardInterrupt


def test_an_interrupted_run_resumes_to_the_same_answer(run, sessions, tmp_path):
    folder = tmp_path / "new" / "kept"
    with pytest.raises(KeyboardInterrupt):
        run(sessions | {"sub/2": interrupt}, folder=folder)
    before = stamps(folder)
    assert len(before) == 2
    resumed = run(sessions, folder=folder)
    assert len(stamps(folder)) == 3
    assert before.items() <= stamps(folder).items()
    expected = run(sessions).to_data_frame()
    pd.testing.assert_frame_equal(resumed.to_data_frame(), expected)

    damaged = folder / next(iter(before))
    damaged.write_bytes(damaged.read_bytes()[:-100])
    pd.testing.assert_frame_equal(run(sessions, folder=folder).to_data_frame(), expected)


def test_only_what_changed_is_run_again(run, sessions, tmp_path):
    run(sessions, folder=tmp_path, rng=None)
    before = stamps(tmp_path)
    epochs, stim, v = sessions["sub/0"]
    changed = epochs.copy()
    changed.get_data(copy=False)[17, 3, 100] += 1e-9
    run(sessions | {"sub/0": (changed, stim, v)}, folder=tmp_path, rng=None)
    assert len(stamps(tmp_path)) == 4
    assert before.items() <= stamps(tmp_path).items()
    run(sessions, folder=tmp_path, rng=None, tmin=0.5)
    assert len(stamps(tmp_path)) == 7


def test_every_kind_of_argument_has_its_own_fingerprint(epochs, truth, forward, volume, tmp_path):
    bad, relabelled, filtered = epochs.copy(), epochs.copy(), epochs.copy()
    bad.info["bads"] = ["Cz"]
    relabelled.metadata = epochs.metadata.iloc[::-1].reset_index(drop=True)
    filtered.info["line_freq"] = 50
    other_head = forward.copy()
    other_head["sol"]["data"][0, 0] += 1
    where = truth.positions["cause"]
    values = [epochs, bad, relabelled, filtered, epochs[1:], epochs.copy().shift_time(1)]
    values += [epochs.copy().set_eeg_reference(["Cz"]), forward, other_head, volume]
    values += [mm.CauseRegion(forward, where, radius=radius) for radius in (0.02, 0.03)]
    values += [mm.make_cause_filter(epochs, forward, where, low, 45) for low in (20, 25)]
    values += [pd.Categorical([*"ab"], order) for order in ([*"ab"], [*"ba"])]
    values += [pd.Series([1, 2], index) for index in ([*"ab"], [*"ba"])]
    values += [np.ma.array([1, 2], mask=mask) for mask in ([0, 0], [0, 1])]
    long = np.array(["a"] * 2000, object)
    values += [long, np.where(np.arange(2000) == 1000, "b", long)]
    values += [[[1], 2], [1, [2]], 1, 1.5, "1", None, slice(1), slice(2), {"a": 1}, {"a": 2}]
    values += [np.random.default_rng(seed) for seed in (0, 1)]
    keys = [fingerprint({"value": value}) for value in values]
    assert len(set(keys)) == len(values)
    assert keys[7] == fingerprint({"value": mm.template_forward(epochs.info, spacing="ico3")})
    epochs.save(tmp_path / "a-epo.fif")
    loaded, lazy = (mne.read_epochs(tmp_path / "a-epo.fif", preload=p) for p in (True, False))
    assert fingerprint({"value": loaded}) == fingerprint({"value": lazy})


def test_a_function_is_never_taken_for_unchanged(sessions, tmp_path):
    def objective(candidate):
        return candidate.regression()[0].abs()

    with pytest.warns(mm.MerlinWarning, match="not kept in the folder"):
        group = mm.fit_group([sessions["sub/0"]], 20, 45, objective=objective, folder=tmp_path)
    assert len(group.evidence) == 1
    assert not stamps(tmp_path)


def test_a_folder_that_fails_loses_no_result(run, sessions, tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(NotADirectoryError, match="folder"):
        run(sessions, folder=tmp_path / "file")

    def remove_the_folder():
        (tmp_path / "gone").rmdir()
        return sessions["sub/0"]

    with pytest.warns(mm.MerlinWarning, match="could not be kept"):
        found = run(sessions | {"sub/0": remove_the_folder}, folder=tmp_path / "gone")
    assert len(found.to_data_frame()) == 3


def test_on_a_dask_cluster(sessions, forward, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    calls = [partial(mm.fit_group, sessions), partial(mm.assess_group, sessions, forward)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        with distributed.Client(n_workers=2, **local), joblib.parallel_config("dask"):
            remote = [call(20, 45, folder=tmp_path, rng=0) for call in calls]
    before = stamps(tmp_path)
    assert len(before) == 6
    for call, found in zip(calls, remote):
        pd.testing.assert_frame_equal(found.to_data_frame(), call(20, 45, rng=0).to_data_frame())
        call(20, 45, folder=tmp_path, rng=0)
    assert stamps(tmp_path) == before
