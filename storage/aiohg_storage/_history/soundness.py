"""Rebuilding and hashing revisions in batches, behind the back of whoever goes through them.

A batch holds deltas and the few texts that they start from, so that batches are small and
independent. With the kernel they are checked on every core, without the interpreter lock.
"""

from array import array
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from .._base import parallel
from .._base.node import NULL_NODE, Rev
from .._kernel import IS_COMPILED, compiled
from .._revlog import delta
from .._revlog.checking import Budget, unpacked
from .._revlog.hashing import HashChecker
from .._revlog.index import ENTRY, Entry
from .._revlog.reader import Revlog
from .._revlog.writer import Delta
from . import manifest

if TYPE_CHECKING:
    from concurrent.futures import Future

# The base, the delta, the two parents and the node. The base is a text, or the number of an
# earlier item in the batch, or None if the delta is itself the whole text.
Item: TypeAlias = tuple[int | bytes | None, bytes, bytes, bytes, bytes]

WRONG_HASH = "does not match its hash"
_BATCH_TEXT = 48 << 20  # to be hashed
_BATCH_ITEMS = 64  # are let in past that, since each batch must be handed texts to start from
_BATCH_HELD = 48 << 20  # at once, while it is checked
_BATCH_DATA = 1 << 20
_COST_OF_AN_ITEM = 300  # in memory, beside its data
_HUGE = 32 << 20  # a batch that holds this much is checked before anything more is read
_MAX_WAITING = 6 << 20  # of deltas and texts, beyond one batch for each core


def first_unsound(batch: Sequence[Item], manifests: bool) -> tuple[int, str] | None:
    """An item's number, and what is wrong with it."""
    last_use = {item[0]: number for number, item in enumerate(batch) if type(item[0]) is int}
    texts: dict[int, bytes] = {}
    hashes, found = HashChecker[tuple[int, str]](), None
    for number, (base, data, p1, p2, node) in enumerate(batch):
        if isinstance(base, int):
            base = texts.pop(base) if last_use[base] == number else texts[base]
        try:
            hunks = [] if base is None else delta.parse(data, len(base))
            text = data if base is None else delta.apply_hunks(base, data, hunks)
            if found := hashes.add(text, p1, p2, node, (number, WRONG_HASH)):
                break
            if manifests and base is None:
                manifest.check_lines(text, 0, len(text))
            elif manifests and base is not None:
                manifest.check_delta(base, text, hunks)
        except (delta.DeltaError, manifest.ManifestError) as error:
            found = number, str(error)
            break
        if number in last_use:
            texts[number] = text
    return hashes.finish() or found


class Unsound(Exception):
    def __init__(self, label: object, node: bytes, cause: str) -> None:
        self.label, self.node, self.cause = label, node, cause


class _Batch(NamedTuple):
    items: tuple[Item, ...]
    labels: list[object]
    manifests: bool
    weight: int


