"""A Mercurial server on aiohttp.

The names below are the public API. Everything else in the package is private.
"""

from typing import TYPE_CHECKING

from aiohg_storage._base import lazy

if TYPE_CHECKING:
    from ._base.settings import Settings
    from ._process.application import create_app
    from ._push.embedded import Hooks, PushEvent
else:  # every SSH connection starts a process, which has no use for aiohttp
    __getattr__ = lazy.exports(
        __name__,
        {
            "._base.settings": ["Settings"],
            "._process.application": ["create_app"],
            "._push.embedded": ["Hooks", "PushEvent"],
        },
    )

__all__ = ["Hooks", "PushEvent", "Settings", "create_app"]
