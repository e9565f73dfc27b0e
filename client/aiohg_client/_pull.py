"""Pull: find what is missing, download it, and apply it in one checked transaction."""

import asyncio
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AsyncExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

from aiohg_storage import Limits, Node, Repository, UnknownRevisionError
from aiohg_storage._errors import quoted
from aiohg_storage._exchange import markers
from aiohg_storage._exchange.acceptance import Acceptance
from aiohg_storage._exchange.unbundle import Applied, Origin, PeerAbortError, Unbundler
from aiohg_storage._history.transaction import Transaction
from aiohg_storage._store.blobs import Pointer
from aiohg_storage._store.store import Store

from . import _fetch, _lfs, _sync
from ._config import path_alias, read_hgrc
from ._discovery import discover
from ._errors import ProtocolError, ServerError
from ._peer import Peer
from ._progress import Reporter
from ._queries import Query
from ._results import PullResult, RemotePhases
from ._threads import until_abandoned
from ._writing import transact


@dataclass(frozen=True)
class Selection:
    """Which heads to exchange. With nothing chosen, all of them."""

    revisions: Sequence[bytes | str] = ()
    branches: Sequence[str] = ()
    bookmarks: Sequence[str] = ()

    def __bool__(self) -> bool:
        return bool(self.revisions or self.branches or self.bookmarks)


@dataclass
class Incoming:
    """What the other side has, beside the bundle. None where the bundle itself says."""

    url: str
    heads: Sequence[Node]
    common: Sequence[Node] = ()  # take their phases too; none if the heads were chosen
    bookmarks: Mapping[str, Node] | None = None
    phases: RemotePhases | None = None
    explicit_bookmarks: Mapping[str, Node] = field(default_factory=dict)


@dataclass(frozen=True)
class Intake:
    """What a pull lets in, and how its transaction gets the large files that it needs."""

    acceptance: Acceptance
    blob_fetcher: Callable[[Store, threading.Event], Callable[[Sequence[Pointer]], None]]

    @classmethod
    def over(cls, peer: Peer, repository: Repository, limits: Limits) -> Self:
        hgrc = peer.transport.endpoint.settings_for(repository)
        fetcher = partial(_lfs.fetcher, peer, limits, asyncio.get_running_loop())
        return cls(Acceptance.from_hgrc(hgrc, limits, censored=True), fetcher)


async def remote_selection(peer: Peer, selection: Selection) -> tuple[list[Node], dict[str, Node]]:
    """The chosen heads on the server, and the chosen bookmarks as they stood."""
    heads = await peer.lookup_all(selection.revisions)
    if selection.branches:
        await peer.require("branchmap", "list its branches")
        branchmap = await peer.ask(Query.branchmap())
        for name in selection.branches:
            if name not in branchmap:
                raise UnknownRevisionError(f"{peer.url} has no branch {quoted(name)}")
            heads += branchmap[name]
    listed = await peer.ask(Query.bookmarks()) if selection.bookmarks else {}
    for name in selection.bookmarks:
        if name not in listed:
            raise UnknownRevisionError(f"{peer.url} has no bookmark {quoted(name)}")
    marks = {name: listed[name] for name in selection.bookmarks}
    return list(dict.fromkeys([*heads, *marks.values()])), marks


