"""The files of results and evidence. docs/file_format.md describes them."""

from .container import FORMAT_VERSION, read, state_of, write

__all__ = ["FORMAT_VERSION", "read", "state_of", "write"]
