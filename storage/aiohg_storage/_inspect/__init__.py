"""Explaining a revlog or a bundle file, as plain data."""

from typing import TYPE_CHECKING

from .._base import lazy

if TYPE_CHECKING:
    from . import describe
    from .describe import describe_files
else:
    __getattr__ = lazy.exports(__name__, {".describe": ["describe_files"]})

__all__ = ["describe", "describe_files"]
