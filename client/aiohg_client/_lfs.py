"""Carrying large files, by the Git LFS batch protocol that hg's `lfs` extension speaks."""

import asyncio
import json
import threading
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from contextlib import aclosing
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import urljoin

from aiohg_storage import LimitError, Limits
from aiohg_storage._errors import AbandonedError, disk_errors
from aiohg_storage._exchange.outgoing import Outgoing
from aiohg_storage._history import manifest
from aiohg_storage._revlog.index import FLAG_EXTERNAL
from aiohg_storage._store import blobs
from aiohg_storage._store.blobs import Blobs, Pointer, PointerError
from aiohg_storage._store.store import Store

from . import _lfs_place
from ._errors import ProtocolError, ServerError
from ._lfs_place import Folder, Service
from ._peer import Peer, one_line
from ._threads import consumed_in_thread, produce, run_to_end, until_abandoned
from ._transport import Body, Transport
from ._wire import MEDIA_LFS

_BATCH = 100


class _Action(NamedTuple):
    pointer: Pointer
    url: str
    headers: dict[str, str]


async def _actions(service: Service, operation: str, pointers: Sequence[Pointer]) -> list[_Action]:
    """What the server wants done. It names no action for a blob that needs none."""
    transport, url, name = service
    by_oid = {pointer.oid: pointer for pointer in pointers}
    objects = [{"oid": pointer.oid, "size": pointer.size} for pointer in by_oid.values()]
    content = json.dumps({"operation": operation, "objects": objects}).encode()

    async def blocks() -> AsyncIterator[bytes]:
        yield content

    async def ask() -> bytes:
        headers = {"Accept": MEDIA_LFS, "Content-Type": MEDIA_LFS}
        async with transport.request("POST", url, headers, Body(len(content), blocks)) as reply:
            return await reply.read()

    answer = await transport.retrying(ask)
    found = []
    try:
        for item in json.loads(answer)["objects"]:
            pointer = by_oid[item["oid"]]
            action: dict[str, Any] | None = item.get("actions", {}).get(operation)
            if action is not None:
                target = urljoin(url, action["href"])
                given = (action.get("header") or {}).items()
                headers = {str(key): str(value) for key, value in given}
                found.append(_Action(pointer, target, _without_login(transport, headers)))
            elif "error" in item and operation == "upload":
                words = transport.endpoint.redacted(str(item["error"]["message"]))
                raise ServerError(f"{name} says: {one_line(words)}")
    except (ValueError, KeyError, TypeError, AttributeError):
        raise ProtocolError(f"{name} gave a malformed answer about large files") from None
    return found


def _without_login(transport: Transport, headers: dict[str, str]) -> dict[str, str]:
    """`hg serve` echoes our password. Where that goes is for the endpoint to say."""
    endpoint = transport.endpoint
    token = endpoint.headers_for(endpoint.url).get("Authorization", "").removeprefix("Basic ")
    return {key: value for key, value in headers.items() if not (token and token in value)}


def fetcher(
    peer: Peer,
    limits: Limits,
    loop: asyncio.AbstractEventLoop,
    store: Store,
    abandoned: threading.Event,
) -> Callable[[Sequence[Pointer]], None]:
    """For a transaction's thread, which learns only from the bundle which blobs it needs."""

    async def fetch_all(service: Service, pointers: Sequence[Pointer]) -> None:
        transport = service.transport
        # Its own thread, as the shared ones may all be transactions that are waiting for us.
        with ThreadPoolExecutor(1) as pool:
            for at in range(0, len(pointers), _BATCH):
                for action in await _actions(service, "download", pointers[at : at + _BATCH]):
                    await transport.retrying(partial(_download, transport, store, action, pool))

    def fetch(pointers: Sequence[Pointer]) -> None:
        if (place := _lfs_place.find(peer, store)) is None:
            return
        if sum(pointer.size for pointer in pointers) > limits.max_unpacked_size:
            raise LimitError("the large files are larger than the limit (max_unpacked_size)")
        if isinstance(place, Folder):
            place.fetch(Blobs(store), pointers, abandoned)
            return
        future = asyncio.run_coroutine_threadsafe(fetch_all(place, pointers), loop)
        while not wait([future], 0.05).done:
            if abandoned.is_set():
                future.cancel()
                raise AbandonedError("the download was abandoned")
        future.result()

    return fetch


async def _download(transport: Transport, store: Store, action: _Action, pool: Executor) -> None:
    async def blocks() -> AsyncIterator[bytes]:
        size = 0
        async for block in reply.blocks():
            if (size := size + len(block)) > action.pointer.size:
                raise ProtocolError(f"the large file {action.pointer.oid} is longer than announced")
            yield block

    async with (
        transport.request("GET", action.url, {}, private=action.headers) as reply,
        consumed_in_thread(blocks()) as content,
    ):
        with disk_errors("store a large file"):
            add = partial(Blobs(store).add, action.pointer.oid)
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
    local, place = Blobs(store), await asyncio.to_thread(_lfs_place.find, peer, store)
    if isinstance(place, Folder):
        await run_to_end(partial(place.store, local, pointers))
    if not isinstance(place, Service):
        return

    async def blocks(oid: str) -> AsyncIterator[bytes]:
        async with aclosing(produce(local.blocks(oid))) as batches:
            async for batch, _ in batches:
                yield batch

    for at in range(0, len(pointers), _BATCH):
        for pointer, url, headers in await _actions(place, "upload", pointers[at : at + _BATCH]):
            _lfs_place.require_blob(local, pointer)
            body = Body(pointer.size, partial(blocks, pointer.oid))
            plain = {"Content-Type": "application/octet-stream"}
            async with place.transport.request("PUT", url, plain, body, headers) as reply:
                await reply.read()
