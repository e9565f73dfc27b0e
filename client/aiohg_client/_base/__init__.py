"""Errors, results, progress and the bridge to threads. The server may use the names below."""

from typing import TYPE_CHECKING

from aiohg_storage._base import lazy

if TYPE_CHECKING:
    from .spool import spooled
    from .threads import produce, run_to_end, settle, until_abandoned
else:
    __getattr__ = lazy.exports(
        __name__,
        {".spool": ["spooled"], ".threads": ["produce", "run_to_end", "settle", "until_abandoned"]},
    )

__all__ = ["produce", "run_to_end", "settle", "spooled", "until_abandoned"]
