"""Sending a page or an error in either style. A short page goes whole, and a long one streams."""

import json
from collections.abc import Callable, Iterator, Mapping
from itertools import chain, islice

from aiohttp import web

from aiohg_storage._base import encode_name
from aiohg_storage._exchange import in_blocks

from ..._base import record
from ..._browse.text import readable
from ..errors import HttpError
from ..pages.address import Asked
from ..pages.render import DOWNLOAD_HEADERS

_WHOLE = 1 << 20
_BATCH = 64


def headers(style: str, encoding: str) -> dict[str, str]:
    kind = "application/json" if style == "json" else f"text/plain; charset={encoding.lower()}"
    return {**DOWNLOAD_HEADERS, "Content-Type": kind}


def as_json(page: Mapping[str, object]) -> Iterator[bytes]:
    """An iterator among its values is written as a list, a few items at a time."""
    for number, (key, value) in enumerate(page.items()):
        yield b'%s"%s": ' % (b",\n" if number else b"{\n", key.encode())
        if not isinstance(value, Iterator):
            yield json.dumps(value).encode()
            continue
        yield b"["
        comma = b""
        while items := list(islice(value, 1 if key == "diff" else _BATCH)):
            yield comma + json.dumps(items, check_circular=False)[1:-1].encode()
            comma = b", "
        yield b"]"
    yield b"\n}"


def refusal(error: HttpError, style: str, encoding: str) -> web.Response:
    record.current().error = str(error)
    if style == "json":
        body = b"".join(as_json({"error": readable(str(error))}))
    else:
        body = b"\nerror: %s\n" % encode_name(str(error))
    return web.Response(status=error.status, body=body, headers=headers(style, encoding))


async def send(
    asked: Asked, page: Callable[[], Iterator[bytes]], is_costly: bool
) -> web.StreamResponse:
    browser, sent = (
        asked.browser,
        headers(asked.address.style, asked.repository.policy.web.encoding),
    )

    def begin() -> tuple[bytes, Iterator[bytes] | None]:
        pieces, start = page(), bytearray()
        for piece in pieces:
            start += piece
            if len(start) > _WHOLE:
                return bytes(start), pieces
        return bytes(start), None

    start, rest = await (browser.query if is_costly else browser.read)(begin)
    if rest is None:
        return web.Response(body=start, headers=sent)
    return await asked.visit.responder.flow(browser.download(in_blocks(chain([start], rest))), sent)
