"""The status and headers that go with each error."""

from collections.abc import Mapping

from aiohttp import web

from aiohg_storage import AiohgError
from aiohg_storage._base import quoted

from .._base.errors import Fault, RequestError, ThrottledError, fault_of

_HEADERS = {
    Fault.LOGIN: {"WWW-Authenticate": 'Basic realm="Mercurial", charset="UTF-8"'},
    Fault.BUSY: {"Retry-After": "5"},
}


class HttpError(RequestError):
    """A refusal in HTTP's own terms."""

    def __init__(self, status: int, message: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.headers = headers or {}


def as_http(error: AiohgError) -> HttpError:
    if isinstance(error, HttpError):
        return error
    fault = fault_of(error)
    if isinstance(error, ThrottledError):
        return HttpError(fault.value, str(error), {"Retry-After": str(error.seconds)})
    return HttpError(fault.value, str(error), _HEADERS.get(fault))


def only(request: web.Request, *methods: str) -> None:
    """HEAD goes with GET."""
    if ("GET" if request.method == "HEAD" else request.method) not in methods:
        message = f"{quoted(request.method)} is not allowed here"
        raise HttpError(405, message, {"Allow": ", ".join(methods)})
