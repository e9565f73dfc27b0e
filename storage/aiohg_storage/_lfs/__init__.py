"""Large files: their pointers, the repository's blobs, and the user's cache of them."""

from . import blobs, standins
from .blobs import OID, REQUIREMENT, Blobs, Pointer, PointerError, is_sound, parse_pointer
from .standins import Standins

__all__ = [
    "OID",
    "REQUIREMENT",
    "Blobs",
    "Pointer",
    "PointerError",
    "Standins",
    "blobs",
    "is_sound",
    "parse_pointer",
    "standins",
]
