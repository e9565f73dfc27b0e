"""Cached clones under names of their own, whose content never changes: for CDNs and resuming."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from urllib.parse import quote

from aiohg_storage import RepositoryNotFoundError
from aiohg_storage._base import encode_name
from aiohg_storage._exchange import Compression, Outgoing, bundle, files, stream
from aiohg_storage._history import View

from .._base.threads import Pool
from .._site.rights import may_read
from .._site.served import Served
from . import site_bundles
from .cache import Choice
from .delivery import Delivery
from .order import PUBLIC_NAME, Order
from .puller import Puller
from .stream_order import StreamOrder

_VERSION = "02"  # which every client that knows clone bundles can read


def _changegroup(repository: Served, version: str = _VERSION) -> Order:
    lead = bundle.bundle2_header(Compression.ZSTD)
    outgoing = Outgoing(repository.view, repository.view.heads, ())
    return Order(outgoing, version, Compression.ZSTD, True, lead, after=bundle.END)


def _stream(view: View, compression: Compression) -> Order:
    lead, outgoing = bundle.bundle2_header(compression), Outgoing(view, view.heads, ())
    return StreamOrder(outgoing, _VERSION, compression, True, lead, after=bundle.END)


def is_public(repository: Served) -> bool:
    """A shared cache asks for no password, and runs no hook."""
    policy = repository.policy
    guarded = policy.hooks.runs("preoutgoing") or policy.hooks.pull_blockers
    return may_read(policy, None) and not guarded


class CloneBundles:
    def __init__(self, cdn_url: str | None, puller: Puller, pool: Pool) -> None:
        self._cdn_url = cdn_url
        self._puller = puller
        self._pool = pool

    def are_offered(self, repository: Served) -> bool:
        return self._uses_cdn(repository) or site_bundles.exist(repository)

    def _uses_cdn(self, repository: Served) -> bool:
        """A CDN cannot log in, and hg gives up if the download fails."""
        if self._cdn_url is None:
            return False
        return files.plainest_version(repository.state.store) == _VERSION and is_public(repository)

    def manifest(self, repository: Served, for_old_client: bool) -> bytes:
        """The site's own, or else our newest finished clones. Blocks.

        One that is missing is built for the next client.
        """
        if site_bundles.exist(repository):
            return site_bundles.manifest(repository, for_old_client)
        if repository.policy.topics is not None:  # each client pulls those that it wants
            repository = replace(repository, narrowed=repository.view.without_topics)
        if not (self._uses_cdn(repository) and repository.view.heads):
            return b""
        cache, lines = self._puller.cache, []
        base, name = (self._cdn_url or "").rstrip("/"), quote(encode_name(repository.name))
        for order, spec in self._wanted(repository):
            if not cache.usable_for(order):
                continue
            if (finished := cache.finished_clone(order)) is None:
                cache.have_built(order, in_background=True)
                continue
            where = order.location(finished.key, finished.description.id)
            lines.append(f"{'/'.join(filter(None, [base, name, where]))} BUNDLESPEC={spec}\n")
        return "".join(lines).encode()

    def _wanted(self, repository: Served) -> Iterator[tuple[Order, str]]:
        """hg takes the first that suits it."""
        # hg takes all of such a stream as public, so drafts are left to the pull that follows.
        view = repository.view if repository.policy.publishing else repository.view.public_start()
        if repository.prefers_stream and view.heads:
            needs = stream.needs(repository.state.store) or []
            # hg knows a stream only by this label, and then goes by the file's own header.
            has_zstd = "revlog-compression-zstd" in needs
            compression = Compression.ZSTD if has_zstd else Compression.NONE
            label = "none-v2;stream=v2;" + quote("requirements=" + ",".join(needs))
            yield _stream(view, compression), label
        yield _changegroup(repository), "zstd-v2"

    async def open(self, repository: Served, name: str, sized: bool) -> Delivery:
        if repository.gates_topics:
            repository = await self._pool.run(repository.offered)
        parsed = PUBLIC_NAME.fullmatch(name)
        entry = None
        if parsed is not None and (parsed["version"] or repository.may_stream):
            find = partial(self._puller.cache.open, repository.view, parsed["key"])
            entry = await self._pool.run(find)
        if parsed is None or entry is None or entry.description.id != parsed["id"]:
            raise RepositoryNotFoundError("there is no such bundle, or it has left the cache")
        if parsed["version"]:
            order = _changegroup(repository, parsed["version"])
        else:
            order = _stream(repository.view, Compression(parsed["engine"]))
        return await self._puller.deliver(order, Choice(entry, "hit"), sized)
