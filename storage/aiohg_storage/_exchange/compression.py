"""Stream compression for bundles and replies. Decompressed pieces are bounded in size."""

import bz2
import zlib
from collections.abc import Iterable, Iterator
from enum import Enum
from itertools import chain
from typing import Protocol

import zstandard

from .._base.errors import BundleError, TruncatedBundleError

_ZSTD_LEVEL = 2  # half the time of level 3, for 5% more bytes
ZSTD_WINDOW_LOG = 20
_LARGE_STREAM = 1 << 18
_MAX_PIECE = 1 << 20
# zstd's decoder cannot be told to stop early, but it expands at most 32,768-fold.
_ZSTD_INPUT_STEP = 1024


class Compression(Enum):
    """The values are hg's names on the wire."""

    NONE = "none"
    ZLIB = "zlib"
    BZIP2 = "bzip2"
    ZSTD = "zstd"

    @property
    def code(self) -> bytes:
        """Its name in a bundle's header."""
        return _CODES[self]


_CODES = dict(zip(Compression, (b"UN", b"GZ", b"BZ", b"ZS"), strict=True))
BY_CODE = {code: compression for compression, code in _CODES.items()}
BY_NAME = {compression.value: compression for compression in Compression}
BY_NAME["gzip"] = Compression.ZLIB  # as `hg bundle --type` calls it


class _Compressor(Protocol):
    def compress(self, data: bytes, /) -> bytes: ...
    def flush(self) -> bytes: ...


def compress(blocks: Iterable[bytes], compression: Compression) -> Iterator[bytes]:
    """One stream, and for zstd one frame: hg reads no further."""
    compressor: _Compressor
    if compression is Compression.NONE:
        yield from blocks
        return
    if compression is Compression.ZSTD:
        blocks, large = _peek(iter(blocks))
        if not large:  # told the size, zstd sets up far smaller tables
            yield zstandard.compress(b"".join(blocks), _ZSTD_LEVEL)
            return
        compressor = zstd_compressor().compressobj()
    else:
        compressor = zlib.compressobj() if compression is Compression.ZLIB else bz2.BZ2Compressor()
    for block in blocks:
        yield compressor.compress(block)  # even if empty, so that the caller can stop us
    yield compressor.flush()


def zstd_compressor() -> zstandard.ZstdCompressor:
    """A large stream is compressed by zstd's own thread, while we make the next block."""
    parameters = zstandard.ZstdCompressionParameters.from_level(
        _ZSTD_LEVEL, threads=1, job_size=1 << 20, window_log=ZSTD_WINDOW_LOG
    )
    return zstandard.ZstdCompressor(compression_params=parameters)


def _peek(blocks: Iterator[bytes]) -> tuple[Iterator[bytes], bool]:
    first: list[bytes] = []
    size = 0
    for block in blocks:
        first.append(block)
        if (size := size + len(block)) >= _LARGE_STREAM:
            return chain(first, blocks), True
    return iter(first), False


class Decompressor:
    def __init__(self, compression: Compression) -> None:
        self._compression = compression
        self._ended = compression is Compression.NONE
        if compression is Compression.ZSTD:
            self._zstd = zstandard.ZstdDecompressor().decompressobj()
        elif compression is Compression.ZLIB:
            self._zlib = zlib.decompressobj()
        elif compression is Compression.BZIP2:
            self._bzip2 = bz2.BZ2Decompressor()

    def feed(self, data: bytes) -> Iterator[bytes]:
        try:
            match self._compression:
                case Compression.NONE:
                    yield data
                case Compression.ZSTD:
                    yield from self._feed_zstd(data)
                case Compression.ZLIB:
                    yield from self._feed_zlib(data)
                case Compression.BZIP2:
                    yield from self._feed_bzip2(data)
        except (zlib.error, zstandard.ZstdError, OSError) as error:
            name = self._compression.value
            raise BundleError(f"the {name} stream is damaged ({error})") from None

    def close(self) -> None:
        if not self._ended:
            raise TruncatedBundleError(f"the {self._compression.value} stream is cut short")

    def _refuse_surplus(self, surplus: bytes) -> None:
        if self._ended and surplus:
            raise BundleError(f"unexpected bytes follow the {self._compression.value} stream")

    def _feed_zstd(self, data: bytes) -> Iterator[bytes]:
        for at in range(0, len(data), _ZSTD_INPUT_STEP):
            step = data[at : at + _ZSTD_INPUT_STEP]
            self._refuse_surplus(step)
            if piece := self._zstd.decompress(step):
                yield piece
            self._ended = self._zstd.eof
            self._refuse_surplus(self._zstd.unused_data)

    def _feed_zlib(self, data: bytes) -> Iterator[bytes]:
        while piece := self._zlib.decompress(data, _MAX_PIECE):
            yield piece
            data = self._zlib.unconsumed_tail
        self._ended = self._zlib.eof
        self._refuse_surplus(self._zlib.unused_data)

    def _feed_bzip2(self, data: bytes) -> Iterator[bytes]:
        self._refuse_surplus(data)
        while not self._ended and (data or not self._bzip2.needs_input):
            yield self._bzip2.decompress(data, _MAX_PIECE)
            data, self._ended = b"", self._bzip2.eof
        self._refuse_surplus(self._bzip2.unused_data)
