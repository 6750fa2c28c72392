"""Whatever the findings, a checklist agrees with itself."""

import re

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import mne_merlin as mm
from mne_merlin.stats.bursts import Bursts
from mne_merlin.stats.chain import HALVES, N_ALIKE, NEARBY, ORDER, RESPONDING, TYPICAL
from mne_merlin.stats.paths import Quantity
from mne_merlin.stats.share import Ratio, Reliabilities, Reliability, alternatives, screen_off
from mne_merlin.verdict.findings import (
    ECHO,
    FAULTS,
    FLAWS,
    Findings,
    Scope,
    leakage_obstacle,
    mixture_obstacle,
)
from mne_merlin.verdict.rules import judge, with_faults, with_remarks
from mne_merlin.verdict.sentences import NOT_REACHED, NOT_TESTED

OBSTACLES = [leakage_obstacle(0.6), mixture_obstacle(0.5), ECHO]
BURSTS = [
    Bursts(Quantity(4, p=1e-9), Quantity(share, p=p), shared)
    for share, p, shared in [(1, 1e-4, False), (0, 0.8, False), (0, 0.8, True)]
]


def random_verdict(seed):
    """Each check mostly passes, so that every one of them comes to decide."""
    rng = np.random.default_rng(seed)

    def mostly(usual, *others):
        return usual if rng.random() < 0.8 else others[rng.integers(len(others))]

    def tested():
        return Quantity.t_tested(mostly(0.6, 0.2, 0.1, 0.0, -0.3), 0.07, 50)

    links = ("stim_cause", "cause_effect_given_stim", "stim_effect")
    table = {name: tested() for name in (*links, ORDER, HALVES)}
    table |= {RESPONDING: Quantity(0.1), N_ALIKE: Quantity(mostly(0, 5))}
    table |= {name: Quantity(mostly(0.1, 0.7)) for name in (TYPICAL, NEARBY)}
    table |= {"distance": Quantity(0.05), "leakage": Quantity(0.01)}
    table["waveform_delay"] = Quantity.t_tested(0.02, 0.005, 50)
    reliable = Reliabilities(Reliability(0.95, 0), Reliability(mostly(0.9, 0.5), 0))
    ratio = Ratio(mostly(1.0, 0.1, 0.55, 0.65, 3), 1, mostly(0.03, 0.5) ** 2, 0, 0, 50)
    share = screen_off(ratio, reliable, 0.05, False)
    table |= share.rows() | alternatives(table[links[1]], share.plain)
    is_group = rng.random() < 0.3
    flaws = [*OBSTACLES, *FLAWS.values()] if is_group else OBSTACLES
    findings = Findings(
        table,
        mostly(share, share, None),
        Scope.of_participants(10) if is_group else Scope.of_trials(60),
        mostly(
            mm.Timing(),
            *(mm.Timing(s, 0.02, (0.01, 0.03), "waveform") for s in ("cause", "effect")),
        ),
        obstacles=tuple(each for each in flaws if rng.random() < 0.05),
        others_excluded=mostly(True, False),
        other_contrasts=mostly(False, False, True),
        radius=0.02,
        bursts=mostly(Bursts(), *BURSTS),
    )
    findings = with_remarks(findings, mostly(True, False), mostly(True, False))
    faults = {key: each for key, each in FAULTS.items() if rng.random() < 0.02}
    return judge(with_faults(findings, faults, 0.05), 0.05)


@settings(max_examples=600)
@given(st.integers(0, 2**32))
def test_an_open_line_reads_as_no_pass_and_has_its_reason(seed):
    verdict = random_verdict(seed)
    unmet = [item for item in verdict.checklist.items if item.state in ("open", "failed")]
    assert bool(unmet) == (verdict.word != "supported")
    why = " ".join(verdict.checklist.sections.get("Why", [])).lower()
    link_held = verdict.checklist.items[1].state == "held"
    for item in unmet:
        assert all(float(p) >= 0.05 for p in re.findall(r"p [<=] ([\d.]+)", item.number))
        reasons = {NOT_REACHED: "only once all three links hold", NOT_TESTED: "test"}
        if item.topic == "stim_effect" and item.state == "open" and not link_held:
            assert "p " not in item.number or "is small" in why
        assert reasons.get(item.number, item.number.removeprefix("not shown: ")).lower() in why


@settings(max_examples=600)
@given(st.integers(0, 2**32))
def test_advice_never_contradicts_itself(seed):
    verdict = random_verdict(seed)
    sections = verdict.checklist.sections
    text = " ".join(sections.get("Why", []) + sections["What to do next"])
    asks_for_more = re.search("add trials|Collect more|can neither show", text)
    assert not (asks_for_more and "will not help" in text)
    assert ("Report it" in text) == (verdict.word == "supported")
    failed = any(item.state == "failed" for item in verdict.checklist.items)
    assert failed or "Do not report" not in text
