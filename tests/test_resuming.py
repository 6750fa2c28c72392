"""Long runs that keep their sessions in a folder."""

import os
import pickle
import warnings
from functools import partial

import joblib
import mne
import numpy as np
import pandas as pd
import pytest
import torch

import mne_merlin as mm
from mne_merlin.group.grid import SearchGrid
from mne_merlin.group.survey import check_session
from mne_merlin.inputs.options import Options
from mne_merlin.session.fingerprint import OpaqueError, fingerprint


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


def key(shared, epochs, stim, v, fmin=20, **options):
    """Return the fingerprint of a session of assess_group."""
    places = SearchGrid.of(shared, None)
    job = check_session(epochs, stim, v, fmin, 45, places, shared, Options(**options))
    return fingerprint(job.inputs)


def test_what_changes_a_result_changes_its_fingerprint(epochs, truth, forward):
    bad, notched, other_head = epochs.copy(), epochs.copy(), forward.copy()
    bad.info["bads"], notched.info["line_freq"] = ["Cz"], 50
    other_head["sol"]["data"][0, 0] += 1
    where, rng = truth.positions["cause"], np.random.default_rng(0)
    words = np.array(["attend/left/visual", "ignore/left/visual"], np.dtypes.StringDType())
    table = rng.normal(size=(60, 20))
    nudged = table + (np.arange(60) == 30)[:, None]
    changes = [{}, {"epochs": notched}, {"epochs": epochs.copy().shift_time(1)}, {"tmin": 0.5}]
    changes += [{"epochs": bad, "v": {"Pz": 1}}, {"v": {"Pz": 1}}, {"fmin": 21}, {"drift": False}]
    changes += [{"shared": other_head}, {"min_distance": 0.03}, {"runs": np.arange(60) // 30}]
    changes += [{"v": mm.CauseRegion(forward, where, radius=radius)} for radius in (0.02, 0.03)]
    changes += [{"stim": words[rng.integers(2, size=60)]} for _ in range(2)]
    changes += [{"stim": pd.Categorical([*"ab"] * 30, order)} for order in ([*"ab"], [*"ba"])]
    changes += [{"covariates": torch.tensor(values)} for values in (table, nudged)]
    base = {"epochs": epochs, "stim": truth.stim, "v": truth.v}
    keys = [key(each.pop("shared", forward), **base | each) for each in changes]
    assert len(set(keys)) == len(changes)


def test_nothing_else_changes_it(epochs, truth, forward, tmp_path, monkeypatch):
    given = {"stim": truth.stim, "v": truth.v}
    expected = key(forward, epochs=epochs, **given)
    monkeypatch.chdir(tmp_path)
    epochs.metadata = epochs.metadata.assign(unused=1)
    assert key(mm.template_forward(epochs.info, spacing="ico3"), epochs=epochs, **given) == expected
    assert key(forward, epochs=epochs, stim="stim", v=list(truth.v), fmin=20.0) == expected
    sent = pickle.loads(pickle.dumps((forward, epochs)))  # as to a worker
    assert key(sent[0], epochs=sent[1], **given) == expected
    epochs.save("a-epo.fif")
    loaded, lazy = (mne.read_epochs("a-epo.fif", preload=each) for each in (True, False))
    assert key(forward, epochs=loaded, **given) == key(forward, epochs=lazy, **given)


@pytest.mark.parametrize("value", [object(), torch.ones(3), np.array([object()]), {1}, len])
def test_what_cannot_be_seen_whole_has_no_fingerprint(value):
    with pytest.raises(OpaqueError):
        fingerprint([1, {"value": value}])


def test_dropping_a_session_keeps_the_others(sessions, tmp_path):
    listed = list(sessions.values())
    whole = mm.fit_group(listed, 20, 45, folder=tmp_path, rng=0)
    before = stamps(tmp_path)
    rest = mm.fit_group(listed[1:], 20, 45, folder=tmp_path, rng=0)
    assert stamps(tmp_path) == before
    fresh = mm.fit_group(listed[2:], 20, 45, rng=0).evidence[0]
    np.testing.assert_equal(rest.evidence[1].numbers, fresh.numbers)
    np.testing.assert_equal(whole.evidence[2].numbers, fresh.numbers)


def test_every_warning_reaches_the_record_the_report_and_the_file(run, sessions, tmp_path):
    epochs, stim, v = sessions["sub/0"]
    epochs = epochs.copy()
    epochs.info["line_freq"] = 40

    def load():
        warnings.warn("the file was odd", RuntimeWarning, stacklevel=1)
        return epochs, stim, v

    for _ in ("fresh", "resumed"):
        with pytest.warns(RuntimeWarning) as caught:
            found = run(sessions | {"sub/0": load}, folder=tmp_path / "kept")
        assert [each.category for each in caught] == [mm.MerlinWarning, RuntimeWarning]
        found.save(tmp_path / "all.h5", overwrite=True)
        read = mm.read_study if isinstance(found, mm.Study) else mm.read_group
        page = "".join(read(tmp_path / "all.h5").report().html)
        assert page.count("the file was odd") == page.count("mains (line) noise") == 1


def test_a_full_disk_is_told_at_any_point_of_the_file(result, tmp_path):
    resource = pytest.importorskip("resource")
    result.save(tmp_path / "whole.h5")
    size, limits = (tmp_path / "whole.h5").stat().st_size, resource.getrlimit(resource.RLIMIT_FSIZE)
    for share in (0.05, 0.5, 0.99):
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * size), limits[1]))
        try:
            with pytest.raises(OSError, match="could not be written.*Free some space"):
                result.save(tmp_path / "part.h5")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.name for path in tmp_path.iterdir()] == ["whole.h5"]


