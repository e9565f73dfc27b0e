"""Merging two changesets, in memory."""

from typing import TYPE_CHECKING

from .._base import lazy

if TYPE_CHECKING:
    from .text import has_markers, is_binary
else:
    __getattr__ = lazy.exports(__name__, {".text": ["has_markers", "is_binary"]})

__all__ = ["has_markers", "is_binary"]
