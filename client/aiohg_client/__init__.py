"""An asynchronous Mercurial client: clone, pull, push and follow a server, without Mercurial.

The names below are the public API. Everything else in the package is private.
"""

from typing import TYPE_CHECKING

from aiohg_storage._base import lazy

from ._base.errors import (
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
from ._base.results import (
    Capabilities,
    FolderEntry,
    LandResult,
    Progress,
    PullResult,
    PushResult,
    RemotePhases,
)

if TYPE_CHECKING:
    from ._remote import Remote
    from ._repository import AsyncMerge, AsyncRepository, AsyncSnapshot
    from ._server import PushRecord, RepositoryInfo, Server
else:
    __getattr__ = lazy.exports(
        __name__,
        {
            "._remote": ["Remote"],
            "._repository": ["AsyncMerge", "AsyncRepository", "AsyncSnapshot"],
            "._server": ["PushRecord", "RepositoryInfo", "Server"],
        },
    )

__all__ = [
    "AsyncMerge",
    "AsyncRepository",
    "AsyncSnapshot",
    "AuthenticationError",
    "Capabilities",
    "FolderEntry",
    "HttpStatusError",
    "LandResult",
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
