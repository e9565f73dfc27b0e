"""The kernel's short cut for a clone: small revlogs are read and framed whole, many at a time.

Whatever it declines goes the plain way, which gives the same bytes and words the errors.
"""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeAlias

from .._history.view import View
from .._kernel import IS_COMPILED, compiled
from .._revlog.bulk import decompress_ahead
from .._revlog.chunk import ChunkError, decompress
from .outgoing import Outgoing

_BATCH_FILES = 256
_BATCH_SIZE = 1 << 18  # and the largest file: a revlog stops being inline at half of this
_MAX_UNPACKED = 8 << 20

_Batch: TypeAlias = tuple[tuple[bytes, ...], tuple[bytes, ...], list[bytes]]


def read_ahead(view: View, names: Iterable[bytes]) -> Iterator[list[bytes]]:
    """The content of each file, in batches. It is empty where the caller must read it itself."""
    store, names = view.state.store, iter(names)
    if not IS_COMPILED or view.state.files is not store:
        yield from ([b""] for _ in names)
        return
    paths: tuple[bytes, ...] = ()
    while paths := (*paths, *map(store.path, islice(names, _BATCH_FILES - len(paths)))):
        contents = compiled.read_files(paths, _BATCH_SIZE)
        paths = paths[len(contents) :]
        yield contents


def framed(
    outgoing: Outgoing, paths: list[bytes], version: str, changesets: Iterable[bytes]
) -> Iterator[tuple[bytes, bytes | None]]:
    """Each path, and its part of the changegroup unless that is left to the caller."""
    if not (IS_COMPILED and outgoing.is_whole_store) or version == "01":
        yield from ((path, None) for path in paths)
        return
    links = b"".join(changesets)
    batches = decompress_ahead(_batches(outgoing.view, paths), are_batches=True)
    for (some, contents, chunks), done in batches:
        groups = compiled.frame_files(some, contents, _unpack(chunks, done), links, version == "03")
        yield from zip(some, groups, strict=True)


def _batches(view: View, paths: list[bytes]) -> Iterator[tuple[_Batch, list[bytes]]]:
    left = iter(paths)
    for contents in map(tuple, read_ahead(view, map(view.state.store.filelog_name, paths))):
        chunks = compiled.packed_chunks(contents, view.count)
        yield (tuple(islice(left, len(contents))), contents, chunks), chunks


def _unpack(chunks: list[bytes], done: list[bytes | None]) -> tuple[bytes | None, ...]:
    """Decompress what is not `done`, short of damage or of too much to hold at once."""
    room = _MAX_UNPACKED
    for number, chunk in enumerate(chunks if None in done else ()):
        if done[number] is None and room > 0:
            try:
                done[number] = unpacked = decompress(chunk, room)
            except ChunkError:
                break
            room -= len(unpacked)
    return tuple(done)
