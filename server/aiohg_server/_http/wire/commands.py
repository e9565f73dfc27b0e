"""`/REPO?cmd=NAME`: from a request to a command, and its answer back."""

from collections.abc import Iterator, Sequence

from aiohttp import web

from aiohg_client._protocol import Arguments, wire
from aiohg_storage import AiohgError
from aiohg_storage._exchange import Compression, bundle, compress, parts

from ..._base import record
from ..._base.errors import MirrorBehindError
from ..._base.settings import Settings
from ..._commands.call import Call
from ..._commands.table import Commands
from ..._commands.transfer import Packing, Transfer
from ..._pull.digest import state_digest
from ..._site.served import Served
from ..errors import only
from ..visit import Visit
from . import replies
from .channel import HEADERS, STATE_HEADER, HttpChannel

_ZLIB = Packing(Compression.ZLIB)  # which every client takes
_ZLIB_HEADER = b"\x78\x9c"
_EMPTY_BLOCK = b"\0\0\0\xff\xff"


class CommandRoute:
    def __init__(self, commands: Commands, settings: Settings) -> None:
        self._commands = commands
        self._settings = settings

    def label(self, query: Arguments) -> str:
        name = query["cmd"].decode("latin-1")
        return name if name in self._commands else "unknown"

    async def handle(self, visit: Visit, repository: Served) -> web.StreamResponse:
        only(visit.request, "GET", "POST")
        name, channel = visit.query["cmd"].decode("latin-1"), HttpChannel(visit, self._settings)
        run = self._commands.permit(name, visit.caller, repository, channel)
        if channel.required_state and channel.required_state != state_digest(repository):
            raise MirrorBehindError("this mirror has not yet caught up with its primary")
        answer = await run(Call(visit.caller, repository, channel, await channel.arguments()))
        if isinstance(answer, Transfer):
            return await _transfer(visit, repository.name, answer)
        extra = {STATE_HEADER: state_digest(repository)} if name in ("heads", "lheads") else {}
        return await visit.responder.finish(answer, HEADERS | extra)


async def _transfer(visit: Visit, repository: str, transfer: Transfer) -> web.StreamResponse:
    may_pad = transfer.may_be_slow_to_admit and visit.responder.may_be_proxied
    if may_pad and (late := await _after_slow_guards(visit, transfer)) is not None:
        return late
    media_type, packing = _negotiate(visit.request, transfer.engines)
    reply = await transfer.reply(packing, replies.resuming(visit.request))
    return await replies.send(visit, repository, reply, {**HEADERS, "Content-Type": media_type})


def _negotiate(request: web.Request, engines: Sequence[Compression]) -> tuple[str, Packing]:
    if not engines:
        return wire.MEDIA_01, Packing()
    offers = wire.join_headers("X-HgProto", request.headers).decode("latin-1").split()
    # A client that takes 0.2 and names no engines takes zlib.
    names = next((offer[5:].split(",") for offer in offers if offer.startswith("comp=")), ["zlib"])
    engine = next((engine for engine in engines if engine.value in names), None)
    if "0.2" not in offers or engine is None:
        return wire.MEDIA_01, _ZLIB
    return wire.MEDIA_02, Packing(engine, wire.media_02_prefix(engine))


async def _after_slow_guards(visit: Visit, transfer: Transfer) -> web.StreamResponse | None:
    """None if the guards were quick, and the usual reply can follow.

    A zlib stream may start with any number of empty blocks, and `stream_out`'s answer with spaces.
    The cache makes only whole replies, so what follows them is built afresh.
    """
    responder, is_packed = visit.responder, bool(transfer.engines)
    opening, filler = (_ZLIB_HEADER, _EMPTY_BLOCK) if is_packed else (b"", b" ")
    try:
        async with responder.kept_alive(HEADERS, opening, lambda: filler):
            await transfer.admit()
        if responder.begun is None:
            return None
        packing, rework = (_ZLIB, _without_header) if is_packed else (Packing(), iter)
        rest = await transfer.reworked(packing, rework)
    except AiohgError as error:
        if responder.begun is None or not transfer.is_bundle2:  # which alone can still say why
            raise
        record.current().error = str(error)
        abort = bundle.PLAIN_HEADER + bundle.encode_part(parts.abort_part(str(error))) + bundle.END
        packed = _without_header(compress(iter([abort]), Compression.ZLIB))
        return await responder.finish(b"".join(packed), HEADERS)
    return await responder.flow(rest, HEADERS)


def _without_header(blocks: Iterator[bytes]) -> Iterator[bytes]:
    skip = len(_ZLIB_HEADER)
    for block in blocks:
        yield block[skip:]
        skip = max(skip - len(block), 0)
