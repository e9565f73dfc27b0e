"""The NATS JetStream side that the primary and its mirrors share."""

import asyncio
import logging
import random
import re
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import TYPE_CHECKING

from aiohg_storage._base import encode_name, printable

from .._base import nats_address
from .._base.nats_address import Address

if TYPE_CHECKING:
    from nats.aio.client import Client
    from nats.js import JetStreamContext

log = logging.getLogger("aiohg.server")

STREAM = "AIOHG"
SUBJECTS = "aiohg.push.>"
RETENTION = 7 * 86400
_RECONNECT_PAUSE = 0.5
_CANCEL_PAUSE = 0.5
_TIMEOUT = 5
_PROOF_TIME = 3 * _TIMEOUT  # work that has lasted this long is no longer failing
_REFUSED_LOGIN = re.compile(r"authorization (violation|failed)|authentication (exp|rev)", re.I)
_REFUSED_ACTION = re.compile(r'permissions violation for (publish to "[^"]*"|\w+)', re.I)


def subject(repository: str) -> str:
    """One token for each folder, so that `aiohg.push.team.>` follows a whole team."""
    tokens = (
        re.sub(rb"[^\w-]", lambda found: b"%%%02X" % found[0][0], encode_name(part)).decode() or "-"
        for part in repository.split("/")
    )
    return "aiohg.push." + ".".join(tokens)


def room(stream: "JetStreamContext", headers: dict[str, str], limit: int | None = None) -> int:
    """For a message's body. Headers count towards the server's limit, and towards a stream's."""
    lines = ["NATS/1.0", *(f"{key}: {value}" for key, value in headers.items()), ""]
    largest = stream._nc.max_payload  # noqa: SLF001
    if limit is not None and limit > 0:
        largest = min(largest, limit)
    return largest - sum(len(line.encode()) + 2 for line in lines)


class _NoTlsError(ConnectionError):
    """The URL says `tls://`, and the server does not."""


async def stay_connected(url: str, work: Callable[["JetStreamContext"], Awaitable[None]]) -> None:
    """Run `work` with a connection, again and again for as long as it or the connection fails."""
    task = asyncio.create_task(_stay_connected(url, work))
    try:
        await asyncio.shield(task)
    finally:
        # On Python 3.11, `wait_for`, which nats-py uses throughout, can lose a cancellation.
        while task.cancel():
            await asyncio.wait([task], timeout=_CANCEL_PAUSE)


async def connect_once(url: str, work: Callable[["JetStreamContext"], Awaitable[None]]) -> None:
    """For a process that cannot wait for NATS to come back. A failure is only logged."""
    from nats.errors import Error

    complaints = _Complaints()
    try:
        async with (
            asyncio.timeout(_TIMEOUT),
            _connection(nats_address.parse(url), complaints) as stream,
        ):
            await work(stream)
    except (Error, OSError, ValueError) as error:
        complaints.failed(error)


class _Complaints:
    """Each trouble is logged once, until all is well again."""

    def __init__(self) -> None:
        self._said: set[str] = set()
        self.refused = False  # something, on the present connection

    def failed(self, error: Exception) -> None:
        """The error's own text is left out, as it may hold a password."""
        from nats.errors import SecureConnWantedError
        from nats.js.errors import APIError

        cause = type(error).__name__
        if isinstance(error, _NoTlsError | SecureConnWantedError):
            cause = "the URL says tls://, but the server offers no TLS"
        elif isinstance(error, APIError) and error.description:
            cause = printable(error.description)
        if _REFUSED_LOGIN.search(str(error)):
            self._say("NATS refused the login: check the user and password, or token, in --nats")
        elif not self.refused:  # which ends in a time-out
            self._say(f"NATS is unavailable ({cause}); events will follow")

    async def overheard(self, error: Exception) -> None:
        """A refused permission is told only here. Other errors make our own calls fail too."""
        if found := _REFUSED_ACTION.search(str(error)):
            self.refused = True
            self._say(f"NATS refused a permission: {printable(found[1])}")

    def recovered(self) -> None:
        if self._said and not self.refused:
            log.info("NATS is back")
            self._said.clear()

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            log.warning("%s", message)


async def _stay_connected(url: str, work: Callable[["JetStreamContext"], Awaitable[None]]) -> None:
    from nats.errors import Error  # slow, and most servers do without

    addresses, complaints, delay = nats_address.parse(url), _Complaints(), 0
    order = {one.url: random.random() for one in addresses}
    addresses.sort(key=lambda one: order[one.url])
    while True:
        complaints.refused = False
        try:
            async with _connection(addresses, complaints) as stream:
                # Once the work itself has failed, a connection alone proves nothing.
                proof = asyncio.get_running_loop().call_later(delay, complaints.recovered)
                delay = _PROOF_TIME
                try:
                    await work(stream)
                finally:
                    proof.cancel()
        except (Error, OSError, ValueError) as error:
            complaints.failed(error)
        await asyncio.sleep(_RECONNECT_PAUSE)


@asynccontextmanager
async def _connection(
    addresses: list[Address], complaints: _Complaints
) -> AsyncIterator["JetStreamContext"]:
    from nats.js.errors import NotFoundError

    client = await _connect_to_any(addresses, complaints)
    try:
        stream = client.jetstream(timeout=_TIMEOUT)
        try:
            await stream.stream_info(STREAM)  # an operator may have made it with other limits
        except NotFoundError:
            await stream.add_stream(name=STREAM, subjects=[SUBJECTS], max_age=RETENTION)
        yield stream
    finally:
        await _close(client)


async def _connect_to_any(addresses: list[Address], complaints: _Complaints) -> "Client":
    """The address that works moves to the front, for next time."""
    from nats.errors import Error

    errors = []
    for one in addresses:
        try:
            client = await _connect(one, complaints)
        except (Error, OSError, ValueError) as error:
            errors.append(error)
        else:
            addresses.insert(0, addresses.pop(addresses.index(one)))
            return client
    raise next((error for error in errors if _REFUSED_LOGIN.search(str(error))), errors[0])


async def _connect(to: Address, complaints: _Complaints) -> "Client":
    from nats.aio.client import Client

    class TlsOnlyClient(Client):
        def _connect_command(self) -> bytes:
            """The first thing sent, password and all. Old versions let the server choose TLS."""
            writer = getattr(self._transport, "_io_writer", None)
            if writer is None or writer.get_extra_info("ssl_object") is None:
                raise _NoTlsError
            return super()._connect_command()

    client = TlsOnlyClient() if to.url.startswith("tls://") else Client()
    try:
        await client.connect(
            [to.url],
            user=to.user,
            password=to.password,
            token=to.token,
            error_cb=complaints.overheard,
            allow_reconnect=False,
            max_reconnect_attempts=1,
            reconnect_time_wait=0,
            ping_interval=10,
        )
    except BaseException:
        await _close(client)
        raise
    return client


async def _close(client: "Client") -> None:
    from nats.errors import Error

    with suppress(Error, OSError, AssertionError, AttributeError):  # if it never connected
        await client.close()
