"""The encodings of Mercurial's wire protocol, in both directions. The server uses them too."""

from collections.abc import Iterable, Mapping, Sequence
from hashlib import sha1
from typing import TYPE_CHECKING, TypeAlias
from urllib.parse import quote_from_bytes, quote_plus, unquote_to_bytes

from aiohg_storage import Node
from aiohg_storage._base import decode_name, encode_name, printable

if TYPE_CHECKING:  # the bundle codecs are slow to import, and a pull of nothing needs none
    from aiohg_storage._exchange import Compression, parts

# hg compares these exactly: a `; charset=` suffix makes it give up.
MEDIA_01 = "application/mercurial-0.1"
MEDIA_02 = "application/mercurial-0.2"
MEDIA_ERROR = "application/hg-error"

MEDIA_LFS = "application/vnd.git-lfs+json"
LFS_BATCH_PATH = ".git/info/lfs/objects/batch"
USER_AGENT = "mercurial/proto-1.0 (aiohg)"
POST_ARGUMENTS_HEADER = "X-HgArgs-Post"
FORCE = b"force".hex().encode()
HASHED = b"hashed".hex().encode()

Arguments: TypeAlias = Mapping[str, bytes]

_BATCH_ESCAPES = ((b":", b":c"), (b",", b":o"), (b";", b":s"), (b"=", b":e"))


def encode_form(arguments: Arguments) -> str:
    return "&".join(f"{name}={quote_plus(value)}" for name, value in sorted(arguments.items()))


def decode_form(form: bytes) -> dict[str, bytes]:
    items = (item.replace(b"+", b" ").partition(b"=") for item in form.split(b"&") if item)
    return {decode_name(unquote_to_bytes(key)): unquote_to_bytes(value) for key, _, value in items}


def split_headers(prefix: str, text: str, size: int) -> dict[str, str]:
    """Spread text over numbered headers. A cut may fall anywhere, even inside `%XX`."""
    starts = range(0, len(text), size)
    return {f"{prefix}-{number}": text[at : at + size] for number, at in enumerate(starts, 1)}


def join_headers(prefix: str, headers: Mapping[str, str]) -> bytes:
    pieces: list[str] = []
    while (piece := headers.get(f"{prefix}-{len(pieces) + 1}")) is not None:
        pieces.append(piece)
    return encode_name("".join(pieces))


def encode_nodes(nodes: Iterable[bytes]) -> bytes:
    return " ".join(node.hex() for node in nodes).encode()


def decode_nodes(text: bytes) -> list[Node]:
    return [Node.from_hex(word) for word in text.split()]


def hash_heads(heads: Iterable[bytes]) -> bytes:
    """The short form of a pusher's list of the heads that it saw."""
    digest = sha1(b"".join(sorted(heads)), usedforsecurity=False)
    return HASHED + b" " + digest.hexdigest().encode()


def batch_escape(text: bytes) -> bytes:
    for plain, escaped in _BATCH_ESCAPES:
        text = text.replace(plain, escaped)
    return text


def batch_unescape(text: bytes) -> bytes:
    for plain, escaped in reversed(_BATCH_ESCAPES):
        text = text.replace(escaped, plain)
    return text


def encode_batch(calls: Iterable[tuple[str, Arguments]]) -> bytes:
    return b";".join(
        name.encode()
        + b" "
        + b",".join(key.encode() + b"=" + batch_escape(value) for key, value in arguments.items())
        for name, arguments in calls
    )


def decode_batch(text: bytes) -> list[tuple[str, Arguments]]:
    calls: list[tuple[str, Arguments]] = []
    for call in text.split(b";"):
        name, _, rest = call.partition(b" ")
        items = (item.partition(b"=") for item in rest.split(b",") if item)
        arguments = {decode_name(batch_unescape(k)): batch_unescape(v) for k, _, v in items}
        calls.append((decode_name(name), arguments))
    return calls


def encode_branchmap(branchmap: Mapping[str, Sequence[bytes]]) -> bytes:
    return b"\n".join(
        quote_from_bytes(encode_name(name)).encode() + b" " + encode_nodes(heads)
        for name, heads in branchmap.items()
    )


def decode_branchmap(text: bytes) -> dict[str, list[Node]]:
    lines = (line.partition(b" ") for line in text.splitlines())
    return {decode_name(unquote_to_bytes(name)): decode_nodes(heads) for name, _, heads in lines}


def encode_bundle2_capabilities(capabilities: "parts.Capabilities") -> str:
    """The item that stands in `capabilities` and in `bundlecaps`."""
    from aiohg_storage._exchange import parts

    return "bundle2=" + quote_from_bytes(parts.encode_capabilities(capabilities))


def decode_bundle2_capabilities(items: Iterable[bytes]) -> "parts.Capabilities | None":
    from aiohg_storage._exchange import parts

    for item in items:
        if item.startswith(b"bundle2="):
            return parts.decode_capabilities(unquote_to_bytes(item.removeprefix(b"bundle2=")))
    return None


def media_02_prefix(compression: "Compression") -> bytes:
    return bytes([len(compression.value)]) + compression.value.encode()


def one_line(words: bytes | str) -> str:
    """A server's words, safe to show."""
    return "; ".join(printable(line.strip()) for line in words.splitlines() if line.strip())


def split_capabilities(items: Iterable[bytes]) -> dict[str, str]:
    pairs = (decode_name(item).partition("=") for item in items)
    return {name: value for name, _, value in pairs}
