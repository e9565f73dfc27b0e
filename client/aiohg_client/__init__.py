"""An asynchronous Mercurial client: clone, pull, push and follow a server, without Mercurial.

The names below are the public API. Everything else in the package is private.
"""

from importlib import import_module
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
    from ._server import PushRecord, RepositoryInfo, Server
else:
    _LAZY = {"Remote": "_remote"} | dict.fromkeys(
        ("PushRecord", "RepositoryInfo", "Server"), "_server"
    )

    def __getattr__(name: str) -> object:
        """Import aiohttp on first use. It takes longer than most `aiohg` commands do."""
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_LAZY[name]}", __name__), name)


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
    "PushRecord",
    "PushRefusedError",
    "PushResult",
    "Remote",
    "RemoteError",
    "RemotePhases",
    "RemoteTimeoutError",
    "RepositoryInfo",
    "Server",
    "ServerError",
    "UnrelatedError",
]
