"""What SSH lends to one command."""

from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, nullcontext
from typing import IO

from aiohg_storage import LimitError
from aiohg_storage._base import format_size

from .._base.settings import Settings
from .._site.offer import Offer
from . import requests
from .pipes import HangUpError, Pipes


class SshChannel:
    has_fallback = False
    has_begun = False

    def __init__(self, pipes: Pipes, settings: Settings) -> None:
        self.has_upload = False  # whether the client has been told to send one
        self.is_bundle2 = False
        self._pipes = pipes
        self._settings = settings
        self._unread: AsyncIterator[bytes] | None = None

    def capabilities(self, offer: Offer) -> list[str]:
        return ["protocaps"]

    def check_writing(self, command: str) -> None:
        """Any command may write."""

    def upload(self) -> AbstractAsyncContextManager[IO[bytes]]:
        from aiohg_client._base import spooled  # slow to load, and most connections only pull

        return spooled(self._blocks())

    def kept_alive(
        self, opening: bytes, filler: Callable[[], bytes], sparingly: bool = False
    ) -> AbstractAsyncContextManager[None]:
        """No proxy stands between, and ssh has keep-alives of its own."""
        return nullcontext()

    async def _blocks(self) -> AsyncIterator[bytes]:
        await self._pipes.write(b"0\n")
        self.has_upload, size, limit = True, 0, self._settings.max_bundle_size
        self._unread = requests.upload(self._pipes)
        async for block in self._unread:
            if not size:
                self.is_bundle2 = block.startswith(b"HG2")
            if (size := size + len(block)) > limit:
                raise LimitError(
                    f"the upload is larger than the server's limit of {format_size(limit)} "
                    "(max_bundle_size)"
                )
            yield block

    async def drain(self, refusal: str) -> None:
        """Drop the rest of an upload, as hg reads no answer until that has ended."""
        if self._unread is not None:
            size = 0
            async for block in self._unread:
                if (size := size + len(block)) > self._settings.max_drain_size:
                    raise HangUpError(refusal)
