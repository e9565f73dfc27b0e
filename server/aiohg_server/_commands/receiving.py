"""The commands that write. A refusal is a normal answer: hg shows no body with an error status."""

from collections.abc import Awaitable, Callable
from contextlib import nullcontext
from dataclasses import replace

from aiohg_client._protocol import wire
from aiohg_storage import AiohgError, PushRaceError
from aiohg_storage._base import UnsupportedPartError
from aiohg_storage._exchange import (
    MAX_PARAMETER_SIZE,
    Applied,
    Part,
    PushKeyError,
    bundle,
    keys,
    parts,
    result_code,
)
from aiohg_storage._history import View

from .._base.errors import RequestError
from .._base.output import Backlog, Say, as_line
from .._push.pusher import Pusher
from .call import Call, parse_nodes


async def pushkey(pusher: Pusher, call: Call) -> bytes:
    namespace, name, old, new = map(call.required, ("namespace", "key", "old", "new"))
    key = keys.Pushed(namespace, name, old, new)
    # Older aiohg clients take no spaces before the result.
    waiting = nullcontext() if call.in_batch else call.channel.kept_alive(b"", _space, True)
    async with waiting:
        return await _answer_with_number(
            call, lambda say: pusher.key(call.caller, call.repository, say, key)
        )


async def unbundle(pusher: Pusher, call: Call) -> bytes:
    seen = call.required("heads").strip()
    if seen != wire.FORCE and not seen.startswith(wire.HASHED + b" "):
        seen = wire.hash_heads(parse_nodes(seen, "heads"))

    def check_heads(view: View) -> None:
        if seen != wire.FORCE and seen != wire.hash_heads(view.head_nodes):
            raise PushRaceError("the repository changed while pushing - please try again")

    async with call.channel.upload() as upload:

        async def apply(say: Say) -> Applied:
            pushed = await pusher.bundle(call.caller, call.repository, upload, say, check_heads)
            return pushed.applied

        async def apply_bundle1(say: Say) -> int:
            return result_code((await apply(say)).head_change)

        is_bundle2 = upload.read(3) == b"HG2"
        upload.seek(0)
        if is_bundle2:
            return await _answer_with_parts(call, apply)
        async with call.channel.kept_alive(b"", _space):
            return await _answer_with_number(call, apply_bundle1)


def _space() -> bytes:
    return b" "


async def _answer_with_number(call: Call, change: Callable[[Say], Awaitable[int]]) -> bytes:
    """The result comes before the output, which must therefore wait. Spaces may precede it."""
    channel, output = call.channel, Backlog(call.caller.say)
    try:
        result = await change(output)
    except AiohgError as error:
        if isinstance(error, RequestError) and not channel.has_begun:
            raise
        result = 0
        output(as_line(str(error)))
    return b"%d\n%s" % (result, output.take())


async def _answer_with_parts(call: Call, apply: Callable[[Say], Awaitable[Applied]]) -> bytes:
    """Output goes as it comes, in parts of which an empty one shows nothing."""
    channel, output = call.channel, Backlog(call.caller.say)
    try:
        async with channel.kept_alive(bundle.PLAIN_HEADER, lambda: _output_part(output.take())):
            replies = (await apply(output)).replies
    except AiohgError as error:
        if isinstance(error, RequestError) and not channel.has_begun:
            raise
        replies = [_error_part(error)]
    pieces = [] if channel.has_begun else [bundle.PLAIN_HEADER]
    if lines := output.take():  # first, as hg stops reading at an error
        pieces.append(_output_part(lines))
    pieces += (bundle.encode_part(replace(part, id=n)) for n, part in enumerate(replies, 1))
    return b"".join(pieces) + bundle.END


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
