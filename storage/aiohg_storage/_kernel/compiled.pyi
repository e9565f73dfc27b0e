from typing import TypeVar

_R = TypeVar("_R", bound=tuple[object, ...])

def patched_size(delta: bytes, base_size: int, /) -> int:
    """-1 if the delta is malformed or does not fit."""

def apply_chain(base: bytes, deltas: tuple[bytes, ...], /) -> bytes | None:
    """None if a delta is malformed or does not fit."""

def lines_written(delta: bytes, /) -> list[tuple[bytes, bytes]] | None:
    """The paths and nodes that a manifest's delta writes. None unless it writes whole lines."""

def diff_sorted(old: bytes, new: bytes, /) -> bytes:
    """A delta between two manifests."""

def first_unsound(
    batch: tuple[tuple[int | bytes | None, bytes, bytes, bytes, bytes], ...], manifests: bool, /
) -> int | None:
    """The number of the first item that fails. It releases the interpreter lock."""

def split_revisions(
    data: bytes, at: int, header_size: int, longest: int, kind: type[_R], /
) -> tuple[list[_R], int]:
    """The whole revisions of changegroup 02 or 03 that follow each other, and where they end."""
