"""No call changes what the user passed in, in one thread or in many."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import joblib
import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import mne_merlin as mm

pytestmark = pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
QUICK = {"n_bootstrap": 2, "n_folds": 2, "rng": 0}
SPELLINGS = ["{}/A2", "EEG {}-REF", "{}..", "{}:A2"]


def users_things(planted, spelling, applied):
    """Return everything that a user might pass, with names that FIF would mangle."""
    info = mne.create_info([spelling.format(name) for name in planted[0].ch_names], 128.0, "eeg")
    table = pd.DataFrame({"cue": np.where(planted[1].stim[:30] > 0, " go", "stop ")})
    epochs = mne.EpochsArray(planted[0].get_data()[:30, :, :128], info, metadata=table)
    epochs.set_eeg_reference(projection=True)
    if applied:
        epochs.apply_proj()
    forward = mm.template_forward(info, spacing="ico3")
    return SimpleNamespace(
        epochs=epochs,
        raw=mne.io.RawArray(np.hstack(list(epochs.get_data())), epochs.info),
        evoked=epochs.average(),
        stim=table["cue"],
        v=planted[1].v.copy(),
        runs=["a", "b "] * 15,
        covariates=np.random.default_rng(0).normal(size=(30, 1)),
        forward=forward,
        where=planted[1].positions["cause"].copy(),
        noise=mne.make_ad_hoc_cov(info),
    )


def every_call(user, folder):
    """Make each public call, and each on what those return. Yield its name afterwards."""
    given = user.epochs, user.stim, user.v
    v = mm.make_cause_filter(user.epochs, user.forward, user.where, 20, 45)
    yield "make_cause_filter"
    options = {"runs": user.runs, "covariates": user.covariates, "forward": user.forward}
    evidence = mm.assess(*given, 20, 45, **options, **QUICK)
    yield "assess"
    result, group = evidence.result, mm.fit_group([given], 20, 45)
    yield "fit_group"
    model = mm.MERLiN(user.v, 20, 45, info=user.epochs.info)
    calls = {
        "save": lambda: [each.save(folder / "a.h5", overwrite=True) for each in (result, evidence)],
        "estimator": lambda: model.fit_transform(user.epochs.get_data(copy=False), user.stim),
        "estimator's save": lambda: model.results_[0].save(folder / "a.h5", overwrite=True),
        "fit_effects": lambda: mm.fit_effects(user.epochs, "cue", v, 20, 45),
        "fit": lambda: mm.fit(
            user.epochs.get_data(copy=False)[:, :3, 0], user.stim, user.v[:3], n_starts=1
        ),
        "apply": lambda: [result.apply(each) for each in (user.epochs, user.raw, user.evoked)],
        "log_bandpower": lambda: result.log_bandpower(user.epochs),
        "to_source": lambda: result.to_source(user.forward, noise_cov=user.noise),
        "locate": lambda: result.locate(user.forward),
        "report": lambda: evidence.report(user.forward),
        "stability": lambda: (
            evidence.source_stability(user.forward),
            evidence.pattern_intervals(),
        ),
        "group": lambda: (group.to_source(user.forward), group.to_data_frame(), group.test()),
        "scan": lambda: mm.beamformer_scan(*given, user.forward, 20, 45),
        "electrodes": lambda: mm.fit_electrodes(user.epochs.info).plot(),
        "template": lambda: mm.template_forward(user.epochs.info, spacing="ico3"),
        "simulate": lambda: mm.simulate_epochs(user.epochs, user.forward, 20, 45, n_trials=10),
        "link": lambda: mm.simulation.link_sources(user.epochs, 20, 45, rng=0),
    }
    for name, call in calls.items():
        call()
        yield name


@settings(max_examples=2)
@given(spelling=st.sampled_from(SPELLINGS), applied=st.booleans())
@example(spelling="{}/A2", applied=False)
def test_no_public_call_changes_the_users_arguments(planted, tmp_path_factory, spelling, applied):
    user = users_things(planted, spelling, applied)
    before = {name: joblib.hash(thing) for name, thing in vars(user).items()}
    for call in every_call(user, tmp_path_factory.mktemp("saved")):
        assert {name: joblib.hash(thing) for name, thing in vars(user).items()} == before, call
    plt.close("all")


def test_results_share_nothing_with_the_arguments(epochs, truth):
    v, before = truth.v.copy(), joblib.hash(epochs)
    result = mm.fit_epochs(epochs, truth.stim, v, 20, 45)
    mne.rename_channels(result.info, lambda name: name + "!")
    for values in (result.cause_filter, result.selection, result.info["chs"][0]["loc"]):
        values[:] = 0
    assert joblib.hash(epochs) == before
    np.testing.assert_array_equal(v, truth.v)


@pytest.mark.parametrize("loaded", [True, False])
def test_threads_share_one_epochs_object(epochs, truth, tmp_path, monkeypatch, loaded):
    epochs = epochs[:20].crop(0, 1)
    if not loaded:
        epochs.save(tmp_path / "a-epo.fif")
        epochs = mne.read_epochs(tmp_path / "a-epo.fif", preload=False)

    def fit(fmin):
        return mm.fit_epochs(epochs, "stim", truth.v, fmin, 45, rank=4, n_starts=1).effect

    bands = [10, 15, 20, 25] * 3
    expected = [fit(fmin) for fmin in bands[:4]]
    setter, count = mne.Info.__setitem__, itertools.count()

    def slowly(info, key, value):  # widens the window in which MNE has an info unlocked
        if key == "ch_names" and next(count) % 3 == 0:
            time.sleep(0.001)
        setter(info, key, value)

    monkeypatch.setattr(mne.Info, "__setitem__", slowly)
    with mne.use_log_level("critical"), ThreadPoolExecutor(4) as pool:
        found = list(pool.map(fit, bands))
        assert mne.utils.logger.level == 50
    np.testing.assert_allclose(found, expected * 3)


def test_threads_leave_the_log_level(epochs, truth):
    session = epochs[:30], "stim", truth.v

    def late():
        time.sleep(1)
        return session

    with mne.use_log_level("critical"), joblib.parallel_config("threading"):
        mm.fit_group([session, late], 20, 45, n_jobs=2)
        assert mne.utils.logger.level == 50