async def pull(
    peer: Peer,
    repository: Repository,
    selection: Selection,
    force: bool,
    limits: Limits,
    reporter: Reporter,
    is_clone: bool = False,
) -> PullResult:
    capabilities = await peer.capabilities()
    parts = (capabilities.bundle2 or {}) if "getbundle" in capabilities else {}
    view = (await asyncio.to_thread(repository._engine.state)).everything
    chosen, explicit = await remote_selection(peer, selection)
    # Bookmarks are read before the heads, so that none points past what we fetch.
    listed = "bookmarks" not in parts and "pushkey" in capabilities
    marks = await peer.ask(Query.bookmarks()) if listed else None
    found = await discover(peer, view, force, chosen if selection else None)
    heads = chosen if selection else found.remote_heads
    common = [view.node(rev) for rev in found.common]
    settled = () if selection else common
    incoming = Incoming(peer.url, heads, settled, marks, explicit_bookmarks=explicit)
    lacking = any(view.find(head) is None for head in heads)
    intake = Intake.over(peer, repository, limits)
    request = None
    if "getbundle" not in capabilities:
        if lacking:
            subset = heads if selection or "changegroupsubset" in capabilities else None
            request = await _fetch.roots_request(peer, found.roots, subset)
    elif lacking or parts:
        flags = {"cg": lacking, "bookmarks": "bookmarks" in parts, "phases": "phases" in parts}
        if intake.acceptance.markers and markers.version_name(view.state) in parts.get(
            "obsmarkers", ()
        ):
            flags["obsmarkers"] = True
        request = await _fetch.getbundle_request(peer, heads, common, **flags)

    async def attempt() -> PullResult:
        if is_clone and request is not None and "phases" in parts:
            # Nobody else waits for a new clone's lock, so it is checked while it downloads.
            async with _fetch.arriving(peer, request, limits, reporter) as (bundle, slow):
                own = ThreadPoolExecutor(1) if slow else None  # so as not to tie up a shared thread
                try:
                    return await apply(repository, incoming, bundle, intake, own)
                finally:
                    if own is not None:
                        own.shutdown(wait=False)
        async with AsyncExitStack() as stack:
            blocks = None
            if request is not None:
                folder = repository.path / ".hg"
                download = await _fetch.download(peer, request, stack, folder, limits, reporter)
                blocks = download.blocks(reporter)
            if "phases" not in parts:  # asked last, so that the answer covers all that we got
                incoming.phases = await remote_phases(peer)
            return await apply(repository, incoming, blocks, intake)

    return await peer.transport.retrying(attempt)


async def remote_phases(peer: Peer) -> RemotePhases:
    if "pushkey" not in await peer.capabilities():  # from before phases, so everything is public
        return RemotePhases(publishing=True, draft_roots=())
    return await peer.ask(Query.phases())


async def apply(
    repository: Repository,
    incoming: Incoming,
    bundle: Iterable[bytes] | None,
    intake: Intake,
    pool: Executor | None = None,
) -> PullResult:
    def change(transaction: Transaction, abandoned: threading.Event) -> PullResult:
        applied = receive(transaction, incoming.url, incoming.heads, bundle, intake, abandoned)
        view = transaction.state.everything
        if incoming.phases is not None:
            shared = view.known_revs([*incoming.heads, *incoming.common])
            transaction.phases = _sync.synced_phases(view, shared, incoming.phases)
        marks = {**(incoming.bookmarks or applied.bookmarks or {}), **incoming.explicit_bookmarks}
        alias = path_alias(read_hgrc(repository), incoming.url) if marks else None
        updates = _sync.bookmark_updates(view, marks, incoming.explicit_bookmarks, alias)
        for name, node in updates.items():
            transaction.set_bookmark(name, node)
        return PullResult(
            changesets=tuple(map(view.node, transaction.added)),
            head_change=applied.head_change,
            bookmarks=updates,
            output=applied.output.decode("utf-8", "replace"),
        )

    return await transact(repository, f"pull\n{incoming.url}", change, pool)


def receive(
    transaction: Transaction,
    url: str,
    heads: Sequence[Node],
    bundle: Iterable[bytes] | None,
    intake: Intake,
    abandoned: threading.Event,
) -> Applied:
    """Apply a bundle, if there is one, and make sure that we then have `heads`."""
    applied = Applied()
    if bundle is not None:
        fetch = intake.blob_fetcher(transaction.store, abandoned)
        acceptance = replace(intake.acceptance, fetch_blobs=fetch)
        try:
            unbundler = Unbundler(transaction, Origin.PULL, acceptance)
            applied = unbundler.apply(until_abandoned(bundle, abandoned))
        except PeerAbortError as error:
            raise ServerError(f"{url} says: {error}") from None
    for head in heads:
        if transaction.state.rev(head) is None:
            raise ProtocolError(f"{url} did not send its head {head.short}")
    return applied
