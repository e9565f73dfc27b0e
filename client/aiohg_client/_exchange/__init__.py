"""Discovery, clone, pull, push and large files. The server may use the names below."""

from typing import TYPE_CHECKING

from aiohg_storage._base import lazy

if TYPE_CHECKING:
    from .lfs import fetch_again
    from .replica import Target, look, replicate, seed
else:
    __getattr__ = lazy.exports(
        __name__, {".lfs": ["fetch_again"], ".replica": ["Target", "look", "replicate", "seed"]}
    )

__all__ = ["Target", "fetch_again", "look", "replicate", "seed"]
