"""What an exchange needs of a way to reach a repository. Nothing here belongs to one protocol."""

import os
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import AbstractAsyncContextManager
from typing import IO, NamedTuple, Protocol, TypeVar

from aiohg_storage._config import Hgrc
from aiohg_storage._exchange import Compression
from aiohg_storage._lfs import Pointer
from aiohg_storage._store import Store

from .._protocol.wire import Arguments

T = TypeVar("T")
Sent = Callable[[int, int], None]  # hears how much of an upload has gone, and its size


class Stream(NamedTuple):
    """A bundle on its way in, still compressed."""

    compression: Compression
    blocks: AsyncIterator[bytes]
    size: int | None


class BlobService(Protocol):
    """A server that keeps large files."""

    async def fetch(self, store: Store, pointers: Sequence[Pointer]) -> None: ...

    async def upload(
        self, pointers: Sequence[Pointer], path_of: Callable[[Pointer], Awaitable[bytes]]
    ) -> None:
        """`path_of` is asked only for the files that the server lacks."""


class Transport(Protocol):
    """Each command is sent once, and `capabilities` before any other."""

    url: str  # where commands go, which the server may change. It has no credentials.
    given_url: str  # as the user named it, without credentials
    saved_url: str  # for a clone's hgrc

    async def capabilities(self) -> list[bytes]: ...

    async def call(self, name: str, arguments: Arguments) -> bytes:
        """A command that only reads."""

    def stream(self, name: str, arguments: Arguments) -> AbstractAsyncContextManager[Stream]:
        """A command that answers with a bundle."""

    async def write(
        self, name: str, arguments: Arguments, upload: IO[bytes] | None, sent: Sent
    ) -> bytes:
        """A command that changes the repository."""

    async def post(self, route: str, query: Arguments, upload: IO[bytes], sent: Sent) -> bytes:
        """One of an aiohg server's own routes. Its answer is JSON, and so is its refusal."""

    def download(self, url: str) -> AbstractAsyncContextManager[Stream]:
        """A bundle file that the server has pointed to."""

    def blob_service(self, url: str | None, hgrc: Hgrc) -> BlobService:
        """The one at `url`, or else the repository's own."""

    def refresh(self) -> None:
        """Later answers must show the repository as it is now, or newer."""

    def may_want_login(self) -> bool:
        """Whether a write may yet be turned down because we have not said who we are."""

    def settings_at(self, root: str | os.PathLike[str]) -> Hgrc:
        """The user's hgrc files, and then a local repository's."""

    async def retrying(self, attempt: Callable[[], Awaitable[T]]) -> T:
        """Run a read, again after a temporary failure."""

    async def back_off(self, error: Exception, failures: int) -> None:
        """Wait before another try, or raise `error` if there should be none."""

    async def close(self) -> None: ...
