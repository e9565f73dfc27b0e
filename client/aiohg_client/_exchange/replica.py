"""A pull for mirrors: afterwards the repository serves exactly what its source did.

An ordinary pull only adds. Here bookmarks are deleted, phases may rise, and changesets that the
source no longer has are made secret, which stops them being served and loses nothing. One that the
source serves again loses the markers that hid it.
"""

import asyncio
import threading
from collections.abc import Iterable
from contextlib import AsyncExitStack
from dataclasses import dataclass, replace

from aiohg_storage import Limits, Node, Phase, Repository
from aiohg_storage._history import Marker, Phases, Transaction, View, bookmarks, engine_of, graph
from aiohg_storage._lfs import Standins

from .._base.progress import Reporter
from .._base.results import RemotePhases
from .._protocol.queries import Query
from .._transport.peer import Peer
from . import fetch, pull
from .discovery import EVERY_NAMESPACE, discover
from .stream_clone import Streamer
from .writing import transact


@dataclass(frozen=True)
class Target:
    heads: list[Node]
    bookmarks: dict[str, Node]
    phases: RemotePhases
    has_markers: bool
    gates_topics: bool


async def look(peer: Peer) -> Target:
    await peer.require("pushkey", "be mirrored")
    marks, phases = Query.bookmarks(), Query.phases()
    heads = Query.heads((await peer.capabilities()).values, EVERY_NAMESPACE)
    plain = heads if heads.name == "heads" else Query.heads()
    answer = await peer.ask_all([*dict.fromkeys([marks, heads, plain, phases])])
    gates_topics = set(answer(plain)) != set(answer(heads))
    has_markers = "V1" in ((await peer.capabilities()).bundle2 or {}).get("obsmarkers", ())
    return Target(answer(heads), answer(marks), answer(phases), has_markers, gates_topics)


async def seed(peer: Peer, repository: Repository) -> None:
    """Give a new repository, which nobody is served from yet, a head start on `replicate`."""
    streamer = Streamer(peer, repository, Limits(), Reporter(None), asked=False)
    hgrc = peer.transport.settings_at(repository.path)
    if await streamer.would_match_a_pull(hgrc) and await streamer.is_better():
        await streamer.from_server()


async def replicate(peer: Peer, repository: Repository, target: Target) -> None:
    limits, reporter = Limits(), Reporter(None)
    view = (await asyncio.to_thread(engine_of(repository).state)).everything
    lacking = any(view.find(head) is None for head in target.heads)
    intake = pull.Intake.over(peer, repository, limits)
    acceptance = replace(intake.acceptance, markers=target.has_markers, standins=Standins.WANTED)
    intake = replace(intake, acceptance=acceptance)
    if not (lacking or target.has_markers) and await asyncio.to_thread(_matches, view, target):
        return
    async with AsyncExitStack() as stack:
        bundle = None
        if lacking or target.has_markers:
            common = [view.node(rev) for rev in (await discover(peer, view, force=True)).common]
            request = await fetch.getbundle_request(
                peer, target.heads, common, obsmarkers=target.has_markers
            )
            folder = repository.path / ".hg"
            download = await fetch.download(peer, request, stack, folder, limits, reporter)
            bundle = download.blocks(reporter)

        def change(transaction: Transaction, abandoned: threading.Event) -> None:
            applied = pull.receive(transaction, peer.url, target.heads, bundle, intake, abandoned)
            sent = applied.markers
            transaction.remove_markers(_revoked(transaction.state.everything, target, sent))
            view = transaction.state.everything
            transaction.phases = _phases(view, target)
            transaction.bookmarks = _bookmarks(view, target)

        await transact(repository, f"pull\n{peer.url}", change, take_back=False)


def _matches(view: View, target: Target) -> bool:
    same_phases = _phases(view, target).roots == view.phases.roots
    same_bookmarks = _bookmarks(view, target) == view.state.bookmarks
    return same_phases and same_bookmarks and not _revoked(view, target, ())


def _revoked(view: View, target: Target, sent: Iterable[Marker]) -> set[Marker]:
    """Our markers against changesets that the source serves, less those that it still has."""
    served = graph.Ancestors(view.index, view.known_revs(target.heads))
    unsent = set(view.state.markers).difference(sent)
    return {m for m in unsent if (rev := view.find(m.predecessor)) is not None and rev in served}


def _phases(view: View, target: Target) -> Phases:
    roots: dict[int, int] = dict.fromkeys(view.known_revs(target.phases.draft_roots), Phase.DRAFT)
    gone = set(graph.missing(view.index, view.heads, view.known_revs(target.heads)))
    # What a marker hides stays a draft, or the marker would be kept secret with it.
    replaced = gone.intersection(view.known_revs([m.predecessor for m in view.state.markers]))
    pinned = graph.Ancestors(view.index, gone - replaced)
    for revs, phase in ((gone, Phase.DRAFT), ({r for r in gone if r in pinned}, Phase.SECRET)):
        roots |= {rev: phase for rev in revs if revs.isdisjoint(view.index.parents(rev))}
    return view.phases.with_roots(view.index, view.count, roots)


def _bookmarks(view: View, target: Target) -> dict[str, Node]:
    marks = target.bookmarks.items()
    return {
        name: node
        for name, node in marks
        if not bookmarks.fault_in_name(name) and view.find(node) is not None
    }
