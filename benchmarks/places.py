"""How far off a source is placed: by each kind of map, and with each form of one cap."""

from functools import cache, partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

import mne_merlin as mm
from mne_merlin.head import leadfield, source_space
from mne_merlin.head.anatomy import mni_to_head

from .common import (
    SUBJECTS,
    background,
    background_for,
    head,
    rate,
)
from .runner import Batch, Benchmark, Output, main
from .scenarios import BETA, GAMMA, make_case

FORMS = (
    "no positions",
    "MNE's biosemi64",
    "origin-centred",
    "unit sphere",
    "millimetres",
    "digitised, small head",
    "a tenth missing",
)
_TUNED_EVERY = 6  # of the real head's dipoles, every sixth set the radius
HEADS = {
    "exact head, real EEG": "standard",
    "wrong head, real EEG": "wrong head model",
    "wrong head, simulated EEG": "wrong head, own filter",
}


def _positions(form: str, info: mne.Info) -> dict[str, Any]:
    """Return the arguments of a montage that describes the cap of ``info`` in this form."""
    if form == "MNE's biosemi64":
        info = info.copy().set_montage("biosemi64", on_missing="ignore")
    given = info.get_montage().get_positions()
    points = np.array([channel["loc"][:3] for channel in info["chs"]])
    marks = {key: given[key] for key in ("lpa", "nasion", "rpa")}
    rng = np.random.default_rng(0)
    if form in ("origin-centred", "unit sphere", "a tenth missing"):
        points, marks = points - [0, 0.012, 0.042], {}
    if form == "unit sphere":
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    if form == "a tenth missing":
        points[::10] = np.nan
    scale = {"millimetres": 1000, "digitised, small head": np.array([0.88, 0.8, 0.83])}.get(form, 1)
    points = points * scale + 0.002 * rng.standard_normal(points.shape) * ("digitised" in form)
    return {"points": points, **{key: mark * scale for key, mark in marks.items()}}


@cache
def cap(form: str, named: bool) -> tuple[mne.Info, mne.Forward]:
    """Return the motor data's cap in one form, and its template head."""
    true = background(SUBJECTS[0]).info
    names = true.ch_names if named else [f"X{number}" for number in range(true["nchan"])]
    info = mne.create_info(names, true["sfreq"], "eeg")
    if form != "no positions":
        given = _positions(form, true)
        places = {n: at for n, at in zip(names, given.pop("points")) if np.isfinite(at).all()}
        montage = mne.channels.make_dig_montage(places, coord_frame="head", **given)
        info.set_montage(montage, on_missing="ignore")
    return info, mm.template_forward(info)


def _error(stc: Any, forward: mne.Forward, truth: Any) -> float:
    peak = forward["source_rr"][stc.data.argmax()]
    return 1000 * float(np.linalg.norm(peak - truth.positions["effect"]))


def by_cap(form: str, named: bool, seed: int) -> list[dict]:
    """Go the user's whole way, from the cause's filter to the sLORETA peak."""
    planted, truth = mm.simulate_epochs(background(SUBJECTS[0]).info, head("bem"), *BETA, rng=seed)
    info, forward = cap(form, named)
    epochs = mne.EpochsArray(planted.get_data(), info)
    v = mm.make_cause_filter(epochs, forward, truth.positions["cause"], *BETA)
    stc = mm.fit_epochs(epochs, truth.stim, v, *BETA).to_source(forward, "sLORETA")
    column = "10-05 names" if named else "other names"
    return [{"row": form, "column": column, "error": _error(stc, forward, truth)}]


def by_map(name: str, seed: int) -> list[dict]:
    """Place one fit in every way."""
    case = make_case(HEADS[name], seed)
    result, forward = mm.fit_epochs(case.epochs, "stim", case.v, *case.band), case.forward
    maps = {
        "default dSPM": result.to_source(forward),
        "identity dSPM": result.to_source(forward, noise_cov="identity"),
        "sLORETA": result.to_source(forward, "sLORETA"),
    }
    errors = {column: _error(stc, forward, case.truth) for column, stc in maps.items()}
    offset = result.locate(forward).position - case.truth.positions["effect"]
    errors["locate"] = 1000 * np.linalg.norm(offset)
    return [{"row": name, "column": column, "error": error} for column, error in errors.items()]


