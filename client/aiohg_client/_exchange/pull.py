"""Pull: find what is missing, download it, and apply it in one checked transaction."""

import asyncio
import threading
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AsyncExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

from aiohg_storage import Limits, Node, Repository
from aiohg_storage._config import Hgrc
from aiohg_storage._exchange import Acceptance, Applied, Origin, PeerAbortError, Unbundler, markers
from aiohg_storage._history import Transaction, engine_of
from aiohg_storage._lfs import Pointer
from aiohg_storage._policy import TransactionHooks, warn
from aiohg_storage._rules import refuse_unsupported
from aiohg_storage._store import Store

from .._base.errors import ProtocolError, ServerError
from .._base.progress import Reporter
from .._base.results import PullResult, RemotePhases
from .._base.threads import until_abandoned
from .._protocol.queries import Query
from .._transport.config import path_alias
from .._transport.peer import Peer
from . import fetch, lfs, sync
from .discovery import EVERY_NAMESPACE, discover
from .selection import Selection, choose_remotely
from .writing import transact_with_hooks


class Pulled(NamedTuple):
    result: PullResult
    checkout: Node | None  # what the other side took the first name to mean


@dataclass
class Incoming:
    """What the other side has, beside the bundle. None where the bundle itself says."""

    url: str
    heads: Sequence[Node]
    common: Sequence[Node] = ()  # take their phases too; none if the heads were chosen
    bookmarks: Mapping[str, Node] | None = None
    phases: RemotePhases | None = None
    explicit_bookmarks: Mapping[str, Node] = field(default_factory=dict)
    bookmarks_mode: str = "default"
    is_copy: bool = False  # hg would copy the files, unseen by the hooks of a pull


@dataclass(frozen=True)
class Intake:
    """What a pull lets in, and how its transaction gets the large files that it needs."""

    hgrc: Hgrc
    acceptance: Acceptance
    blob_fetcher: Callable[[Store, threading.Event], Callable[[Sequence[Pointer]], None]]

    @classmethod
    def over(cls, peer: Peer, repository: Repository, limits: Limits) -> Self:
        hgrc = peer.transport.settings_at(repository.path)
        fetcher = partial(lfs.fetcher, peer, limits, asyncio.get_running_loop())
        return cls(hgrc, Acceptance.from_hgrc(hgrc, limits, censored=True), fetcher)


def _default_namespaces(hgrc: Hgrc) -> Sequence[str] | None:
    if not hgrc.has_extension("topic"):
        return None
    key = "experimental", "tns-default-pull-namespaces"
    return EVERY_NAMESPACE if hgrc.get(*key) is None else hgrc.get_list(*key)


