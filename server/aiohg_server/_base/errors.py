"""The server's own errors, and the kind of fault that any error is. A front words it for a peer."""

import logging
from enum import IntEnum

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
from aiohg_storage._base import disk_error, printable
from aiohg_storage._exchange import PeerAbortError

log = logging.getLogger("aiohg.server")


class Fault(IntEnum):
    """A cache entry records why its build failed by these numbers, so they stay as they are."""

    MALFORMED = 400
    LOGIN = 401
    FORBIDDEN = 403
    MISSING = 404
    CONFLICT = 409
    GONE = 410
    TOO_LARGE = 413
    UNSOUND = 422
    THROTTLED = 429
    INTERNAL = 500
    BUSY = 503


class RequestError(AiohgError):
    """The request is turned away as a whole. Other errors are a command's own answer."""

    fault = Fault.MALFORMED


class LoginError(RequestError):
    """A password would help, or was wrong."""

    fault = Fault.LOGIN


class AccessError(RequestError):
    fault = Fault.FORBIDDEN


class MirrorBehindError(RequestError):
    """This mirror cannot answer as its primary would."""

    fault = Fault.CONFLICT


class TooMuchError(RequestError):
    fault = Fault.TOO_LARGE


class BusyError(RequestError):
    fault = Fault.BUSY


class ThrottledError(RequestError):
    fault = Fault.THROTTLED

    def __init__(self, seconds: int) -> None:
        super().__init__(f"too many failed logins: try again in {seconds} seconds")
        self.seconds = seconds


class BuildError(AiohgError):
    """Why a cached bundle could not be built, as its builder recorded it."""

    def __init__(self, fault: Fault, message: str) -> None:
        super().__init__(message)
        self.fault = fault


_FAULTS: list[tuple[type[AiohgError], Fault]] = [
    (IntegrityError, Fault.UNSOUND),
    (BundleError, Fault.MALFORMED),
    (PeerAbortError, Fault.MALFORMED),
    (RefusedError, Fault.FORBIDDEN),
    (ContentUnavailableError, Fault.GONE),
    (RepositoryNotFoundError, Fault.MISSING),
    (UnknownRevisionError, Fault.MISSING),
    (PushRaceError, Fault.CONFLICT),
    (RepositoryExistsError, Fault.CONFLICT),
    (LimitError, Fault.TOO_LARGE),
    (UnsupportedError, Fault.UNSOUND),
    (LockError, Fault.BUSY),
    (RepositoryChangedError, Fault.BUSY),
]


def fault_of(error: AiohgError) -> Fault:
    if isinstance(error, RequestError | BuildError):
        return error.fault
    return next((fault for kind, fault in _FAULTS if isinstance(error, kind)), Fault.INTERNAL)


def as_failure(error: Exception, request: str) -> AiohgError:
    """Whatever a request raised, as something that its caller may be told."""
    if isinstance(error, AiohgError):
        return error
    if isinstance(error, OSError) and error.filename is not None:
        return disk_error("read the repository", error)
    log.error("%s failed", printable(request), exc_info=error)
    return AiohgError(f"internal error ({type(error).__name__}); see the server's log")
