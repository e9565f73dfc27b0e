"""The NATS JetStream side that the primary and its mirrors share."""

import asyncio
import logging
import re
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import TYPE_CHECKING

from aiohg_storage._node import encode_name

if TYPE_CHECKING:
    from nats.js import JetStreamContext

log = logging.getLogger("aiohg.server")

STREAM = "AIOHG"
SUBJECTS = "aiohg.push.>"
RETENTION = 7 * 86400
_RECONNECT_PAUSE = 0.5
_CANCEL_PAUSE = 0.5


def subject(repository: str) -> str:
    """One token for each folder, so that `aiohg.push.team.>` follows a whole team."""
    tokens = (
        re.sub(rb"[^\w-]", lambda found: b"%%%02X" % found[0][0], encode_name(part)).decode() or "-"
        for part in repository.split("/")
    )
    return "aiohg.push." + ".".join(tokens)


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


async def _stay_connected(url: str, work: Callable[["JetStreamContext"], Awaitable[None]]) -> None:
    from nats.errors import Error, SecureConnWantedError  # slow, and most servers do without

    complained = False
    while True:
        try:
            async with _connection(url) as stream:
                if complained:
                    log.info("NATS is back")
                complained = False
                await work(stream)
        except (Error, OSError, ValueError) as error:
            if not complained:  # the error's text may hold the URL, and so a password
                cause = type(error).__name__
                if isinstance(error, _NoTlsError | SecureConnWantedError):
                    cause = "the URL says tls://, but the server offers no TLS"
                log.warning("NATS is unavailable (%s); events will follow", cause)
            complained = True
        await asyncio.sleep(_RECONNECT_PAUSE)


@asynccontextmanager
async def _connection(url: str) -> AsyncIterator["JetStreamContext"]:
    from nats.aio.client import Client
    from nats.errors import Error
    from nats.js.errors import NotFoundError

    async def ignore(error: Exception) -> None:
        """Our own calls fail too, and `stay_connected` reports those."""

    class TlsOnlyClient(Client):
        def _connect_command(self) -> bytes:
            """The first thing sent, password and all. Old versions let the server choose TLS."""
            writer = getattr(self._transport, "_io_writer", None)
            if writer is None or writer.get_extra_info("ssl_object") is None:
                raise _NoTlsError
            return super()._connect_command()

    secure = any(address.lower().startswith("tls://") for address in url.split(","))
    client = TlsOnlyClient() if secure else Client()
    try:
        await client.connect(
            url.split(","),
            error_cb=ignore,
            allow_reconnect=False,
            max_reconnect_attempts=1,
            reconnect_time_wait=0,
            ping_interval=10,
        )
        stream = client.jetstream(timeout=5)
        try:
            await stream.stream_info(STREAM)  # an operator may have made it with other limits
        except NotFoundError:
            await stream.add_stream(name=STREAM, subjects=[SUBJECTS], max_age=RETENTION)
        yield stream
    finally:
        with suppress(Error, OSError, AssertionError, AttributeError):  # if it never connected
            await client.close()
