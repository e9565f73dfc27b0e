"""The payloads of bundle2's small parts, and its capabilities."""

from collections.abc import Iterable, Mapping
from struct import Struct
from typing import TypeAlias
from urllib.parse import quote_from_bytes, unquote_to_bytes

from .._base.errors import BundleError
from .._base.node import Node, decode_name, encode_name
from .._history import obsolete
from . import changegroup
from .bundle import MAX_PARAMETER_SIZE, Part

Capabilities: TypeAlias = Mapping[str, tuple[str, ...]]

# What we can read. `remote-changegroup` would make us fetch a URL, and is left out on purpose.
CAPABILITIES: Capabilities = {
    "HG20": (),
    "bookmarks": (),
    "changegroup": changegroup.VERSIONS,
    "checkheads": ("related",),
    "error": ("abort", "unsupportedcontent", "pushraced", "pushkey"),
    "listkeys": (),
    "phases": ("heads",),
    "pushkey": (),
}

_PHASE = Struct(">I20s")
_BOOKMARK = Struct(">20sH")
_ABSENT = b"\xff" * 20


def _quote(text: str) -> str:
    return quote_from_bytes(encode_name(text))


def _unquote(raw: bytes) -> str:
    return decode_name(unquote_to_bytes(raw))


def encode_capabilities(capabilities: Capabilities) -> bytes:
    lines = (
        _quote(name) + ("=" + ",".join(map(_quote, values)) if values else "")
        for name, values in sorted(capabilities.items())
    )
    return "\n".join(lines).encode()


def decode_capabilities(blob: bytes) -> Capabilities:
    lines = (line.partition(b"=") for line in blob.splitlines() if line)
    return {
        _unquote(name): tuple(map(_unquote, values.split(b","))) if values else ()
        for name, _, values in lines
    }


def decode_nodes(payload: bytes) -> list[bytes]:
    if len(payload) % 20:
        raise BundleError("the bundle is malformed: a list of nodes is cut short")
    return [payload[at : at + 20] for at in range(0, len(payload), 20)]


def encode_phases(entries: Iterable[tuple[int, bytes]]) -> bytes:
    return b"".join(_PHASE.pack(phase, node) for phase, node in sorted(entries))


def decode_phases(payload: bytes) -> list[tuple[int, bytes]]:
    if len(payload) % _PHASE.size:
        raise BundleError("the bundle is malformed: a list of phases is cut short")
    return list(_PHASE.iter_unpack(payload))


def encode_bookmarks(bookmarks: Mapping[str, bytes | None]) -> bytes:
    """None stands for a bookmark that is absent, or is to be deleted."""
    entries = ((encode_name(name), node or _ABSENT) for name, node in bookmarks.items())
    return b"".join(_BOOKMARK.pack(node, len(name)) + name for name, node in entries)


def decode_bookmarks(payload: bytes) -> dict[str, Node | None]:
    found = {}
    at = 0
    while at + _BOOKMARK.size <= len(payload):
        node, size = _BOOKMARK.unpack_from(payload, at)
        at += _BOOKMARK.size + size
        found[decode_name(payload[at - size : at])] = None if node == _ABSENT else Node(node)
    if at != len(payload):
        raise BundleError("the bundle is malformed: a list of bookmarks is cut short")
    return found


def encode_keys(keys: Mapping[bytes, bytes]) -> bytes:
    return b"\n".join(key + b"\t" + value for key, value in keys.items())


def abort_part(message: str, number: int = 0) -> Part:
    """A message too long for one parameter runs on into the hint."""
    text = _fit(message)
    rest = _fit(message[len(text.decode()) :])
    return Part(
        b"error:abort",
        number,
        required={b"message": text},
        advisory={b"hint": rest} if rest else {},
    )


def _fit(text: str) -> bytes:
    return text.encode("utf-8", "replace")[:MAX_PARAMETER_SIZE].decode("utf-8", "ignore").encode()


def decode_markers(payload: bytes) -> list[obsolete.Marker]:
    try:
        return list(obsolete.parse(payload))
    except obsolete.MarkerError as error:
        raise BundleError(f"the bundle is malformed: {error}") from None
