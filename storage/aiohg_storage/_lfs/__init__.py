"""Large files: their pointers, the repository's blobs, and the user's cache of them."""

from . import blobs
from .blobs import OID, REQUIREMENT, Blobs, Pointer, PointerError, is_sound, parse_pointer

__all__ = [
    "OID",
    "REQUIREMENT",
    "Blobs",
    "Pointer",
    "PointerError",
    "blobs",
    "is_sound",
    "parse_pointer",
]
