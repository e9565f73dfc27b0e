"""Push: plan it, upload one bundle, and then bring the local phases into line."""

import asyncio
import logging
import threading
from collections.abc import Iterator, Sequence
from itertools import count

from aiohg_storage import (
    NULL_NODE,
    DiskError,
    LockError,
    Node,
    Phase,
    RefusedError,
    Repository,
)
from aiohg_storage._base import disk_errors, encode_name, quoted
from aiohg_storage._config import Hooks
from aiohg_storage._exchange import (
    Part,
    bundle,
    changegroup,
    exchanges_markers,
    markers,
    parts,
    sender,
)
from aiohg_storage._history import FullName, Transaction, engine_of
from aiohg_storage._policy import TransactionHooks
from aiohg_storage._rules import refuse_unsupported

from .._base.errors import PushRefusedError, RemoteError
from .._base.progress import Reporter
from .._base.results import PushResult, RemotePhases
from .._base.threads import run_to_end
from .._protocol import wire
from .._protocol.queries import Query
from .._protocol.wire import one_line
from .._transport.paths import NamedPath
from .._transport.peer import Peer
from . import largefiles, lfs, push_guards, push_plan, sync
from .discovery import discover
from .pull import remote_phases
from .push_plan import Plan, RemoteState
from .selection import Selection
from .upload import upload_changegroup, upload_parts
from .writing import forget_undo, transact_with_hooks

log = logging.getLogger("aiohg.client")


async def push(
    peer: Peer,
    repository: Repository,
    selection: Selection,
    force: bool,
    new_branch: bool,
    reporter: Reporter,
    path: NamedPath | None,
) -> PushResult:
    hgrc, root = peer.transport.settings_at(repository.path), str(repository.path)
    refuse_unsupported(hgrc, "push")
    await peer.require("unbundle", "take a push")
    state = await asyncio.to_thread(engine_of(repository).state)
    found = await discover(peer, state.everything, force)
    with disk_errors("read the repository"):
        if not selection:
            selection = await asyncio.to_thread(push_guards.default_selection, hgrc, state, path)
        outgoing = await asyncio.to_thread(
            push_plan.choose_outgoing, state, selection, found.common
        )
        checked = bool(outgoing.revs and found.remote_heads and not force)
        theirs = ((await peer.capabilities()).bundle2 or {}).get("obsmarkers", ())
        evolving = exchanges_markers(hgrc) and markers.version_name(state) in theirs
        offered = (await peer.capabilities()).values
        remote = RemoteState(
            found.remote_heads,
            found.common,
            *await _look(peer, checked),
            evolving,
            "topics" in offered,
        )
        publishing = remote.phases.publishing
        if offered.get("ext-topics-publish") == "auto":
            publishing = await asyncio.to_thread(push_guards.has_bare_drafts, outgoing)
        await asyncio.to_thread(push_guards.check, hgrc, root, outgoing, publishing, force)
        plan = await asyncio.to_thread(
            push_plan.make_plan, outgoing, selection, remote, force, new_branch
        )
        pointers = await asyncio.to_thread(lfs.outgoing_pointers, outgoing)
        hashes = await asyncio.to_thread(largefiles.outgoing_hashes, outgoing)
    view = outgoing.view

    def announce(abandoned: threading.Event) -> None:
        hooks = Hooks(hgrc, root, abandoned=abandoned)
        hooks.check("pretxnopen", "pretxnclose")
        if sync.synced_phases(view, plan.shared, remote.phases) is not view.phases:
            hooks.check("pretxnclose-phase")
        if outgoing.revs:
            hooks.guard("preoutgoing", source="push")
            hooks.notify("outgoing", source="push", node=view.node(outgoing.revs[0]).hex())

    watched = Hooks(hgrc, root).has("pretxnopen", "pretxnclose", "txnclose")
    if hgrc.section("hooks") or hgrc.untrusted:
        await run_to_end(announce)
    await lfs.upload(peer, state.store, pointers)
    await largefiles.upload(peer, state.store, hashes)
    head_change, output, phases = 0, "", remote.phases
    if not plan.is_empty:
        send = _send_bundle1 if (await peer.capabilities()).bundle2 is None else _send_bundle2
        head_change, output = await send(peer, plan, remote, force, reporter)
    shared = [view.node(rev) for rev in plan.shared]
    response = TransactionHooks(hgrc, root, "push-response", peer.url)

    def settle_phases(transaction: Transaction, abandoned: threading.Event) -> None:
        response.open(abandoned)  # hg does, even if no phase moves
        now = transaction.state.everything
        transaction.phases = sync.synced_phases(now, now.known_revs(shared), phases)

    try:
        if not plan.is_empty and not phases.publishing:
            phases = await remote_phases(peer)
        if watched or sync.synced_phases(view, view.known_revs(shared), phases) is not view.phases:
            await transact_with_hooks(repository, "push-response", response, settle_phases)
        else:
            await asyncio.to_thread(forget_undo, repository)
    except RefusedError as error:
        raise RefusedError(f"pushed, but the local phases were not updated: {error}") from None
    except (RemoteError, LockError, DiskError) as error:  # the push stands; a pull will mend this
        log.warning("pushed, but the local phases were not updated: %s", error)
    return PushResult(
        changesets=tuple(map(view.node, outgoing.revs)),
        head_change=head_change,
        bookmarks=plan.bookmarks,
        output=output,
    )


