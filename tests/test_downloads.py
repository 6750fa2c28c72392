"""`make data`, against a server on this machine."""

import hashlib
import shlex
import shutil
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import mne
import pytest
from conftest import ROOT, require

import mne_merlin as mm
from mne_merlin.__main__ import main

NAMES = "eegbci", "eegmat", "retina_lgn", "pain"


@pytest.fixture
def served(tmp_path, monkeypatch):
    """Serve a stand-in for two files of each data set, and return the server's folder."""
    root, manifest = tmp_path / "server", mm.datasets.read_manifest()
    server = ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=root)
    )
    for name in NAMES:
        manifest[name]["source"] = f"http://127.0.0.1:{server.server_port}/{name}/"
        del manifest[name]["files"][2:]
        for entry in manifest[name]["files"]:
            file = root / name / entry["path"]
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(file.name)
            entry["sha256"] = hashlib.sha256(file.read_bytes()).hexdigest()
    monkeypatch.setattr(mm.datasets, "read_manifest", lambda: manifest)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield root
    server.shutdown()
    server.server_close()


def contents(folder):
    return {file.name: file.read_text() for file in folder.rglob("*") if file.is_file()}


def test_every_file_arrives_where_its_loader_looks(served, tmp_path, capsys):
    folder = tmp_path / "data"
    main(["data", "--path", str(folder)])
    assert "All 7 files" in capsys.readouterr().out
    assert contents(folder) == contents(served)
    served.rename(tmp_path / "gone")
    assert mm.datasets.fetch_rest(0, path=folder).read_text() == "Subject00_1.edf"
    assert mm.datasets.fetch_motor(1, [3], path=folder)[0].read_text() == "S001R03.edf"


@pytest.mark.parametrize("fault", ["missing", "changed"])
def test_a_failed_download_keeps_the_rest_and_resumes(served, tmp_path, fault):
    command, file = (
        ["data", "--path", str(tmp_path / "data")],
        next((served / "eegbci").rglob("*.edf")),
    )
    file.unlink() if fault == "missing" else file.write_text("other")
    with pytest.raises(SystemExit, match=rf"(?s){file.name}.*again to resume"):
        main(command)
    assert contents(tmp_path / "data").keys() == contents(served).keys() - {file.name}
    file.write_text(file.name)
    main(command)
    assert contents(tmp_path / "data") == contents(served)


def test_the_motor_data_lie_where_mne_keeps_them(motor_path):
    theirs = mne.datasets.eegbci.load_data(7, [3], path=motor_path, update_path=False)
    assert mm.datasets.fetch_motor(7, [3], path=motor_path)[0].samefile(theirs[0])


def test_make_data_works_in_a_folder_with_a_space(tmp_path):
    require(shutil.which("make"), "make is absent")
    (clone := tmp_path / "my study" / "clone").mkdir(parents=True)
    for name in "Makefile", "pyproject.toml":
        shutil.copy(ROOT / name, clone)
    plan = subprocess.check_output(
        ["make", "-n", "--no-print-directory", "data"], cwd=clone, text=True
    )
    assert shlex.split(plan.splitlines()[-1])[-2:] == ["--path", str(clone / "data")]
