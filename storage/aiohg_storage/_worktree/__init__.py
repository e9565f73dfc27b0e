"""The working directory: its dirstate, status, checkout, commit and merge."""

from typing import TYPE_CHECKING

from .._base import lazy

if TYPE_CHECKING:
    from .differences import working_patches
    from .tree import Tree
    from .workspace import Workspace
else:
    __getattr__ = lazy.exports(
        __name__,
        {".differences": ["working_patches"], ".tree": ["Tree"], ".workspace": ["Workspace"]},
    )

__all__ = ["Tree", "Workspace", "working_patches"]
