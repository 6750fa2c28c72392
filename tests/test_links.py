"""The table of sources, and links that are modest, inhibitory or real."""

from dataclasses import replace

import mne
import numpy as np
import pytest

import mne_merlin as mm
from benchmarks import designs, synapse

QUICK = {"n_bootstrap": 0, "n_folds": 0, "rng": 0}


def linked(trials, band=(8, 30), **options):
    epochs, truth = mm.simulation.link_sources(trials, *band, rng=0, **options)
    own = {"cause_band": options.get("cause_band")}
    return mm.assess(epochs, "stim", truth.v, *band, **own, **QUICK), truth


def test_the_table_holds_every_planted_source(evidence, result, truth):
    table = evidence.sources()
    rows = {
        name: max(
            table.index, key=lambda row: truth.similarity(evidence.source_patterns[row], name)
        )
        for name in ("cause", "effect", "direct")
    }
    assert table.index[0] == rows["effect"]
    assert table.tested.tolist() == [True] + [False] * (len(table) - 1)
    assert table.kind[rows["cause"]] == "cause"
    assert table.response_p_uncorrected[rows["direct"]] < 1e-3
    assert table.slope_between_trials_low[rows["direct"]] < 0
    assert np.corrcoef(evidence.source_powers[rows["effect"]], truth.levels["effect"])[0, 1] > 0.9
    np.testing.assert_allclose(result.pattern, evidence.result.pattern, rtol=1e-3, atol=1e-16)


def test_a_chain_between_trials_is_not_diluted_by_what_happens_within(evidence):
    slopes = evidence.to_data_frame().estimate
    assert abs(slopes["slope_within_trials"]) < 0.3 * slopes["slope_between_trials"]
    assert not evidence.params["pooled"]
    assert evidence.supported
    assert "A reversed link" in " ".join(evidence.checklist.sections["What would overturn it"])


@pytest.mark.parametrize(
    ("slope", "options"),
    [(0.5, {}), (-0.5, {}), (-0.5, {"band": (15, 30), "cause_band": (8, 13)})],
)
@pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
def test_a_modest_link_is_found_within_trials(motor_trials, slope, options):
    found, truth = linked(motor_trials, link="envelope", slope=slope, **options)
    within = found.to_data_frame().loc["slope_within_trials"]
    assert truth.similarity(found.result.pattern) > 0.9
    assert within.p_uncorrected < 1e-4
    assert 0.5 < within.estimate / slope < 1.3
    assert found.verdict != "not supported"
    assert found.timing.leader != "effect"


@pytest.mark.parametrize(
    ("link", "slope"),
    [
        ("envelope_reversed", 1),
        ("envelope_reversed", -1),
        ("direct", -1),
        ("locked", 1),
        ("jittered", 1),
    ],
)
@pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
def test_look_alikes_within_trials_get_no_support_and_no_leading_cause(motor_trials, link, slope):
    found, _ = linked(motor_trials, link=link, slope=slope)
    assert not found.supported
    assert found.timing.leader != "cause"


@pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
def test_a_retinal_cell_leads_its_thalamic_cell(public_data):
    pair = synapse.Pair.read("203_area")
    found, field = synapse.on_the_scalp(pair, 0)
    assert abs(found.result.pattern @ field) > 0.9 * np.linalg.norm(found.result.pattern)
    assert found.timing.leader == "cause"
    assert 0.001 < found.timing.delay < 0.01
    for roles in "roles swapped", "trials shuffled":
        other, _ = synapse.on_the_scalp(pair.in_roles(roles), 0)
        assert not other.supported
        assert other.timing.leader != "cause"


def test_a_plan_for_an_inhibitory_link(motor):
    pilot = mne.make_fixed_length_epochs(motor, 4, preload=True, verbose="error")[:100]
    options = {"link": "envelope", "n_trials": [100], "n_participants": [1], "n_simulations": 4}
    strong, none = (mm.plan_study(pilot, 8, 30, slope=s, rng=0, **options) for s in (-1, 0))
    assert strong.to_data_frame().power.item() >= 0.5
    assert none.to_data_frame().power.item() == 0


@pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
@pytest.mark.parametrize("seed", [126, 179, 276])
def test_a_task_that_moves_the_cause_directly_hides_no_reversed_link(public_data, seed):
    session = replace(designs.drawn(False, seed), link="reversed").run(seed).session()
    found = mm.assess(fmin=8, fmax=30, **session, **QUICK)
    assert found.numbers["stim_cause_minus_stim_effect"]["p"] < 0.01  # which misleads here
    assert not found.supported
    assert "may be reversed" in " ".join(found.reasons)


@pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
@pytest.mark.parametrize("name", ["203_area", "204_contrast", "213_area"])
def test_no_retinal_pair_is_refuted_or_supported_the_wrong_way_round(public_data, name):
    pair = synapse.Pair.read(name)
    for analysis in synapse.SETTINGS.values():
        assert analysis(pair, 0)[0].verdict != "not supported"
        assert not analysis(pair.in_roles("roles swapped"), 0)[0].supported
