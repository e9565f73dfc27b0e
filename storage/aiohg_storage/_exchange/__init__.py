"""Moving history between repositories: the codecs, choosing what to send, applying it."""

from typing import TYPE_CHECKING

from .._base import lazy

if TYPE_CHECKING:
    from . import bundle, changegroup, files, keys, markers, parts, sender, splice, stream
    from .acceptance import Acceptance, exchanges_markers, has_evolve, turns_off
    from .bundle import MAX_PARAMETER_SIZE, Interruption, Part
    from .changegroup import Revision
    from .compression import BY_CODE, BY_NAME, Compression, Decompressor, compress
    from .files import READ_SIZE, read_blocks
    from .listed_keys import decode_keys
    from .outgoing import Outgoing
    from .range_hashes import RangeHashes
    from .sender import in_blocks
    from .splice import SPLICEABLE, Checksum, MiddleCompressor
    from .stream_reader import StreamCopy, is_readable
    from .unbundle import (
        Applied,
        Origin,
        PeerAbortError,
        PushKeyError,
        Unbundler,
        read_parts,
        read_small,
        result_code,
    )
else:
    __getattr__ = lazy.exports(
        __name__,
        {
            ".acceptance": ["Acceptance", "exchanges_markers", "has_evolve", "turns_off"],
            ".bundle": ["Interruption", "MAX_PARAMETER_SIZE", "Part"],
            ".changegroup": ["Revision"],
            ".compression": ["BY_CODE", "BY_NAME", "Compression", "Decompressor", "compress"],
            ".files": ["READ_SIZE", "read_blocks"],
            ".listed_keys": ["decode_keys"],
            ".outgoing": ["Outgoing"],
            ".range_hashes": ["RangeHashes"],
            ".sender": ["in_blocks"],
            ".splice": ["Checksum", "MiddleCompressor", "SPLICEABLE"],
            ".stream_reader": ["StreamCopy", "is_readable"],
            ".unbundle": [
                "Applied",
                "Origin",
                "PeerAbortError",
                "PushKeyError",
                "Unbundler",
                "read_parts",
                "read_small",
                "result_code",
            ],
        },
    )

__all__ = [
    "BY_CODE",
    "BY_NAME",
    "MAX_PARAMETER_SIZE",
    "READ_SIZE",
    "SPLICEABLE",
    "Acceptance",
    "Applied",
    "Checksum",
    "Compression",
    "Decompressor",
    "Interruption",
    "MiddleCompressor",
    "Origin",
    "Outgoing",
    "Part",
    "PeerAbortError",
    "PushKeyError",
    "RangeHashes",
    "Revision",
    "StreamCopy",
    "Unbundler",
    "bundle",
    "changegroup",
    "compress",
    "decode_keys",
    "exchanges_markers",
    "files",
    "has_evolve",
    "in_blocks",
    "is_readable",
    "keys",
    "markers",
    "parts",
    "read_blocks",
    "read_parts",
    "read_small",
    "result_code",
    "sender",
    "splice",
    "stream",
    "turns_off",
]
