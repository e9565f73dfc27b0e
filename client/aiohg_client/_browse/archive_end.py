"""Whether an archive came whole. hgweb gives no length, and when it fails it simply stops."""

import bz2
import zlib

from .._base.errors import NetworkError, ProtocolError

_STEP = 1 << 20
_ZIP_END = b"PK\5\6"
_ZIP_END_SIZE = 22  # with no comment, and neither server writes one


class ArchiveEnd:
    def __init__(self, url: str, kind: str) -> None:
        self._url = url
        self._kind = kind
        self._gzip = zlib.decompressobj(zlib.MAX_WBITS | 16)
        self._bzip2 = bz2.BZ2Decompressor()
        self._tail = b""

    def feed(self, block: bytes) -> None:
        """Blocks."""
        self._tail = (self._tail + block[-_ZIP_END_SIZE:])[-_ZIP_END_SIZE:]
        try:
            while self._kind == "tar.gz" and block and not self._gzip.eof:
                self._gzip.decompress(block, _STEP)
                block = self._gzip.unconsumed_tail
            while self._kind == "tar.bz2" and not self._bzip2.eof:
                self._bzip2.decompress(block, _STEP)
                block = b""
                if self._bzip2.needs_input:
                    break
        except (zlib.error, OSError):
            raise ProtocolError(f"{self._url} sent a damaged {self._kind} archive") from None

    def check(self) -> None:
        is_zip_end = self._kind == "zip" and self._tail.startswith(_ZIP_END)
        if not (is_zip_end or self._gzip.eof or self._bzip2.eof):
            raise NetworkError(f"the archive from {self._url} was cut short")
