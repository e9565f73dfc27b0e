"""Compressed streams made of a stored middle and fresh ends.

hg reads only one zstd frame or zlib stream, so streams cannot be concatenated. But both formats
are sequences of blocks, and have a kind of block that holds plain bytes. A middle that is
compressed once, and left open, can therefore be framed by any plain head and tail.
"""

import zlib
from typing import NamedTuple

import zstandard

from .compression import ZSTD_WINDOW_LOG, Compression, zstd_compressor

SPLICEABLE = (Compression.NONE, Compression.ZLIB, Compression.ZSTD)

# The magic number, no options, and the window's size.
_ZSTD_HEADER = zstandard.FRAME_HEADER + bytes([0, (ZSTD_WINDOW_LOG - 10) << 3])
_ZLIB_HEADER = b"\x78\x9c"
_PLAIN_BLOCK = 0xFFFF  # deflate's limit, and within zstd's
_ADLER_MODULUS = 65521


class Checksum(NamedTuple):
    """Of a middle's plain bytes. Only a zlib stream ends with one."""

    adler: int = 1
    size: int = 0


class MiddleCompressor:
    def __init__(self, compression: Compression) -> None:
        self.checksum = Checksum()
        self._compression = compression
        self._header_left = len(_ZSTD_HEADER)
        if compression is Compression.ZSTD:
            self._zstd = zstd_compressor().compressobj()
        elif compression is Compression.ZLIB:
            self._zlib = zlib.compressobj(wbits=-15)

    def compress(self, data: bytes) -> bytes:
        if self._compression is Compression.ZSTD:
            return self._headless(self._zstd.compress(data))
        if self._compression is Compression.ZLIB:
            adler, size = self.checksum
            self.checksum = Checksum(zlib.adler32(data, adler), size + len(data))
            return self._zlib.compress(data)
        return data

    def flush(self) -> bytes:
        """End the last block, and not the stream."""
        if self._compression is Compression.ZSTD:
            return self._headless(self._zstd.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK))
        return self._zlib.flush(zlib.Z_SYNC_FLUSH) if self._compression is Compression.ZLIB else b""

    def _headless(self, data: bytes) -> bytes:
        skipped = min(self._header_left, len(data))
        self._header_left -= skipped
        return data[skipped:]


def opening(compression: Compression, head: bytes) -> bytes:
    header = {Compression.ZSTD: _ZSTD_HEADER, Compression.ZLIB: _ZLIB_HEADER}.get(compression, b"")
    return header + _plain_blocks(compression, head)


def closing(compression: Compression, head: bytes, middle: Checksum, tail: bytes) -> bytes:
    blocks = _plain_blocks(compression, tail)
    if compression is Compression.ZSTD:
        return blocks + b"\1\0\0"  # an empty last block
    if compression is Compression.ZLIB:
        adler = zlib.adler32(tail, _continue_adler(zlib.adler32(head), middle))
        return blocks + b"\1\0\0\xff\xff" + adler.to_bytes(4)
    return blocks


def _plain_blocks(compression: Compression, data: bytes) -> bytes:
    if compression is Compression.NONE:
        return data
    blocks = []
    for at in range(0, len(data), _PLAIN_BLOCK):
        piece = data[at : at + _PLAIN_BLOCK]
        if compression is Compression.ZSTD:
            header = (len(piece) << 3).to_bytes(3, "little")
        else:
            header = b"\0" + (len(piece) | (len(piece) ^ 0xFFFF) << 16).to_bytes(4, "little")
        blocks.append(header + piece)
    return b"".join(blocks)


def _continue_adler(before: int, middle: Checksum) -> int:
    """Adler-32 is a sum of bytes and a sum of those sums, so a prefix just shifts both."""
    shift = (before & 0xFFFF) - 1
    low = (middle.adler & 0xFFFF) + shift
    high = (middle.adler >> 16) + (before >> 16) + shift * middle.size
    return high % _ADLER_MODULUS << 16 | low % _ADLER_MODULUS
