"""The files that are saved. docs/file_format.md describes them."""

from .container import FORMAT_VERSION, nest, read, state_of, unnest, write

__all__ = ["FORMAT_VERSION", "nest", "read", "state_of", "unnest", "write"]
