"""`/REPO/bundle`: bundle files out and in, for curl and scripts."""

import re

from aiohttp import web

from aiohg_client._wire import Arguments
from aiohg_storage import RefusedError, UnknownRevisionError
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
from ._errors import HttpError
from ._push import Push
from ._visit import Visit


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
    push = Push(visit)
    async with _body.upload(visit.request, visit.services.settings) as file:
        try:
            pushed = await push.bundle(file)
        except UnknownRevisionError as error:  # in the bundle, so not a 404
            raise HttpError(422, str(error)) from None
        except RefusedError as error:
            output = push.output.decode("utf-8", "replace")
            return web.json_response({"error": str(error), "output": output}, status=403)
    return web.json_response(
        {
            "changesets": pushed.changesets,
            "heads": [str(visit.view.node(rev)) for rev in visit.view.heads],
            "head_change": pushed.applied.head_change,
            "output": push.output.decode("utf-8", "replace"),
        }
    )
