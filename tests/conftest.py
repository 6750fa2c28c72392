import os
from pathlib import Path

import matplotlib
import mne
import numpy as np
import pytest
from hypothesis import settings

import mne_merlin as mm

matplotlib.use("agg")
mne.set_log_level("warning")
settings.register_profile("quick", max_examples=12, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

SHARED = Path(__file__).parents[2] / "shared"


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
    require(os.environ.get("DISPLAY"), "no display; install xvfb and run `make test`")


@pytest.fixture(scope="session")
def reference():
    return dict(np.load(shared("reference/authors_values.npz")))


@pytest.fixture(scope="session")
def authors_andi():
    return shared("reference/authors_andi.csv")


@pytest.fixture(scope="session")
def motor_path():
    return shared("data")


@pytest.fixture(scope="session")
def motor(motor_path):
    return mm.datasets.load_motor(7, path=motor_path)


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
    meg = mne.channels.read_meg_canonical_info("neuromag")
    meg = mne.pick_info(meg, [index for index in range(306) if index // 3 % 6 == 0])
    both = mne.EvokedArray(np.zeros((meg["nchan"], 1000)), meg).resample(128)
    names = mne.channels.make_standard_montage("biosemi16").ch_names
    info = mne.create_info(both.ch_names + names, 128.0, both.get_channel_types() + ["eeg"] * 16)
    for channel, source in zip(info["chs"], meg["chs"]):
        channel.update(loc=source["loc"], coil_type=source["coil_type"])
    info["dev_head_t"] = meg["dev_head_t"]
    info.set_montage("biosemi16")
    forward = mm.template_forward(info, spacing="ico3")
    return *mm.simulate_epochs(info, forward, 20, 45, rng=1), forward


@pytest.fixture(scope="session")
def volume(info):
    """A user's own forward model, on a grid."""
    sphere = mne.make_sphere_model("auto", "auto", info)
    src = mne.setup_volume_source_space(sphere=sphere, pos=15.0, mindist=10.0)
    return mne.make_forward_solution(info, None, src, sphere)
