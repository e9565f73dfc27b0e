"""Merging two changesets, in memory."""

from typing import TYPE_CHECKING

from .._base import lazy

if TYPE_CHECKING:
    from . import landing
    from .landing import Method, Target
    from .replay import Replayed
    from .text import has_markers, is_binary
else:
    __getattr__ = lazy.exports(
        __name__,
        {
            ".landing": ["Method", "Target"],
            ".replay": ["Replayed"],
            ".text": ["has_markers", "is_binary"],
        },
    )

__all__ = ["Method", "Replayed", "Target", "has_markers", "is_binary", "landing"]
