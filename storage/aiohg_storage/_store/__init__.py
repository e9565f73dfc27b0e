"""The `.hg` directory: requirements, file names, locks and the journalled transaction."""

from typing import TYPE_CHECKING

from .._base import lazy
from . import disk, holder, journal, lock, optional, requirements
from .store import Store, hgrc_files
from .transaction import FileTransaction

if TYPE_CHECKING:
    from .temporary import nameless_file
else:
    __getattr__ = lazy.exports(__name__, {".temporary": ["nameless_file"]})

__all__ = [
    "FileTransaction",
    "Store",
    "disk",
    "hgrc_files",
    "holder",
    "journal",
    "lock",
    "nameless_file",
    "optional",
    "requirements",
]
