"""The commands that send changesets."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

from aiohttp import web

from aiohg_client import _wire
from aiohg_client._wire import Arguments
from aiohg_storage import RefusedError
from aiohg_storage._exchange import bundle, changegroup, keys, markers, parts, sender
from aiohg_storage._exchange.compression import Compression, compress
from aiohg_storage._exchange.outgoing import Outgoing
from aiohg_storage._exchange.stream import StreamClone, stream_requirements
from aiohg_storage._history import graph
from aiohg_storage._history.view import View
from aiohg_storage._node import Rev

from .._cache.order import FIRST_OTHER_PART, Order, reporting_failure
from .._cache.replies import reply
from .._errors import HttpError
from .._mirror import freshness
from .._streaming import stream
from .._visit import Visit
from . import slow_pull
from .arguments import flag, nodes


class _Media(NamedTuple):
    type: str
    compression: Compression
    lead: bytes

    def encode(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        return chain([self.lead], compress(blocks, self.compression))


_ZLIB = _Media(_wire.MEDIA_01, Compression.ZLIB, b"")


def _negotiate(visit: Visit, *preferred: Compression) -> _Media:
    engines = (*preferred, *visit.policy.offer.engines)
    offers = _wire.join_headers("X-HgProto", visit.request.headers).decode("latin-1").split()
    # A client that takes 0.2 and names no engines takes zlib.
    names = next((offer[5:].split(",") for offer in offers if offer.startswith("comp=")), ["zlib"])
    engine = next((engine for engine in engines if engine.value in names), None)
    if "0.2" not in offers or engine is None:
        return _ZLIB
    return _Media(_wire.MEDIA_02, engine, _wire.media_02_prefix(engine))


async def _send(
    visit: Visit,
    media: _Media,
    make_order: Callable[[_Media], Order | bytes | Iterator[bytes]],
    is_bundle2: bool,
) -> web.StreamResponse:
    late = await slow_pull.allow_or_answer(visit, partial(make_order, _ZLIB), is_bundle2)
    if late is not None:
        return late
    headers = {"Content-Type": media.type, "Cache-Control": "no-store"}
    return await reply(visit, partial(make_order, media), headers)


async def getbundle(visit: Visit, arguments: Arguments) -> web.StreamResponse:
    if flag(arguments, "stream"):  # revlogs are compressed already
        if _proxy_can_fall_back(visit) and not _may_stream(visit):  # the primary made the offer
            raise HttpError(409, "this mirror cannot send a stream clone")
        plain, blocks = _negotiate(visit, Compression.NONE), _stream_bundle(visit, arguments)
        return await _send(visit, plain, lambda media: media.encode(blocks), is_bundle2=True)
    order = partial(_order, visit, arguments)
    return await _send(visit, _negotiate(visit), order, _wants_bundle2(arguments))


def _wants_bundle2(arguments: Arguments) -> bool:
    return any(offer.startswith(b"HG2") for offer in arguments.get("bundlecaps", b"").split(b","))


def _order(visit: Visit, arguments: Arguments, media: _Media) -> Order | bytes:
    view = visit.view
    heads = [view.rev(node) for node in nodes(arguments, "heads", optional=True)] or view.heads
    outgoing = Outgoing(view, heads, view.known_revs(nodes(arguments, "common", optional=True)))
    offers = arguments.get("bundlecaps", b"").split(b",")
    if flag(arguments, "cg", default=True):
        visit.check_not_full(outgoing)
    if not _wants_bundle2(arguments):
        visit.policy.offer.check_bundle1(visit.state.store, "pull")
        return Order(outgoing, "01", media.compression, False, media.lead)
    after = _state_parts(visit, arguments, heads) + bundle.END
    if not (flag(arguments, "cg", default=True) and outgoing.revs):
        return b"".join(media.encode(iter([bundle.PLAIN_HEADER + after])))
    theirs = _wire.decode_bundle2_capabilities(offers) or {}
    return Order(
        outgoing,
        changegroup.choose_version(theirs.get("changegroup", ())),
        media.compression,
        in_part=True,
        lead=media.lead,
        before=bundle.PLAIN_HEADER,
        after=after,
        # A pull asks for phases. `hg incoming` does not, and takes only one changegroup.
        may_split=flag(arguments, "phases"),
    )


def _state_parts(visit: Visit, arguments: Arguments, heads: list[Rev]) -> bytes:
    view, publishing, evolves = visit.view, visit.policy.publishing, visit.policy.acceptance.markers
    found: list[tuple[bytes, dict[bytes, bytes], bytes]] = []
    if flag(arguments, "bookmarks") and view.shared_bookmarks:
        found.append((b"bookmarks", {}, parts.encode_bookmarks(view.shared_bookmarks)))
    for namespace in dict.fromkeys(arguments.get("listkeys", b"").split(b",")):
        if 0 < len(namespace) <= bundle.MAX_PARAMETER_SIZE:
            listed = parts.encode_keys(keys.list_keys(view, namespace, publishing, evolves))
            found.append((b"listkeys", {b"namespace": namespace}, listed))
    evolving = flag(arguments, "obsmarkers") and evolves
    if evolving and (payload := markers.encode(visit.state, markers.relevant(view, heads))):
        found.append((b"obsmarkers", {}, payload))
    if flag(arguments, "phases"):
        phases = parts.encode_phases(keys.phase_heads(view, heads, publishing))
        found.append((b"phase-heads", {}, phases))
    return b"".join(
        bundle.encode_part(bundle.Part(name, number, required=parameters), payload)
        for number, (name, parameters, payload) in enumerate(found, FIRST_OTHER_PART)
    )


def _proxy_can_fall_back(visit: Visit) -> bool:
    is_mirror = visit.services.settings.mirror_of is not None
    return is_mirror and bool(visit.request.headers.get(freshness.REQUIRED_HEADER))


def _may_stream(visit: Visit) -> bool:
    return visit.policy.offer.stream and stream_requirements(visit.view) is not None


def _stream_bundle(visit: Visit, arguments: Arguments) -> Iterator[bytes]:
    if not _may_stream(visit):
        raise RefusedError("this repository does not offer stream clones: clone without --stream")
    clone = StreamClone(visit.view, with_phases=not visit.policy.publishing)
    yield bundle.PLAIN_HEADER + bundle.encode_part_header(clone.part(0))
    yield from reporting_failure(sender.in_blocks(clone.version_2()))
    yield bundle.END + _state_parts(visit, arguments, visit.view.heads) + bundle.END


async def stream_out(visit: Visit, arguments: Arguments) -> web.StreamResponse:
    def blocks() -> Iterator[bytes]:
        yield from StreamClone(visit.view, False).version_1() if _may_stream(visit) else [b"1\n"]

    await visit.allow_outgoing()
    return await stream(
        visit, blocks(), {"Content-Type": _wire.MEDIA_01, "Cache-Control": "no-store"}
    )


async def changegroup_from_roots(visit: Visit, arguments: Arguments) -> web.StreamResponse:
    view = visit.view
    return await _between(visit, [view.rev(node) for node in nodes(arguments, "roots")], view.heads)


async def changegroupsubset(visit: Visit, arguments: Arguments) -> web.StreamResponse:
    view = visit.view
    roots, heads = ([view.rev(n) for n in nodes(arguments, name)] for name in ("bases", "heads"))
    return await _between(visit, roots, heads)


async def _between(visit: Visit, roots: list[Rev], heads: list[Rev]) -> web.StreamResponse:
    visit.policy.offer.check_bundle1(visit.state.store, "pull")

    def order(media: _Media, view: View = visit.view) -> Order:
        index = view.index
        revs = graph.descendants(index, roots, view.count) & {*graph.missing(index, heads, ())}
        tops = graph.childless(index, revs)
        outgoing = Outgoing(view, tops, graph.frontier(index, tops, revs))
        visit.check_not_full(outgoing)
        return Order(outgoing, "01", media.compression, False, media.lead)

    return await _send(visit, _negotiate(visit), order, is_bundle2=False)
