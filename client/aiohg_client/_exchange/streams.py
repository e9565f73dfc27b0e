"""Changesets and bundles as streams, with no local repository."""

import asyncio
from collections.abc import AsyncGenerator, Iterable, Iterator, Sequence
from contextlib import aclosing
from dataclasses import replace
from itertools import count, islice
from typing import IO, TypeVar

from aiohg_storage import (
    NULL_NODE,
    AiohgError,
    Changeset,
    IntegrityError,
    Limits,
    Node,
    UnsupportedError,
)
from aiohg_storage._base import hash_revision, printable, short
from aiohg_storage._exchange import (
    Compression,
    Decompressor,
    Interruption,
    Part,
    PeerAbortError,
    Revision,
    bundle,
    changegroup,
    read_blocks,
    read_parts,
)
from aiohg_storage._history import changeset
from aiohg_storage._revlog import delta

from .._base.errors import ServerError
from .._base.progress import Reporter
from .._base.threads import paced
from .._protocol import wire
from .._transport.peer import Peer
from . import fetch
from .upload import upload_changegroup, upload_parts

T = TypeVar("T")

_REMEMBERED_TEXTS = 1000
_STEP = 256  # items made in one hop to a thread


async def _in_thread(items: Iterator[T], step: int) -> AsyncGenerator[T, None]:
    while some := await asyncio.to_thread(lambda: list(islice(items, step))):
        async for item in paced(some):
            yield item


async def _request(
    peer: Peer, heads: Sequence[Node] | None, common: Sequence[Node]
) -> fetch.Request:
    if "getbundle" in await peer.capabilities():
        return await fetch.getbundle_request(peer, heads, common)
    if common:
        await peer.require("getbundle", "leave out common changesets")
    return await fetch.roots_request(peer, [NULL_NODE], heads)


async def bundle_file(
    peer: Peer, heads: Sequence[Node] | None, common: Sequence[Node]
) -> AsyncGenerator[bytes, None]:
    """An uncompressed bundle file. Its framing is followed, so that a failure is not stored."""
    request = await _request(peer, heads, common)
    header = b"" if "bundlecaps" in request.arguments else b"HG10UN"
    started = False
    for failures in count(1):
        try:
            async with aclosing(_bundle_once(peer, request)) as pieces:
                async for piece in pieces:
                    yield piece if started else header + piece
                    started = True
            return
        except AiohgError as error:
            if started:  # a second answer need not have the same bytes
                raise
            await peer.transport.back_off(error, failures)


async def _bundle_once(peer: Peer, request: fetch.Request) -> AsyncGenerator[bytes, None]:
    async with peer.stream(*request) as stream:
        reader = Reader(peer.url, stream.compression, Limits())
        async for block in stream.blocks:
            async with aclosing(_in_thread(reader.checked_pieces(block), 16)) as pieces:
                async for piece in pieces:
                    yield piece
        reader.close()


async def changesets(
    peer: Peer, heads: Sequence[Node] | None, common: Sequence[Node], limits: Limits
) -> AsyncGenerator[Changeset, None]:
    seen: set[Node] = set()
    failures = 0
    whole = bool(common) and "getbundle" not in await peer.capabilities()
    while True:
        try:
            source = _all_but if whole else _changesets_once
            async with aclosing(source(peer, heads, common, limits)) as found:
                async for item in found:
                    if item.node not in seen:
                        seen.add(item.node)
                        yield item
            return
        except _BaseNeededError:
            if whole or not common:
                raise
            whole = True
        except AiohgError as error:
            failures += 1
            await peer.transport.back_off(error, failures)


async def _changesets_once(
    peer: Peer, heads: Sequence[Node] | None, common: Sequence[Node], limits: Limits
) -> AsyncGenerator[Changeset, None]:
    async with peer.stream(*await _request(peer, heads, common)) as stream:
        reader = Reader(peer.url, stream.compression, limits)
        async for block in stream.blocks:
            async with aclosing(_in_thread(reader.changesets(block), _STEP)) as found:
                async for item in found:
                    yield item
            if reader.past_changesets:
                return  # hanging up spares the server the manifests and files
        reader.close()


async def _all_but(
    peer: Peer, heads: Sequence[Node] | None, common: Sequence[Node], limits: Limits
) -> AsyncGenerator[Changeset, None]:
    """An old server sends deltas against what it thinks we have. So read all, and then choose."""
    everything = [item async for item in _changesets_once(peer, None, (), limits)]
    async for item in paced(await asyncio.to_thread(_between, everything, heads, common)):
        yield item


