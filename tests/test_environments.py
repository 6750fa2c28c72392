"""Ordinary desktops, clusters and files."""

import os
import subprocess
import sys
import textwrap
import threading
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path

import h5py
import mne
import nibabel
import numpy as np
import pytest
import scipy.sparse
from sklearn.pipeline import make_pipeline

import mne_merlin as mm
from mne_merlin.head import geometry, source_space
from mne_merlin.head.source_space import rows_in
from mne_merlin.inputs import memory
from mne_merlin.inputs import memory as cgroups
from mne_merlin.session.fingerprint import fingerprint
from mne_merlin.utils.files import sealed


def run(code, **environment):
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_qt_that_cannot_start_is_an_error(result, forward, monkeypatch):
    pytest.importorskip("pyvistaqt")
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setenv("QT_QPA_PLATFORM", "absent")
    monkeypatch.delitem(sys.modules, "qtpy.QtWidgets", raising=False)  # as if no window were open
    with pytest.raises(RuntimeError, match="cannot start.*libxcb-cursor0.*plot_source"):
        mm.plot_brain(result.to_source(forward))


@pytest.mark.parametrize("subject", ["fsaverage5", "someone"])
def test_a_cropped_atlas_is_placed_by_its_own_geometry(forward, truth, tmp_path, subject):
    head, centre = forward.copy(), 1000 * source_space.to_mri(truth.positions["cause"], forward)
    head["src"][0]["subject_his_id"] = subject
    to_mri = np.array([[-4, 0, 0, 128], [0, 0, 4, -128], [0, -4, 0, 128], [0, 0, 0, 1]], float)
    voxels = np.moveaxis(np.indices((64, 64, 64)), 0, -1)
    inside = np.linalg.norm(nibabel.affines.apply_affine(to_mri, voxels) - centre, axis=-1) < 15
    to_scanner = to_mri.copy()
    to_scanner[:3, 3] += np.array([8, -24, 32]) * (subject == "someone")
    whole = nibabel.MGHImage(np.int32(17 * inside), to_scanner)
    cropped = whole.slicer[tuple(slice(at.min() - 1, at.max() + 2) for at in np.nonzero(inside))]
    cropped.to_filename(path := tmp_path / "subfields.mgz")
    if subject == "someone":
        with pytest.raises(ValueError, match="field of view of its own"):
            rows_in(head, (path, 17))
        whole.to_filename(tmp_path / "orig.mgz")
    rows = rows_in(head, (path, 17))
    np.testing.assert_array_equal(rows, rows_in(head, (whole, 17)))
    assert np.linalg.norm(head["source_rr"][rows] - truth.positions["cause"], axis=1).max() < 0.02


def test_sensors_that_cannot_be_modelled_lose_their_checks_with_a_warning(epochs, truth):
    for channel in epochs.info["chs"]:
        channel["loc"][0] *= -1
    assert geometry.of_sensors(epochs.info) is None
    with pytest.warns(mm.MerlinWarning, match="not recognised.*min_distance.*mirror image"):
        assert mm.fit_epochs(epochs, "stim", truth.v, 20, 45).params["min_distance"] == 0


