"""The files that are saved. docs/file_format.md describes them."""

from .container import FORMAT_VERSION, nest, read, state_of, unnest, write
from .names import pack_named, pack_names, unpack_named, unpack_names

__all__ = [
    "FORMAT_VERSION",
    "nest",
    "pack_named",
    "pack_names",
    "read",
    "state_of",
    "unnest",
    "unpack_named",
    "unpack_names",
    "write",
]
