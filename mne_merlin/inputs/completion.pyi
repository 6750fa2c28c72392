# Made by .ci/completion.py, since editors cannot unpack the dataclass `Options`.

from typing import Any, TypedDict

import mne

from .options import Objective

class SolverOptions(TypedDict, total=False):
    lam: float
    penalty: float
    max_iter: int
    tol: float

class ScanOptions(TypedDict, total=False):
    picks: Any
    tmin: float | None
    tmax: float | None
    source: Any
    coord_frame: str
    frequency: float | None
    adapt: bool
    cause_pattern: Any
    cause_window: tuple[float | None, float | None] | None
    cause_band: tuple[float, float] | None
    cause: Any
    covariates: Any

class EstimatorOptions(TypedDict, total=False):
    picks: Any
    tmin: float | None
    tmax: float | None
    source: Any
    coord_frame: str
    frequency: float | None
    adapt: bool
    cause_pattern: Any
    cause_window: tuple[float | None, float | None] | None
    cause_band: tuple[float, float] | None
    lam: float
    penalty: float
    max_iter: int
    tol: float
    min_distance: float
    objective: Objective
    method: str
    rank: int | None
    tau: Any
    separation: Any
    n_starts: Any
    search_picks: Any
    forward: mne.Forward | None

class FitOptions(TypedDict, total=False):
    picks: Any
    tmin: float | None
    tmax: float | None
    source: Any
    coord_frame: str
    frequency: float | None
    adapt: bool
    cause_pattern: Any
    cause_window: tuple[float | None, float | None] | None
    cause_band: tuple[float, float] | None
    lam: float
    penalty: float
    max_iter: int
    tol: float
    min_distance: float
    objective: Objective
    method: str
    rank: int | None
    tau: Any
    separation: Any
    n_starts: Any
    search_picks: Any
    forward: mne.Forward | None
    cause: Any
    covariates: Any

class AssessOptions(TypedDict, total=False):
    picks: Any
    tmin: float | None
    tmax: float | None
    source: Any
    coord_frame: str
    frequency: float | None
    adapt: bool
    cause_pattern: Any
    cause_window: tuple[float | None, float | None] | None
    cause_band: tuple[float, float] | None
    lam: float
    penalty: float
    max_iter: int
    tol: float
    min_distance: float
    objective: Objective
    method: str
    rank: int | None
    tau: Any
    separation: Any
    n_starts: Any
    search_picks: Any
    forward: mne.Forward | None
    cause: Any
    covariates: Any
    blocks: Any
    runs: Any
    drift: bool
    external: bool
    allow: Any
    alpha: float
    by: Any
    n_permutations: int
    n_folds: int
    n_bootstrap: int
    bursts_are_noise: bool
    target: Any
    subjects_dir: Any

class ExploreOptions(TypedDict, total=False):
    picks: Any
    tmin: float | None
    tmax: float | None
    source: Any
    coord_frame: str
    frequency: float | None
    adapt: bool
    cause_pattern: Any
    cause_window: tuple[float | None, float | None] | None
    lam: float
    penalty: float
    max_iter: int
    tol: float
    min_distance: float
    objective: Objective
    method: str
    rank: int | None
    tau: Any
    separation: Any
    n_starts: Any
    search_picks: Any
    forward: mne.Forward | None
    cause: Any
    covariates: Any
    blocks: Any
    runs: Any
    drift: bool
    external: bool
    allow: Any
    alpha: float
    n_permutations: int
    n_folds: int
    n_bootstrap: int
    bursts_are_noise: bool

class StudyOptions(TypedDict, total=False):
    picks: Any
    tmin: float | None
    tmax: float | None
    source: Any
    coord_frame: str
    frequency: float | None
    adapt: bool
    cause_pattern: Any
    cause_window: tuple[float | None, float | None] | None
    cause_band: tuple[float, float] | None
    cause: Any
    covariates: Any
    blocks: Any
    runs: Any
    drift: bool
    external: bool
    allow: Any
    alpha: float
    by: Any
    min_distance: float
    bursts_are_noise: bool
    target: Any

class MediateOptions(TypedDict, total=False):
    picks: Any
    tmin: float | None
    tmax: float | None
    source: Any
    coord_frame: str
    frequency: float | None
    adapt: bool
    cause_pattern: Any
    cause_window: tuple[float | None, float | None] | None
    cause: Any
    covariates: Any
    blocks: Any
    runs: Any
    drift: bool
    external: bool
    allow: Any
    alpha: float
    by: Any
    min_distance: float
    forward: mne.Forward | None
