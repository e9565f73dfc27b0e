"""Mercurial's wire commands over SSH."""

import logging
from collections.abc import AsyncIterator, Callable
from contextlib import aclosing, asynccontextmanager
from typing import IO

from aiohg_storage import ConfigError, UnsupportedError
from aiohg_storage._base import printable
from aiohg_storage._config import Hgrc
from aiohg_storage._exchange import Compression, Part, bundle

from ..._protocol.wire import Arguments
from ..http.client import HttpClient
from ..http.transport import HttpTransport
from ..interface import BlobService, Sent, Stream
from ..ssh_address import Address, Command
from .pool import Pool

log = logging.getLogger("aiohg.client")


class SshTransport:
    """A `Transport`. Clone bundles and large files still come by `client`.

    `on_output` hears each line of stderr as it comes. Without it the lines are logged, and those
    of a write are added to its answer, where an HTTP server would have put them.
    """

    def __init__(
        self,
        address: Address,
        command: Command,
        client: HttpClient,
        timeout: float,
        on_output: Callable[[str], None] | None,
    ) -> None:
        self._web = HttpTransport(client)
        self._pool = Pool(address, command, timeout, self._hear)
        self._on_output = on_output
        self.url = self.given_url = address.url
        self.saved_url = address.given
        self.refresh = self._pool.refresh
        self.download = self._web.download
        self.settings_at = self._web.settings_at
        self.retrying = client.retrying
        self.back_off = client.back_off

    async def capabilities(self) -> list[bytes]:
        async with self._pool.borrowed() as connection:
            return connection.capabilities

    async def call(self, name: str, arguments: Arguments) -> bytes:
        async with self._pool.borrowed() as connection:
            return await connection.call(name, arguments)

    @asynccontextmanager
    async def stream(self, name: str, arguments: Arguments) -> AsyncIterator[Stream]:
        async with self._pool.borrowed(for_long=True) as connection:
            read = connection.stream_frame if name == "getlfile" else connection.stream
            async with aclosing(read(name, arguments)) as blocks:
                yield Stream(Compression.NONE, blocks, None)

    async def write(
        self, name: str, arguments: Arguments, upload: IO[bytes] | None, sent: Sent
    ) -> bytes:
        async with self._pool.borrowed() as connection:
            if upload is None:
                answer = await connection.call(name, arguments)
            else:
                answer = await connection.upload(name, arguments, upload, sent)
            if self._on_output is not None and not answer.startswith(b"0\n"):
                return answer
            output = await connection.output()
        if not answer.startswith(b"HG20"):
            return answer + output
        if output and answer.startswith(bundle.PLAIN_HEADER):
            part = bundle.encode_part(Part(b"output", mandatory=False), output[-(1 << 16) :])
            return bundle.PLAIN_HEADER + part + answer.removeprefix(bundle.PLAIN_HEADER)
        return answer

    async def post(self, route: str, query: Arguments, upload: IO[bytes], sent: Sent) -> bytes:
        raise UnsupportedError(f"{route} needs the server's HTTP address, not {self.url}")

    def blob_service(self, url: str | None, hgrc: Hgrc) -> BlobService:
        if url is None:
            raise ConfigError(
                f"large files do not travel over SSH: set lfs.url to where {self.url} keeps them, "
                "such as https://HOST/REPOSITORY/.git/info/lfs"
            )
        return self._web.blob_service(url, hgrc)

    def may_want_login(self) -> bool:
        return False

    async def close(self) -> None:
        try:
            await self._pool.close()
        finally:
            await self._web.close()

    def _hear(self, line: bytes) -> None:
        text = printable(line.decode("utf-8", "replace"))
        if self._on_output is None:
            log.info("remote: %s", text)
        else:
            self._on_output(text)
