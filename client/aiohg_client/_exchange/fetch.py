"""Asking for a bundle, and getting it onto the disk."""

import io
import os
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from itertools import chain
from typing import IO, NamedTuple

from aiohg_storage import NULL_NODE, LimitError, Limits, Node
from aiohg_storage._base import format_size
from aiohg_storage._exchange import Compression, Decompressor, parts, read_blocks

from .._base.progress import Reporter
from .._base.spool import spooled
from .._base.threads import consumed_in_thread
from .._protocol import wire
from .._protocol.wire import Arguments
from .._transport.interface import Stream
from .._transport.peer import Peer

_WORTH_OVERLAPPING = 1 << 20


class Request(NamedTuple):
    command: str
    arguments: Arguments


async def getbundle_request(
    peer: Peer, heads: Sequence[bytes] | None, common: Sequence[bytes], **flags: bool
) -> Request:
    """`flags` are dropped without bundle2, since `hg serve` fails on them."""
    arguments = {"common": wire.encode_nodes(common or [NULL_NODE])}
    if heads is not None:
        arguments["heads"] = wire.encode_nodes(heads or [NULL_NODE])
    if (await peer.capabilities()).bundle2 is not None:
        streaming = {"stream": ("v2",)} if flags.get("stream") else {}
        markers = {"obsmarkers": ("V0", "V1")} if flags.get("obsmarkers") else {}
        offer = wire.encode_bundle2_capabilities({**parts.CAPABILITIES, **streaming, **markers})
        arguments["bundlecaps"] = f"HG20,{offer}".encode()
        arguments |= {name: b"%d" % value for name, value in flags.items()}
    return Request("getbundle", arguments)


async def roots_request(peer: Peer, roots: Sequence[Node], heads: Sequence[Node] | None) -> Request:
    """For a server without `getbundle`."""
    if heads is None:
        return Request("changegroup", {"roots": wire.encode_nodes(roots)})
    await peer.require("changegroupsubset", "send chosen revisions")
    arguments = {"bases": wire.encode_nodes(roots), "heads": wire.encode_nodes(heads)}
    return Request("changegroupsubset", arguments)


class Download(NamedTuple):
    file: IO[bytes]
    compression: Compression

    def blocks(self, reporter: Reporter) -> Iterator[bytes]:
        """The bundle, with the transport's compression taken off. Blocks."""
        total = self.file.seek(0, os.SEEK_END)
        self.file.seek(0)
        return decompressed(
            reporter.counted_in_thread("apply", read_blocks(self.file), total), self.compression
        )


def decompressed(blocks: Iterable[bytes], compression: Compression) -> Iterator[bytes]:
    decompressor = Decompressor(compression)
    gathered = bytearray()
    for block in blocks:
        if not block:  # nothing has arrived, and our reader may want to stop
            yield block
        for piece in decompressor.feed(block):
            gathered += piece
            if len(gathered) >= 1 << 17:
                yield bytes(gathered)
                gathered.clear()
    decompressor.close()
    yield bytes(gathered)


async def bounded(blocks: AsyncIterator[bytes], limits: Limits) -> AsyncIterator[bytes]:
    size = 0
    async for block in blocks:
        if (size := size + len(block)) > limits.max_unpacked_size:
            limit = format_size(limits.max_unpacked_size)
            raise LimitError(
                f"the download is larger than the limit of {limit} (max_unpacked_size)"
            )
        yield block


async def download(
    peer: Peer,
    request: Request,
    stack: AsyncExitStack,
    folder: str | os.PathLike[str] | None,
    limits: Limits,
    reporter: Reporter,
) -> Download:
    """Fetch a bundle once. The file lasts as long as `stack`."""
    async with peer.stream(*request) as stream:
        blocks = reporter.counted("download", bounded(stream.blocks, limits), stream.size)
        return Download(
            await stack.enter_async_context(spooled(blocks, folder)), stream.compression
        )


@asynccontextmanager
async def arriving(
    source: AbstractAsyncContextManager[Stream], limits: Limits, reporter: Reporter
) -> AsyncIterator[tuple[Iterator[bytes], bool]]:
    """The bundle for a thread to read as it comes, and whether that thread may have to wait."""
    async with source as stream:
        blocks = reporter.counted("download", bounded(stream.blocks, limits), stream.size)
        first = bytearray()
        async for block in blocks:
            first += block
            if len(first) >= _WORTH_OVERLAPPING:
                break
        else:
            yield Download(io.BytesIO(first), stream.compression).blocks(reporter), False
            return
        async with consumed_in_thread(blocks) as rest:
            pieces = reporter.counted_in_thread("apply", chain([bytes(first)], rest), stream.size)
            yield decompressed(pieces, stream.compression), True
