"""Compression of one stored text or delta.

The first byte tells the encoding: `u` is followed by raw bytes, NUL is itself the first raw
byte, `x` begins a zlib stream and `(` a zstd frame. An empty chunk is empty data.
"""

import io
import threading
import zlib
from typing import TypeAlias

import zstandard

# Some data, and a zstd frame that has been made of it already.
Precompressed: TypeAlias = tuple[bytes, bytes]

MIN_COMPRESSED = 200  # below this, a few bytes are saved for the price of every later read
_SAMPLE_SIZE = 1 << 16
_PIECE_SIZE = 1 << 20
_WARY_STEP = 1 << 10  # which zstd can make 32 MiB of


class ChunkError(ValueError):
    """The caller knows which revlog and revision this is, and says so."""


class ChunkTooLargeError(ChunkError):
    pass


class _Contexts(threading.local):
    """zstd contexts are costly to make and cannot be shared between threads."""

    def __init__(self) -> None:
        self.compressor = zstandard.ZstdCompressor(level=3)
        self.decompressor = zstandard.ZstdDecompressor()


contexts = _Contexts()


def decompress(chunk: bytes, most: int | None = None) -> bytes:
    """With `most`, it gives up rather than make far more bytes than that."""
    if not chunk:
        return chunk
    marker = chunk[0]
    try:
        if marker == 0x28:
            return _unzstd(chunk, most)
        if marker == 0:
            return chunk
        if marker == 0x75:
            return chunk[1:]
        if marker == 0x78:
            return zlib.decompress(chunk) if most is None else _inflate(chunk, most)
    except (zlib.error, zstandard.ZstdError) as error:
        raise ChunkError(f"cannot be decompressed ({error})") from None
    raise ChunkError(f"has unknown compression marker {marker:#04x}")


def _inflate(chunk: bytes, most: int) -> bytes:
    stream = zlib.decompressobj()
    data = stream.decompress(chunk, most + 1)
    if len(data) > most:
        raise ChunkTooLargeError("is too large")
    if not stream.eof:
        raise ChunkError("is cut short")
    return data


def _unzstd(chunk: bytes, most: int | None) -> bytes:
    decompressor = contexts.decompressor
    # hg leaves the size out of large frames, and a damaged one must not size an allocation.
    if 0 < zstandard.frame_content_size(chunk) <= _PIECE_SIZE:
        return decompressor.decompress(chunk)
    stream, whole = decompressor.decompressobj(), io.BytesIO()
    step = _SAMPLE_SIZE if most is None else _WARY_STEP
    for at in range(0, len(chunk), step):
        whole.write(stream.decompress(chunk[at : at + step]))
        if most is not None and whole.tell() > most:
            raise ChunkTooLargeError("is too large")
    if not stream.eof:
        raise ChunkError("is cut short")
    return whole.getvalue()


def compress(data: bytes, zstd: bool) -> tuple[bytes, bytes]:
    """The chunk as a marker and a body, apart, so that a huge text is not copied to join them."""
    if len(data) >= MIN_COMPRESSED and (len(data) <= _PIECE_SIZE or _looks_compressible(data)):
        packed = contexts.compressor.compress(data) if zstd else zlib.compress(data)
        if len(packed) < len(data):
            return b"", packed
    return uncompressed(data)


def uncompressed(data: bytes) -> tuple[bytes, bytes]:
    return (b"u" if data and data[0] else b""), data


def _looks_compressible(data: bytes) -> bool:
    """Try a few samples, to spare the time and memory of compressing archives and media."""
    step = len(data) // 8
    sample = b"".join(data[at : at + _SAMPLE_SIZE] for at in range(0, len(data), step))
    return len(contexts.compressor.compress(sample)) < 0.97 * len(sample)
