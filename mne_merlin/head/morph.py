"""Bring source estimates of different heads onto one."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._files import PathLike
from .anatomy import subject_folder


def morph_like(stc: Any, target: Any, subjects_dir: PathLike | None) -> Any:
    """Return ``stc`` on the sources of ``target``."""
    same_sources = len(stc.vertices) == len(target.vertices) and all(
        map(np.array_equal, stc.vertices, target.vertices)
    )
    if stc.subject == target.subject and same_sources:
        return stc
    if not (isinstance(stc, mne.SourceEstimate) and isinstance(target, mne.SourceEstimate)):
        raise ValueError(
            "Only cortical surfaces are morphed here. Use one volume for every session, or morph "
            "the maps with mne.compute_source_morph."
        )
    # MNE wants both subjects in one folder, and writes its morph maps there.
    with tempfile.TemporaryDirectory() as scratch:
        for subject in {stc.subject, target.subject}:
            surf = Path(scratch, str(subject), "surf")
            surf.mkdir(parents=True)
            for name in ("lh.sphere.reg", "rh.sphere.reg"):
                shutil.copyfile(subject_folder(subject, subjects_dir) / "surf" / name, surf / name)
        morph = mne.compute_source_morph(
            stc, stc.subject, target.subject, scratch, spacing=target.vertices, verbose="error"
        )
    return morph.apply(stc, verbose="error")
