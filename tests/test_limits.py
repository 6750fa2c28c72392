"""What cannot fit in memory is refused by name, and what can is done."""

import subprocess
import sys

import mne
import numpy as np
import pytest
from conftest import require

import mne_merlin as mm

CAPPED = """
import resource, warnings
import mne, numpy as np, psutil, torch
import mne_merlin as mm

mne.set_log_level("error")
warnings.simplefilter("ignore")
rng, n = np.random.default_rng(0), 40_000
info = mne.create_info(["Cz", "Pz", "C3", "C4"], 32.0, "eeg")
epochs = mne.EpochsArray(rng.standard_normal((n, 4, 16)), info)
forward, stim, v = mm.template_forward(info, spacing="ico3"), rng.integers(2, size=n), np.eye(4)[0]
mm.assess(epochs[:40], stim[:40], v, 4, 14, n_bootstrap=0, runs=["a"] * 40)  # text loads Arrow
cap = psutil.Process().memory_info().data + 400 * 2**20
resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))


def labels(count):
    return [f"c{index % count}" for index in range(n)]


for call in (
    lambda: mm.fit_epochs(epochs, labels(190), v, 4, 14),
    lambda: mm.fit_epochs(epochs, stim, v, 4, 14, covariates=labels(900)),
    lambda: mm.assess(epochs, stim, v, 4, 14, runs=labels(900)),
    lambda: mm.assess(epochs, stim, v, 4, 14, n_bootstrap=5000),
    lambda: mm.beamformer_scan(epochs, stim, v, forward, 4, 14),
    lambda: mm.simulate_epochs(info, forward, 4, 14, n_trials=10**6),
    lambda: mm.fit_epochs(epochs, labels(20), v, 4, 14, covariates=labels(31), n_starts=1),
):
    try:
        call()
        print("done")
    except MemoryError as error:
        print(error)
"""


def test_under_a_memory_cap():
    require(sys.platform == "linux", "the cap needs Linux")
    *refused, done = subprocess.check_output([sys.executable, "-c", CAPPED], text=True).splitlines()
    culprits = ["categories", "covariates", "runs", "resamples", "dipoles", "simulation"]
    for message, culprit in zip(refused, culprits, strict=True):
        assert "needs about" in message
        assert culprit in message
    assert done == "done"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stim": [f"c{index % 201}" for index in range(2400)]}, "201 categories.* limit is 200"),
        ({"covariates": np.zeros((2400, 1001))}, "1,001 columns"),
        ({"runs": np.arange(2400)}, "runs must be at most 1,000"),
        ({"n_folds": 101}, "n_folds must be at most"),
        ({"n_bootstrap": 10**9}, "n_bootstrap must be at most"),
        ({"n_permutations": 10**12}, "n_permutations must be at most"),
        ({"n_starts": 10**9}, "n_starts must be at most"),
    ],
)
def test_limits_are_stated_before_the_data_are_read(changes, message, monkeypatch):
    epochs = mne.EpochsArray(np.zeros((2400, 4, 16)), mne.create_info(4, 32.0, "eeg"))
    monkeypatch.setattr("mne_merlin.inputs.recording.summarise", None)
    with pytest.raises(ValueError, match=message):
        mm.assess(
            epochs, v=np.eye(4)[0], fmin=4, fmax=14, **{"stim": np.arange(2400) % 2} | changes
        )
