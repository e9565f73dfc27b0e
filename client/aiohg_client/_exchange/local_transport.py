"""A repository on this machine as a peer, for `push`, `incoming` and `outgoing`.

As with hg, its own hooks run on our terminal, if its hgrc is trusted.
"""

import asyncio
import os
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextlib import AbstractAsyncContextManager, aclosing, asynccontextmanager
from functools import partial
from typing import IO, TypeVar

from aiohg_storage import Limits, Repository, Snapshot, UnknownRevisionError, UnsupportedError
from aiohg_storage._base import decode_name, disk_errors, quoted
from aiohg_storage._config import Hgrc, Hooks, user_hgrc
from aiohg_storage._exchange import (
    Acceptance,
    Compression,
    Outgoing,
    bundle,
    changegroup,
    keys,
    markers,
    parts,
    read_blocks,
    sender,
)
from aiohg_storage._history import TopicRules, View, engine_of, lookup
from aiohg_storage._lfs import Blobs, Pointer
from aiohg_storage._rules import refuse_unsupported
from aiohg_storage._store import Store, disk

from .._base.threads import produce, run_to_end, until_abandoned
from .._protocol import wire
from .._protocol.wire import Arguments
from .._transport.config import read_hgrc
from .._transport.interface import BlobService, Sent, Stream
from .local import is_publishing
from .local_push import take_push

T = TypeVar("T")


