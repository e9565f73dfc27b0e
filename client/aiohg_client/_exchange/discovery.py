"""Finding the changesets that two repositories share, in few round trips."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field

from aiohg_storage import NULL_NODE, Node
from aiohg_storage._base import Rev
from aiohg_storage._history import View, graph

from .._base.errors import ProtocolError, UnrelatedError
from .._protocol.queries import Query
from .._transport.peer import Peer

EVERY_NAMESPACE = ("*",)
_SAMPLE_SIZE = 200  # which fits in the headers of any server
_MAX_SAMPLE_SIZE = 20_000
_ROOT_FINDING_BATCH = 100
_MAX_ROOT_FINDING_ROUNDS = 100_000


@dataclass
class Discovery:
    remote_heads: list[Node]
    common: set[Rev]  # their ancestors are exactly what both sides have
    roots: list[Node] = field(default_factory=list)  # of what we lack; from old servers only


async def discover(
    peer: Peer,
    view: View,
    force: bool,
    wanted: Sequence[Node] | None = None,
    namespaces: Sequence[str] | None = EVERY_NAMESPACE,
) -> Discovery:
    """`view` should leave nothing out, or hidden changesets would be fetched again.

    `namespaces` are those whose topics count. With None, the server decides whether any do.
    """
    if "getbundle" in await peer.capabilities():
        found = await _by_sampling(peer, view, namespaces)
    else:
        found = await _by_root_finding(peer, view, wanted)
    if view.count and found.remote_heads and not found.common and not force:
        raise UnrelatedError(f"{peer.url} is unrelated to this repository; force it to go on")
    return found


async def _by_sampling(peer: Peer, view: View, namespaces: Sequence[str] | None) -> Discovery:
    sample = view.heads[:_MAX_SAMPLE_SIZE]
    heads = Query.heads((await peer.capabilities()).values, namespaces)
    known = Query.known([view.node(rev) for rev in sample])
    answer = await peer.ask_all([heads, known])
    remote_heads, verdicts = answer(heads), answer(known)
    shared = set(view.known_revs(remote_heads))
    if len(shared) == len(remote_heads):
        return Discovery(remote_heads, shared)
    if sum(verdicts) == len(view.heads):
        return Discovery(remote_heads, set(view.heads))
    search = _Search(view, shared)
    while sample := await asyncio.to_thread(search.next_sample, sample, verdicts):
        verdicts = await peer.ask(Query.known([view.node(rev) for rev in sample]))
    return Discovery(remote_heads, await asyncio.to_thread(graph.maxima, view.index, search.common))


class _Search:
    """Each verdict settles many: a known one's ancestors, or an unknown one's descendants."""

    def __init__(self, view: View, remote_heads: set[Rev]) -> None:
        self._view = view
        self.common = set(remote_heads)
        # What descends from a head of the server's cannot be on the server.
        self._absent = graph.descendants(view.index, remote_heads, view.count) - remote_heads

    def next_sample(self, asked: Sequence[Rev], verdicts: Sequence[bool]) -> list[Rev]:
        view, index = self._view, self._view.index
        unknown = []
        for rev, known in zip(asked, verdicts, strict=True):
            self.common.add(rev) if known else unknown.append(rev)
        self._absent |= graph.descendants(index, unknown, view.count)
        unsettled = graph.missing(index, view.heads, self.common)
        undecided = [rev for rev in unsettled if rev not in self._absent]
        # The tops settle most when known. Doubling steps find a recent fork, and even ones any.
        sample = set(sorted(graph.childless(index, undecided))[-_MAX_SAMPLE_SIZE:])
        sample.update(undecided[-(1 << power)] for power in range(len(undecided).bit_length()))
        room = max(_SAMPLE_SIZE - len(sample), len(sample))
        sample.update(undecided[:: len(undecided) // room + 1])
        return sorted(sample)


async def _by_root_finding(peer: Peer, view: View, wanted: Sequence[Node] | None) -> Discovery:
    """Walk down the server's straight runs of changesets until each reaches one that we have."""
    found = Discovery(await peer.ask(Query.heads()), set())
    tops = list(found.remote_heads if wanted is None else wanted)
    if not view.count:
        found.roots = [NULL_NODE]
        return found

    def have(node: Node) -> bool:
        return view.find(node) is not None

    seen: set[Node] = set()
    gaps: list[tuple[Node, Node]] = []  # a changeset that we lack, above one that we have
    for _ in range(_MAX_ROOT_FINDING_ROUNDS):
        found.common.update(view.known_revs(tops))
        tops = [top for top in dict.fromkeys(tops) if not have(top) and top not in seen]
        if tops:
            asked, tops = tops[:_ROOT_FINDING_BATCH], tops[_ROOT_FINDING_BATCH:]
            seen.update(asked)
            for top, start, *parents in await peer.ask(Query.branches(asked)):
                if have(start):
                    gaps.append((top, start))
                    continue
                tops += parents
                if all(map(have, parents)):
                    found.roots.append(start)
        elif gaps:
            pairs, gaps = gaps[:_ROOT_FINDING_BATCH], gaps[_ROOT_FINDING_BATCH:]
            for (top, bottom), between in zip(
                pairs, await peer.ask(Query.between(pairs)), strict=True
            ):
                line = [top, *between, bottom]  # at distances 0, 1, 2, 4... from the top
                at = next(at for at, node in enumerate(line) if at and have(node))
                if at <= 2:
                    found.roots.append(line[at - 1])
                    tops.append(line[at])
                else:
                    gaps.append((line[at - 1], line[at]))
        else:
            found.roots = list(dict.fromkeys(found.roots))
            return found
    raise ProtocolError(f"the history that {peer.url} describes has no end")
