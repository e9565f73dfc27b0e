"""Spliced streams, read by the standard decompressors."""

import zlib

import pytest
import zstandard

from aiohg_storage._exchange import splice
from tests.support.histories import noise

MIDDLES = {"empty": [], "tiny": [b"x"], "mixed": [b"abc" * 500_000, b"", noise(300_000)] * 2}


@pytest.mark.parametrize("compression", splice.SPLICEABLE)
@pytest.mark.parametrize("middle", MIDDLES)
def test_any_ends_fit_a_middle(compression, middle):
    compressor = splice.MiddleCompressor(compression)
    body = b"".join(map(compressor.compress, MIDDLES[middle])) + compressor.flush()
    for head, tail in [(b"", b""), (b"abc", b"t"), (b"\xff" * 65535, noise(140_000))]:
        closing = splice.closing(compression, head, compressor.checksum, tail)
        data = splice.opening(compression, head) + body + closing
        if compression.value != "none":
            library = zlib if compression.value == "zlib" else zstandard.ZstdDecompressor()
            reader = library.decompressobj()
            data = reader.decompress(data)
            assert (reader.eof, reader.unused_data) == (True, b"")
        assert data == head + b"".join(MIDDLES[middle]) + tail
