"""What a pull would add, and what a push would send. Parents come first."""

import asyncio

from aiohg_storage import Changeset, Limits, Repository
from aiohg_storage._base import disk_errors
from aiohg_storage._history import engine_of

from .._transport.peer import Peer
from . import push_plan, streams
from .discovery import discover
from .selection import Selection, choose_remotely


async def find_incoming(
    peer: Peer, repository: Repository, selection: Selection, force: bool, limits: Limits
) -> list[Changeset]:
    view = (await asyncio.to_thread(engine_of(repository).state)).everything
    chosen = (await choose_remotely(peer, selection)).heads
    found = await discover(peer, view, force, chosen if selection else None)
    offered = chosen if selection else found.remote_heads
    heads = await asyncio.to_thread(lambda: [head for head in offered if view.find(head) is None])
    if not heads:
        return []
    common = [view.node(rev) for rev in found.common]
    sent = [item async for item in streams.changesets(peer, heads, common, limits)]
    return await asyncio.to_thread(lambda: [item for item in sent if view.find(item.node) is None])


async def find_outgoing(
    peer: Peer, repository: Repository, selection: Selection, force: bool
) -> list[Changeset]:
    state = await asyncio.to_thread(engine_of(repository).state)
    found = await discover(peer, state.everything, force)

    @disk_errors("read the repository")
    def read() -> list[Changeset]:
        revs = push_plan.choose_outgoing(state, selection, found.common).revs
        return list(state.everything.changesets(revs))

    return await asyncio.to_thread(read)
