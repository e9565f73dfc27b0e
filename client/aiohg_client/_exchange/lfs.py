"""Getting large files for a pull, and sending them before a push."""

import asyncio
import os
import threading
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import wait
from functools import partial

from aiohg_storage import LimitError, Limits
from aiohg_storage._base import AbandonedError
from aiohg_storage._exchange import Outgoing
from aiohg_storage._history import manifest
from aiohg_storage._lfs import Blobs, Pointer, PointerError, blobs, standins
from aiohg_storage._revlog import FLAG_EXTERNAL
from aiohg_storage._store import Store

from .._base.threads import run_to_end
from .._transport.peer import Peer
from . import largefiles, lfs_place
from .lfs_place import Folder


def fetcher(
    peer: Peer,
    limits: Limits,
    loop: asyncio.AbstractEventLoop,
    store: Store,
    abandoned: threading.Event,
) -> Callable[[Sequence[Pointer]], None]:
    """For a transaction's thread, which learns only from the bundle which blobs it needs."""

    def finish(work: Coroutine[object, object, None]) -> None:
        future = asyncio.run_coroutine_threadsafe(work, loop)
        while not wait([future], 0.05).done:
            if abandoned.is_set():
                future.cancel()
                raise AbandonedError("the download was abandoned")
        future.result()

    def fetch(pointers: Sequence[Pointer]) -> None:
        if not pointers:
            return
        if standins.is_largefile(pointers[0].oid):  # the two kinds never come together
            finish(largefiles.download(peer, store, [pointer.oid for pointer in pointers]))
            return
        if (place := lfs_place.find(peer.transport, store)) is None:
            return
        if sum(pointer.size for pointer in pointers) > limits.max_unpacked_size:
            raise LimitError("the large files are larger than the limit (max_unpacked_size)")
        if isinstance(place, Folder):
            place.fetch(Blobs(store), pointers, abandoned)
            return
        finish(place.fetch(store, pointers))

    return fetch


async def fetch_again(peer: Peer, store: Store, pointers: Sequence[Pointer]) -> None:
    """Replace blobs that have rotted or gone, outside any transaction."""
    if standins.is_largefile(pointers[0].oid):
        await largefiles.download(peer, store, [pointer.oid for pointer in pointers])
        return
    place = await asyncio.to_thread(lfs_place.find, peer.transport, store)
    if isinstance(place, Folder):
        await run_to_end(partial(place.fetch, Blobs(store), pointers))
    elif place is not None:
        await place.fetch(store, pointers)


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
    hgrc = await asyncio.to_thread(peer.transport.settings_at, os.fsdecode(store.root))
    local, place = (
        Blobs(store, hgrc),
        await asyncio.to_thread(lfs_place.find, peer.transport, store),
    )
    if isinstance(place, Folder):
        await run_to_end(partial(place.store, local, pointers))
    elif place is not None:
        await place.upload(
            pointers, lambda one: run_to_end(partial(lfs_place.sound_blob, local, one))
        )