@cache
def real_head() -> tuple[mne.Forward, mne.channels.DigMontage]:
    """Return a real person's lead fields, at their MNI places, and that person's electrodes."""
    folder = Path(mne.get_config("MNE_DATASETS_EEGBCI_PATH", "../shared/data"))
    person = np.load(folder / "heads" / "sample_ecog.npz")
    fresh = np.flatnonzero(np.arange(len(person["mni"])) % _TUNED_EVERY)
    names = person["names"].tolist()
    fixed = mne.convert_forward_solution(head(), surf_ori=True, force_fixed=True)
    shell = leadfield.source_estimate(fixed, np.ones(len(fresh)), np.arange(len(fresh)))
    forward = mne.forward.restrict_forward_to_stc(fixed, shell)
    rows = [names.index(name) for name in forward["sol"]["row_names"]]
    forward["sol"]["data"] = person["gain"][np.ix_(rows, fresh)]
    forward["source_rr"] = mni_to_head(person["mni"][fresh] / 1000)
    marks = dict(zip(("lpa", "nasion", "rpa"), person["fiducials"]))
    places = dict(zip(names, person["electrodes"]))
    return forward, mne.channels.make_dig_montage(places, coord_frame="head", **marks)


@cache
def _template(digitised: bool) -> mne.Forward:
    info = background(SUBJECTS[0]).info
    return mm.template_forward(info.copy().set_montage(real_head()[1])) if digitised else head()


def on_a_real_head(seed: int) -> list[dict]:
    """Plant through a real head, and locate on the template."""
    epochs, truth = mm.simulate_epochs(background_for(seed), real_head()[0], *GAMMA, rng=seed)
    result, rows = mm.fit_epochs(epochs, "stim", truth.v, *GAMMA), []
    mni = source_space.to_mri(truth.positions["effect"], head())
    name = source_space.regions_within(mni, np.inf)[0]
    for label, digitised in (("10-05 names", False), ("the person's own", True)):
        place = result.locate(_template(digitised))
        row = {"electrodes": label, "error": np.linalg.norm(place.mni - 1000 * mni)}
        row |= {"radius": 1000 * place.radius, "right": place.region == name}
        rows.append(row | {"listed": name in (place.region, *place.other_regions)})
    return rows


def _real_head_table(rows: pd.DataFrame) -> pd.DataFrame:
    groups = rows.assign(inside=rows.error < rows.radius).groupby("electrodes", sort=False)
    columns = {
        "median error, mm": groups.error.median().round().astype(int),
        "median radius, mm": groups.radius.median().round().astype(int),
        "truth within the radius": groups.inside.apply(rate),
        "region right": groups.right.apply(rate),
        "right, or among the others": groups.listed.apply(rate),
    }
    return pd.DataFrame(columns)


def summary(rows: pd.DataFrame, label: str) -> pd.DataFrame:
    """Return the median error and its 90th percentile."""
    cells = rows.groupby(["row", "column"]).error
    table = cells.apply(lambda e: f"{e.median():.0f} ({e.quantile(0.9):.0f})").unstack()
    return table.loc[rows.row.unique(), rows.column.unique()].rename_axis(label)


def outputs(seeds: range) -> list[Output]:
    """The real head has seeds of its own."""
    many = [(seed,) for seed in range(2 * seeds.start, 2 * seeds.start + 3 * len(seeds))]
    maps = Batch(by_map, [(name, seed) for name in HEADS for seed in seeds])
    forms = [
        (form, named) for form in FORMS for named in (True, False) if named or form != FORMS[0]
    ]
    caps = Batch(by_cap, [(*each, seed) for each in forms for seed in seeds[: len(seeds) // 2]])
    return [
        Output("places_real_head.md", _real_head_table, [Batch(on_a_real_head, many)]),
        Output("places_maps.md", partial(summary, label="data"), [maps]),
        Output("places_caps.md", partial(summary, label="positions"), [caps]),
    ]


BENCHMARK = Benchmark(outputs, 30)

if __name__ == "__main__":
    main([BENCHMARK])
