"""The reference manual: each public function is documented in full, and its example runs."""

import doctest
import functools
import inspect

import pytest

import mne_merlin as mm

OF_DATASETS = [name for name in dir(mm.datasets) if name.startswith(("fetch_", "load_", "read_"))]
PUBLIC = [getattr(mm, name) for name in mm.__all__]
PUBLIC += [getattr(mm.simulation, name) for name in mm.simulation.__all__]
PUBLIC += [getattr(mm.datasets, name) for name in OF_DATASETS]
FUNCTIONS = {each.__name__: each for each in PUBLIC if inspect.isfunction(each)}
FUNCTIONS |= {"MERLiN": mm.MERLiN, "CauseRegion": mm.CauseRegion}
# No call changes its arguments, so the examples can share their simulated sessions.
SESSION = functools.cache(mm.simulation.neurofeedback_session)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_required_argument_has_its_own_description(name):
    text = inspect.getdoc(FUNCTIONS[name])
    entries = [line.split(" : ")[0] for line in text.splitlines() if " : " in line]
    described = {each for entry in entries for each in entry.split(", ")}
    for argument in inspect.signature(FUNCTIONS[name]).parameters.values():
        if argument.default is argument.empty and argument.kind != argument.VAR_KEYWORD:
            assert argument.name in described
    assert "See Also\n" in text


def test_rare_options_stand_apart():
    usual, rare = mm.assess.__doc__.split("Other Parameters\n")
    assert "runs : " in usual and "max_iter : " in rare


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_runs(name, request, tmp_path, monkeypatch):
    text = inspect.getdoc(FUNCTIONS[name])
    if "mm.datasets." in text:
        request.getfixturevalue("public_data")
    if "mm.plot_brain" in text:
        request.getfixturevalue("display")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(mm.simulation, "neurofeedback_session", SESSION)
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted > 1 and not outcome.failed
