"""Asking a Git LFS server what to do about some blobs."""

import json
import math
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple
from urllib.parse import urljoin

from aiohg_storage._lfs import Pointer

from ..._base.errors import ProtocolError, ServerError
from ..._protocol.wire import MEDIA_LFS, one_line
from .client import Body, HttpClient

_MARGIN = 1.0  # seconds that an action must have left, for the request to get there


class Service(NamedTuple):
    client: HttpClient
    batch_url: str
    name: str  # for messages


class Action(NamedTuple):
    url: str
    headers: dict[str, str]
    expiry: float


class ObjectError(ServerError):
    """The server's error about one blob."""

    def __init__(self, message: str, code: object = None) -> None:
        super().__init__(message)
        self.is_absent = code in (404, 410)


class Order:
    """What the server wants done about one blob."""

    def __init__(self, service: Service, operation: str, pointer: Pointer) -> None:
        self.pointer = pointer
        self._service = service
        self._operation = operation
        self._actions: dict[str, Action] = {}
        self._error: ObjectError | None = None

    def wants(self, name: str) -> bool:
        return name in self._actions

    async def action(self, name: str) -> Action | None:
        """One that has expired is asked for again, but only once: the clocks may differ."""
        if name in self._actions and self._actions[name].expiry < time.time() + _MARGIN:
            (fresh,) = await ask(self._service, self._operation, [self.pointer])
            self._actions, self._error = fresh._actions, fresh._error  # noqa: SLF001
        if self._error is not None:
            raise self._error
        return self._actions.get(name)

    def read(self, item: dict[str, Any], asked_at: float) -> None:
        client, url, server = self._service
        if error := item.get("error"):
            words = client.endpoint.redacted(f"{error.get('code')} {error.get('message', '')}")
            what = f"cannot {self._operation} the large file {self.pointer.oid}"
            message = f"{what}: {server} says: error {one_line(words)}"
            self._error = ObjectError(message, error.get("code"))
        for name in (self._operation, "verify"):
            if (action := (item.get("actions") or {}).get(name)) is not None:
                given = (action.get("header") or {}).items()
                headers = _without_login(client, {str(key): str(value) for key, value in given})
                target = urljoin(url, action["href"])
                self._actions[name] = Action(target, headers, _expiry(action, asked_at))


async def ask(service: Service, operation: str, pointers: Sequence[Pointer]) -> list[Order]:
    client, url, name = service
    orders = {pointer.oid: Order(service, operation, pointer) for pointer in pointers}
    request = {"operation": operation, "objects": [named(one.pointer) for one in orders.values()]}
    asked_at = time.time()
    answer = await post(client, url, request)
    try:
        for item in json.loads(answer)["objects"]:
            orders[item["oid"]].read(item, asked_at)
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise ProtocolError(f"{name} gave a malformed answer about large files") from None
    return list(orders.values())


def named(pointer: Pointer) -> dict[str, object]:
    return {"oid": pointer.oid, "size": pointer.size}


async def post(
    client: HttpClient, url: str, request: object, private: dict[str, str] | None = None
) -> bytes:
    content = json.dumps(request).encode()

    async def blocks() -> AsyncIterator[bytes]:
        yield content

    async def attempt() -> bytes:
        headers, body = {"Accept": MEDIA_LFS, "Content-Type": MEDIA_LFS}, Body(len(content), blocks)
        async with client.request("POST", url, headers, body, private) as reply:
            return await reply.read()

    return await client.retrying(attempt)


def _expiry(action: dict[str, Any], asked_at: float) -> float:
    """`expires_in` wins. Servers written in Go say "never" with 0, or with the year 1."""
    if isinstance(seconds := action.get("expires_in"), int | float) and seconds:
        return asked_at + seconds
    with suppress(ValueError):
        moment = datetime.fromisoformat(str(action.get("expires_at")).upper())
        if moment.year > 1:
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return math.inf


def _without_login(client: HttpClient, headers: dict[str, str]) -> dict[str, str]:
    """`hg serve` echoes our password. Where that goes is for the endpoint to say."""
    endpoint = client.endpoint
    token = endpoint.headers_for(endpoint.url).get("Authorization", "").removeprefix("Basic ")
    return {key: value for key, value in headers.items() if not (token and token in value)}
