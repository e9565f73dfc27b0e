"""Cached clones under names of their own, whose content never changes: for CDNs and resuming."""

from functools import partial
from urllib.parse import quote

from aiohg_storage import RepositoryNotFoundError
from aiohg_storage._base import encode_name
from aiohg_storage._exchange import Compression, Outgoing, bundle, files

from .._base.threads import Pool
from .._site.rights import may_read
from .._site.served import Served
from .cache import Choice
from .delivery import Delivery
from .entry import PUBLIC_NAME
from .order import Order
from .puller import Puller

_VERSION = "02"  # which every client that knows clone bundles can read


def _order(repository: Served, version: str = _VERSION) -> Order:
    lead = bundle.bundle2_header(Compression.ZSTD)
    outgoing = Outgoing(repository.view, repository.view.heads, ())
    return Order(outgoing, version, Compression.ZSTD, True, lead, after=bundle.END)


def is_public(repository: Served) -> bool:
    """A shared cache asks for no password, and runs no hook."""
    policy = repository.policy
    guarded = "preoutgoing" in policy.hooks.by_type or policy.hooks.pull_blockers
    return may_read(policy, None) and not guarded


class CloneBundles:
    def __init__(self, cdn_url: str | None, puller: Puller, pool: Pool) -> None:
        self._cdn_url = cdn_url
        self._puller = puller
        self._pool = pool

    def are_offered(self, repository: Served) -> bool:
        """A CDN cannot log in, and hg gives up if the download fails."""
        plain = files.plainest_version(repository.state.store) == _VERSION
        return plain and self._cdn_url is not None and is_public(repository)

    def manifest(self, repository: Served) -> bytes:
        """Names the newest finished clone, or has one built for the next client. Blocks."""
        cache, order = self._puller.cache, _order(repository)
        if not (self.are_offered(repository) and repository.view.heads and cache.usable_for(order)):
            return b""
        finished = cache.finished_clone(order)
        if finished is None:
            cache.have_built(order, in_background=True)
            return b""
        base, name = (self._cdn_url or "").rstrip("/"), quote(encode_name(repository.name))
        url = "/".join(filter(None, [base, name, finished.location]))
        return f"{url} BUNDLESPEC=zstd-v2\n".encode()

    async def open(self, repository: Served, name: str, sized: bool) -> Delivery:
        parsed = PUBLIC_NAME.fullmatch(name)
        entry = None
        if parsed is not None:
            find = partial(self._puller.cache.open, repository.view, parsed[1])
            entry = await self._pool.run(find)
        if parsed is None or entry is None or entry.description.id != parsed[3]:
            raise RepositoryNotFoundError("there is no such bundle, or it has left the cache")
        return await self._puller.deliver(
            _order(repository, parsed[2]), Choice(entry, "hit"), sized
        )
