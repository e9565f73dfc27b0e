"""Large files, at the addresses where hg's `lfs` extension looks for them.

`POST REPO/.git/info/lfs/objects/batch` says which blobs to move, and each then goes by `GET` or
`PUT` at `REPO/.hg/lfs/objects/OID`.
"""

import asyncio
import json
import os
import re
from collections.abc import Sequence
from typing import Any

from aiohttp import web

from aiohg_client._protocol import LFS_BATCH_PATH, MEDIA_LFS
from aiohg_storage import RefusedError, RepositoryNotFoundError
from aiohg_storage._base import format_size, printable
from aiohg_storage._lfs import OID

from ..._base.settings import Settings
from ..._pull.large_files import BlobError, Stock
from ..._pull.puller import Puller
from ..._push.pusher import Pusher
from ..._site.served import Served
from .. import body
from ..errors import HttpError, as_http, only
from ..visit import Visit

_OBJECTS = ".hg/lfs/objects"
_ADDRESS = re.compile(r"/\.git/+info/+lfs/|/\.hg/+lfs/+objects/")


def is_address(path: str) -> bool:
    """Told from the path alone, as a request may be refused before its repository is found."""
    return _ADDRESS.search(path) is not None


def refusal(error: HttpError) -> web.Response:
    """The API says `message`, and our other routes say `error`."""
    message = printable(str(error))
    text = json.dumps({"message": message, "error": message}).encode()
    headers = {"Content-Type": MEDIA_LFS, **error.headers}
    return web.Response(status=error.status, body=text, headers=headers)


def is_route(path: Sequence[str]) -> bool:
    return "/".join(path) == LFS_BATCH_PATH or "/".join(path[:-1]) == _OBJECTS


class LargeFileRoutes:
    def __init__(self, stock: Stock, puller: Puller, pusher: Pusher, settings: Settings) -> None:
        self._stock = stock
        self._puller = puller
        self._pusher = pusher
        self._settings = settings

    async def handle(
        self, visit: Visit, repository: Served, path: Sequence[str]
    ) -> web.StreamResponse:
        if not repository.policy.acceptance.large_files:
            raise RefusedError("lfs is turned off in this repository")
        if "/".join(path) == LFS_BATCH_PATH:
            only(visit.request, "POST")
            return await self._batch(visit, repository)
        only(visit.request, "GET", "PUT")
        if not OID.fullmatch(oid := path[-1]):
            raise RepositoryNotFoundError("a large file's name is its SHA-256, in hex")
        if visit.request.method != "PUT":
            return await self._get(visit, repository, oid)
        self._pusher.admit_blobs(visit.caller, repository)
        async with body.upload(visit.request, self._settings) as file:
            await self._pusher.blob(repository, oid, file)
        return web.Response(status=201)

    async def _batch(self, visit: Visit, repository: Served) -> web.Response:
        settings = self._settings
        operation, objects = _parse_batch(
            await body.read_small(visit.request, settings.max_argument_size, settings)
        )
        if operation == "upload":
            self._pusher.admit_blobs(visit.caller, repository)
        else:
            await self._puller.admit(visit.caller, repository)
        base = f"{visit.url_of(repository.name)}/{_OBJECTS}"
        stock = await self._stock.look_up(repository, [oid for oid, _ in objects])

        def answer(oid: str, size: int) -> dict[str, Any]:
            found = stock[oid]
            if operation == "download" and isinstance(found, BlobError):
                return {"error": {"code": as_http(found).status, "message": str(found)}}
            if operation == "upload" and not isinstance(found, BlobError):
                return {}
            if operation == "upload" and size > settings.max_bundle_size:
                message = f"larger than {format_size(settings.max_bundle_size)} (max_bundle_size)"
                return {"error": {"code": 422, "message": message}}
            # The login is not echoed, since clients send an action's headers on after a redirect.
            return {"actions": {operation: {"href": f"{base}/{oid}", "header": {}}}}

        found = [{"oid": oid, "size": size, **answer(oid, size)} for oid, size in objects]
        text = json.dumps({"transfer": "basic", "objects": found}).encode()
        headers = {"Content-Type": MEDIA_LFS, "Cache-Control": "no-store"}
        return web.Response(body=text, headers=headers)

    async def _get(self, visit: Visit, repository: Served, oid: str) -> web.StreamResponse:
        await self._puller.admit(visit.caller, repository)
        headers = {
            "Content-Type": "application/octet-stream",
            "X-Content-Type-Options": "nosniff",
            "Cache-Control": "private",
        }
        if isinstance(path := (await self._stock.look_up(repository, [oid]))[oid], BlobError):
            raise path
        with await asyncio.to_thread(lambda: open(path, "rb")) as file:
            response = web.StreamResponse(headers=headers)
            size = response.content_length = os.fstat(file.fileno()).st_size
            return await visit.responder.from_files(
                response, lambda sink: sink.send_region(file.fileno(), 0, size)
            )


def _parse_batch(text: bytes) -> tuple[str, list[tuple[str, int]]]:
    try:
        asked = json.loads(text)
        operation = {"upload": "upload", "download": "download"}[asked["operation"]]
        objects = [(item["oid"], int(item["size"])) for item in asked["objects"]]
        if not all(OID.fullmatch(oid) for oid, _ in objects):
            raise ValueError
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise HttpError(400, "this is not a Git LFS batch request") from None
    return operation, objects
