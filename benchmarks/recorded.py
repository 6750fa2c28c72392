"""Two real studies, with no link imposed: heat pain, and the cues of the motor experiment."""

import numpy as np
import pandas as pd

import mne_merlin as mm
from mne_merlin.records.mediation import size_text
from mne_merlin.utils.terms import p_text

from .common import SUBJECTS, VERDICT_ONLY, head
from .motor import MOTOR_BAND, motor_design, motor_session
from .regions import STIM
from .runner import Batch, Benchmark, Output, main


def _rows(study: str, findings: dict[str, str]) -> list[dict]:
    return [{"study": study, "what": what, "result": text} for what, text in findings.items()]


def pain() -> list[dict]:
    """Mediate the ratings by the pain signature, for heat and for its visual control."""
    columns, findings = ("stim_level", "nps_stim", "rating"), {}
    design = {"participants": "participant", "runs": "block", "covariates": "cue_mean"}
    for modality, table in mm.datasets.load_pain().groupby("modality"):
        sizes = mm.mediate_table(table, *columns, **design)
        findings[f"{modality}: indirect effect, in rating points"] = size_text(sizes.indirect)
        findings[f"{modality}: total effect"] = size_text(sizes.total)
    return _rows("pain", findings)


def motor() -> list[dict]:
    """Ask what the left hand area drives, in each subject and across them."""
    sessions, n_supported, n_artefacts = [], 0, 0
    for subject in SUBJECTS:
        epochs, v = motor_session(subject, "left")
        design = motor_design(len(epochs))
        alone = mm.assess(epochs, STIM, v, *MOTOR_BAND, **design, **VERDICT_ONLY, rng=0)
        n_supported += alone.supported
        n_artefacts += "effect" in alone.result.artefacts
        task = np.where(design["runs"] % 2, "imagined", "executed")
        own = {"runs": design["runs"], "by": task}
        sessions.append({"epochs": epochs, "stim": STIM, "v": v} | own)
    study = mm.assess_group(sessions, head(), *MOTOR_BAND, rng=0)
    clusters = study.test_map("stimulus", rng=0).clusters
    described = [f"{each.region}, {p_text(each.p)}" for each in clusters.itertuples()]
    difference = study.mediation.contrast("executed", "imagined")
    findings = {
        "subjects with a supported chain": f"{n_supported} of {len(SUBJECTS)}",
        "subjects whose candidate is an artefact": f"{n_artefacts} of {len(SUBJECTS)}",
        "verdict across subjects": study.verdict,
        "clusters in the map of the cue": "; ".join(described) or "none",
        "indirect effect, in % of amplitude": size_text(study.mediation.indirect),
        "the same, executed less imagined": size_text(difference.indirect),
    }
    return _rows("motor", findings)


def _table(*frames: pd.DataFrame) -> pd.DataFrame:
    return pd.concat(frames).set_index(["study", "what"])


def outputs(seeds: range) -> list[Output]:
    """The recordings are fixed."""
    return [Output("recorded.md", _table, [Batch(pain, [()]), Batch(motor, [()])])]


BENCHMARK = Benchmark(outputs, 1)

if __name__ == "__main__":
    main([BENCHMARK])
