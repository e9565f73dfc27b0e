"""The commands that send changesets."""

import logging
from collections.abc import Iterator
from itertools import count

from aiohttp import web

from aiohg_client import _wire
from aiohg_client._wire import Arguments
from aiohg_storage import AiohgError
from aiohg_storage._errors import disk_errors
from aiohg_storage._exchange import bundle, changegroup, keys, parts, sender
from aiohg_storage._exchange.compression import Compression, compress
from aiohg_storage._exchange.outgoing import Outgoing
from aiohg_storage._history import graph
from aiohg_storage._history.view import View
from aiohg_storage._node import Rev

from .._streaming import stream
from .._visit import Visit
from .arguments import flag, nodes

log = logging.getLogger("aiohg.server")

_ENGINES = (Compression.ZSTD, Compression.ZLIB)  # in order of preference


async def getbundle(visit: Visit, arguments: Arguments) -> web.StreamResponse:
    return await _send(visit, _getbundle(visit, arguments))


async def changegroup_from_roots(visit: Visit, arguments: Arguments) -> web.StreamResponse:
    view = visit.view
    roots = [view.rev(node) for node in nodes(arguments, "roots")]
    return await _send(visit, _between(view, roots, view.heads))


async def changegroupsubset(visit: Visit, arguments: Arguments) -> web.StreamResponse:
    view = visit.view
    roots, heads = ([view.rev(n) for n in nodes(arguments, name)] for name in ("bases", "heads"))
    return await _send(visit, _between(view, roots, heads))


def _between(view: View, roots: list[Rev], heads: list[Rev]) -> Iterator[bytes]:
    index = view.index
    revs = graph.descendants(index, roots, view.count).intersection(graph.missing(index, heads, ()))
    tops = graph.childless(index, revs)
    yield from sender.changegroup(Outgoing(view, tops, graph.frontier(index, tops, revs)), "01")


async def _send(visit: Visit, blocks: Iterator[bytes]) -> web.StreamResponse:
    await visit.allow_outgoing()
    offers = _wire.join_headers("X-HgProto", visit.request.headers).decode("latin-1").split()
    # A client that takes 0.2 and names no engines takes zlib.
    names = next((offer[5:].split(",") for offer in offers if offer.startswith("comp=")), ["zlib"])
    engine = next((engine for engine in _ENGINES if engine.value in names), None)
    if "0.2" not in offers or engine is None:
        body, media_type = compress(blocks, Compression.ZLIB), _wire.MEDIA_01
    else:
        body, media_type = _media_02(blocks, engine), _wire.MEDIA_02
    return await stream(visit, body, {"Content-Type": media_type, "Cache-Control": "no-store"})


def _media_02(blocks: Iterator[bytes], engine: Compression) -> Iterator[bytes]:
    yield _wire.media_02_prefix(engine)
    yield from compress(blocks, engine)


def _getbundle(visit: Visit, arguments: Arguments) -> Iterator[bytes]:
    view = visit.view
    heads = [view.rev(node) for node in nodes(arguments, "heads", optional=True)] or view.heads
    outgoing = Outgoing(view, heads, view.known_revs(nodes(arguments, "common", optional=True)))
    offers = arguments.get("bundlecaps", b"").split(b",")
    if not any(offer.startswith(b"HG2") for offer in offers):
        yield from sender.changegroup(outgoing, "01")
        return
    theirs = _wire.decode_bundle2_capabilities(offers) or {}
    numbers = count()
    yield bundle.PLAIN_HEADER
    if flag(arguments, "cg", default=True) and outgoing.revs:
        version = changegroup.choose_version(theirs.get("changegroup", ()))
        part = sender.changegroup_part(outgoing, version, next(numbers))
        yield next(part)
        try:
            with disk_errors("read the repository"):
                yield from part
        except AiohgError as error:
            log.error("%s: %s", visit.hosted.name, error)
            yield bundle.INTERRUPT + bundle.encode_part(parts.abort_part(str(error), next(numbers)))
            yield bundle.END + bundle.END
            return
    for name, parameters, payload in _state_parts(visit, arguments, heads):
        yield bundle.encode_part(bundle.Part(name, next(numbers), required=parameters), payload)
    yield bundle.END


def _state_parts(
    visit: Visit, arguments: Arguments, heads: list[Rev]
) -> Iterator[tuple[bytes, dict[bytes, bytes], bytes]]:
    view, publishing = visit.view, visit.policy.publishing
    if flag(arguments, "bookmarks") and view.shared_bookmarks:
        yield b"bookmarks", {}, parts.encode_bookmarks(view.shared_bookmarks)
    for namespace in dict.fromkeys(arguments.get("listkeys", b"").split(b",")):
        if 0 < len(namespace) <= bundle.MAX_PARAMETER_SIZE:
            listed = keys.list_keys(view, namespace, publishing)
            yield b"listkeys", {b"namespace": namespace}, parts.encode_keys(listed)
    if flag(arguments, "phases"):
        yield b"phase-heads", {}, parts.encode_phases(keys.phase_heads(view, heads, publishing))
