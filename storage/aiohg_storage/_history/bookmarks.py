"""The bookmarks file: lines `NODE-HEX NAME`."""

from collections.abc import Mapping

from .._base.errors import RefusedError, UnknownRevisionError, quoted
from .._base.node import Node, decode_name, encode_name

_MAX_NAME_SIZE = 0xFFFF  # as much as the wire holds


def parse(content: bytes) -> dict[str, Node]:
    """Also reads `localtags`, which has the same lines. As in hg, bad lines are skipped."""
    found = {}
    for line in content.split(b"\n"):
        node, _, name = line.strip().partition(b" ")
        try:
            if name:
                found[decode_name(name)] = Node.from_hex(node)
        except UnknownRevisionError:
            continue
    return found


def serialize(bookmarks: Mapping[str, bytes]) -> bytes:
    lines = sorted((encode_name(name), node.hex().encode()) for name, node in bookmarks.items())
    return b"".join(b"%s %s\n" % (node, name) for name, node in lines)


def is_divergent(name: str) -> bool:
    """`name@remote` records where another repository had the bookmark, and stays local."""
    return "@" in name and not name.endswith("@")


def fault_in_name(name: str) -> str | None:
    """Why a name would not survive the file or the wire, or that hg reserves it."""
    raw = encode_name(name)
    if not 0 < len(raw) <= _MAX_NAME_SIZE:
        return f"it must have 1 to {_MAX_NAME_SIZE} bytes"
    if raw != raw.strip():
        return "it starts or ends with a space"
    if any(char in raw for char in b"\0\t\n\r"):
        return "it holds a tab, a line break or NUL"
    return "it is reserved" if name in ("tip", ".", "null") else None


def check_name(name: str) -> None:
    if fault := fault_in_name(name):
        raise RefusedError(f"{quoted(name)} cannot be used as a bookmark name: {fault}")
