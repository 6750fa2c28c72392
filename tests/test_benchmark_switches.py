"""The benchmark of the rules really switches them off."""

from functools import partial

import pytest

import mne_merlin as mm
from benchmarks import artefacts, switches
from benchmarks.common import VERDICT_ONLY
from mne_merlin import limits
from mne_merlin.verdict import rules


def test_each_switch_names_what_the_package_has():
    for name, rule in (switches.SESSION_RULES | switches.STUDY_RULES).items():
        assert set(rule.values or ()) <= set(vars(limits)), name
        assert not rule.function or hasattr(rules, rule.function), name


@pytest.mark.usefixtures("public_data")
def test_a_planted_eye_passes_only_without_its_rule():
    case = artefacts.with_artefact("eye", 0)
    analysis = partial(mm.assess, case.epochs, "stim", case.v, *case.band, **VERDICT_ONLY, rng=0)
    with pytest.warns(mm.MerlinWarning, match="eye activity"):
        evidence, findings = switches.watch(analysis)
    assert not evidence.supported
    tried = {name: switches.SESSION_RULES[name] for name in ("No eye", "The direction")}
    assert switches.supported_without(tried, analysis, findings) == ["No eye"]
