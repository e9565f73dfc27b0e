"""zstd on thousands of small chunks at once, on another core, ahead of the loop that needs them.

One C call covers a whole batch, so the helper thread does not fight for the interpreter lock.
This is only a short cut: a chunk that it leaves as None is for the caller to do the plain way.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, compress, islice, repeat
from operator import methodcaller
from typing import Any, TypeAlias, TypeVar

import zstandard

from .._base import parallel
from .chunk import MIN_COMPRESSED, contexts

T = TypeVar("T")

_BATCH_SIZE = 1 << 18
_BATCH_ITEMS = 4096
_BATCHES_AHEAD = 2
_MAX_CHUNK = 1 << 20
_MAX_UNPACKED_BATCH = 4 << 20
_AVAILABLE = "multi_compress_to_buffer" in zstandard.backend_features  # not in its cffi build

_Finish: TypeAlias = Callable[[], list[bytes | None]]
_Start: TypeAlias = Callable[[Sequence[tuple[Any, list[bytes]]], bool], _Finish]
_Results: TypeAlias = Iterator[tuple[T, list[bytes | None]]]


def decompress_ahead(
    items: Iterable[tuple[T, list[bytes]]], are_batches: bool = False
) -> _Results[T]:
    """For each item, its stored chunks decompressed. Items are gathered unless they are batches."""
    return _each(items, _start_decompressing, 1 if are_batches else _BATCH_ITEMS)


def compress_ahead(items: Iterable[tuple[T, list[bytes]]]) -> _Results[T]:
    """For each item, zstd frames of its texts."""
    return _each(items, _start_compressing, _BATCH_ITEMS)


def _each(items: Iterable[tuple[T, list[bytes]]], start: _Start, most: int) -> _Results[T]:
    for batch, finish in _ahead(items, start, most):
        results = iter(finish())
        while batch:
            count = len(batch[0][1])
            yield batch.popleft()[0], list(islice(results, count))


def _ahead(
    items: Iterable[tuple[T, list[bytes]]], start: _Start, most: int
) -> Iterator[tuple[deque[tuple[T, list[bytes]]], _Finish]]:
    started: deque[tuple[deque[tuple[T, list[bytes]]], _Finish]] = deque()
    batch: deque[tuple[T, list[bytes]]] = deque()
    size, alone = 0, True
    for item in items:
        batch.append(item)
        size += sum(map(len, item[1]))
        if size >= _BATCH_SIZE or len(batch) >= most:
            del item
            started.append((batch, start(batch, False)))
            # Looking past a huge item would mean holding two of them.
            while len(started) > (_BATCHES_AHEAD if size < 4 * _MAX_CHUNK else 0):
                yield started.popleft()
            batch, size, alone = deque(), 0, False
    started.append((batch, start(batch, alone)))
    yield from started


def _start_compressing(batch: Sequence[tuple[Any, list[bytes]]], alone: bool) -> _Finish:
    texts = list(chain.from_iterable(some for _, some in batch))
    chosen = [not alone and MIN_COMPRESSED <= len(text) <= _MAX_CHUNK for text in texts]
    frames = _in_helper(_compress, list(compress(texts, chosen)))
    return lambda: _spread(frames(), chosen)


def _start_decompressing(batch: Sequence[tuple[Any, list[bytes]]], alone: bool) -> _Finish:
    chunks = list(chain.from_iterable(stored for _, stored in batch))
    zstd = map(bytes.startswith, chunks, repeat(b"("))
    places = [] if alone else list(compress(range(len(chunks)), zstd))
    try:
        sizes = list(map(zstandard.frame_content_size, map(chunks.__getitem__, places)))
    except zstandard.ZstdError:
        sizes = []
    chosen = _that_fit(places, sizes)
    wait = _in_helper(_decompress, list(map(chunks.__getitem__, chosen)))

    def finish() -> list[bytes | None]:
        texts: list[bytes | None] = list(wait())
        if len(texts) == len(chunks):
            return texts
        # A chunk that is empty or starts with NUL is stored as it is.
        results = [chunk if chunk < b"\1" else None for chunk in chunks]
        for place, text in zip(chosen, texts, strict=False):
            results[place] = text
        return results

    return finish


def _that_fit(places: list[int], sizes: list[int]) -> list[int]:
    """Those whose size is known, as far as there is room."""
    if sizes and min(sizes) > 0 and sum(sizes) <= _MAX_UNPACKED_BATCH:
        return places
    chosen, room = [], _MAX_UNPACKED_BATCH
    for place, size in zip(places, sizes, strict=False):
        if 0 < size <= room:
            chosen.append(place)
            room -= size
    return chosen


def _spread(results: Iterator[bytes], chosen: list[bool]) -> list[bytes | None]:
    return [next(results, None) if yes else None for yes in chosen]


def _in_helper(
    work: Callable[[list[bytes]], Iterable[Any]], inputs: list[bytes]
) -> Callable[[], Iterator[bytes]]:
    if not (inputs and _AVAILABLE):
        return lambda: iter(())
    future = parallel.submit(work, inputs)
    return lambda: map(methodcaller("tobytes"), future.result())


def _compress(texts: list[Any]) -> Any:
    return contexts.compressor.multi_compress_to_buffer(texts)


def _decompress(frames: list[Any]) -> Any:
    try:
        return contexts.decompressor.multi_decompress_to_buffer(frames)
    except (zstandard.ZstdError, ValueError):  # the plain way will say which is damaged
        return ()
