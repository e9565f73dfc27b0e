"""Carrying large files, by the Git LFS batch protocol that hg's `lfs` extension speaks."""

import asyncio
import logging
import os
import threading
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from contextlib import aclosing
from functools import partial

from aiohg_storage import LimitError, Limits
from aiohg_storage._base import AbandonedError, disk_errors
from aiohg_storage._exchange import Outgoing
from aiohg_storage._history import manifest
from aiohg_storage._lfs import Blobs, Pointer, PointerError, blobs
from aiohg_storage._revlog import FLAG_EXTERNAL
from aiohg_storage._store import Store, disk

from .._base.errors import ProtocolError
from .._base.threads import consumed_in_thread, produce, run_to_end, until_abandoned
from .._transport.http.client import Body, Transport
from .._transport.peer import Peer
from . import lfs_batch, lfs_place
from .lfs_batch import ObjectError, Order
from .lfs_place import Folder, Service

log = logging.getLogger("aiohg.client")

_BATCH = 100


def fetcher(
    peer: Peer,
    limits: Limits,
    loop: asyncio.AbstractEventLoop,
    store: Store,
    abandoned: threading.Event,
) -> Callable[[Sequence[Pointer]], None]:
    """For a transaction's thread, which learns only from the bundle which blobs it needs."""

    def fetch(pointers: Sequence[Pointer]) -> None:
        if (place := lfs_place.find(peer, store)) is None:
            return
        if sum(pointer.size for pointer in pointers) > limits.max_unpacked_size:
            raise LimitError("the large files are larger than the limit (max_unpacked_size)")
        if isinstance(place, Folder):
            place.fetch(Blobs(store), pointers, abandoned)
            return
        future = asyncio.run_coroutine_threadsafe(_fetch_all(peer, place, store, pointers), loop)
        while not wait([future], 0.05).done:
            if abandoned.is_set():
                future.cancel()
                raise AbandonedError("the download was abandoned")
        future.result()

    return fetch


async def fetch_again(peer: Peer, store: Store, pointers: Sequence[Pointer]) -> None:
    """Replace blobs that have rotted or gone, outside any transaction."""
    place = await asyncio.to_thread(lfs_place.find, peer, store)
    if isinstance(place, Folder):
        await run_to_end(partial(place.fetch, Blobs(store), pointers))
    elif place is not None:
        await _fetch_all(peer, place, store, pointers)


async def _fetch_all(
    peer: Peer, service: Service, store: Store, pointers: Sequence[Pointer]
) -> None:
    transport = service.transport
    # Its own thread, as the shared ones may all be transactions that are waiting for us.
    with ThreadPoolExecutor(1) as pool:
        for at in range(0, len(pointers), _BATCH):
            for order in await lfs_batch.ask(service, "download", pointers[at : at + _BATCH]):
                try:
                    await transport.retrying(partial(_download, transport, store, order, pool))
                except ObjectError as error:
                    if not error.is_absent:
                        raise
                    if transport is peer.transport:
                        hint = "if large files are kept on another server, set lfs.url"
                        raise ObjectError(f"{error}; {hint}") from None
                    log.warning("%s", error)  # with lfs.url, history may come without its blobs


async def _download(transport: Transport, store: Store, order: Order, pool: Executor) -> None:
    if (action := await order.action("download")) is None:
        return

    async def blocks() -> AsyncIterator[bytes]:
        size = 0
        async for block in reply.blocks():
            if (size := size + len(block)) > order.pointer.size:
                raise ProtocolError(f"the large file {order.pointer.oid} is longer than announced")
            yield block

    async with (
        transport.request("GET", action.url, {}, private=action.headers) as reply,
        consumed_in_thread(blocks()) as content,
    ):
        with disk_errors("store a large file"):
            add = partial(Blobs(store).add, order.pointer.oid)
            await run_to_end(lambda abandoned: add(until_abandoned(content, abandoned)), pool)


def outgoing_pointers(outgoing: Outgoing) -> list[Pointer]:
    """Blocks."""
    view = outgoing.view
    if blobs.REQUIREMENT not in view.state.store.requirements:
        return []
    manifests, found = view.manifests(), {}
    for rev, changeset in zip(outgoing.revs, view.changesets(outgoing.revs), strict=True):
        for path in changeset.files:
            filelog = view.filelog(path)
            if not filelog.index.has_flag(FLAG_EXTERNAL):
                continue
            entry = manifest.find(view.manifest_text(rev, manifests), path)
            if (
                entry
                and filelog.index.entry(number := filelog.rev(entry.node)).flags & FLAG_EXTERNAL
            ):
                try:
                    pointer = blobs.parse_pointer(filelog.text(number))
                except PointerError as error:
                    raise filelog.damaged(number, str(error)) from None
                found[pointer.oid] = pointer
    return list(found.values())


async def upload(peer: Peer, store: Store, pointers: Sequence[Pointer]) -> None:
    """Before the changesets, since a server checks each pointer against its blob."""
    if not pointers:
        return
    await peer.require("lfs", "take large files")
    hgrc = await asyncio.to_thread(peer.transport.endpoint.settings_at, os.fsdecode(store.root))
    local, place = Blobs(store, hgrc), await asyncio.to_thread(lfs_place.find, peer, store)
    if isinstance(place, Folder):
        await run_to_end(partial(place.store, local, pointers))
    if not isinstance(place, Service):
        return
    for at in range(0, len(pointers), _BATCH):
        for order in await lfs_batch.ask(place, "upload", pointers[at : at + _BATCH]):
            await _upload(place.transport, local, order)


async def _upload(transport: Transport, local: Blobs, order: Order) -> None:
    async def blocks() -> AsyncIterator[bytes]:
        async with aclosing(produce(disk.blocks(path))) as batches:
            async for batch, _ in batches:
                yield batch

    if order.wants("upload"):
        path = await run_to_end(partial(lfs_place.sound_blob, local, order.pointer))
    if action := await order.action("upload"):
        plain, body = {"Content-Type": "application/octet-stream"}, Body(order.pointer.size, blocks)
        async with transport.request("PUT", action.url, plain, body, action.headers) as reply:
            await reply.read()
    if action := await order.action("verify"):
        await lfs_batch.post(transport, action.url, lfs_batch.named(order.pointer), action.headers)
