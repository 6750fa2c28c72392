"""Saving and reading."""

import dataclasses
import errno
from datetime import UTC, datetime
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
        if dataclasses.is_dataclass(ours):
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

    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full_disk)
        with pytest.raises(OSError, match="a-merlin.h5 could not be written: No space.*Free some"):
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


def test_foreign_newer_and_missing_files(result, saved, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="read_result"):
        mm.read_evidence(saved)
    with monkeypatch.context() as patch:
        patch.setattr("mne_merlin.records.files.FORMAT_VERSION", 99)
        result.save(saved, overwrite=True)
    with pytest.raises(ValueError, match="version 99, newer"):
        mm.read_result(saved)
    h5io.write_hdf5(tmp_path / "other.h5", {"a": 1})
    with pytest.raises(ValueError, match="not one that mne-merlin saved"):
        mm.read_result(tmp_path / "other.h5")
    with pytest.raises(FileNotFoundError, match="nothing.h5"):
        mm.read_result(tmp_path / "nothing.h5")


def test_version_2_files_open():
    evidence = mm.read_evidence(FIXTURES / "evidence-v2.h5")
    result = evidence.result
    assert evidence.supported
    assert "unmeasured mediator" in evidence.methods()
    np.testing.assert_allclose(result.covariance @ result.filter, result.pattern)
    assert result.info["meas_date"] == datetime(1900, 1, 1, tzinfo=UTC)
    assert result.info["experimenter"] == "实验室"


def test_explorations_groups_and_studies_of_version_2_open():
    found = mm.read_exploration(FIXTURES / "exploration-v2.h5")
    assert list(found.to_data_frame().supported) == [False, True]
    assert found.best.result.params["fmin"] == 20
    group = mm.read_group(FIXTURES / "group-v2.h5")
    assert (list(group.evidence), list(group.failures)) == ([("a", 1)], ["lost"])
    assert "Fisher" in group.methods()
    study = mm.read_study(FIXTURES / "study-v2.h5")
    assert study.supported
    assert study.tests().estimate["stim_cause"] == pytest.approx(
        study.to_data_frame().stim_cause.mean(), abs=1e-3
    )
    assert "6 participants" in study.methods()
    assert study.plot().axes


def test_older_files_keep_their_verdict_and_say_what_they_lack():
    evidence = mm.read_evidence(FIXTURES / "evidence-v2.h5")
    study = mm.read_study(FIXTURES / "study-v2.h5")
    for old in (evidence, study):
        assert old.supported
        assert old.timing is None
        assert "median separated source" not in old.methods()
        assert len(old.report()) > 3
        with pytest.raises(ValueError, match="again"):
            old.plot_breadth()


def test_version_3_files_open():
    evidence = mm.read_evidence(FIXTURES / "evidence-v3.h5")
    study = mm.read_study(FIXTURES / "study-v3.h5")
    for record, responses in ((evidence, evidence.responses), (study, study.responses[0])):
        assert record.supported
        assert "median separated source" in record.methods()
        assert min(responses[:2]) > 2 * np.median(responses[2:])
        assert record.plot_breadth().axes


def test_version_4_files_open():
    evidence = mm.read_evidence(FIXTURES / "evidence-v4.h5")
    assert evidence.checklist.items[-1].state == "skipped"
    assert "the source in a given region" in evidence.methods()
    assert "allowed_for" in evidence.params
    assert "allowed_for" not in mm.read_evidence(FIXTURES / "evidence-v3.h5").params
    assert "forward selection" in mm.read_study(FIXTURES / "study-v4.h5").methods()


def test_version_5_files_open():
    evidence = mm.read_evidence(FIXTURES / "evidence-v5.h5")
    study = mm.read_study(FIXTURES / "study-v5.h5")
    assert evidence.sources().kind.iloc[0] == "brain"
    assert study.patterns().shape == (12, 16)
    assert len(study.test_map("stimulus").clusters)
    behaviour = mm.read_mediation(FIXTURES / "mediation-v5.h5")
    for sizes, n_trials in (evidence.mediation, 60), (behaviour, 60), (study.mediation, 240):
        assert len(sizes.trials()) == n_trials
        assert sizes.contrast("a", "b").indirect.p > 0.05


def test_version_6_files_open():
    evidence = mm.read_evidence(FIXTURES / "evidence-v6.h5")
    study = mm.read_study(FIXTURES / "study-v6.h5")
    assert set(evidence.conditions) == {"down", "up"}
    assert evidence.places["effect"][:3] == list(evidence.sources().iloc[0][["x", "y", "z"]])
    assert len(study.causes()) == len(study.infos) == 3
    for record in evidence, evidence.mediation, study:
        assert "mne-merlin 0.6.0" in record.paragraph
        assert record.methods() == record.paragraph


def test_no_flipped_byte_reaches_hdf5(saved, monkeypatch):
    with h5py.File(saved, "r") as file:  # it is ordinary HDF5
        assert file.attrs["format_version"] == 6
    content = saved.read_bytes()
    monkeypatch.setattr(h5py, "File", lambda *args, **kwargs: pytest.fail("HDF5 was opened"))
    for at in [*range(0, 600, 7), *np.random.default_rng(0).integers(len(content), size=200)]:
        saved.write_bytes(content[:at] + bytes([content[at] ^ 0x10]) + content[at + 1 :])
        with pytest.raises(ValueError, match="damaged"):
            mm.read_result(saved)


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_overwriting_keeps_permissions(result, saved, mode):
    saved.chmod(mode)
    result.save(saved, overwrite=True)
    assert saved.stat().st_mode & 0o777 == mode
