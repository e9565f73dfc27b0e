"""What everything uses: errors, nodes, limits, and small helpers that know no repository."""

from . import lazy
from .errors import AbandonedError, UnsupportedPartError, disk_error, disk_errors, printable, quoted
from .limits import format_size
from .node import NULL_REV, Rev, decode_name, encode_name, hash_revision, short
from .textfile import decode_lines, is_utf8

__all__ = [
    "NULL_REV",
    "AbandonedError",
    "Rev",
    "UnsupportedPartError",
    "decode_lines",
    "decode_name",
    "disk_error",
    "disk_errors",
    "encode_name",
    "format_size",
    "hash_revision",
    "is_utf8",
    "lazy",
    "printable",
    "quoted",
    "short",
]
