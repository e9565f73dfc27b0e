"""The commands that write. A refusal is a normal reply: hg shows no body with an error status."""

from dataclasses import replace

from aiohttp import web

from aiohg_client import _wire
from aiohg_client._wire import Arguments
from aiohg_storage import AiohgError, PushRaceError
from aiohg_storage._errors import UnsupportedPartError
from aiohg_storage._exchange import bundle, parts
from aiohg_storage._exchange.bundle import MAX_PARAMETER_SIZE, Part
from aiohg_storage._exchange.unbundle import PushKeyError, result_code
from aiohg_storage._history.view import View

from .. import _body
from .._errors import HttpError
from .._push import Push
from .._visit import Visit
from .arguments import parse_nodes, required


async def pushkey(visit: Visit, arguments: Arguments) -> bytes:
    values = [required(arguments, name) for name in ("namespace", "key", "old", "new")]
    push = Push(visit)
    try:
        done = await push.key(*values)
    except HttpError:
        raise
    except AiohgError as error:
        return _legacy_refusal(push, error)
    return b"%d\n%s" % (done, push.output)


async def unbundle(visit: Visit, arguments: Arguments) -> web.StreamResponse:
    seen = required(arguments, "heads").strip()
    if seen != _wire.FORCE and not seen.startswith(_wire.HASHED + b" "):
        seen = _wire.hash_heads(parse_nodes(seen, "heads"))

    def check_heads(view: View) -> None:
        if seen != _wire.FORCE and seen != _wire.hash_heads(view.head_nodes):
            raise PushRaceError("the repository changed while pushing - please try again")

    push = Push(visit)
    async with _body.upload(visit.request, visit.services.settings) as upload:
        is_bundle2 = upload.read(3) == b"HG2"
        upload.seek(0)
        try:
            applied = (await push.bundle(upload, check_heads)).applied
        except HttpError:
            raise
        except AiohgError as error:
            body = (
                _reply(push, [_error_part(error)]) if is_bundle2 else _legacy_refusal(push, error)
            )
        else:
            legacy = b"%d\n%s" % (result_code(applied.head_change), push.output)
            body = _reply(push, applied.replies) if is_bundle2 else legacy
    return web.Response(body=body, headers={"Content-Type": _wire.MEDIA_01})


def _legacy_refusal(push: Push, error: AiohgError) -> bytes:
    return b"0\n%s%s\n" % (push.output, str(error).encode("utf-8", "replace"))


def _reply(push: Push, replies: list[Part]) -> bytes:
    # Output goes first, as hg stops reading at an error.
    output = (
        bundle.encode_part(Part(b"output", mandatory=False), push.output) if push.output else b""
    )
    rest = (bundle.encode_part(replace(part, id=number)) for number, part in enumerate(replies, 1))
    return b"".join([bundle.PLAIN_HEADER, output, *rest, bundle.END])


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
