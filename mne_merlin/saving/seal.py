"""A checksum of a whole file, kept in HDF5's user block.

HDF5 can hang or crash on a damaged file, so it must never see one. It skips the user block, so a
sealed file is still ordinary HDF5.
"""

import hashlib
import re
from pathlib import Path

SIZE = 512  # bytes: the smallest user block
_HDF5 = b"\x89HDF\r\n\x1a\n"
_LABEL = re.compile(rb"mne-merlin sha256 [0-9a-f]{64}\n\0*")


def _label(content: bytes) -> bytes:
    digest = hashlib.sha256(memoryview(content)[SIZE:]).hexdigest()
    return f"mne-merlin sha256 {digest}\n".encode().ljust(SIZE, b"\0")


def sealed(content: bytes) -> bytes:
    """Seal a file that was made with a user block of `SIZE`."""
    return _label(content) + content[SIZE:]


def is_intact(content: bytes) -> bool:
    """Return whether a file is as it was sealed."""
    return content[:SIZE] == _label(content)


def check(content: bytes, path: Path) -> None:
    """Raise unless the file is intact, or is HDF5 with no user block, as version 1 is."""
    if content.startswith(_HDF5) or is_intact(content):
        return
    if _LABEL.fullmatch(content[:SIZE]):
        raise ValueError(
            f"{path} is damaged, or was edited after it was saved: its checksum does not match. "
            "Restore a backup."
        )
    raise ValueError(f"{path} is damaged, or is not an HDF5 file from mne-merlin.")
