"""The blobs of hg's `largefiles` extension: sending them before a push, and copying them."""

import logging
import os
import threading
from collections.abc import AsyncIterator, Sequence
from functools import partial

from aiohg_storage import IntegrityError, Limits, RefusedError
from aiohg_storage._base import disk_errors
from aiohg_storage._exchange import Outgoing, read_blocks
from aiohg_storage._history import manifest, real_files
from aiohg_storage._lfs import Blobs, standins
from aiohg_storage._store import Store

from .._base.errors import ProtocolError, ServerError
from .._base.spool import spooled
from .._base.threads import run_to_end, until_abandoned
from .._protocol.queries import Query
from .._protocol.wire import one_line
from .._transport.peer import Peer
from . import fetch

log = logging.getLogger("aiohg.client")

_BATCH = 80  # which fit in a request's headers


def outgoing_hashes(outgoing: Outgoing) -> list[str]:
    """Blocks."""
    view = outgoing.view
    if not real_files.uses_largefiles(view):
        return []
    manifests, found = view.manifests(), set()
    for rev, changeset in zip(outgoing.revs, view.changesets(outgoing.revs), strict=True):
        for path in changeset.files:
            if path.startswith(standins.FOLDER) and (
                entry := manifest.find(view.manifest_text(rev, manifests), path)
            ):
                filelog = view.filelog(path)
                found.add(real_files.standin_hash(filelog, filelog.rev(entry.node)))
    return sorted(filter(None, found))


async def _held(peer: Peer, oids: Sequence[str]) -> set[str]:
    held = set()
    for at in range(0, len(oids), _BATCH):
        some = {oid: Query("statlfile", {"sha": oid.encode()}, int) for oid in oids[at:][:_BATCH]}
        answer = await peer.ask_all(list(some.values()))
        held |= {oid for oid, query in some.items() if answer(query) == 0}
    return held


async def upload(peer: Peer, store: Store, oids: Sequence[str]) -> None:
    if not oids:
        return
    await peer.require("largefiles", "take largefiles")
    hgrc = await run_to_end(lambda _: peer.transport.settings_at(os.fsdecode(store.root)))
    blobs = Blobs(store, hgrc)
    for oid in sorted(set(oids) - await _held(peer, oids)):
        with disk_errors("read a largefile"):
            if (path := await run_to_end(partial(blobs.sound_path, oid))) is None:
                raise RefusedError(
                    f"the server lacks the largefile {oid}, and there is no sound copy here: "
                    "fetch it with `hg lfpull`"
                )
            file = open(path, "rb")  # noqa: SIM115
        with file:
            answer = await peer.write("putlfile", {"sha": oid.encode()}, file)
        result, _, output = answer.partition(b"\n")
        if result.strip() != b"0":
            raise ServerError(f"{peer.url} refused the largefile {oid}: {one_line(output)}")


async def download(peer: Peer, store: Store, oids: Sequence[str]) -> None:
    """Those that the server has. Old repositories often lack some, and hg does not mind."""
    held = await _held(peer, oids) if "largefiles" in await peer.capabilities() else set()
    for oid in oids:
        try:
            if oid not in held:
                raise IntegrityError(f"the largefile {oid} is missing or corrupt")
            await peer.transport.retrying(partial(_download, peer, store, oid))
        except IntegrityError as error:
            log.warning("%s: %s", peer.url, error)


async def _download(peer: Peer, store: Store, oid: str) -> None:
    async with peer.stream("getlfile", {"sha": oid.encode()}) as stream:  # never compressed
        blocks: AsyncIterator[bytes] = fetch.bounded(stream.blocks, Limits())
        async with spooled(blocks, os.fsdecode(store.working_dir)) as file:

            def keep(abandoned: threading.Event) -> None:
                file.seek(0)
                if not file.readline(24).strip().isdigit():
                    raise ProtocolError(f"{peer.url} sent a largefile without its size")
                with disk_errors("store a largefile"):
                    Blobs(store).add(oid, until_abandoned(read_blocks(file), abandoned))

            await run_to_end(keep)
