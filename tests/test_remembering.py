"""What one call leaves for the next saves time, and changes no result."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest

import mne_merlin as mm
from mne_merlin.inputs import recording
from mne_merlin.utils.recent import forget

BAND = (20, 45)


@pytest.fixture(scope="module")
def v(planted, truth, forward):
    return mm.make_cause_filter(planted[0], forward, truth.positions["cause"], *BAND)


def assessed(*given, **options):
    """Return the evidence, and how often the data were read for it."""
    with mock.patch.object(recording, "summarise", wraps=recording.summarise) as reading:
        return mm.assess(*given, *BAND, n_bootstrap=3, rng=0, **options), reading.call_count


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.to_data_frame(), second.to_data_frame(), check_exact=True)
    for name in ("filter", "pattern", "cause", "cause_filter", "covariance"):
        np.testing.assert_array_equal(getattr(first.result, name), getattr(second.result, name))
    np.testing.assert_array_equal(first.bootstrap_patterns, second.bootstrap_patterns)
    assert first.result.info["bads"] == second.result.info["bads"]
    assert first.summary(full=True) == second.summary(full=True)


def test_assess_goes_on_from_a_fit_whatever_became_of_its_result(epochs, v):
    forget()
    alone, n_reads = assessed(epochs, "stim", v)
    result = mm.fit_epochs(epochs, "stim", v, *BAND)
    for values in (result.filter, result.cause, result.covariance, result.cause_filter):
        values *= 2
    result.info["bads"] = result.ch_names[:1]
    after_a_fit, n_further = assessed(epochs, "stim", v)
    assert (n_reads, n_further) == (1, 0)
    assert_same(after_a_fit, alone)


@pytest.mark.parametrize("change", ["sample", "stim", "runs", "drift", "forward"])
def test_any_change_since_the_fit_counts(epochs, v, forward, change):
    mm.fit_epochs(epochs, "stim", v, *BAND)
    options = {"runs": np.arange(len(epochs)) // 30, "drift": False, "forward": forward}
    options = {name: value for name, value in options.items() if name == change}
    if change == "sample":
        epochs.get_data(copy=False)[-1, -1, -100] *= 2
    if change == "stim":
        epochs.metadata["stim"] *= -1
    after_a_fit, n_reads = assessed(epochs, "stim", v, **options)
    forget()
    assert n_reads == 1
    assert_same(after_a_fit, assessed(epochs, "stim", v, **options)[0])


def test_a_forward_model_that_was_changed_in_place_is_matched_anew(result, forward):
    own = forward.copy()
    before = result.locate(own).position
    own["sol"]["data"][:] = np.roll(own["sol"]["data"], 3 * 100, axis=1)
    row = np.linalg.norm(own["source_rr"] - before, axis=1).argmin()
    after = result.locate(own).position
    np.testing.assert_array_equal(after, own["source_rr"][(row + 100) % own["nsource"]])
