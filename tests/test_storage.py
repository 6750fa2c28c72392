"""Saving and reading."""

import dataclasses
from pathlib import Path

import h5io
import h5py
import mne
import numpy as np
import pytest

import mne_merlin as mm

FIXTURES = Path(__file__).parent / "fixtures"


def assert_equal(first, second):
    for field in dataclasses.fields(first):
        ours, theirs = getattr(first, field.name), getattr(second, field.name)
        if isinstance(ours, mm.Result):
            assert_equal(ours, theirs)
        elif isinstance(ours, mne.Info):
            assert (ours.ch_names, len(ours["projs"])) == (theirs.ch_names, len(theirs["projs"]))
        else:
            np.testing.assert_equal(ours, theirs)


@pytest.fixture
def saved(result, tmp_path):
    result.save(tmp_path / "a-merlin.h5")
    return tmp_path / "a-merlin.h5"


def test_round_trips(result, saved, evidence, forward, tmp_path):
    read = mm.read_result(saved)
    assert_equal(read, result)
    np.testing.assert_allclose(
        read.to_source(forward).data, result.to_source(forward).data, atol=1e-5
    )
    evidence.save(tmp_path / "e.h5")
    assert_equal(mm.read_evidence(tmp_path / "e.h5"), evidence)
    assert mm.read_evidence(tmp_path / "e.h5").methods() == evidence.methods()
    basic = mm.fit(*mm.simulation.paper_data(rng=0)[:3], rng=0)
    basic.save(str(tmp_path / "b.h5"))
    assert_equal(mm.read_result(tmp_path / "b.h5"), basic)


@pytest.mark.parametrize("name", ["a name of over fifteen characters", "Öhr", "电极 α", "a:b"])
def test_unusual_channel_names(epochs, truth, tmp_path, name):
    info = mne.create_info([name, *epochs.ch_names[1:]], 128.0, "eeg")
    found = mm.fit_epochs(mne.EpochsArray(epochs.get_data(), info), truth.stim, truth.v, 20, 45)
    found.save(tmp_path / "a.h5")
    assert_equal(mm.read_result(tmp_path / "a.h5"), found)


def test_evidence_with_too_few_trials_round_trips(epochs, truth, tmp_path):
    with pytest.warns(mm.MerlinWarning, match="converge"):
        few = mm.assess(epochs[:14], "stim", truth.v, 20, 45, n_bootstrap=0, max_iter=1)
    few.save(tmp_path / "e.h5")
    assert_equal(mm.read_evidence(tmp_path / "e.h5"), few)
    assert "too few" in few.methods()
    assert len(few.report()) > 3


def test_version_1_files_open():
    result = mm.read_result(FIXTURES / "result-v1.h5")
    evidence = mm.read_evidence(FIXTURES / "evidence-v1.h5")
    assert_equal(evidence.result, result)
    assert result.info.ch_names == result.ch_names
    assert np.corrcoef(result.cause, result.effect)[0, 1] == pytest.approx(
        result.correlations["cause_effect"]
    )
    assert evidence.supported
    head = mm.template_forward(result.info, spacing="ico3")
    assert result.covariance is None
    papers_map = result.to_source(head, noise_cov="identity")
    np.testing.assert_array_equal(result.to_source(head).data, papers_map.data)
    assert "Stouffer" in evidence.methods()
    assert evidence.correlations["cause_effect"] == evidence.numbers["cause_effect"]["estimate"]
    assert evidence.pattern_intervals().shape == (16, 3)
    assert len(evidence.report(head)) > 5


def test_version_1_files_can_be_saved_again(tmp_path):
    evidence = mm.read_evidence(FIXTURES / "evidence-v1.h5")
    evidence.save(tmp_path / "e.h5")
    assert_equal(mm.read_evidence(tmp_path / "e.h5"), evidence)


def test_overwrite_is_explicit_and_atomic(result, saved, monkeypatch):
    before = saved.read_bytes()
    with pytest.raises(FileExistsError, match="overwrite=True"):
        result.save(saved)

    def full_disk(path, *args, **kwargs):
        Path(path).write_bytes(b"half")
        raise OSError("No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(h5io, "write_hdf5", full_disk)
        with pytest.raises(OSError, match="No space"):
            result.save(saved, overwrite=True)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
    dataclasses.replace(result, value=7.0).save(saved, overwrite=True)
    assert mm.read_result(saved).value == 7


def test_damaged_files(result, saved):
    content = saved.read_bytes()
    at = content.index(result.pattern.tobytes())
    for broken in (b"", b"text", content[:-2000], content[:at] + bytes(8) + content[at + 8 :]):
        saved.write_bytes(broken)
        with pytest.raises(ValueError, match="damaged"):
            mm.read_result(saved)


def test_foreign_newer_and_missing_files(saved, tmp_path):
    with pytest.raises(ValueError, match="read_result"):
        mm.read_evidence(saved)
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ValueError, match="version 99, newer"):
        mm.read_result(saved)
    h5io.write_hdf5(tmp_path / "other.h5", {"a": 1})
    with pytest.raises(ValueError, match="not one that mne-merlin saved"):
        mm.read_result(tmp_path / "other.h5")
    with pytest.raises(FileNotFoundError, match="nothing.h5"):
        mm.read_result(tmp_path / "nothing.h5")
