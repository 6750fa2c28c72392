"""The paper's neurofeedback study, simulated and analysed with no download."""

from pathlib import Path

import numpy as np

from .assessment import assess
from .beamformer import make_cause_filter
from .simulation.planting import neurofeedback_session
from .utils.messages import quiet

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
        v = make_cause_filter(epochs, forward, truth.positions["cause"], 55, 85)
        evidence = assess(epochs, truth.stim, v, 55, 85, objective="bp+", rng=seed)
        result = evidence.result
        place = result.locate(forward)
        print(f"\n{evidence}\n\nThe cause:\n{result.locate_cause(forward)}")
        print(f"\nThe effect:\n{place}\n")
        print(
            f"Cosine between the found and planted patterns: {truth.similarity(result.pattern):.3f}"
        )
        peak = forward["source_rr"][result.to_source(forward).data.argmax()]
        for name, position in {"the map's peak": peak, "the place": place.position}.items():
            error = 1000 * np.linalg.norm(position - truth.positions["effect"])
            print(f"Distance from {name} to the planted source: {error:.0f} mm")
        report = evidence.report(forward, title="mne-merlin demo", notes=_STORY)
        report.save(output, open_browser=False, overwrite=True)
    print(f"\nReport: {output.resolve()}")
