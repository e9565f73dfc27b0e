"""Large files, at the addresses where hg's `lfs` extension looks for them.

`POST REPO/.git/info/lfs/objects/batch` says which blobs to move, and each then goes by `GET` or
`PUT` at `REPO/.hg/lfs/objects/OID`.
"""

import json
import os
import re
from typing import Any

from aiohttp import web

from aiohg_client._threads import run_to_end, until_abandoned
from aiohg_client._wire import LFS_BATCH_PATH, MEDIA_LFS
from aiohg_storage import AiohgError, RefusedError, RepositoryNotFoundError
from aiohg_storage._errors import disk_errors, printable
from aiohg_storage._exchange.files import read_blocks
from aiohg_storage._limits import format_size
from aiohg_storage._store import requirements
from aiohg_storage._store.blobs import OID, Blobs

from . import _body, _lfs_stock
from ._auth.rights import Right
from ._errors import HttpError, as_http, only
from ._hooks.push import refuse_if_unguarded
from ._sendfile import FileSender
from ._streaming import cutting_on_failure
from ._visit import Visit

_OBJECTS = ".hg/lfs/objects"
_ADDRESS = re.compile(r"/\.git/+info/+lfs/|/\.hg/+lfs/+objects/")


def is_address(path: str) -> bool:
    """Told from the path alone, as a request may be refused before its repository is found."""
    return _ADDRESS.search(path) is not None


def refusal(error: AiohgError) -> web.Response:
    """The API says `message`, and our other routes say `error`."""
    found, message = as_http(error), printable(str(error))
    body = json.dumps({"message": message, "error": message}).encode()
    headers = {"Content-Type": MEDIA_LFS, **found.headers}
    return web.Response(status=found.status, body=body, headers=headers)


def is_route(visit: Visit) -> bool:
    return "/".join(visit.rest) == LFS_BATCH_PATH or "/".join(visit.rest[:-1]) == _OBJECTS


async def handle(visit: Visit) -> web.StreamResponse:
    if not visit.policy.acceptance.large_files:
        raise RefusedError("lfs is turned off in this repository")
    if "/".join(visit.rest) == LFS_BATCH_PATH:
        only(visit.request, "POST")
        return await _batch(visit)
    only(visit.request, "GET", "PUT")
    if not OID.fullmatch(oid := visit.rest[-1]):
        raise RepositoryNotFoundError("a large file's name is its SHA-256, in hex")
    return await (_put(visit, oid) if visit.request.method == "PUT" else _get(visit, oid))


async def _require(visit: Visit, uploading: bool) -> None:
    visit.require(Right.PUSH if uploading else Right.PULL)
    if uploading:
        refuse_if_unguarded(visit.policy.hooks.push_blockers, "pushes")
        requirements.check_writable(visit.state.store.requirements)
    else:
        await visit.allow_outgoing()


async def _batch(visit: Visit) -> web.Response:
    settings = visit.services.settings
    try:
        asked = json.loads(
            await _body.read_small(visit.request, settings.max_argument_size, settings)
        )
        operation = {"upload": "upload", "download": "download"}[asked["operation"]]
        objects = [(item["oid"], int(item["size"])) for item in asked["objects"]]
        if not all(OID.fullmatch(oid) for oid, _ in objects):
            raise ValueError
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise HttpError(400, "this is not a Git LFS batch request") from None
    await _require(visit, operation == "upload")
    base = f"{visit.url}/{_OBJECTS}"
    stock = await _lfs_stock.look_up(visit, [oid for oid, _ in objects])

    def answer(oid: str, size: int) -> dict[str, Any]:
        found = stock[oid]
        if operation == "download" and isinstance(found, HttpError):
            return {"error": {"code": found.status, "message": str(found)}}
        if operation == "upload" and not isinstance(found, HttpError):
            return {}
        if operation == "upload" and size > settings.max_bundle_size:
            limit = format_size(settings.max_bundle_size)
            return {"error": {"code": 422, "message": f"larger than {limit} (max_bundle_size)"}}
        # The login is not echoed, since clients send an action's headers on after a redirect.
        return {"actions": {operation: {"href": f"{base}/{oid}", "header": {}}}}

    found = [{"oid": oid, "size": size, **answer(oid, size)} for oid, size in objects]
    body = json.dumps({"transfer": "basic", "objects": found}).encode()
    return web.Response(body=body, headers={"Content-Type": MEDIA_LFS, "Cache-Control": "no-store"})


async def _put(visit: Visit, oid: str) -> web.Response:
    await _require(visit, uploading=True)
    blobs, queue = Blobs(visit.state.store), visit.services.pushes
    async with _body.upload(visit.request, visit.services.settings) as file, queue.turn():
        with disk_errors("store the large file"):
            await run_to_end(
                lambda abandoned: blobs.add(oid, until_abandoned(read_blocks(file), abandoned)),
                queue.pool,
            )
    return web.Response(status=201)


async def _get(visit: Visit, oid: str) -> web.StreamResponse:
    await _require(visit, uploading=False)
    headers = {
        "Content-Type": "application/octet-stream",
        "X-Content-Type-Options": "nosniff",
        "Cache-Control": "private",
    }
    if isinstance(path := (await _lfs_stock.look_up(visit, [oid]))[oid], HttpError):
        raise path
    file = await visit.services.light(lambda: open(path, "rb"))  # noqa: SIM115
    with file:
        response = web.StreamResponse(headers=headers)
        size = response.content_length = os.fstat(file.fileno()).st_size
        with cutting_on_failure(visit):
            await response.prepare(visit.request)
            if visit.request.method != "HEAD":
                await FileSender(visit, response, file.fileno()).send_region(0, size)
            await response.write_eof()
        return response