class Checker:
    """Each method raises `Unsound` for the first bad revision, once that has come to light."""

    def __init__(self) -> None:
        self.places: dict[int, int] = {}  # where revisions of the revlog in hand are in the batch
        self._label: object = None
        self._manifests = False
        self._items: list[Item] = []
        self._labels: list[object] = []
        self._ends: dict[int, int] = {}  # sizes of texts that a next delta can edit in place
        self._text_size = self._data_size = self._base_size = self._held_size = 0
        self._started: deque[tuple[_Batch, Future[int | None]]] = deque()
        self._waiting = 0

    def begin(self, label: object, manifests: bool = False) -> None:
        """Another revlog."""
        if manifests != self._manifests:
            self._start()
        self._label, self._manifests = label, manifests
        self.places.clear()

    def add(self, item: Item, size: int, rev: int | None) -> None:
        """`size` is that of its text. With a `rev`, later items can name it as their base."""
        base, number = item[0], len(self._items)
        if rev is not None:
            self.places[rev] = number
        self._items.append(item)
        self._labels.append(self._label)
        self._text_size += size
        self._data_size += len(item[1]) + _COST_OF_AN_ITEM
        if type(base) is bytes:
            self._base_size += len(base)
        if number < _BATCH_ITEMS:
            self._note_held(base, number, size)
        is_full = self._text_size >= _BATCH_TEXT and number >= _BATCH_ITEMS
        if is_full or self._data_size >= _BATCH_DATA or self._held_size >= _BATCH_HELD:
            self._start()

    def _note_held(self, base: int | bytes | None, number: int, size: int) -> None:
        held = self._ends.pop(base, 0) if isinstance(base, int) else 0
        self._held_size += max(size - held, 0)
        if base is not None:
            self._ends[number] = max(size, held)

    def add_deltas(
        self, revlog: Revlog, deltas: Iterable[Delta], added: list[tuple[Rev, int]]
    ) -> None:
        """The last revisions of this revlog, with what its `add_deltas` returned."""
        places, rev = self.places, len(revlog) - len(added)
        for (base, size), (node, p1, p2, _, _, _, change) in zip(added, deltas, strict=False):
            place = places.get(base)
            start = revlog.text(base) if place is None else place
            self.add((start, change, p1, p2, node), size, rev)
            rev += 1

    def add_stored(
        self, revlog: Revlog, count: int, budget: Budget | None
    ) -> Iterator[tuple[Rev, Entry, Rev | None, bytes]]:
        """All of a plain revlog. Yields each revision with its base, if any, and its chunk."""
        places, general = self.places, revlog.layout.generaldelta
        nodes, sizes = [NULL_NODE] * (count + 1), array("i", [0]) * (count + 1)  # null is the last
        rows = ENTRY.iter_unpack(bytes(revlog.index.raw))
        for rev, chunk in enumerate(unpacked(revlog, count, budget)):
            _, _, sizes[rev], stored_base, _, p1, p2, nodes[rev] = row = next(rows)
            base: Rev | None = None
            start: int | bytes | None = None
            size = len(chunk)
            if stored_base != rev:
                base = stored_base if general else rev - 1
                size = compiled.patched_size(chunk, sizes[base])
                if (start := places.get(base)) is None:
                    start = revlog.text(base)
            if size != sizes[rev]:
                raise Unsound(self._label, nodes[rev], "has the wrong size")
            self.add((start, chunk, nodes[p1], nodes[p2], nodes[rev]), size, rev)
            yield rev, tuple.__new__(Entry, row), base, chunk

    def finish(self) -> None:
        batch = self._take()
        last = _check(batch) if IS_COMPILED and batch.items else None  # while the others end
        while self._started:
            self._wait_for_one()
        if last is not None or not IS_COMPILED:
            _explain(batch, last)

    def abandon(self) -> None:
        self._take()
        while self._started:
            self._started.pop()[1].cancel()

    def _take(self) -> _Batch:
        weight = self._data_size + self._base_size
        batch = _Batch(tuple(self._items), self._labels, self._manifests, weight)
        self._items, self._labels = [], []
        self._text_size = self._data_size = self._base_size = self._held_size = 0
        self._ends.clear()
        self.places.clear()
        return batch

    def _start(self) -> None:
        is_small = not self._started and max(self._text_size, self._data_size) < _BATCH_DATA
        is_huge = self._data_size + self._base_size > _HUGE
        if is_small or is_huge or not IS_COMPILED:
            self.finish()
            return
        batch = self._take()
        self._started.append((batch, parallel.pool("check", parallel.CORES).submit(_check, batch)))
        self._waiting += batch.weight
        while self._started and (
            self._started[0][1].done()
            or (self._waiting > _MAX_WAITING and len(self._started) > parallel.CORES)
            or self._waiting > 2 * _HUGE
        ):
            self._wait_for_one()

    def _wait_for_one(self) -> None:
        batch, future = self._started.popleft()
        self._waiting -= batch.weight
        if (number := future.result()) is not None:
            self.abandon()
            _explain(batch, number)


def _check(batch: _Batch) -> int | None:
    return compiled.first_unsound(batch.items, batch.manifests)


def _explain(batch: _Batch, suspect: int | None) -> None:
    """The kernel's word is enough to refuse, should the two ever disagree."""
    found = first_unsound(batch.items, batch.manifests)
    if found := found or (None if suspect is None else (suspect, "is malformed")):
        raise Unsound(batch.labels[found[0]], batch.items[found[0]][-1], found[1])
