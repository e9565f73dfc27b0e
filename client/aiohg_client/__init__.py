"""An asynchronous Mercurial client: clone, pull, push and follow a server, without Mercurial.

The names below are the public API. Everything else in the package is private.
"""

from typing import TYPE_CHECKING

from ._errors import (
    AuthenticationError,
    HttpStatusError,
    NetworkError,
    NewHeadsError,
    ProtocolError,
    PushConflictError,
    PushRefusedError,
    RemoteError,
    RemoteTimeoutError,
    ServerError,
    UnrelatedError,
)
from ._results import Capabilities, Progress, PullResult, PushResult, RemotePhases

if TYPE_CHECKING:
    from ._remote import Remote
else:

    def __getattr__(name: str) -> object:
        """Import aiohttp on first use. It takes longer than most `aiohg` commands do."""
        if name != "Remote":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from ._remote import Remote

        return Remote


__all__ = [
    "AuthenticationError",
    "Capabilities",
    "HttpStatusError",
    "NetworkError",
    "NewHeadsError",
    "Progress",
    "ProtocolError",
    "PullResult",
    "PushConflictError",
    "PushRefusedError",
    "PushResult",
    "Remote",
    "RemoteError",
    "RemotePhases",
    "RemoteTimeoutError",
    "ServerError",
    "UnrelatedError",
]
