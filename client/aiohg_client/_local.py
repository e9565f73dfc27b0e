"""Pulling from a repository on this machine, through the same checks as from a server."""

import asyncio
from collections.abc import Iterator

from aiohg_storage import Limits, Repository, UnknownRevisionError
from aiohg_storage._errors import quoted
from aiohg_storage._exchange import changegroup, files
from aiohg_storage._exchange.compression import Compression
from aiohg_storage._history import graph
from aiohg_storage._history.view import State

from . import _pull, _push_plan
from ._config import read_hgrc
from ._errors import UnrelatedError
from ._pull import Incoming, Selection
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
        return incoming, files.bundle_file(outgoing, changegroup.VERSIONS[-1], Compression.NONE)

    incoming, bundle = await asyncio.to_thread(
        lambda: prepare(source._engine.state(), repository._engine.state())
    )
    return await _pull.apply(repository, incoming, bundle, Limits())
