"""Carrying large files, by the Git LFS batch protocol that hg's `lfs` extension speaks."""

import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import aclosing
from functools import partial
from typing import Self

from aiohg_storage import ConfigError
from aiohg_storage._base import disk_errors
from aiohg_storage._config import Hgrc
from aiohg_storage._lfs import Blobs, Pointer
from aiohg_storage._store import Store, disk

from ..._base.errors import ProtocolError
from ..._base.threads import consumed_in_thread, produce, run_to_end, until_abandoned
from ..._protocol.wire import LFS_BATCH_PATH
from . import lfs_batch
from .client import Body, HttpClient
from .lfs_batch import ObjectError, Order, Service

log = logging.getLogger("aiohg.client")

_BATCH = 100


class LfsService:
    """A `BlobService`."""

    def __init__(self, service: Service, is_own: bool) -> None:
        self._service = service
        self._is_own = is_own

    @classmethod
    def of_repository(cls, client: HttpClient, url: str) -> Self:
        return cls(Service(client, f"{url}/{LFS_BATCH_PATH}", url), is_own=True)

    @classmethod
    def at(cls, client: HttpClient, url: str, hgrc: Hgrc) -> Self:
        try:
            other = client.endpoint.beside(url, hgrc)
        except ConfigError as error:
            raise ConfigError(f"lfs.url cannot be used: {error}") from None
        name = f"{other.url} (lfs.url)"
        return cls(Service(client.beside(other), f"{other.url}/objects/batch", name), is_own=False)

    async def fetch(self, store: Store, pointers: Sequence[Pointer]) -> None:
        service, client = self._service, self._service.client
        # Its own thread, as the shared ones may all be transactions that are waiting for us.
        with ThreadPoolExecutor(1) as pool:
            for at in range(0, len(pointers), _BATCH):
                for order in await lfs_batch.ask(service, "download", pointers[at : at + _BATCH]):
                    try:
                        await client.retrying(partial(_download, client, store, order, pool))
                    except ObjectError as error:
                        if not error.is_absent:
                            raise
                        if self._is_own:
                            hint = "if large files are kept on another server, set lfs.url"
                            raise ObjectError(f"{error}; {hint}") from None
                        log.warning("%s", error)  # with lfs.url, history may come without blobs

    async def upload(
        self, pointers: Sequence[Pointer], path_of: Callable[[Pointer], Awaitable[bytes]]
    ) -> None:
        for at in range(0, len(pointers), _BATCH):
            for order in await lfs_batch.ask(self._service, "upload", pointers[at : at + _BATCH]):
                await _upload(self._service.client, order, path_of)


async def _download(client: HttpClient, store: Store, order: Order, pool: Executor) -> None:
    if (action := await order.action("download")) is None:
        return

    async def blocks() -> AsyncIterator[bytes]:
        size = 0
        async for block in reply.blocks():
            if (size := size + len(block)) > order.pointer.size:
                raise ProtocolError(f"the large file {order.pointer.oid} is longer than announced")
            yield block

    async with (
        client.request("GET", action.url, {}, private=action.headers) as reply,
        consumed_in_thread(blocks()) as content,
    ):
        with disk_errors("store a large file"):
            add = partial(Blobs(store).add, order.pointer.oid)
            await run_to_end(lambda abandoned: add(until_abandoned(content, abandoned)), pool)


async def _upload(
    client: HttpClient, order: Order, path_of: Callable[[Pointer], Awaitable[bytes]]
) -> None:
    async def blocks() -> AsyncIterator[bytes]:
        async with aclosing(produce(disk.blocks(path))) as batches:
            async for batch, _ in batches:
                yield batch

    if order.wants("upload"):
        path = await path_of(order.pointer)
    if action := await order.action("upload"):
        plain, body = {"Content-Type": "application/octet-stream"}, Body(order.pointer.size, blocks)
        async with client.request("PUT", action.url, plain, body, action.headers) as reply:
            await reply.read()
    if action := await order.action("verify"):
        await lfs_batch.post(client, action.url, lfs_batch.named(order.pointer), action.headers)