def test_workers_that_die_open_files_and_relative_paths(sessions, tmp_path, monkeypatch):
    given = {}
    for number, (epochs, stim, v) in enumerate(sessions.values()):
        epochs.save(tmp_path / f"{number}-epo.fif")
        given[number] = lambda n=number, s=stim, v=v: (mne.read_epochs(f"{n}-epo.fif"), s, v)
    given[0] = mne.read_epochs(tmp_path / "0-epo.fif", preload=False), *sessions["sub/0"][1:]
    joblib.Parallel(2)(joblib.delayed(abs)(n) for n in range(2))  # these start in the old folder
    monkeypatch.chdir(tmp_path)
    expected = mm.fit_group(given, 20, 45, rng=0).to_data_frame()
    found = mm.fit_group(given, 20, 45, rng=0, n_jobs=2)
    pd.testing.assert_frame_equal(found.to_data_frame(), expected)
    with pytest.warns(mm.MerlinWarning, match="'fatal' failed.*worker died"):
        found = mm.fit_group({"fatal": partial(os._exit, 9)} | given, 20, 45, rng=0, n_jobs=2)
    pd.testing.assert_frame_equal(
        found.to_data_frame().drop("fatal").set_axis(expected.index), expected
    )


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


@pytest.fixture(scope="module")
def dask():
    """Start one local cluster for all tests, and give them its module."""
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.Client(n_workers=2, **local):
        yield distributed


def test_same_evidence_on_a_dask_cluster(dask, planted, evidence):
    epochs, truth = planted
    with joblib.parallel_config("dask"), dask.get_task_stream() as stream:
        found = mm.assess(epochs, truth.stim, truth.v, 20, 45, n_bootstrap=25, rng=0)
    assert stream.data
    np.testing.assert_equal(found.numbers, evidence.numbers)
    np.testing.assert_array_equal(found.bootstrap_patterns, evidence.bootstrap_patterns)


def test_studies_on_a_dask_cluster(dask, sessions, forward, tmp_path):
    calls = [partial(mm.fit_group, sessions), partial(mm.assess_group, sessions, forward)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        with joblib.parallel_config("dask"):
            remote = [call(20, 45, folder=tmp_path, rng=0) for call in calls]
    before = stamps(tmp_path)
    assert len(before) == 6
    for call, found in zip(calls, remote):
        pd.testing.assert_frame_equal(found.to_data_frame(), call(20, 45, rng=0).to_data_frame())
        call(20, 45, folder=tmp_path, rng=0)
    assert stamps(tmp_path) == before
