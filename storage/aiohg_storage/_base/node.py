"""Nodes, which name a revision everywhere, and revs, which number it in one revlog."""

from hashlib import sha1
from typing import Self, TypeAlias

from .errors import UnknownRevisionError, quoted

Rev: TypeAlias = int
NULL_REV: Rev = -1


class Node(bytes):
    """The 20-byte id of a revision. It prints as hex, and equals the same plain `bytes`.

    Hot loops pass plain `bytes`; everything public returns a `Node`.
    """

    __slots__ = ()

    @classmethod
    def parse(cls, value: bytes | str) -> Self:
        """Accept 20 raw bytes or 40 hex digits."""
        if isinstance(value, bytes) and len(value) == 20:
            return cls(value)
        return cls.from_hex(value)

    @classmethod
    def from_hex(cls, value: bytes | str) -> Self:
        """Accept exactly 40 hex digits."""
        try:
            raw = bytes.fromhex(value if isinstance(value, str) else value.decode("ascii"))
        except ValueError:
            raw = b""
        if len(raw) != 20 or len(value) != 40:
            raise UnknownRevisionError(f"{quoted(value)} is not a node: expected 40 hex digits")
        return cls(raw)

    @property
    def short(self) -> str:
        """The first twelve hex digits, as hg shows them."""
        return short(self)

    def __str__(self) -> str:
        return self.hex()

    def __repr__(self) -> str:
        return f"<Node {self.hex()}>"

    def __format__(self, spec: str) -> str:
        return format(self.hex(), spec)


NULL_NODE = Node(bytes(20))


def short(node: bytes) -> str:
    return node[:6].hex()


def hash_revision(text: bytes, p1: bytes, p2: bytes) -> bytes:
    digest = sha1(p1 + p2 if p1 < p2 else p2 + p1, usedforsecurity=False)
    digest.update(text)
    return digest.digest()


def decode_name(raw: bytes) -> str:
    """A branch, bookmark or tag name as text that encodes back to the same bytes."""
    return raw.decode("utf-8", "surrogateescape")


def encode_name(name: str) -> bytes:
    return name.encode("utf-8", "surrogateescape")
