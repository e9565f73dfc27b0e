"""Pulling from a repository on this machine, through the same checks as from a server."""

import os
import threading
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

from aiohg_storage import NULL_NODE, Limits, Repository
from aiohg_storage._config import Hgrc, Hooks
from aiohg_storage._exchange import (
    Acceptance,
    Compression,
    Outgoing,
    bundle,
    changegroup,
    markers,
    sender,
)
from aiohg_storage._history import engine_of, graph
from aiohg_storage._lfs import Blobs, Pointer
from aiohg_storage._rules import refuse_unsupported
from aiohg_storage._store import Store

from .._base.errors import UnrelatedError
from .._base.results import RemotePhases
from .._base.threads import run_to_end
from .._transport.config import read_hgrc
from .pull import Incoming, Intake, Pulled, apply
from .selection import Chosen, Selection, choose_locally


async def pull_locally(
    source: Repository,
    repository: Repository,
    selection: Selection,
    force: bool,
    *,
    is_clone: bool = False,
    bookmarks_mode: str = "default",
) -> Pulled:
    def prepare(abandoned: threading.Event) -> tuple[Incoming, Iterator[bytes], Chosen]:
        theirs, ours = engine_of(source).state(), engine_of(repository).state()
        view = theirs.served
        shared = view.known_revs([ours.everything.node(rev) for rev in range(ours.count)])
        if ours.count and view.heads and not shared and not force:
            raise UnrelatedError(
                f"{source.path} is unrelated to this repository; force it to go on"
            )
        chosen = choose_locally(str(source.path), view, selection)
        heads = view.known_revs(chosen.heads) if selection else view.heads
        outgoing = Outgoing(theirs.everything, heads, graph.childless(view.index, shared))
        publishing = is_publishing(their_hgrc)
        whole = view is theirs.visible and not (publishing and view.excluded)
        incoming = Incoming(
            url=str(source.path),
            heads=[view.node(rev) for rev in outgoing.heads],
            common=() if selection else [view.node(rev) for rev in outgoing.common],
            bookmarks=view.shared_bookmarks,
            phases=RemotePhases(
                publishing=publishing, draft_roots=tuple(map(view.node, view.phases.roots))
            ),
            explicit_bookmarks=chosen.bookmarks,
            bookmarks_mode=bookmarks_mode,
            is_copy=is_clone and whole and not selection,
        )
        hooks = Hooks(their_hgrc, str(source.path), abandoned=abandoned)
        if incoming.is_copy:
            _run_copy_hooks(hooks, Hooks(hgrc, str(repository.path), abandoned=abandoned))
        else:
            _run_source_hooks(hooks, outgoing, keys_first=bool(selection) and not is_clone)
        content: Iterator[bytes] = iter(())
        if outgoing.revs:
            content = sender.changegroup_part(outgoing, changegroup.VERSIONS[-1])
        if acceptance.markers and (found := markers.relevant(view, outgoing.heads)):
            part = bundle.encode_part(bundle.Part(b"obsmarkers", 1), markers.encode(theirs, found))
            content = chain(content, [part])
        return incoming, bundle.encode_bundle2(content, Compression.NONE), chosen

    def copy_blobs(store: Store, pointers: Sequence[Pointer]) -> None:
        theirs = Blobs(engine_of(source).store)
        for pointer in pointers:
            if theirs.size(pointer.oid) is not None:
                Blobs(store).add(pointer.oid, theirs.blocks(pointer.oid))

    hgrc, their_hgrc = read_hgrc(repository), read_hgrc(source)
    refuse_unsupported(hgrc, "pull")
    refuse_unsupported(their_hgrc, "bundle")
    acceptance = Acceptance.from_hgrc(hgrc, Limits(), censored=True)
    intake = Intake(hgrc, acceptance, lambda store, _: partial(copy_blobs, store))
    incoming, blocks, chosen = await run_to_end(prepare)
    return Pulled(await apply(repository, incoming, blocks, intake), chosen.checkout)


def is_publishing(hgrc: Hgrc) -> bool:
    """hg takes this one setting even from a file that it does not trust."""
    publishing = hgrc.get_bool("phases", "publish", default=True)
    return (hgrc.untrusted or hgrc).get_bool("phases", "publish", default=publishing)


def _run_copy_hooks(source: Hooks, clone: Hooks) -> None:
    source.guard("preoutgoing", source="clone")
    identity = "TXN:" + os.urandom(20).hex()
    for type in ("pretxnopen", "pretxnclose"):
        clone.guard(type, txnname="localclone", txnid=identity)
    source.notify("outgoing", source="clone", node=NULL_NODE.hex())


def _run_source_hooks(hooks: Hooks, outgoing: Outgoing, keys_first: bool) -> None:
    def list_keys() -> None:
        hooks.guard("prelistkeys", namespace="bookmarks")
        marks = outgoing.view.state.served.shared_bookmarks
        values = repr({name: node.hex() for name, node in marks.items()})
        hooks.notify("listkeys", namespace="bookmarks", values=values)

    if keys_first:
        list_keys()
    if outgoing.revs:
        hooks.guard("preoutgoing", source="pull")
    if not keys_first:
        list_keys()
    if outgoing.revs:
        hooks.notify("outgoing", source="pull", node=outgoing.view.node(outgoing.revs[0]).hex())
