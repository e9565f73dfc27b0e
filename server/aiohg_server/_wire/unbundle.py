"""The commands that write. A refusal is a normal reply: hg shows no body with an error status."""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import partial

from aiohttp import web

from aiohg_client import _wire
from aiohg_client._wire import Arguments
from aiohg_storage import AiohgError, PushRaceError
from aiohg_storage._errors import UnsupportedPartError
from aiohg_storage._exchange import bundle, parts
from aiohg_storage._exchange.bundle import MAX_PARAMETER_SIZE, Part
from aiohg_storage._exchange.unbundle import Applied, PushKeyError, result_code
from aiohg_storage._history.view import View

from .. import _body
from .._errors import HttpError
from .._keepalive import Backlog, KeptAlive, may_be_proxied
from .._output import Sink, as_line
from .._push import Push
from .._visit import Visit
from .arguments import parse_nodes, required

_HEADERS = {"Content-Type": _wire.MEDIA_01, "Cache-Control": "no-store"}


async def pushkey(visit: Visit, arguments: Arguments) -> bytes | web.StreamResponse:
    if not may_be_proxied(visit.request):  # older aiohg clients take no spaces before the result
        return await batched_pushkey(visit, arguments)
    return await _answer_with_number(visit, partial(_push_key, visit, arguments))


async def batched_pushkey(visit: Visit, arguments: Arguments) -> bytes:
    return await _numbered(partial(_push_key, visit, arguments))


async def _push_key(visit: Visit, arguments: Arguments, sink: Sink) -> int:
    values = [required(arguments, name) for name in ("namespace", "key", "old", "new")]
    return await Push(visit, sink).key(*values)


async def unbundle(visit: Visit, arguments: Arguments) -> web.StreamResponse:
    seen = required(arguments, "heads").strip()
    if seen != _wire.FORCE and not seen.startswith(_wire.HASHED + b" "):
        seen = _wire.hash_heads(parse_nodes(seen, "heads"))

    def check_heads(view: View) -> None:
        if seen != _wire.FORCE and seen != _wire.hash_heads(view.head_nodes):
            raise PushRaceError("the repository changed while pushing - please try again")

    async with _body.upload(visit.request, visit.services.settings) as upload:

        async def apply(sink: Sink) -> Applied:
            return (await Push(visit, sink).bundle(upload, check_heads)).applied

        async def apply_bundle1(sink: Sink) -> int:
            return result_code((await apply(sink)).head_change)

        is_bundle2 = upload.read(3) == b"HG2"
        upload.seek(0)
        if is_bundle2:
            return await _answer_with_parts(visit, apply)
        return await _answer_with_number(visit, apply_bundle1)


async def _answer_with_number(
    visit: Visit, change: Callable[[Sink], Awaitable[int]]
) -> web.StreamResponse:
    """The result comes before the output, which must therefore wait. Spaces may precede it."""
    reply = KeptAlive(visit.request, _HEADERS, lambda: b" ")
    async with reply.waiting():
        body = await _numbered(change, reply)
    return await reply.finish(body, visit.services.settings.idle_timeout)


async def _numbered(
    change: Callable[[Sink], Awaitable[int]], reply: KeptAlive | None = None
) -> bytes:
    output = Backlog()
    try:
        result = await change(output)
    except AiohgError as error:
        if isinstance(error, HttpError) and (reply is None or reply.begun is None):
            raise
        result = 0
        output(as_line(str(error)))
    return b"%d\n%s" % (result, output.take())


async def _answer_with_parts(
    visit: Visit, apply: Callable[[Sink], Awaitable[Applied]]
) -> web.StreamResponse:
    """Output goes as it comes, in parts of which an empty one shows nothing."""
    output = Backlog()
    reply = KeptAlive(
        visit.request, _HEADERS, lambda: _output_part(output.take()), bundle.PLAIN_HEADER
    )
    try:
        async with reply.waiting():
            replies = (await apply(output)).replies
    except AiohgError as error:
        if isinstance(error, HttpError) and reply.begun is None:
            raise
        replies = [_error_part(error)]
    # Output goes first, as hg stops reading at an error.
    rest = [_output_part(lines)] if (lines := output.take()) else []
    rest += (bundle.encode_part(replace(part, id=number)) for number, part in enumerate(replies, 1))
    return await reply.finish(b"".join(rest) + bundle.END, visit.services.settings.idle_timeout)


def _output_part(lines: bytes) -> bytes:
    return bundle.encode_part(Part(b"output", mandatory=False), lines)


def _error_part(error: AiohgError) -> Part:
    abort = parts.abort_part(str(error))
    if isinstance(error, PushKeyError):
        values = {b"in-reply-to": b"%d" % error.part.id, **error.part.required}
        return Part(b"error:pushkey", required=values)
    if isinstance(error, PushRaceError):
        return Part(b"error:pushraced", required=abort.required)
    if isinstance(error, UnsupportedPartError):
        values = {b"parttype": error.part_type}
        if error.parameters:
            values[b"params"] = b"\0".join(error.parameters)[:MAX_PARAMETER_SIZE]
        return Part(b"error:unsupportedcontent", required=values)
    return abort