def test_a_file_that_another_program_has_locked_is_read(result, tmp_path, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    result.save(path := tmp_path / "a.h5")
    with path.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        np.testing.assert_array_equal(mm.read_result(path).pattern, result.pattern)


@pytest.mark.parametrize("title", ["os.system", "pd_dataframe", None])
def test_a_file_with_a_class_or_a_pandas_node_is_refused(result, tmp_path, monkeypatch, title):
    result.save(path := tmp_path / "a.h5")
    with h5py.File(path, "r+") as file:
        node = file["mne_merlin"].create_group("key_extra")
        node.attrs.update({"TITLE": title} if title else {"pandas_type": "frame"})
    path.write_bytes(sealed(path.read_bytes()))
    monkeypatch.setattr("h5io.read_hdf5", lambda *_, **__: pytest.fail("h5io saw the file."))
    with pytest.raises(ValueError, match="more than arrays"):
        mm.read_result(path)


def test_a_new_file_is_not_made_in_a_private_folder(result, tmp_path, monkeypatch):
    """On Windows, it would keep that folder's access."""
    modes, replace = [], os.replace
    monkeypatch.setattr(
        "os.replace", lambda a, b: (modes.append(a.parent.stat().st_mode), replace(a, b))
    )
    result.save(tmp_path / "a.h5")
    (tmp_path / "ordinary").mkdir()
    assert modes == [(tmp_path / "ordinary").stat().st_mode]


ENTRIES = {
    "proc_history": [{"max_info": {"sss_ctc": {"decoupler": scipy.sparse.csc_array(np.eye(3))}}}],
    "comps": [{"data": {"data": np.eye(2, dtype="f4"), "row_names": np.array(["a", "b"])}}],
    "hpi_meas": [{"hpi_coils": [{"coil_freq": 83.0, "epoch": np.zeros((2, 2))}], "sfreq": np.inf}],
    "subject_info": {"birthday": date(2000, 1, 1), "hand": mne.io.constants.FIFF.FIFFV_EEG_CH},
    "helium_info": {"meas_date": datetime(2000, 1, 1, tzinfo=UTC)},
    "dev_head_t": mne.transforms.Transform("meg", "head"),
    "working_dir": Path("somewhere"),
    "events": [{"channels": np.array([1, None]), "list": b"bytes"}],
}


def test_all_that_an_info_can_hold_has_a_fingerprint(info):
    assert len({fingerprint({key: value}) for key, value in ENTRIES.items()}) == len(ENTRIES)
    eye = np.eye(3)
    assert fingerprint(scipy.sparse.csc_array(eye)) == fingerprint(scipy.sparse.coo_matrix(eye))
    assert fingerprint(scipy.sparse.csc_array(eye)) != fingerprint(
        scipy.sparse.csc_array(eye[::-1])
    )
    own = info.copy()
    own["temp"] = threading.Lock()
    assert fingerprint(own) == fingerprint(info)
    assert fingerprint(mne.channels.read_meg_canonical_info("ctf275")) != fingerprint(info)


def test_a_maxfiltered_session_is_kept(epochs, truth, tmp_path):
    cross_talk = {"decoupler": scipy.sparse.csc_array(np.eye(306, dtype="f4")), "creator": "x"}
    max_info = {"sss_info": {}, "max_st": {}, "sss_cal": {}, "sss_ctc": cross_talk}
    epochs.info["proc_history"].append({"creator": "x", "max_info": max_info})
    mm.fit_group([(epochs, "stim", truth.v)], 20, 45, folder=tmp_path, n_folds=0)
    assert len(list(tmp_path.glob("*.h5"))) == 1


def holding(_, session):
    return session


def test_a_session_that_cannot_be_sent_runs_at_home(planted, plant):
    epochs, truth = plant(1, duration=1)
    sessions = {
        "a lock in its loader": partial(
            holding, threading.Lock(), (planted[0], "stim", planted[1].v)
        ),
        "plain": (epochs, "stim", truth.v),
    }
    group = mm.fit_group(sessions, 20, 45, n_jobs=2, n_folds=0, rng=0)
    assert list(group.evidence) == list(sessions)


@pytest.mark.parametrize(
    ("line", "folder", "limit", "used"),
    [
        ("0::/slurm/job_7/step_0", ".", "memory.max", "anon"),
        ("4:cpu,memory:/slurm/job_7/step_0", "memory", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_a_jobs_memory_limit_counts(tmp_path, monkeypatch, line, folder, limit, used):
    job = tmp_path / folder / "slurm" / "job_7"
    (job / "step_0").mkdir(parents=True)
    (job / "step_0" / limit).write_text("max\n")
    (job / limit).write_text("5000000\n")
    (job / "memory.stat").write_text(f"file 3000000\n{used} 1000000\n")
    (tmp_path / "cgroup").write_text(f"1:pids:/\n{line}\n")
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(cgroups, "_MOUNT", tmp_path)
    assert memory.available_bytes() == 4_000_000


def test_other_code_is_left_alone(tmp_path):
    for name in ("tensorflow", "jax"):
        (tmp_path / f"{name}.py").write_text(f"print('{name} was loaded')\nraise ImportError")
    code = """
        import os, pickle, sys, scipy.special, mne_merlin as mm
        pickle.dumps(scipy.special.expit)
        print("torch" in sys.modules)
        mm.fit(*mm.simulation.paper_data(rng=0)[:3], n_starts=1, verbose="error")
        print("TF_CPP_MIN_LOG_LEVEL" in os.environ)
        import pymanopt
    """
    printed = run(code, PYTHONPATH=str(tmp_path)).splitlines()
    assert printed == ["False", "False", "jax was loaded", "tensorflow was loaded"]


def test_warnings_point_at_the_users_line(info, epochs, truth):
    wider = mne.create_info([*info.ch_names, "X1"], 128.0, "eeg")
    wider.set_montage("biosemi32", on_missing="ignore")
    unrelated = np.random.default_rng(1).permutation(truth.stim)
    with pytest.warns(mm.MerlinWarning) as caught:
        mm.template_forward(wider, spacing="ico3")
        make_pipeline(mm.MERLiN(truth.v, 20, 45), "passthrough").fit(epochs, unrelated)
    assert len(caught) > 1
    assert {each.filename for each in caught} == {__file__}
