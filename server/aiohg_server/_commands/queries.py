"""The commands that read a little and answer with a string. All see only the served view."""

from aiohg_client._protocol import wire
from aiohg_storage import Snapshot, UnknownRevisionError
from aiohg_storage._base import NULL_REV, decode_name
from aiohg_storage._history import lookup as look_up

from .._base.errors import RequestError, TooMuchError
from . import topics
from .call import Call, parse_nodes

_MAX_STEPS = 10_000_000  # of `between`, in which each pair may cross the whole history


def heads(call: Call) -> bytes:
    return wire.encode_nodes(call.repository.offered().view.head_nodes) + b"\n"


def known(call: Call) -> bytes:
    find = call.repository.view.find
    return b"".join(b"0" if find(node) is None else b"1" for node in call.nodes("nodes"))


def lookup(call: Call) -> bytes:
    try:
        rev = look_up(call.repository.view, decode_name(call.required("key")))
    except UnknownRevisionError as error:
        return b"0 %s\n" % str(error).encode()
    return b"1 %s\n" % call.repository.view.node(rev).hex().encode()


def branchmap(call: Call) -> bytes:
    if call.repository.view.has_topics:
        return topics.branchmap(call)
    return wire.encode_branchmap(Snapshot(call.repository.view).branchmap())


def branches(call: Call) -> bytes:
    """For each node: itself, the merge or root that starts its straight run, and its parents."""
    view, index = call.repository.view, call.repository.view.index
    starts: dict[int, int] = {}
    lines = []
    for top in [view.rev(node) for node in call.nodes("nodes")] or [view.tip]:
        rev, run = top, []
        while rev not in starts and rev != NULL_REV and index.p1[rev] != NULL_REV == index.p2[rev]:
            run.append(rev)
            rev = index.p1[rev]
        start = starts.get(rev, rev)
        starts.update(dict.fromkeys(run, start))
        parents = (NULL_REV, NULL_REV) if start == NULL_REV else (index.p1[start], index.p2[start])
        lines.append(wire.encode_nodes(map(index.node, (top, start, *parents))) + b"\n")
    return b"".join(lines)


def between(call: Call) -> bytes:
    """For each pair: the first parents at distance 1, 2, 4... from its top, above its bottom."""
    view, index = call.repository.view, call.repository.view.index
    budget = _MAX_STEPS + view.count
    lines = []
    for pair in call.required("pairs").split():
        ends = parse_nodes(pair.replace(b"-", b" "), "pairs")
        if len(ends) != 2:
            raise RequestError("each of 'pairs' must be two nodes joined by '-'")
        rev, bottom = view.rev(ends[0]), view.find(ends[1])
        found, distance = [], 0
        while rev not in (bottom, NULL_REV):
            if distance and not distance & (distance - 1):
                found.append(index.node(rev))
            rev, distance = index.p1[rev], distance + 1
        if (budget := budget - distance) < 0:
            raise TooMuchError("'pairs' spans too much history: ask for fewer at a time")
        lines.append(wire.encode_nodes(found) + b"\n")
    return b"".join(lines)
