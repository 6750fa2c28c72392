"""The package as a user meets it: imports, the README, the data and memory."""

import hashlib
import re
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import mne
import numpy as np
import pytest

import mne_merlin as mm
from mne_merlin.__main__ import main


def test_import_is_light():
    code = (
        "import sys, mne_merlin as mm; [getattr(mm, n) for n in mm.__all__ if n != 'Candidate'];"
        "print(*{'torch', 'nilearn', 'pymanopt', 'PySide6', 'qtpy', 'pyvista'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_an_analysis_imports_neither_figures_nor_slow_statistics():
    code = (
        "import sys, mne; mne.BaseEpochs, mne.Forward, mne.Covariance;"  # MNE 1.11 loads some
        "slow = {'matplotlib', 'scipy.stats', 'scipy.signal', 'sklearn'} - set(sys.modules);"
        "import mne_merlin as mm; mm.assess, mm.assess_group, mm.mediate_table;"
        "print(*slow & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_readme_example(tmp_path, monkeypatch):
    readme = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
    example, with_lcmv = re.findall(r"```python\n(.*?)```", readme, re.DOTALL)
    assert len(example.strip().splitlines()) <= 10
    monkeypatch.chdir(tmp_path)
    exec(example, scope := {})
    assert scope["evidence"].supported
    assert scope["truth"].similarity(scope["result"].pattern) > 0.95
    exec(with_lcmv, scope)
    assert scope["evidence"].supported
    assert scope["truth"].similarity(scope["evidence"].result.pattern) > 0.95


def test_demo_does_not_replace_a_users_file(tmp_path, capsys):
    (tmp_path / "mine.html").write_text("mine")
    with pytest.raises(SystemExit):
        main(["demo", "--output", str(tmp_path / "mine.html")])
    assert "--overwrite" in capsys.readouterr().err
    main(["demo", "--output", str(tmp_path / "mine.html"), "--overwrite"])
    assert "effect: SUPPORTED" in capsys.readouterr().out
    assert "Brain map" in (tmp_path / "mine.html").read_text("utf-8")


def test_manifest_matches_the_data(motor_path):
    manifest = mm.datasets.read_manifest()
    files = [
        f for name in ("eegbci", "eegmat", "retina_lgn", "pain") for f in manifest[name]["files"]
    ]
    listed = {Path(each["path"]).name: each["sha256"] for each in files}
    found = {
        path.name: hashlib.sha256(path.read_bytes()).hexdigest()
        for path in motor_path.rglob("*")
        if path.suffix in (".edf", ".mat", ".csv")
    }
    assert listed == found


def test_loader_refuses_damaged_and_unlisted_files(motor_path, tmp_path):
    original = mm.datasets.fetch_motor(7, [3], path=motor_path)[0]
    copy = tmp_path / original.relative_to(motor_path)
    copy.parent.mkdir(parents=True)
    shutil.copyfile(original, copy)
    with copy.open("ab") as file:
        file.write(b"!")
    with pytest.raises(ValueError, match="checksum"):
        mm.datasets.fetch_motor(7, [3], path=tmp_path)
    with pytest.raises(ValueError, match="no runs"):
        mm.datasets.fetch_motor(2, path=tmp_path)


@pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
@pytest.mark.parametrize("preload", [True, False])
def test_extra_memory_is_under_half_the_input(tmp_path, result, preload):
    rng = np.random.default_rng(0)
    data = rng.standard_normal((100, 33, 15001))
    epochs = mne.EpochsArray(data, mne.create_info(33, 250.0, "eeg"))
    if not preload:
        epochs.save(tmp_path / "a-epo.fif")
        epochs = mne.read_epochs(tmp_path / "a-epo.fif", preload=False)
    tracemalloc.start()
    mm.fit_epochs(epochs, np.arange(100) % 2, rng.standard_normal(33), 55, 85)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.nbytes / 2
    assert epochs.preload == preload
