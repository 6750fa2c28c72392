"""The paper's neurofeedback study, simulated and analysed with no download."""

from pathlib import Path

import numpy as np

from ._messages import quiet
from .evidence.assessment import assess
from .simulation import neurofeedback_session

_STORY = (
    "A simulated neurofeedback session. The instruction moves gamma power (55-85 Hz) in the right "
    "superior parietal cortex, which drives gamma in the medial prefrontal cortex. Two distractors "
    "follow the instruction and a hidden confounder."
)


def run(output: Path, seed: int) -> None:
    """Simulate a session, analyse it, print a summary and write the report."""
    print(_STORY, flush=True)
    with quiet():
        epochs, truth, forward = neurofeedback_session(rng=seed)
        evidence = assess(epochs, truth.stim, truth.v, 55, 85, objective="bp+", rng=seed)
        result = evidence.result
        print(f"\n{result}\n\n{evidence}\n")
        print(
            f"Cosine between the found and planted patterns: {truth.similarity(result.pattern):.3f}"
        )
        for method in ("dSPM", "sLORETA"):
            peak = forward["source_rr"][result.to_source(forward, method).data.argmax()]
            error = 1000 * np.linalg.norm(peak - truth.positions["effect"])
            print(f"Distance from the {method} peak to the planted source: {error:.0f} mm")
        report = evidence.report(forward, title="mne-merlin demo", notes=_STORY)
        report.save(output, open_browser=False, overwrite=True)
    print(f"\nReport: {output.resolve()}")
