"""A Mercurial server on aiohttp.

The names below are the public API. Everything else in the package is private.
"""

from ._base.settings import Settings
from ._process.application import create_app
from ._push.embedded import Hooks, PushEvent

__all__ = ["Hooks", "PushEvent", "Settings", "create_app"]
