"""Keeping a pull alive behind a proxy while `preoutgoing` runs.

Every client takes a zlib stream, and one may start with any number of empty blocks. The cache
makes only whole replies, so what follows them is built afresh.
"""

from collections.abc import Callable, Iterator

from aiohttp import web

from aiohg_client import _wire
from aiohg_storage import AiohgError
from aiohg_storage._errors import disk_errors
from aiohg_storage._exchange import bundle, parts
from aiohg_storage._exchange.compression import Compression, compress

from .._cache.order import Order
from .._keepalive import KeptAlive, may_be_proxied
from .._ops import record
from .._streaming import stream
from .._visit import Visit

_ZLIB_HEADER = b"\x78\x9c"
_EMPTY_BLOCK = b"\0\0\0\xff\xff"
_HEADERS = {"Content-Type": _wire.MEDIA_01, "Cache-Control": "no-store"}


async def allow_or_answer(
    visit: Visit, in_zlib: Callable[[], Order | bytes | Iterator[bytes]], is_bundle2: bool
) -> web.StreamResponse | None:
    """Run the guards. None if they were quick, and the usual reply can follow."""
    if "preoutgoing" not in visit.policy.hooks.by_type or not may_be_proxied(visit.request):
        await visit.allow_outgoing()
        return None
    reply = KeptAlive(visit.request, _HEADERS, lambda: _EMPTY_BLOCK, _ZLIB_HEADER)
    try:
        async with reply.waiting():
            await visit.allow_outgoing()
        if reply.begun is None:
            return None
        with disk_errors("read the repository"):
            made = await visit.services.prepare(in_zlib)
    except AiohgError as error:
        if reply.begun is None or not is_bundle2:  # which alone can still say why
            raise
        record.current().error = str(error)
        abort = bundle.encode_part(parts.abort_part(str(error)))
        made = compress(iter([bundle.PLAIN_HEADER + abort + bundle.END]), Compression.ZLIB)
    if isinstance(made, Order):
        made = made.whole()
    blocks = iter([made]) if isinstance(made, bytes) else made
    return await stream(visit, _without_header(blocks), _HEADERS, begun=reply.begun)


def _without_header(blocks: Iterator[bytes]) -> Iterator[bytes]:
    skip = len(_ZLIB_HEADER)
    for block in blocks:
        yield block[skip:]
        skip = max(skip - len(block), 0)
