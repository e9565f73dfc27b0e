"""Pulling from a repository on this machine, through the same checks as from a server."""

import asyncio
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

from aiohg_storage import Limits, Repository, UnknownRevisionError
from aiohg_storage._errors import quoted
from aiohg_storage._exchange import bundle, changegroup, markers, sender
from aiohg_storage._exchange.acceptance import Acceptance
from aiohg_storage._exchange.compression import Compression
from aiohg_storage._history import graph
from aiohg_storage._history.view import State
from aiohg_storage._store.blobs import Blobs, Pointer
from aiohg_storage._store.store import Store

from . import _pull, _push_plan
from ._config import read_hgrc
from ._errors import UnrelatedError
from ._pull import Incoming, Intake, Selection
from ._results import PullResult, RemotePhases


async def pull(
    source: Repository, repository: Repository, selection: Selection, force: bool
) -> PullResult:
    def prepare(theirs: State, ours: State) -> tuple[Incoming, Iterator[bytes]]:
        view = theirs.served
        shared = view.known_revs([ours.everything.node(rev) for rev in range(ours.count)])
        if ours.count and view.heads and not shared and not force:
            raise UnrelatedError(
                f"{source.path} is unrelated to this repository; force it to go on"
            )
        for name in set(selection.bookmarks) - view.shared_bookmarks.keys():
            raise UnknownRevisionError(f"{source.path} has no bookmark {quoted(name)}")
        outgoing = _push_plan.choose_outgoing(
            theirs, selection, graph.childless(view.index, shared)
        )
        incoming = Incoming(
            url=str(source.path),
            heads=[view.node(rev) for rev in outgoing.heads],
            common=() if selection else [view.node(rev) for rev in outgoing.common],
            bookmarks=view.shared_bookmarks,
            phases=RemotePhases(
                publishing=read_hgrc(source).get_bool("phases", "publish", default=True),
                draft_roots=tuple(map(view.node, view.phases.roots)),
            ),
            explicit_bookmarks={name: view.bookmarks[name] for name in selection.bookmarks},
        )
        content = sender.changegroup_part(outgoing, changegroup.VERSIONS[-1])
        if acceptance.markers and (found := markers.relevant(view, outgoing.heads)):
            part = bundle.encode_part(bundle.Part(b"obsmarkers", 1), markers.encode(theirs, found))
            content = chain(content, [part])
        return incoming, bundle.encode_bundle2(content, Compression.NONE)

    def copy_blobs(store: Store, pointers: Sequence[Pointer]) -> None:
        theirs = Blobs(source._engine.store)
        for pointer in pointers:
            if theirs.size(pointer.oid) is not None:
                Blobs(store).add(pointer.oid, theirs.blocks(pointer.oid))

    acceptance = Acceptance.from_hgrc(read_hgrc(repository), Limits(), censored=True)
    intake = Intake(acceptance, lambda store, _: partial(copy_blobs, store))
    incoming, blocks = await asyncio.to_thread(
        lambda: prepare(source._engine.state(), repository._engine.state())
    )
    return await _pull.apply(repository, incoming, blocks, intake)
