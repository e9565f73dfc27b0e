"""Refusals, and the HTTP status that goes with each error."""

from collections.abc import Mapping

from aiohttp import web

from aiohg_storage import (
    AiohgError,
    BundleError,
    ContentUnavailableError,
    IntegrityError,
    LimitError,
    LockError,
    PushRaceError,
    RefusedError,
    RepositoryChangedError,
    RepositoryExistsError,
    RepositoryNotFoundError,
    UnknownRevisionError,
    UnsupportedError,
)
from aiohg_storage._errors import quoted
from aiohg_storage._exchange.unbundle import PeerAbortError

RETRY_SOON = {"Retry-After": "5"}


class HttpError(AiohgError):
    """A refusal that must reach the client as a status, even over the wire protocol."""

    def __init__(self, status: int, message: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.headers = headers or {}


class BuildError(AiohgError):
    """Why a cached bundle could not be built, as its builder recorded it."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


_STATUSES: list[tuple[type[AiohgError], int]] = [
    (IntegrityError, 422),
    (BundleError, 400),
    (PeerAbortError, 400),
    (RefusedError, 403),
    (ContentUnavailableError, 410),
    (RepositoryNotFoundError, 404),
    (UnknownRevisionError, 404),
    (PushRaceError, 409),
    (RepositoryExistsError, 409),
    (LimitError, 413),
    (UnsupportedError, 422),
    (LockError, 503),
    (RepositoryChangedError, 503),
]


def as_http(error: AiohgError) -> HttpError:
    if isinstance(error, HttpError):
        return error
    if isinstance(error, BuildError):
        return HttpError(error.status, str(error))
    status = next((status for kind, status in _STATUSES if isinstance(error, kind)), 500)
    return HttpError(status, str(error), RETRY_SOON if status == 503 else None)


def only(request: web.Request, *methods: str) -> None:
    """HEAD goes with GET."""
    if ("GET" if request.method == "HEAD" else request.method) not in methods:
        message = f"{quoted(request.method)} is not allowed here"
        raise HttpError(405, message, {"Allow": ", ".join(methods)})


_REASONS = {400: "invalid", 404: "invalid", 409: "race", 413: "limit", 422: "invalid"}


def refusal_reason(error: AiohgError) -> str:
    """Why a push failed, as one of a few words that can label a metric."""
    status = as_http(error).status
    if status in (401, 403):
        return "access" if isinstance(error, HttpError) else "policy"
    return _REASONS.get(status, "unavailable")
