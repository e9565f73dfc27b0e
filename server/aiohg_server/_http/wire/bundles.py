"""`/REPO/bundle` and `/REPO/bundles/NAME`: bundle files out and in, for curl, scripts and CDNs."""

import re

from aiohttp import web

from aiohg_client._protocol import Arguments
from aiohg_storage import AiohgError, RefusedError, UnknownRevisionError
from aiohg_storage._base import Rev, decode_name, quoted
from aiohg_storage._exchange import BY_NAME, Compression, Outgoing, bundle, changegroup, files
from aiohg_storage._history import View, lookup

from ..._base.settings import Settings
from ..._pull.clone_bundles import CloneBundles, is_public
from ..._pull.order import Order
from ..._pull.puller import Puller
from ..._push.pusher import Pusher
from ..._site.served import Served
from ..errors import HttpError, as_http
from ..visit import Visit
from . import replies
from .json_push import JsonPush

_A_DAY = 86400  # how long a CDN may go on serving what has since been censored or stripped


class BundleRoutes:
    def __init__(
        self, puller: Puller, clone_bundles: CloneBundles, pusher: Pusher, settings: Settings
    ) -> None:
        self._puller = puller
        self._clone_bundles = clone_bundles
        self._pusher = pusher
        self._settings = settings

    async def download(self, visit: Visit, repository: Served) -> web.StreamResponse:
        await self._puller.admit(visit.caller, repository)
        query, view = visit.query, repository.view
        version, compression = _format(query, view)

        def order() -> Order:
            heads = [lookup(view, key) for key in _keys(query, "heads")]
            heads = heads or repository.offered().view.heads
            outgoing = Outgoing(view, heads, _common(view, _keys(query, "common")))
            self._puller.check_not_full(visit.caller, repository, outgoing)
            if version == "01" and compression is not Compression.ZSTD:
                repository.policy.offer.check_bundle1(view.state.store, "pull")
                lead = bundle.bundle1_header(compression)
                return Order(outgoing, version, compression, False, lead)
            lead = bundle.bundle2_header(compression)
            return Order(outgoing, version, compression, True, lead, after=bundle.END)

        file_name = re.sub(r"[^\w.-]", "_", repository.name.rpartition("/")[2], flags=re.ASCII)
        headers = {
            "Content-Type": "application/octet-stream",
            "Content-Disposition": f'attachment; filename="{file_name or "repository"}.hg"',
            "Cache-Control": "no-store",
        }
        plan = await self._puller.announced(visit.caller, repository, order)
        reply = await self._puller.reply(plan, replies.resuming(visit.request))
        return await replies.send(visit, repository.name, reply, headers)

    async def cached(self, visit: Visit, repository: Served, name: str) -> web.StreamResponse:
        await self._puller.admit(visit.caller, repository)
        audience = "public" if is_public(repository) else "private"
        headers = {
            "Content-Type": "application/octet-stream",
            "Cache-Control": f"{audience}, max-age={_A_DAY}, immutable",
        }
        reply = await self._clone_bundles.open(repository, name, "Range" in visit.request.headers)
        return await replies.send(visit, repository.name, reply, headers)

    async def upload(self, visit: Visit, repository: Served) -> web.StreamResponse:
        self._pusher.admit(visit.caller, repository)
        if visit.request.content_type.startswith("multipart/"):
            raise HttpError(415, "send the bundle itself as the body: curl --data-binary @FILE")
        push = JsonPush(visit, self._settings)
        try:
            async with push.upload() as file:
                pushed = await self._pusher.bundle(visit.caller, repository, file, push.output)
        except AiohgError as error:
            # An unknown revision is one in the bundle, so not a 404.
            unknown = isinstance(error, UnknownRevisionError)
            refusal = HttpError(422, str(error)) if unknown else as_http(error)
            if push.has_begun or isinstance(error, RefusedError):
                return await push.refuse(refusal.status, error=str(error))
            raise refusal from None
        heads = [str(repository.view.node(rev)) for rev in repository.view.heads]
        change = pushed.applied.head_change
        return await push.finish(changesets=pushed.changesets, heads=heads, head_change=change)


def _format(query: Arguments, view: View) -> tuple[str, Compression]:
    if unknown := sorted(query.keys() - {"heads", "common", "version", "compression"}):
        raise HttpError(400, f"unknown parameter {quoted(unknown[0])}")
    version = decode_name(query.get("version", b"")) or files.plainest_version(view.state.store)
    if version not in changegroup.VERSIONS:
        known = ", ".join(changegroup.VERSIONS)
        raise HttpError(400, f"version must be one of {known}, not {quoted(version)}")
    name = decode_name(query.get("compression") or b"zstd")
    if name not in BY_NAME:
        raise HttpError(400, f"compression must be zstd, gzip, bzip2 or none, not {quoted(name)}")
    return version, BY_NAME[name]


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
