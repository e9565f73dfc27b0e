"""What can go wrong with a server. Bad bundles and local trouble raise storage's errors."""

from aiohg_storage import AiohgError


class RemoteError(AiohgError):
    """Talking to a server failed."""


class NetworkError(RemoteError):
    """The connection could not be made, or broke."""


class LastingNetworkError(NetworkError):
    """Trying again would not help."""


class RemoteTimeoutError(NetworkError):
    """The server was silent for too long."""


class HttpStatusError(RemoteError):
    """The server, or a proxy before it, answered with the error `status`."""

    def __init__(self, message: str, status: int = 0) -> None:
        super().__init__(message)
        self.status = status


class AuthenticationError(HttpStatusError):
    """The server wants other credentials (401), or forbids this to the given ones (403).

    A login that SSH turns down counts as 403.
    """


class ProtocolError(RemoteError):
    """The answer is not what a Mercurial server would say."""


class ServerError(RemoteError):
    """The server reported a failure of its own. The message holds its words."""


class UnrelatedError(RemoteError):
    """The two repositories have no changeset in common."""


class PushRefusedError(RemoteError):
    """A push was turned down. The message holds the server's words."""


class PushConflictError(PushRefusedError):
    """Someone else's push came first. Pull, merge, and push again."""


class NewHeadsError(PushConflictError):
    """The push would add a head to the remote repository, and was not sent."""
