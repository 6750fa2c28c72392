"""The power of a planned study."""

import mne
import numpy as np
import pytest
import scipy.stats

import mne_merlin as mm
from mne_merlin.simulation.linking import Rhythms


@pytest.fixture(scope="module")
def pilot(motor_trials):
    return motor_trials.copy().pick(motor_trials.ch_names[::2])


@pytest.fixture(scope="module")
def head(pilot):
    return mm.template_forward(pilot.info, spacing="ico3")


def test_power_grows_with_trials_and_participants(pilot, head):
    before = pilot.get_data()
    counts = {"n_trials": [20, 120], "n_participants": [1, 12], "n_simulations": 8}
    plan = mm.plan_study(pilot, 8, 30, stimulus=0.5, forward=head, rng=0, **counts)
    table = plan.to_data_frame().set_index(["n_trials", "n_participants"])
    assert table.power[20, 1] == 0  # too few for assess to test anything
    assert table.power[120, 1] > 0.5
    assert table.power[20, 12] > 0.5
    assert table.power[120, 12] > 0.9
    assert ((table.low <= table.power) & (table.power <= table.high)).all()
    assert (table.high - table.low > 0.2).all()  # eight sessions cannot say more
    wilson = scipy.stats.binomtest(0, 8).proportion_ci(method="wilson")
    assert table.high[20, 1] == pytest.approx(wilson.high)
    drawn = plan.plot().axes[0].containers[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn.astype(float), 100 * table.power[:, 1])
    np.testing.assert_array_equal(pilot.get_data(), before)


def test_a_plan_takes_the_users_route_to_the_cause(pilot, head):
    counts = {"n_trials": 60, "n_participants": 1, "n_simulations": 4, "forward": head, "rng": 0}
    true, far = (
        mm.plan_study(pilot, 8, 30, stimulus=0.5, offset=o, **counts) for o in (None, 0.05)
    )
    assert far.rows[0]["power"] <= 0.25 < true.rows[0]["power"]
    assert "50 mm off" in repr(far)


def test_a_direct_effect_has_no_power_even_beyond_the_pilots_length(pilot, head):
    counts = {"n_trials": 100, "n_participants": 10, "n_simulations": 10}
    plan = mm.plan_study(pilot[:50], 8, 30, link="direct", forward=head, rng=0, **counts)
    assert plan.to_data_frame().power.item() <= 0.1
    assert "extrapolated" in repr(plan)


def test_reused_trials_keep_each_sources_waveforms_but_not_their_pairing(pilot):
    rng = np.random.default_rng(0)
    rhythms = Rhythms.of(pilot[:30], 8, 30, None, None, rng)
    waveforms = rhythms.components.filters[:3] @ rhythms.stretch(60, rng).data
    first, second = waveforms.std(axis=2).reshape(2, 30, 3)
    np.testing.assert_allclose(np.sort(first, axis=0), np.sort(second, axis=0), rtol=1e-5)
    assert not np.allclose(np.corrcoef(first.T), np.corrcoef(second.T), atol=0.05)


def test_bad_input_is_named(epochs):
    for options, message in [
        ({"n_trials": [10]}, "n_trials must be at least 15"),
        ({"n_trials": []}, "n_trials is empty"),
        ({"n_participants": 2}, "1, or at least 3"),
        ({"jitter": 10}, "in metres"),
        ({"link": "u"}, "link must be one of"),
        ({"duration": 2}, "set by the pilot's epochs"),
    ]:
        with pytest.raises(ValueError, match=message):
            mm.plan_study(epochs, 20, 45, **options)
    with pytest.raises(TypeError, match="pilot must be"):
        mm.plan_study(mne.create_info(3, 100.0), 20, 45)
