"""Any type of column, and any name of a session or a label."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import mne_merlin as mm
from mne_merlin.inputs import columns

FIXTURES = Path(__file__).parent / "fixtures"
PLAIN = {
    "text": ["left", " right"] * 6,
    "misspelt": ["left", "right", "Left"] * 4,
    "flags": [True, False, False] * 4,
    "counts": [1, 2, 4] * 4,
    "reals": [0.5, 1.25, 4.0] * 4,
    "a gap": [1.0, 2.0, None] * 4,
    "no text": ["left", "right", None] * 4,
}
TEXT = [
    "string[python]",
    "string[pyarrow]",
    pd.ArrowDtype(pa.string()),
    pd.ArrowDtype(pa.large_string()),
]
REALS = ["Float64", "Float32", "double[pyarrow]", "Sparse[float]"]
TYPES = {"text": TEXT, "misspelt": TEXT, "no text": TEXT, "reals": REALS, "a gap": REALS}
TYPES |= {"flags": ["boolean", "bool[pyarrow]", "Sparse[bool]"]}
TYPES |= {"counts": ["Int8", "UInt64", "int32[pyarrow]", pd.ArrowDtype(pa.decimal128(22, 2))]}


def outcomes(column):
    rows, found = columns.Rows(12), []
    for read in (
        lambda: columns.stimulus(rows, column),
        lambda: columns.grouping(rows, "runs", column),
        lambda: columns.nuisance(rows, column, np.arange(12.0)[:, None]),
        lambda: columns.numbers(rows, "cause", column),
    ):
        try:
            found.append(read().round(9).tolist())
        except (TypeError, ValueError) as error:
            found.append(str(error))
    return found


@pytest.mark.parametrize(("name", "dtype"), [(n, t) for n in PLAIN for t in TYPES[n]], ids=str)
def test_any_type_of_column_reads_as_a_plain_one(name, dtype):
    plain = pd.Series(PLAIN[name])
    typed = plain.astype(dtype)
    for column in (typed, typed.array, typed.to_frame()):
        assert outcomes(column) == outcomes(plain)


def test_arrows_categories_are_categories():
    column = pd.Series(pd.arrays.ArrowExtensionArray(pa.array(PLAIN["counts"]).dictionary_encode()))
    assert outcomes(column) == outcomes(pd.Series(PLAIN["counts"], dtype="category"))


NAMES = [
    Path(
        "study/derivatives/mne-bids-pipeline/sub-01/ses-01/eeg/sub-01_ses-01_task-nf_proc-clean_epo.fif"
    ),
    ("sub-02", 1),
    ("sub-03", "ses-2", "run-1"),
    "$1 or $5 {x}",
    7,
]


def check_shown(record, names):
    assert list(record.to_data_frame().index) == names
    assert min(map(len, repr(record).splitlines()[1:4])) > 20
    html = record._repr_html_()
    assert html.startswith('<div class="tex2jax_ignore mathjax_ignore">')
    assert "sub-02" in "".join(record.report().get_contents()[2])


def test_any_name_of_a_session_prints_and_tabulates():
    old = mm.read_group(FIXTURES / "group-v2.h5")
    group = mm.Group(
        dict(zip(NAMES, old.evidence.values())), dict.fromkeys(NAMES[len(old.evidence) :], "x" * 20)
    )
    check_shown(group, NAMES)
    assert str(NAMES[0]) in repr(group)
    assert len(repr(group).splitlines()) < 14


def test_any_name_of_a_participant_does_too():
    old = mm.read_study(FIXTURES / "study-v3.h5")
    study = replace(old, paths=dict.fromkeys(NAMES, next(iter(old.paths.values()))))
    check_shown(study, NAMES)
    labels = [label.get_text() for ax in study.plot().axes for label in ax.get_yticklabels()]
    assert "sub-02, 1" in labels
    assert max(map(len, labels)) < 40
