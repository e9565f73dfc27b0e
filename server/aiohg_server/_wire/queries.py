"""The commands that read a little and answer with a string. All see only the served view."""

from functools import cache

from aiohg_client import _wire
from aiohg_client._wire import Arguments
from aiohg_storage import Snapshot, UnknownRevisionError
from aiohg_storage._exchange import keys, markers, parts
from aiohg_storage._exchange.stream import stream_requirements
from aiohg_storage._history.lookup import lookup as look_up
from aiohg_storage._node import NULL_REV, decode_name
from aiohg_storage._store import blobs

from .._cache import clone_bundles
from .._errors import HttpError
from .._visit import Visit
from .arguments import nodes, parse_nodes, required

_MAX_STEPS = 10_000_000  # of `between`, in which each pair may cross the whole history

_CAPABILITIES = (
    "batch branchmap changegroupsubset getbundle "
    "httpmediatype=0.1rx,0.1tx,0.2tx known lookup pushkey "
    "unbundle=HG10GZ,HG10BZ,HG10UN unbundlehash"
)


@cache
def _bundle2_capabilities(streaming: bool, marker_version: str | None, related: bool) -> str:
    extra: dict[str, tuple[str, ...]] = {"stream": ("v2",)} if streaming else {}
    if marker_version is not None:
        extra["obsmarkers"] = (marker_version,)
    offered = {**parts.CAPABILITIES, **extra}
    if not related:
        del offered["checkheads"]
    return _wire.encode_bundle2_capabilities(offered)


def capabilities(visit: Visit, arguments: Arguments) -> bytes:
    offer = visit.policy.offer
    needs = stream_requirements(visit.view) if offer.stream else None
    acceptance = visit.policy.acceptance
    marker_version = markers.version_name(visit.state) if acceptance.markers else None
    engines = ",".join(engine.value for engine in offer.engines)
    items = [_CAPABILITIES, f"compression={engines}", f"httpheader={offer.header_size}"]
    if offer.bundle2:
        streaming = needs is not None and offer.stream_in_bundle2
        items.append(_bundle2_capabilities(streaming, marker_version, offer.related_heads))
    if offer.post_arguments:
        items.append("httppostargs")
    if acceptance.large_files:
        items.append("lfs")
    if blobs.REQUIREMENT in visit.state.store.requirements:  # on which hg loads the extension
        items.append("lfs-serve")
    if needs is not None:
        items.append("streamreqs=" + ",".join(needs))
        if offer.stream_preferred:
            items.append("stream-preferred")
    if clone_bundles.are_offered(visit):
        items += ("clonebundles", "clonebundles_manifest")
    return " ".join(items).encode()


def heads(visit: Visit, arguments: Arguments) -> bytes:
    return _wire.encode_nodes(visit.view.head_nodes) + b"\n"


def known(visit: Visit, arguments: Arguments) -> bytes:
    find = visit.view.find
    return b"".join(b"0" if find(node) is None else b"1" for node in nodes(arguments, "nodes"))


def lookup(visit: Visit, arguments: Arguments) -> bytes:
    try:
        rev = look_up(visit.view, decode_name(required(arguments, "key")))
    except UnknownRevisionError as error:
        return b"0 %s\n" % str(error).encode()
    return b"1 %s\n" % visit.view.node(rev).hex().encode()


def branchmap(visit: Visit, arguments: Arguments) -> bytes:
    return _wire.encode_branchmap(Snapshot(visit.view).branchmap())


def listkeys(visit: Visit, arguments: Arguments) -> bytes:
    namespace = required(arguments, "namespace")
    publishing, evolving = visit.policy.publishing, visit.policy.acceptance.markers
    return parts.encode_keys(keys.list_keys(visit.view, namespace, publishing, evolving))


def branches(visit: Visit, arguments: Arguments) -> bytes:
    """For each node: itself, the merge or root that starts its straight run, and its parents."""
    view, index = visit.view, visit.view.index
    starts: dict[int, int] = {}
    lines = []
    for top in [view.rev(node) for node in nodes(arguments, "nodes")] or [view.tip]:
        rev, run = top, []
        while rev not in starts and rev != NULL_REV and index.p1[rev] != NULL_REV == index.p2[rev]:
            run.append(rev)
            rev = index.p1[rev]
        start = starts.get(rev, rev)
        starts.update(dict.fromkeys(run, start))
        parents = (NULL_REV, NULL_REV) if start == NULL_REV else (index.p1[start], index.p2[start])
        lines.append(_wire.encode_nodes(map(index.node, (top, start, *parents))) + b"\n")
    return b"".join(lines)


def between(visit: Visit, arguments: Arguments) -> bytes:
    """For each pair: the first parents at distance 1, 2, 4... from its top, above its bottom."""
    view, index = visit.view, visit.view.index
    budget = _MAX_STEPS + view.count
    lines = []
    for pair in required(arguments, "pairs").split():
        ends = parse_nodes(pair.replace(b"-", b" "), "pairs")
        if len(ends) != 2:
            raise HttpError(400, "each of 'pairs' must be two nodes joined by '-'")
        rev, bottom = view.rev(ends[0]), view.find(ends[1])
        found, distance = [], 0
        while rev not in (bottom, NULL_REV):
            if distance and not distance & (distance - 1):
                found.append(index.node(rev))
            rev, distance = index.p1[rev], distance + 1
        if (budget := budget - distance) < 0:
            raise HttpError(413, "'pairs' spans too much history: ask for fewer at a time")
        lines.append(_wire.encode_nodes(found) + b"\n")
    return b"".join(lines)