class LocalTransport:
    def __init__(self, repository: Repository) -> None:
        self.url = self.given_url = self.saved_url = str(repository.path)
        self._repository = repository
        self._engine = engine_of(repository)
        self._hgrc = read_hgrc(repository)
        self._acceptance = Acceptance.from_hgrc(self._hgrc, Limits(), censored=True)
        self._publishing = is_publishing(self._hgrc)

    def _view(self) -> View:
        view = self._engine.state().served
        return view.with_topics if self._acceptance.topics else view

    async def capabilities(self) -> list[bytes]:
        offered = dict(parts.CAPABILITIES)
        if self._acceptance.markers:
            state = await run_to_end(lambda _: self._engine.state())
            offered["obsmarkers"] = (markers.version_name(state),)
        items = ["branchmap", "getbundle", "known", "lookup", "pushkey", "unbundle"]
        items += ["compression=zstd", "largefiles=serve", wire.encode_bundle2_capabilities(offered)]
        if self._acceptance.large_files:
            items.append("lfs")
        if topics := TopicRules.read(self._hgrc):
            mode = "all" if self._publishing else "auto" if topics.publish_bare else "none"
            items += ["topics", "topics-namespaces", f"ext-topics-publish={mode}"]
        return [item.encode() for item in items]

    async def call(self, name: str, arguments: Arguments) -> bytes:
        with disk_errors("read the other repository"):
            return await run_to_end(partial(self._answer, name, arguments))

    def _answer(self, name: str, arguments: Arguments, abandoned: threading.Event) -> bytes:
        view = self._view()
        match name:
            case "heads" | "lheads":
                return wire.encode_nodes(view.head_nodes)
            case "known":
                nodes = wire.decode_nodes(arguments["nodes"])
                return b"".join(b"0" if view.find(node) is None else b"1" for node in nodes)
            case "lookup":
                try:
                    rev = lookup(view, decode_name(arguments["key"]))
                except UnknownRevisionError as error:
                    return b"0 " + str(error).encode()
                return b"1 " + view.node(rev).hex().encode()
            case "branchmap":
                return wire.encode_branchmap(Snapshot(view).branchmap())
            case "branchmaptns":
                named = view.named_heads.by_branch.items()
                return wire.encode_branchmap({n: [*map(view.node, sorted(r))] for n, r in named})
            case "listkeys":
                return self._list_keys(view, arguments["namespace"], abandoned)
            case "statlfile":
                held = Blobs(self._engine.store).secure(decode_name(arguments["sha"]))
                return b"0" if held else b"2"
        raise self._lacks(name)

    def _list_keys(self, view: View, namespace: bytes, abandoned: threading.Event) -> bytes:
        hooks = Hooks(self._hgrc, self.url, abandoned=abandoned)
        hooks.guard("prelistkeys", namespace=decode_name(namespace))
        found = keys.list_keys(view, namespace, self._publishing)
        values = repr({decode_name(key): decode_name(value) for key, value in found.items()})
        hooks.notify("listkeys", namespace=decode_name(namespace), values=values)
        return b"\n".join(b"%s\t%s" % item for item in found.items())

    @asynccontextmanager
    async def stream(self, name: str, arguments: Arguments) -> AsyncIterator[Stream]:
        if name != "getbundle":
            raise self._lacks(name)
        refuse_unsupported(self._hgrc, "bundle")

        def choose(_: threading.Event) -> Outgoing:
            view = self._view()
            heads, common = (
                view.known_revs(wire.decode_nodes(arguments.get(key, b"")))
                for key in ("heads", "common")
            )
            return Outgoing(view, heads if "heads" in arguments else view.heads, common)

        content = sender.changegroup_part(await run_to_end(choose), changegroup.VERSIONS[-1])
        async with aclosing(produce(bundle.encode_bundle2(content, Compression.NONE))) as batches:
            yield Stream(Compression.NONE, (batch async for batch, _ in batches), None)

    async def write(
        self, name: str, arguments: Arguments, upload: IO[bytes] | None, sent: Sent
    ) -> bytes:
        if upload is None or name not in ("unbundle", "putlfile"):
            raise self._lacks(name)
        upload.seek(0)
        if name == "unbundle":
            return await take_push(self._repository, self._hgrc, self._acceptance, upload)
        await _LocalBlobs(self._engine.store).keep(
            decode_name(arguments["sha"]), read_blocks(upload)
        )
        return b"0\n"

    async def post(self, route: str, query: Arguments, upload: IO[bytes], sent: Sent) -> bytes:
        raise self._lacks(route)

    def download(self, url: str) -> AbstractAsyncContextManager[Stream]:
        raise self._lacks("download")

    def _lacks(self, name: str) -> UnsupportedError:
        return UnsupportedError(f"{quoted(name)} needs a server, and {self.url} is a local path")

    def blob_service(self, url: str | None, hgrc: Hgrc) -> BlobService:
        if url is not None:
            raise UnsupportedError("a push to a local path cannot use the server in lfs.url")
        return _LocalBlobs(self._engine.store)

    def refresh(self) -> None:
        """Every answer is read afresh."""

    def may_want_login(self) -> bool:
        return False

    def settings_at(self, root: str | os.PathLike[str]) -> Hgrc:
        return user_hgrc(root)

    async def retrying(self, attempt: Callable[[], Awaitable[T]]) -> T:
        return await attempt()

    async def back_off(self, error: Exception, failures: int) -> None:
        raise error

    async def close(self) -> None:
        """Nothing is held open."""


class _LocalBlobs:
    def __init__(self, store: Store) -> None:
        self._blobs = Blobs(store)

    async def keep(self, oid: str, blocks: Iterator[bytes]) -> None:
        with disk_errors("copy a large file"):
            await run_to_end(lambda stop: self._blobs.add(oid, until_abandoned(blocks, stop)))

    async def fetch(self, store: Store, pointers: Sequence[Pointer]) -> None:
        for pointer in pointers:
            if self._blobs.size(pointer.oid) is not None:
                await _LocalBlobs(store).keep(pointer.oid, self._blobs.blocks(pointer.oid))

    async def upload(
        self, pointers: Sequence[Pointer], path_of: Callable[[Pointer], Awaitable[bytes]]
    ) -> None:
        for pointer in pointers:
            with disk_errors("copy a large file"):  # one in the user's cache alone would not last
                held = await asyncio.to_thread(self._blobs.secure, pointer.oid)
            if not held:
                await self.keep(pointer.oid, disk.blocks(await path_of(pointer)))
