"""A verdict as people read it: the checklist, the diagram and the reports' tables."""

import re
from pathlib import Path

import pytest

import mne_merlin as mm

pytestmark = pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
FIXTURES = Path(__file__).parent / "fixtures"


def judged(plant, order=slice(None), **options):
    epochs, truth = plant(**options)
    rows = truth.stim.argsort() if order == "sorted" else order
    return mm.assess(epochs[rows], truth.stim[rows], truth.v, 20, 45, n_bootstrap=0, rng=0)


def items(record):
    return {item.topic: item for item in record.checklist.items}


def test_every_check_of_a_true_chain_held_and_shows_its_number(evidence):
    unheld = {name: item.state for name, item in items(evidence).items() if item.state != "held"}
    assert unheld == {"bursts": "skipped"}  # a planted cause has none
    for topic in ("stim_cause", "cause_effect_given_stim", "stim_effect", "mediated_share"):
        assert f"{evidence.numbers[topic]['estimate']:.2f}" in items(evidence)[topic].number
    for shown in (evidence.summary(full=True), evidence._repr_html_()):
        assert shown.count("held") == len(evidence.checklist.items) - 1
        assert shown.index("held") < shown.index("What would overturn") < shown.index("What to do")
    assert max(map(len, evidence.summary(full=True).splitlines())) <= 100
    assert all(isinstance(reason, str) for reason in evidence.reasons)


def test_the_other_sources_responses_are_told_in_words(evidence):
    typical = evidence.numbers["typical_response"]["estimate"]
    told = items(evidence)["specific"].number
    assert f" {abs(typical):.0%} as much as the effect" in told
    assert ("opposite direction" in told) == (typical < -0.005)
    # Besides the pair, the stimulus drives one simulated source.
    assert "One of them changes at least half as much" in " ".join(evidence.reasons)


@pytest.mark.parametrize(
    ("options", "topic", "state"),
    [
        ({"bypass": 1.0, "n_trials": 240}, "mediated_share", "open"),
        ({"link": "signal_reversed", "n_trials": 300}, "direction", "failed"),
        ({"order": "sorted"}, "design", "open"),
        ({"n_trials": 16}, "cause_effect_given_stim", "open"),
    ],
)
def test_the_planted_fault_is_the_one_that_is_marked(plant, options, topic, state):
    evidence = judged(plant, **options)
    assert items(evidence)[topic].state == state
    failed = [item.topic for item in evidence.checklist.items if item.state == "failed"]
    also = {"mediated_share"} if topic == "direction" else set()  # a reversal lowers the share
    assert set(failed) - also == ({topic} if state == "failed" else set())
    assert evidence.verdict == ("not supported" if failed else "inconclusive")
    assert list(evidence.checklist.sections)[-1] == "What to do next"
    assert "What would overturn it" not in evidence.checklist.sections


def test_the_checklist_is_saved_and_older_files_show_their_reasons(evidence, tmp_path):
    evidence.save(tmp_path / "e.h5")
    assert mm.read_evidence(tmp_path / "e.h5").checklist == evidence.checklist
    old = mm.read_evidence(FIXTURES / "evidence-v1.h5")
    assert old.checklist is None
    assert old.reasons[0] in " ".join(old.summary(full=True).split())


def test_the_diagram_puts_each_estimate_on_its_arrow(evidence):
    texts = evidence.plot_diagram().axes[0].texts
    by_place = {text.get_position(): text.get_text() for text in texts if "=" in text.get_text()}
    first, direct, second = (by_place[place] for place in sorted(by_place))
    estimates = evidence.to_data_frame().estimate
    assert f"{estimates.stim_cause:+.2f}" in first
    assert f"{estimates.cause_effect_given_stim:+.2f}" in second
    assert f"{estimates.stim_effect_given_cause:+.2f}" in direct


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("result", "result-v1"),
        ("evidence", "evidence-v3"),
        ("exploration", "exploration-v2"),
        ("group", "group-v2"),
        ("study", "study-v3"),
    ],
)
def test_every_report_opens_with_its_summary_and_has_tables_in_words(kind, name):
    report = getattr(mm, f"read_{kind}")(FIXTURES / f"{name}.h5").report()
    titles, _, parts = report.get_contents()
    assert titles[0] in ("Summary", "Verdict", "Verdicts") and titles[1] == "The chain"
    cells = re.findall(r"<t[hd][^>]*>([^<]*)<", "".join(parts))
    assert cells
    raw = r"[a-z]+_[a-z_]+|nan|(?!0\.0+\d$)-?\d+\.\d{4,}"  # one digit may keep a tiny value's sign
    assert not [cell for cell in cells if re.fullmatch(raw, cell)]
