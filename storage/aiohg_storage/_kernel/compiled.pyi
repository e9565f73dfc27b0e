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

def matching_runs(old: list[bytes], new: list[bytes], /) -> list[tuple[int, int, int]] | None:
    """In no order, and before any gap is slid. None if that would take long."""

def first_unsound(
    batch: tuple[tuple[int | bytes | None, bytes, bytes, bytes, bytes], ...], manifests: bool, /
) -> int | None:
    """The number of the first item that fails. It releases the interpreter lock."""

def split_revisions(
    data: bytes, at: int, header_size: int, longest: int, kind: type[_R], /
) -> tuple[list[_R], int]:
    """The whole revisions of changegroup 02 or 03 that follow each other, and where they end."""

def create_files(files: tuple[tuple[bytes, bytes], ...], mode: int, /) -> int:
    """How many it wrote before one failed. It releases the interpreter lock."""

def can_sync_whole(path: bytes, /) -> bool:
    """Whether this is on ext4, XFS or Btrfs, where `syncfs` does all that `fsync` does."""

def sync_whole(descriptor: int, /) -> None:
    """`syncfs`. It releases the interpreter lock."""

def glance(path: bytes, follows: bool, /) -> tuple[int, int, int, int] | None:
    """A file's stamp. It keeps the interpreter lock."""

def paths_written(chunks: bytes, /) -> list[bytes]:
    """The paths in a run of a manifest's texts and deltas."""

def read_files(paths: tuple[bytes, ...], size: int, /) -> list[bytes]:
    """The first files, until they fill `size` or one is not a small inline revlog.

    One that is larger than `size` or unreadable comes empty. It releases the interpreter lock.
    """

def whole_entries(content: bytes, changesets: int, /) -> bytes | None:
    """An inline revlog's entries. None unless it is sound and all its linkrevs are in range."""

def packed_chunks(contents: tuple[bytes, ...], changesets: int, /) -> list[bytes]:
    """The compressed chunks that `frame_files` needs unpacked."""

def frame_files(
    paths: tuple[bytes, ...],
    contents: tuple[bytes, ...],
    unpacked: tuple[bytes | None, ...],
    changeset_nodes: bytes,
    has_flags: bool,
    /,
) -> list[bytes | None]:
    """Each inline revlog as a group of changegroup 02 or 03. None unless copying is enough."""
