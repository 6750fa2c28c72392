"""One tutorial, as the notebook that users download, in a real kernel and with two workers."""

import shutil
import subprocess
import sysconfig
from pathlib import Path

import nbformat
from nbclient import NotebookClient

TUTORIAL = Path(__file__).parents[1] / "tutorials" / "plot_5_who_leads.py"


def test_a_tutorial_runs_in_jupyter_with_two_workers(motor_path, tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_DATASETS_EEGBCI_PATH", str(motor_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    script = Path(shutil.copy(TUTORIAL, tmp_path))
    convert = Path(sysconfig.get_path("scripts"), "sphinx_gallery_py2jupyter")
    subprocess.run([convert, script], check=True)
    notebook = nbformat.read(script.with_suffix(".ipynb"), 4)
    assert any("n_jobs=2" in cell.source for cell in notebook.cells if cell.cell_type == "code")
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    nbformat.write(notebook, tmp_path / "executed.ipynb")  # to be looked at

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("image/png" in each for each in shown) == 5
    inhibition, _, chain, common = (each["text/html"] for each in shown if "text/html" in each)
    assert "falls as the cause rises" in inhibition
    assert ": SUPPORTED" in chain
    assert "the cause leads by 20 ms" in chain
    assert ": SUPPORTED" not in common
