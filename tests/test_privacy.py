"""What identifies a participant is in nothing that users share."""

import pickle
from datetime import UTC, date, datetime

import mne
import pytest

import mne_merlin as mm

SECRETS = ("Quackenbush", "1987", "闭眼")


@pytest.fixture
def personal(plant, truth):
    """Return a function that makes a session with details in every place that takes them."""

    def session(seed):
        epochs, own = plant(seed, duration=1, positions=truth.positions)
        info = epochs.info.set_meas_date(datetime(1900 + 90 * seed, 3, 4, tzinfo=UTC))
        info["subject_info"] = {"last_name": SECRETS[0], "birthday": date(1987, 6, 23)}
        info["experimenter"], info["description"] = SECRETS[0], SECRETS[2]
        info["device_info"], info["temp"] = {"type": SECRETS[0]}, SECRETS[0]
        max_info = {key: {} for key in ("sss_info", "max_st", "sss_cal", "sss_ctc")}
        info["proc_history"].append({"experimenter": SECRETS[0], "max_info": max_info})
        return epochs, own.stim, own.v

    return session


def holds_details(content):
    return any(secret.encode() in content for secret in (SECRETS[0], "1987-06", SECRETS[2]))


def test_files_reports_and_folders_hold_no_details(personal, forward, tmp_path):
    sessions = [personal(seed) for seed in range(3)]
    group = mm.fit_group(sessions[:1], 20, 45, folder=tmp_path, n_folds=0)
    study = mm.assess_group(sessions, forward, 20, 45, folder=tmp_path)
    for name, record in {"result": group.results[0], "group": group, "study": study}.items():
        record.save(tmp_path / f"{name}.h5")
        assert not holds_details(pickle.dumps(record))
    assert not holds_details("".join(group.results[0].report().html).encode())
    assert [file for file in tmp_path.iterdir() if holds_details(file.read_bytes())] == []
    kept = mm.read_result(tmp_path / "result.h5").info
    assert (kept["subject_info"], kept["meas_date"], kept["description"]) == (None, None, None)
    assert holds_details(pickle.dumps(sessions[0][0].info))  # the user's own is left alone


def test_a_pickled_estimator_holds_none_and_still_works(personal, forward, truth):
    epochs, stim, _ = personal(0)
    head = forward.copy()
    head["info"] = mne.Info({**head["info"], "meas_file": f"{SECRETS[0]}_raw.fif"})
    region = mm.CauseRegion(head, truth.positions["cause"])
    model = mm.MERLiN(region, 20, 45, info=epochs.info, forward=head).fit(epochs.get_data(), stim)
    assert not holds_details(content := pickle.dumps(model))
    again = pickle.loads(content).fit(epochs.get_data(), stim)
    assert again.transform(epochs) == pytest.approx(model.transform(epochs))
    assert model.info["subject_info"]["last_name"] == SECRETS[0]
