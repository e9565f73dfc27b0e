"""A Mercurial server on aiohttp.

The names below are the public API. Everything else in the package is private.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._base.settings import Settings
    from ._process.application import create_app
    from ._push.embedded import Hooks, PushEvent
else:

    def __getattr__(name):
        """Nothing loads until it is wanted, since every SSH connection starts a process."""
        from aiohg_storage._base import lazy

        homes = {
            "._base.settings": ["Settings"],
            "._process.application": ["create_app"],
            "._push.embedded": ["Hooks", "PushEvent"],
        }
        return lazy.exports(__name__, homes)(name)


__all__ = ["Hooks", "PushEvent", "Settings", "create_app"]
