"""A command's arguments, from the query, the headers and the start of the body."""

from aiohttp import web

from aiohg_client import _wire
from aiohg_client._wire import Arguments
from aiohg_storage import Node, UnknownRevisionError

from .. import _body
from .._errors import HttpError
from .._settings import Settings


async def gather(request: web.Request, query: Arguments, settings: Settings) -> Arguments:
    form = _wire.join_headers("X-HgArg", request.headers)
    declared = request.headers.get(_wire.POST_ARGUMENTS_HEADER, "0")
    if not (declared.isascii() and declared.isdigit() and len(declared) < 19):
        raise HttpError(400, f"{_wire.POST_ARGUMENTS_HEADER} must be a number")
    limit = settings.max_argument_size
    if len(request.raw_path) + len(form) + int(declared) > limit:
        raise _body.too_large("the arguments are", limit, "max_argument_size")
    if int(declared):
        form += b"&" + await _body.read_exactly(request, int(declared), settings)
    return {**query, **_wire.decode_form(form)}


def required(arguments: Arguments, name: str) -> bytes:
    if name not in arguments:
        raise HttpError(400, f"the argument '{name}' is missing")
    return arguments[name]


def parse_nodes(text: bytes, name: str) -> list[Node]:
    try:
        return _wire.decode_nodes(text)
    except UnknownRevisionError as error:
        raise HttpError(400, f"in the argument '{name}', {error}") from None


def nodes(arguments: Arguments, name: str, optional: bool = False) -> list[Node]:
    return parse_nodes(arguments.get(name, b"") if optional else required(arguments, name), name)


def flag(arguments: Arguments, name: str, default: bool = False) -> bool:
    return arguments[name] not in (b"0", b"") if name in arguments else default
