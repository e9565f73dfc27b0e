"""`/REPO/bundle`: bundle files out and in, for curl and scripts."""

import json
import re
from contextlib import nullcontext

from aiohttp import web

from aiohg_client._wire import Arguments
from aiohg_storage import AiohgError, RefusedError, UnknownRevisionError
from aiohg_storage._errors import quoted
from aiohg_storage._exchange import bundle, changegroup, files
from aiohg_storage._exchange.compression import BY_NAME, Compression
from aiohg_storage._exchange.outgoing import Outgoing
from aiohg_storage._history.lookup import lookup
from aiohg_storage._history.view import View
from aiohg_storage._node import Rev, decode_name

from . import _body
from ._auth.rights import Right
from ._cache.order import Order
from ._cache.replies import reply
from ._errors import HttpError, as_http
from ._keepalive import Backlog, KeptAlive, may_be_proxied
from ._push import Push
from ._visit import Visit

_JSON = {"Content-Type": "application/json; charset=utf-8"}


async def download(visit: Visit, query: Arguments) -> web.StreamResponse:
    visit.require(Right.PULL)
    if unknown := sorted(query.keys() - {"heads", "common", "version", "compression"}):
        raise HttpError(400, f"unknown parameter {quoted(unknown[0])}")
    version = decode_name(query.get("version", b"")) or files.plainest_version(visit.state.store)
    if version not in changegroup.VERSIONS:
        known = ", ".join(changegroup.VERSIONS)
        raise HttpError(400, f"version must be one of {known}, not {quoted(version)}")
    name = decode_name(query.get("compression") or b"zstd")
    if name not in BY_NAME:
        raise HttpError(400, f"compression must be zstd, gzip, bzip2 or none, not {quoted(name)}")
    compression = BY_NAME[name]

    def order() -> Order:
        view = visit.view
        heads = [lookup(view, key) for key in _keys(query, "heads")] or view.heads
        outgoing = Outgoing(view, heads, _common(view, _keys(query, "common")))
        visit.check_not_full(outgoing)
        if version == "01" and compression is not Compression.ZSTD:
            visit.policy.offer.check_bundle1(visit.state.store, "pull")
            return Order(outgoing, version, compression, False, bundle.bundle1_header(compression))
        lead = bundle.bundle2_header(compression)
        return Order(outgoing, version, compression, True, lead, after=bundle.END)

    file_name = re.sub(r"[^\w.-]", "_", visit.hosted.name.rpartition("/")[2], flags=re.ASCII)
    headers = {
        "Content-Type": "application/octet-stream",
        "Content-Disposition": f'attachment; filename="{file_name or "repository"}.hg"',
        "Cache-Control": "no-store",
    }
    await visit.allow_outgoing()
    return await reply(visit, order, headers)


def _keys(query: Arguments, name: str) -> list[str]:
    return decode_name(query.get(name, b"")).replace(",", " ").split()


def _common(view: View, keys: list[str]) -> list[Rev]:
    """The caller may have changesets that we lack, so an unknown node is no error. A typo is."""
    revs = []
    for key in keys:
        try:
            revs.append(lookup(view, key))
        except UnknownRevisionError:
            if not re.fullmatch(r"[0-9a-fA-F]{40}", key):
                raise
    return revs


async def upload(visit: Visit) -> web.StreamResponse:
    visit.require(Right.PUSH)
    if visit.request.content_type.startswith("multipart/"):
        raise HttpError(415, "send the bundle itself as the body: curl --data-binary @FILE")
    settings, output = visit.services.settings, Backlog()
    reply = KeptAlive(visit.request, _JSON, lambda: b" ")

    def answer(**fields: object) -> bytes:
        return json.dumps({**fields, "output": output.take().decode("utf-8", "replace")}).encode()

    # Scripts go by the status, so it is given up only where silence could lose the push.
    waiting = reply.waiting() if may_be_proxied(visit.request) else nullcontext()
    try:
        async with _body.upload(visit.request, settings) as file, waiting:
            pushed = await Push(visit, output).bundle(file)
    except AiohgError as error:
        # An unknown revision is one in the bundle, so not a 404.
        unknown = isinstance(error, UnknownRevisionError)
        refusal = HttpError(422, str(error)) if unknown else as_http(error)
        if reply.begun is not None:
            await reply.fail(answer(error=str(error), status=refusal.status), settings.idle_timeout)
            return reply.begun
        if isinstance(error, RefusedError):
            return web.Response(status=403, body=answer(error=str(error)), headers=_JSON)
        raise refusal from None
    heads = [str(visit.view.node(rev)) for rev in visit.view.heads]
    body = answer(changesets=pushed.changesets, heads=heads, head_change=pushed.applied.head_change)
    return await reply.finish(body, settings.idle_timeout)
