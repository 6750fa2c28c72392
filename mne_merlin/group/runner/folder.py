"""The folder in which finished sessions are kept, each under the fingerprint of its inputs."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ... import saving
from ..._files import PathLike
from ..._messages import check_type, warn
from .fingerprint import OpaqueError, fingerprint

_NAME_LENGTH, _KEY_LENGTH = 60, 32  # characters of a file name; 128 bits never collide


def make_folder(folder: PathLike | None) -> Path | None:
    """Check the argument, and create the folder."""
    if folder is None:
        return None
    check_type("folder", folder, str | os.PathLike, "a path or None")
    path = Path(folder).expanduser().resolve()
    if path.exists() and not path.is_dir():
        raise NotADirectoryError(f"folder is {path}, which is a file. Give a folder.")
    path.mkdir(parents=True, exist_ok=True)
    return path


@dataclass(frozen=True)
class Slot:
    """Where the outcome of some very inputs is kept. The session's name is only a label."""

    folder: Path
    kind: str
    key: str

    @classmethod
    def of(cls, folder: Path | None, kind: str, inputs: Any) -> "Slot | None":
        """Return None with no folder, or with a warning if the inputs cannot be seen whole."""
        if folder is None:
            return None
        try:
            return cls(folder, kind, fingerprint(inputs)[:_KEY_LENGTH])
        except OpaqueError as error:
            warn(f"It is not kept in the folder, since {error}.")
            return None

    def recall(self) -> dict[str, Any] | None:
        """Return the state that was kept, or None if it is absent or damaged."""
        for path in sorted(self.folder.glob(f"*-{self.key}-{self.kind}.h5")):
            with suppress(OSError, ValueError):
                return saving.read(path, self.kind)
        return None

    def keep(self, name: Any, state: dict[str, Any]) -> None:
        """Save a finished session. If that fails, warn: the analysis still stands."""
        label = re.sub(r"\W+", "_", str(name), flags=re.ASCII)[:_NAME_LENGTH]
        path = self.folder / f"{label}-{self.key}-{self.kind}.h5"
        try:
            saving.write(path, self.kind, state, overwrite=True)
        except OSError as error:
            warn(f"It could not be kept in the folder ({error}).")
