"""The child process of the streaming benchmark: fit from disk under a cap on all its memory."""

import resource
import sys
from pathlib import Path

import mne
import numpy as np

import mne_merlin as mm

if __name__ == "__main__":
    folder, cap = Path(sys.argv[1]), int(sys.argv[2])
    resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
    given = np.load(folder / "given.npz")
    epochs = mne.read_epochs(folder / "long-epo.fif", preload=False, verbose="error")
    result = mm.fit_epochs(epochs, given["stim"], given["v"], 55, 85, verbose="error")
    np.testing.assert_allclose(result.effect, given["effect"], atol=1e-4)