def _between(
    everything: list[Changeset], heads: Sequence[Node] | None, common: Sequence[Node]
) -> list[Changeset]:
    known, wanted = set(common), set(heads or (item.node for item in everything))
    for item in reversed(everything):
        for reached in (known, wanted):
            if item.node in reached:
                reached.update(item.parents)
    return [item for item in everything if item.node in wanted and item.node not in known]


class _BaseNeededError(IntegrityError):
    """A changeset came as a delta against one that this stream did not hold."""


class Reader:
    def __init__(self, url: str, compression: Compression, limits: Limits) -> None:
        self.past_changesets = False
        self._url = url
        self._limits = limits
        self._decompressor = Decompressor(compression)
        self._bundle = bundle.Decoder(limits)
        self._changegroup: changegroup.Decoder | None = None
        self._texts: dict[bytes, bytes] = {}
        self._path = b""  # of the file whose revisions are arriving

    def checked_pieces(self, block: bytes) -> Iterator[bytes]:
        for piece in self._decompressor.feed(block):
            for _ in self._events(self._bundle.feed(piece)):
                pass
            yield piece

    def changesets(self, block: bytes) -> Iterator[Changeset]:
        for piece in self._decompressor.feed(block):
            for event in self._events(self._bundle.feed(piece)):
                if self.past_changesets:
                    return
                if isinstance(event, Revision):
                    yield self._parse(event)
                self.past_changesets = event is None

    def file_revisions(self, block: bytes) -> Iterator[tuple[bytes, Revision]]:
        for piece in self._decompressor.feed(block):
            for event in self._events(self._bundle.feed(piece)):
                if isinstance(event, changegroup.Group):
                    self._path = event.path if event.kind is changegroup.Kind.FILE else b""
                elif event is not None and self._path:
                    yield self._path, event

    def close(self) -> None:
        self._decompressor.close()
        for _ in self._events(self._bundle.close()):
            pass

    def _events(self, events: Iterable[bundle.Event]) -> Iterator[changegroup.Event]:
        for event in events:
            part = event.part if isinstance(event, Interruption) else event
            if isinstance(part, Part):
                if part.type.startswith(b"error:"):
                    raise ServerError(f"{self._url} says: {PeerAbortError(part)}")
                if part.type == b"changegroup":
                    version = printable(part.get(b"version", b"01"))
                    self._changegroup = changegroup.Decoder(version, self._limits.max_revision_size)
            elif self._changegroup is not None and part is not None:
                yield from self._changegroup.feed(part)
            elif self._changegroup is not None:
                self._changegroup.close()
                self._changegroup = None

    def _parse(self, revision: Revision) -> Changeset:
        node, p1, p2, base, _, _, change = revision
        old = b"" if base == NULL_NODE else self._texts.get(base)
        try:
            # A delta that replaces its whole base needs none, and the hash will tell.
            text = change[delta.HUNK_SIZE :] if old is None else delta.apply(old, change)
            if hash_revision(text, p1, p2) != node:
                if old is None:
                    raise _BaseNeededError(f"changeset {short(node)} needs missing {short(base)}")
                raise IntegrityError(f"changeset {short(node)} does not match its hash")
            self._texts[node] = text
            if len(self._texts) > _REMEMBERED_TEXTS:
                del self._texts[next(iter(self._texts))]
            return changeset.parse(node, p1, p2, text)
        except (delta.DeltaError, changeset.ChangesetError) as error:
            raise IntegrityError(f"changeset {short(node)} {error}") from None


async def send_file(peer: Peer, file: IO[bytes], reporter: Reporter) -> tuple[int, str]:
    """A bundle file lacks the part that asks for a reply, so its parts are packed anew."""
    await peer.require("unbundle", "take a push")
    found = read_parts(bundle.Decoder(), read_blocks(file))
    if (await peer.capabilities()).bundle2 is not None:
        return await upload_parts(peer, _renumbered(found), reporter)
    return await upload_changegroup(peer, _changegroup_01(found), wire.FORCE, reporter)


def _renumbered(found: Iterator[tuple[Part, Iterator[bytes]]]) -> Iterator[bytes]:
    for number, (part, payload) in enumerate(found, 1):
        if part.type != b"replycaps":
            yield from bundle.stream_part(replace(part, id=number), payload)


def _changegroup_01(found: Iterator[tuple[Part, Iterator[bytes]]]) -> Iterator[bytes]:
    for part, payload in found:
        if part.type == b"changegroup" and part.get(b"version", b"01") == b"01":
            yield from payload
        elif part.mandatory:
            raise UnsupportedError("the server takes only version 1 bundles")