async def pull(
    peer: Peer,
    repository: Repository,
    selection: Selection,
    force: bool,
    limits: Limits,
    reporter: Reporter,
    is_clone: bool = False,
    bookmarks_mode: str = "default",
) -> Pulled:
    intake = Intake.over(peer, repository, limits)
    refuse_unsupported(intake.hgrc, "pull")
    capabilities = await peer.capabilities()
    parts = (capabilities.bundle2 or {}) if "getbundle" in capabilities else {}
    view = (await asyncio.to_thread(engine_of(repository).state)).everything
    chosen, explicit, checkout = await choose_remotely(peer, selection)
    # Bookmarks are read before the heads, so that none points past what we fetch.
    listed = "bookmarks" not in parts and "pushkey" in capabilities
    marks = await peer.ask(Query.bookmarks()) if listed else None
    namespaces = EVERY_NAMESPACE if selection else _default_namespaces(intake.hgrc)
    found = await discover(peer, view, force, chosen if selection else None, namespaces)
    heads = chosen if selection else found.remote_heads
    common = [view.node(rev) for rev in found.common]
    settled = () if selection else common
    incoming = Incoming(peer.url, heads, settled, marks, None, explicit, bookmarks_mode)
    lacking = any(view.find(head) is None for head in heads)
    request = None
    if "getbundle" not in capabilities:
        if lacking:
            subset = heads if selection or "changegroupsubset" in capabilities else None
            request = await fetch.roots_request(peer, found.roots, subset)
    elif lacking or parts:
        flags = {"cg": lacking, "bookmarks": "bookmarks" in parts, "phases": "phases" in parts}
        if intake.acceptance.markers and markers.version_name(view.state) in parts.get(
            "obsmarkers", ()
        ):
            flags["obsmarkers"] = True
        request = await fetch.getbundle_request(peer, heads, common, **flags)

    async def attempt() -> PullResult:
        if is_clone and request is not None and "phases" in parts:
            # Nobody else waits for a new clone's lock, so it is checked while it downloads.
            async with fetch.arriving(peer.stream(*request), limits, reporter) as (bundle, slow):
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
                download = await fetch.download(peer, request, stack, folder, limits, reporter)
                blocks = download.blocks(reporter)
            if "phases" not in parts:  # asked last, so that the answer covers all that we got
                incoming.phases = await remote_phases(peer)
            return await apply(repository, incoming, blocks, intake)

    return Pulled(await peer.transport.retrying(attempt), checkout)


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
        def before_changegroup(_: Applied) -> None:
            hooks.before_changegroup(abandoned, in_bundle2_file=False)

        applied = receive(
            transaction, incoming.url, incoming.heads, bundle, intake, abandoned, before_changegroup
        )
        view = transaction.state.everything
        if incoming.phases is not None:
            shared = view.known_revs([*incoming.heads, *incoming.common])
            transaction.phases = sync.synced_phases(view, shared, incoming.phases)
        updates = _take_bookmarks(transaction, incoming, applied, intake.hgrc)
        return PullResult(
            changesets=tuple(map(view.node, transaction.added)),
            head_change=applied.head_change,
            bookmarks=updates,
            output=applied.output.decode("utf-8", "replace"),
        )

    url = incoming.url if "://" in incoming.url else f"file:{incoming.url}"
    hooks = TransactionHooks(
        Hgrc() if incoming.is_copy else intake.hgrc, repository.path, "pull", url
    )
    return await transact_with_hooks(repository, f"pull\n{incoming.url}", hooks, change, pool)


def _take_bookmarks(
    transaction: Transaction, incoming: Incoming, applied: Applied, hgrc: Hgrc
) -> dict[str, Node]:
    if incoming.bookmarks_mode == "ignore":
        return {}
    marks = {**(incoming.bookmarks or applied.bookmarks or {}), **incoming.explicit_bookmarks}
    mirroring = incoming.bookmarks_mode == "mirror"
    forced: Collection[str] = marks if mirroring else incoming.explicit_bookmarks
    alias = path_alias(hgrc, incoming.url) if marks else None
    updates = sync.bookmark_updates(transaction.state.everything, marks, forced, alias)
    for name, node in updates.items():
        transaction.set_bookmark(name, node)
    for name in transaction.bookmarks.keys() - marks.keys() if mirroring else ():
        transaction.set_bookmark(name, None)
    return updates


def receive(
    transaction: Transaction,
    url: str,
    heads: Sequence[Node],
    bundle: Iterable[bytes] | None,
    intake: Intake,
    abandoned: threading.Event,
    before_changegroup: Callable[[Applied], None] = lambda applied: None,
) -> Applied:
    """Apply a bundle, if there is one, and make sure that we then have `heads`."""
    applied = Applied()
    if bundle is not None:
        fetch = intake.blob_fetcher(transaction.store, abandoned)
        acceptance = replace(intake.acceptance, fetch_blobs=fetch)
        try:
            unbundler = Unbundler(transaction, Origin.PULL, acceptance, False, before_changegroup)
            applied = unbundler.apply(until_abandoned(bundle, abandoned))
        except PeerAbortError as error:
            raise ServerError(f"{url} says: {error}") from None
    for warning in applied.warnings:
        warn(f"warning: {warning}")
    for head in heads:
        if transaction.state.rev(head) is None:
            raise ProtocolError(f"{url} did not send its head {head.short}")
    return applied
