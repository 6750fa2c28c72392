"""How often a fit warns of an eye or a muscle: planted ones, real ones, and cortex.

A simulated eye is a pair of dipoles in the orbits, and a muscle one dipole 5 to 12 mm under the
skin, in a sphere with no skull. Cortical sources are simulated through the BEM.

The real sources are ICA components, model-labelled by their waveforms. A blink is the 1-8 Hz
component most like Fp1 and Fp2, a muscle has more power at 30-50 Hz than at 7-15 Hz, and a rhythm
has a clear alpha peak.
"""

from functools import cache
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd
import scipy.signal

import mne_merlin as mm
from mne_merlin.head import anatomy as sphere
from mne_merlin.inputs.bands import make_band
from mne_merlin.session.fitted import passed_over
from mne_merlin.simulation.linking import separate
from mne_merlin.utils.linear import unit

from .common import (
    FIRST_SEED,
    FRESH_AT_REST,
    TUNING_AT_REST,
    at_rest,
    background,
    rate,
    subject_for,
)
from .runner import Batch, Benchmark, Output, main
from .scenarios import Case, make_case

_EYES = np.array([[-0.031, 0.087, 0.0], [0.031, 0.087, 0.0]])  # head coordinates
_MUSCLE_SITES = (
    "T7",
    "T8",
    "FT7",
    "FT8",
    "F7",
    "F8",
    "T9",
    "T10",
    "TP7",
    "TP8",
    "Iz",
    "AF7",
    "AF8",
)
_OUTERMOST = 0.96 * sphere.SCALP_RADIUS  # MNE drops a dipole outside the innermost shell
_KINDS = ("eye", "muscle")
_N_STRONG = 15  # components; weaker ones are mixtures


@cache
def _skull_free_head() -> mne.bem.ConductorModel:
    """Return a nearly uniform sphere, which is not the model by which fits know artefacts."""
    shells = {"relative_radii": (0.97, 0.98, 1.0), "sigmas": (0.33, 0.3, 0.33)}
    return mne.make_sphere_model(sphere.SPHERE_CENTRE, sphere.SCALP_RADIUS, **shells)


def _pattern(kind: str, info: mne.Info, rng: np.random.Generator) -> np.ndarray:
    """Return the field of both eyes, or of a dipole 5 to 12 mm under a muscle's electrode."""
    places = sphere.onto_sphere({ch["ch_name"]: ch["loc"][:3] for ch in info["chs"]})
    points = _EYES + 0.003 * rng.standard_normal(3)
    if kind == "muscle":
        outwards = unit(
            places[rng.choice(_MUSCLE_SITES)] - sphere.SPHERE_CENTRE + rng.normal(0, 0.008, 3)
        )
        points = sphere.SPHERE_CENTRE + outwards[None] * (
            sphere.SCALP_RADIUS - rng.uniform(0.005, 0.012)
        )
    radii = np.linalg.norm(points - sphere.SPHERE_CENTRE, axis=1, keepdims=True)
    points = sphere.SPHERE_CENTRE + unit(points - sphere.SPHERE_CENTRE) * np.minimum(
        radii, _OUTERMOST
    )
    sensors = info.copy().set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    src = mne.setup_volume_source_space(pos={"rr": points, "nn": unit(points)})
    fields = mne.make_forward_solution(sensors, None, src, _skull_free_head())["sol"]["data"]
    pattern = fields @ np.tile(rng.standard_normal(3), len(points))
    return unit(pattern - pattern.mean())


def with_artefact(kind: str, seed: int) -> Case:
    """Return the standard scenario, with an eye or a muscle as the effect."""
    case, rng = make_case("standard", seed, link="none"), np.random.default_rng(seed)
    data = case.epochs.get_data(copy=False)
    level = case.truth.levels["cause"].to_numpy() + 0.7 * rng.standard_normal(len(data))
    signal = np.exp(0.25 * level)[:, None] * rng.standard_normal(data[:, 0].shape)
    share = (case.band[1] - case.band[0]) / (case.epochs.info["sfreq"] / 2)
    size = np.sqrt(0.1 * np.sum(case.truth.scales**2) / share / signal.var())
    data += size * _pattern(kind, case.epochs.info, rng)[:, None] * signal[:, None]
    return case


