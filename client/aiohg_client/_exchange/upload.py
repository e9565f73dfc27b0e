"""Uploading a bundle, once and compressed, and reading the server's verdict."""

import io
import os
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import aclosing, asynccontextmanager
from functools import partial
from itertools import chain
from typing import IO

from aiohg_storage import (
    BundleError,
    UnsupportedError,
)
from aiohg_storage._base import quoted
from aiohg_storage._exchange import (
    BY_CODE,
    Compression,
    Part,
    PeerAbortError,
    bundle,
    parts,
    read_parts,
    read_small,
)

from .._base.errors import ProtocolError, PushConflictError, PushRefusedError, ServerError
from .._base.progress import Reporter
from .._base.results import Capabilities
from .._base.spool import spooled
from .._base.threads import produce
from .._protocol import wire
from .._protocol.wire import one_line
from .._transport.peer import Peer

_WORTH_ASKING_FIRST = 1 << 20
_REPLYCAPS = bundle.encode_part(Part(b"replycaps"), parts.encode_capabilities(parts.CAPABILITIES))


async def upload_parts(
    peer: Peer, content: Iterable[bytes], reporter: Reporter, has_changesets: bool = False
) -> tuple[int, str]:
    """Send bundle2 parts, numbered from 1. Returns the change in heads, and the server's output."""
    engines = (await peer.capabilities()).values.get("compression", "").split(",")
    compression = Compression.ZSTD if "zstd" in engines else Compression.ZLIB
    blocks = bundle.encode_bundle2(chain([_REPLYCAPS], content), compression)
    nothing = bundle.PLAIN_HEADER + _REPLYCAPS + bundle.END
    return _read_reply(
        peer, await _upload(peer, blocks, nothing, wire.FORCE, reporter), has_changesets
    )


async def upload_changegroup(
    peer: Peer, blocks: Iterable[bytes], seen_heads: bytes, reporter: Reporter
) -> tuple[int, str]:
    compression = _bundle1_compression(await peer.capabilities())
    answer = await _upload(
        peer, bundle.encode_bundle1(blocks, compression), None, seen_heads, reporter
    )
    code, _, words = answer.partition(b"\n")
    result = _result_code(code)
    if not result:
        raced = b"repository changed" in words
        raise (PushConflictError if raced else PushRefusedError)(_refusal(peer, words))
    return _head_change(result), words.decode("utf-8", "replace")


def _bundle1_compression(capabilities: Capabilities) -> Compression:
    for kind in (capabilities.values["unbundle"] or "HG10UN").split(","):
        if kind in ("HG10GZ", "HG10BZ", "HG10UN"):
            return BY_CODE[kind[4:].encode()]
    raise UnsupportedError("the server takes no bundle type that aiohg can make")


async def _upload(
    peer: Peer,
    blocks: Iterator[bytes],
    nothing: bytes | None,
    seen_heads: bytes,
    reporter: Reporter,
) -> bytes:
    arguments = {"heads": seen_heads}
    try:
        async with spool(reporter.counted_in_thread("bundle", blocks, None)) as file:
            anonymous = peer.transport.may_want_login()
            if nothing and anonymous and file.seek(0, os.SEEK_END) > _WORTH_ASKING_FIRST:
                # An empty push shows whether a password is needed, before the real one is sent.
                await peer.write("unbundle", arguments, io.BytesIO(nothing))
            return await peer.write("unbundle", arguments, file, partial(reporter.report, "upload"))
    except ServerError as error:
        raise PushRefusedError(str(error)) from None


@asynccontextmanager
async def spool(blocks: Iterator[bytes]) -> AsyncIterator[IO[bytes]]:
    async with (
        aclosing(produce(blocks)) as batches,
        spooled(batch async for batch, _ in batches) as file,
    ):
        yield file


def _read_reply(peer: Peer, answer: bytes, unconfirmed: bool) -> tuple[int, str]:
    if answer.startswith(b"0\n"):  # how hgweb refuses before it has read the bundle
        raise PushRefusedError(_refusal(peer, answer[2:]))
    head_change, output = 0, b""
    failure: Part | None = None
    try:
        for part, payload in read_parts(bundle.Decoder(), [answer]):
            if part.type == b"output":
                output += read_small(payload)
            elif part.type == b"reply:changegroup":
                if result := _result_code(part.get(b"return")):
                    unconfirmed = False
                    head_change += _head_change(result)
            elif part.type.startswith(b"error:"):
                failure = failure or part
    except PeerAbortError as error:
        raise PushRefusedError(_refusal(peer, output + str(error).encode())) from None
    except BundleError as error:
        raise ProtocolError(f"the reply to the push makes no sense: {error}") from None
    if failure is None and unconfirmed:
        raise ProtocolError(f"{peer.url} did not confirm that it took the changesets")
    if failure is None:
        return head_change, output.decode("utf-8", "replace")
    details = {**failure.required, **failure.advisory}
    words = b" ".join(filter(None, map(failure.get, (b"message", b"hint"))))
    words = words or failure.type + b" " + b" ".join(b"%s=%s" % item for item in details.items())
    raced = failure.type == b"error:pushraced"
    raise (PushConflictError if raced else PushRefusedError)(_refusal(peer, output + b"\n" + words))


def _refusal(peer: Peer, words: bytes) -> str:
    return f"{peer.url} refused the push: {one_line(words) or 'it gave no reason'}"


def _result_code(text: bytes) -> int:
    try:
        return int(text)
    except ValueError:
        raise ProtocolError(f"the reply to the push makes no sense: {quoted(text, 60)}") from None


def _head_change(result: int) -> int:
    return result - 1 if result > 0 else result + 1
