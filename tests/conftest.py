import gc
import os
from pathlib import Path

import matplotlib
import mne
import numpy as np
import pytest
from hypothesis import settings

import mne_merlin as mm
from mne_merlin.viz.brain import why_no_window

gc.set_threshold(100_000)  # each collection walks all that torch, MNE and pandas have imported
matplotlib.use("agg")
mne.set_log_level("warning")
settings.register_profile("quick", max_examples=12, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
DATA = SHARED / "data" if (SHARED / "data").exists() else ROOT / "data"


def require(condition, reason):
    """Skip for want of something, but never in CI."""
    if not condition:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def shared(name):
    require((SHARED / name).exists(), f"../shared/{name} is absent")
    return SHARED / name


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def display():
    problem = why_no_window()
    require(problem is None, problem)


@pytest.fixture(scope="session")
def reference():
    return dict(np.load(shared("reference/authors_values.npz")))


@pytest.fixture(scope="session")
def authors_andi():
    return shared("reference/authors_andi.csv")


@pytest.fixture(scope="session")
def motor_path():
    """The folder of all public data. The pain study is the last that `make data` fetches."""
    require((DATA / "pain").exists(), "the public data are absent: run `make data`")
    return DATA


@pytest.fixture
def public_data(motor_path, monkeypatch):
    for name in "EEGBCI", "EEGMAT", "RETINA_LGN", "PAIN":
        monkeypatch.setenv(f"MNE_DATASETS_{name}_PATH", str(motor_path))


@pytest.fixture(scope="session")
def motor(motor_path):
    return mm.datasets.load_motor(7, path=motor_path)


@pytest.fixture(scope="session")
def motor_trials(motor):
    return mne.make_fixed_length_epochs(motor, 4, preload=True, verbose="error")[:120]


@pytest.fixture(scope="session")
def info():
    names = mne.channels.make_standard_montage("biosemi32").ch_names
    return mne.create_info(names, 128.0, "eeg").set_montage("biosemi32")


@pytest.fixture(scope="session")
def forward(info):
    return mm.template_forward(info, spacing="ico3")


@pytest.fixture(scope="session")
def plant(info, forward):
    """Simulate a session at 20-45 Hz, through the template head."""

    def simulate(rng=0, power=0.3, **options):
        return mm.simulate_epochs(info, forward, 20, 45, power=power, rng=rng, **options)

    return simulate


@pytest.fixture(scope="session")
def planted(plant):
    return plant()


@pytest.fixture
def epochs(planted):
    return planted[0].copy()


@pytest.fixture(scope="session")
def truth(planted):
    return planted[1]


@pytest.fixture(scope="session")
def result(planted, truth):
    return mm.fit_epochs(planted[0], truth.stim, truth.v, 20, 45)


@pytest.fixture(scope="session")
def evidence(planted, truth):
    return mm.assess(planted[0], truth.stim, truth.v, 20, 45, rng=0)


@pytest.fixture(scope="session")
def meeg():
    """A session with magnetometers, gradiometers and EEG, and its head."""
    names = mne.channels.make_standard_montage("biosemi16").ch_names
    kinds = ["mag", "grad", "grad"] * 24 + ["eeg"] * 16
    info = mne.create_info(
        [f"MEG {n // 3:03d}{1 + n % 3}" for n in range(72)] + names, 128.0, kinds
    )
    for index, channel in enumerate(info["chs"][:72]):  # a spiral over a helmet
        height, turn = 1 - index // 3 / 22 - 0.02, 2.4 * (index // 3)
        around = np.array([-np.sin(turn), np.cos(turn), 0])
        out = np.r_[np.sqrt(1 - height**2) * np.array([np.cos(turn), np.sin(turn)]), height]
        along = np.cross(out, around) if index % 3 == 2 else around
        channel["loc"] = np.r_[0.125 * out + [0, 0.01, 0.04], along, np.cross(out, along), out]
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    info.set_montage("biosemi16")
    forward = mm.template_forward(info, spacing="ico3")
    return *mm.simulate_epochs(info, forward, 20, 45, rng=1), forward


@pytest.fixture(scope="session")
def volume(info):
    """A user's own forward model, on a grid."""
    sphere = mne.make_sphere_model("auto", "auto", info)
    src = mne.setup_volume_source_space(sphere=sphere, pos=15.0, mindist=10.0)
    return mne.make_forward_solution(info, None, src, sphere)