def _flag_of_effect(result: mm.Result) -> str | None:
    """Return the kind of artefact that the best match was taken for, be it returned or skipped."""
    skipped = (kind for kind in _KINDS if passed_over(kind)[0] in result.warnings)
    return result.artefacts.get("effect") or next(skipped, None)


def planted(kind: str, seed: int) -> list[dict]:
    """Fit a planted effect of this kind."""
    case = make_case("wrong head model", seed) if kind == "cortex" else with_artefact(kind, seed)
    result = mm.fit_epochs(case.epochs, "stim", case.v, *case.band)
    if kind != "cortex":
        return [{"source": f"planted {kind}", "kind": _flag_of_effect(result)}]
    flags = {"cause": result.artefacts.get("cause"), "effect": _flag_of_effect(result)}
    return [{"source": f"planted cortical {role}", "kind": flag} for role, flag in flags.items()]


class RealSource(NamedTuple):
    """An ICA component, and the band in which it was separated."""

    kind: str
    filter: np.ndarray
    pattern: np.ndarray
    edges: tuple[float, float]


def real_sources(resting: bool, subject: int) -> list[RealSource]:
    """Label a recording's ICA components by their waveforms alone."""
    epochs, rng = (at_rest if resting else background)(subject, 4.0), np.random.default_rng(subject)
    data, sfreq, labelled = epochs.get_data(), epochs.info["sfreq"], []
    forehead = epochs.get_data(["Fp1", "Fp2"]).mean(axis=1).ravel()
    # The recordings at rest were cleaned of blinks, and of what lies above 45 Hz.
    for edges in ((8, 30), (30, 45)) if resting else ((1, 8), (8, 30), (30, 79)):
        band = make_band(sfreq, epochs.times, edges)
        filters, patterns = separate(data, band, np.ones(data.shape[1]), rng)
        signals = filters[:_N_STRONG] @ data
        frequencies, spectra = scipy.signal.welch(signals, sfreq, nperseg=round(sfreq))
        power = pd.DataFrame(np.median(spectra, axis=0).T, frequencies)
        if edges[0] == 1:
            likeness = np.abs(np.corrcoef(forehead, np.hstack(list(signals)))[0, 1:])
            kinds = {"real blink": likeness == likeness.max()}
        else:
            alpha = power.loc[8:13].mean()
            peaked = (alpha > 8 * power.loc[25:45].mean()) & (alpha > 0.7 * power.loc[3:6].mean())
            kinds = {"real muscle": power.loc[30:50].mean() > power.loc[7:15].mean()}
            kinds["real rhythm"] = peaked & (edges[0] == 8)
        for kind, chosen in kinds.items():
            rows = np.flatnonzero(chosen)
            labelled += [RealSource(kind, filters[row], patterns[row], edges) for row in rows]
    return labelled


def real(resting: bool, subject: int) -> list[dict]:
    """Fit with each labelled component as the cause."""
    epochs, rows = (at_rest if resting else background)(subject, 4.0), []
    stim = np.random.default_rng(subject).permutation(len(epochs)) % 2
    for each in real_sources(resting, subject):
        found = mm.fit_epochs(epochs, stim, each.filter, *each.edges)
        rows.append({"source": each.kind, "kind": found.artefacts.get("cause")})
    return rows


def _table(*frames: pd.DataFrame) -> pd.DataFrame:
    kinds = pd.concat(frames).groupby("source", sort=False).kind
    table = pd.DataFrame({"count": kinds.size(), "flagged": kinds.apply(lambda k: rate(k.notna()))})
    for kind in _KINDS:
        table[f"as {kind}"] = kinds.apply(lambda found, k=kind: f"{(found == k).mean():.0%}")
    return table


def outputs(seeds: range) -> list[Output]:
    """The real sources are those of the seeds' subjects."""
    tasks = [(kind, seed) for kind in (*_KINDS, "cortex") for seed in seeds]
    subjects = [(False, each) for each in sorted({subject_for(seed) for seed in seeds})]
    subjects += [
        (True, each) for each in (TUNING_AT_REST if seeds[0] < FIRST_SEED else FRESH_AT_REST)
    ]
    return [Output("artefacts.md", _table, [Batch(planted, tasks), Batch(real, subjects)])]


BENCHMARK = Benchmark(outputs, 40)

if __name__ == "__main__":
    main([BENCHMARK])
