"""A Mercurial server on aiohttp.

The names below are the public API. Everything else in the package is private.
"""

from ._app import create_app
from ._hooks.embedded import Hooks, PushEvent
from ._settings import Settings

__all__ = ["Hooks", "PushEvent", "Settings", "create_app"]
