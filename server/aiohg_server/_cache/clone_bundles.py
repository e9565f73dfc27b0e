"""Cached clones at URLs of their own, whose content never changes: for CDNs and for resuming."""

from functools import partial
from urllib.parse import quote

from aiohttp import web

from aiohg_storage import RepositoryNotFoundError
from aiohg_storage._exchange import bundle, files
from aiohg_storage._exchange.compression import Compression
from aiohg_storage._exchange.outgoing import Outgoing
from aiohg_storage._node import encode_name

from .._auth import rights
from .._auth.rights import Right
from .._visit import Visit
from .cache import Choice
from .entry import PUBLIC_NAME
from .order import Order
from .replies import send_entry

_VERSION = "02"  # which every client that knows clone bundles can read
_A_DAY = 86400  # how long a CDN may go on serving what has since been censored or stripped


def _order(visit: Visit, version: str = _VERSION) -> Order:
    lead = bundle.bundle2_header(Compression.ZSTD)
    outgoing = Outgoing(visit.view, visit.view.heads, ())
    return Order(outgoing, version, Compression.ZSTD, True, lead, after=bundle.END)


def _is_public(visit: Visit) -> bool:
    """A shared cache asks for no password, and runs no hook."""
    policy = visit.policy
    guarded = "preoutgoing" in policy.hooks.by_type or policy.hooks.pull_blockers
    return rights.may_read(policy, None) and not guarded


def are_offered(visit: Visit) -> bool:
    """A CDN cannot log in, and hg gives up if the download fails."""
    plain = files.plainest_version(visit.state.store) == _VERSION
    return plain and visit.services.settings.clone_bundle_url is not None and _is_public(visit)


def manifest(visit: Visit, arguments: object) -> bytes:
    """Names the newest finished clone. If there is none, one is built for the next client."""
    cache, order = visit.services.cache, _order(visit)
    if not (are_offered(visit) and visit.view.heads and cache.usable_for(order)):
        return b""
    finished = cache.finished_clone(order)
    if finished is None:
        cache.have_built(order, in_background=True)
        return b""
    base = (visit.services.settings.clone_bundle_url or "").rstrip("/")
    path = "/".join(filter(None, [base, quote(encode_name(visit.hosted.name)), finished.location]))
    return f"{path} BUNDLESPEC=zstd-v2\n".encode()


async def download(visit: Visit, name: str) -> web.StreamResponse:
    visit.require(Right.PULL)
    await visit.allow_outgoing()
    parsed = PUBLIC_NAME.fullmatch(name)
    entry = None
    if parsed is not None:
        entry = await visit.services.light(
            partial(visit.services.cache.open, visit.view, parsed[1])
        )
    if parsed is None or entry is None or entry.description.id != parsed[3]:
        raise RepositoryNotFoundError("there is no such bundle, or it has left the cache")
    audience = "public" if _is_public(visit) else "private"
    headers = {
        "Content-Type": "application/octet-stream",
        "Cache-Control": f"{audience}, max-age={_A_DAY}, immutable",
    }
    return await send_entry(visit, _order(visit, parsed[2]), Choice(entry, "hit"), headers)