async def _look(
    peer: Peer, with_branches: bool
) -> tuple[RemotePhases, dict[str, Node], dict[str, list[Node]] | None]:
    capabilities = await peer.capabilities()
    in_full = "topics-namespaces" in capabilities
    phases, marks, branches = Query.phases(), Query.bookmarks(), Query.branchmap(in_full)
    keyed, branched = "pushkey" in capabilities, with_branches and "branchmap" in capabilities
    wanted: list[Query[object]] = [phases, marks] if keyed else []
    answer = await peer.ask_all([*wanted, branches] if branched else wanted)
    branchmap = answer(branches) if branched else None
    if branchmap is not None and "topics" in capabilities and not in_full:
        branchmap = {_full_name(name): heads for name, heads in branchmap.items()}
    return (
        answer(phases) if keyed else await remote_phases(peer),
        answer(marks) if keyed else {},
        branchmap,
    )


def _full_name(name: str) -> str:
    """From the `BRANCH:TOPIC` of a server that has no namespaces."""
    branch, _, topic = name.partition(":")
    return str(FullName(branch, topic=topic))


async def _heads_seen(peer: Peer, remote: RemoteState) -> Sequence[Node]:
    """As the server will compare them. An empty hg has the null head; an all-secret one, none."""
    if remote.heads:
        return remote.heads
    return [NULL_NODE] if await peer.ask(Query("heads", {}, wire.decode_nodes)) else []


async def _send_bundle2(
    peer: Peer, plan: Plan, remote: RemoteState, force: bool, reporter: Reporter
) -> tuple[int, str]:
    capabilities = await peer.capabilities()
    seen = await _heads_seen(peer, remote)
    content = _parts(plan, remote, seen, capabilities.bundle2 or {}, force)
    return await upload_parts(peer, content, reporter, bool(plan.outgoing.revs))


def _parts(
    plan: Plan, remote: RemoteState, seen: Sequence[Node], theirs: parts.Capabilities, force: bool
) -> Iterator[bytes]:
    view, numbers = plan.outgoing.view, count(1)

    def part(name: bytes, payload: bytes) -> bytes:
        return bundle.encode_part(Part(name, next(numbers)), payload) if payload else b""

    if not force:
        if "bookmarks" in theirs:
            old = {name: remote.bookmarks.get(name) for name in plan.bookmarks}
            yield part(b"check:bookmarks", parts.encode_bookmarks(old))
        if "phases" in theirs:
            yield part(
                b"check:phases", parts.encode_phases(push_plan.expected_phases(plan, remote))
            )
        if remote.has_topics and plan.publish and not plan.outgoing.revs:
            # On this the server checks that publishing a topic gives its branch no new head.
            yield part(b"check:heads", b"".join(remote.heads))
        elif remote.heads and "related" in theirs.get("checkheads", ()):
            yield part(b"check:updated-heads", b"".join(plan.superseded_heads))
        elif plan.outgoing.revs:  # sent even if empty, which `part` would leave out
            yield bundle.encode_part(Part(b"check:heads", next(numbers)), b"".join(seen))
    if plan.outgoing.revs:
        version = changegroup.choose_version(theirs.get("changegroup", ()))
        yield from sender.changegroup_part(plan.outgoing, version, next(numbers))
    if "phases" in theirs:
        heads = [(Phase.PUBLIC, view.node(rev)) for rev in plan.publish]
        yield part(b"phase-heads", parts.encode_phases(heads))
    yield part(b"obsmarkers", markers.encode(view.state, plan.markers))
    if "bookmarks" in theirs:
        yield part(b"bookmarks", parts.encode_bookmarks(plan.bookmarks))
    for key in _keys(plan, remote):
        if key["namespace"].decode() not in theirs:
            values = {name.encode(): value for name, value in key.items()}
            yield bundle.encode_part(Part(b"pushkey", next(numbers), required=values))


def _keys(plan: Plan, remote: RemoteState) -> Iterator[dict[str, bytes]]:
    """Phase and bookmark changes, for a server that takes them one at a time."""
    for rev in sorted(plan.publish):
        node = plan.outgoing.view.node(rev).hex().encode()
        yield {"namespace": b"phases", "key": node, "old": b"1", "new": b"0"}
    for name, target in plan.bookmarks.items():
        old, new = ((node or b"").hex().encode() for node in (remote.bookmarks.get(name), target))
        yield {"namespace": b"bookmarks", "key": encode_name(name), "old": old, "new": new}


async def _send_bundle1(
    peer: Peer, plan: Plan, remote: RemoteState, force: bool, reporter: Reporter
) -> tuple[int, str]:
    """Not atomic: the changesets land first, and then each phase and bookmark."""
    capabilities = await peer.capabilities()
    head_change, output = 0, ""
    if plan.outgoing.revs:
        heads = await _heads_seen(peer, remote)
        seen = (
            wire.hash_heads(heads) if "unbundlehash" in capabilities else wire.encode_nodes(heads)
        )
        blocks = sender.changegroup(plan.outgoing, "01")
        head_change, output = await upload_changegroup(
            peer, blocks, wire.FORCE if force else seen, reporter
        )
    for key in _keys(plan, remote):
        done, _, words = (await peer.write("pushkey", key)).partition(b"\n")
        output += words.decode("utf-8", "replace")
        if done.strip() != b"1":
            what = f"{quoted(key['key'])} in {key['namespace'].decode()}"
            landed = ", although it took the changesets" if plan.outgoing.revs else ""
            raise PushRefusedError(f"{peer.url} did not update {what}{landed}: {one_line(words)}")
    return head_change, output
