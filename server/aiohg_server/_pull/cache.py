"""Choosing what to serve from the cache, and having it built.

An entry holds changesets and nothing else: phases and bookmarks are added to each reply afresh.
It is used only if the request's own view has its heads, so what is secret or stripped is never
reached. Censorship is the one change that keeps the nodes, and is looked for separately.
"""

import asyncio
import logging
import os
import threading
import time
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from aiohg_client._base import run_to_end, settle
from aiohg_storage import Node
from aiohg_storage._exchange import SPLICEABLE, Checksum, Outgoing, sender
from aiohg_storage._history import View, censorship, graph

from .._base.errors import BusyError
from .._base.settings import Settings
from .._base.threads import HeavyQueue, Turnstile
from .builder import build
from .entry import Description, Entry, Progress, Status
from .folder import CacheFolder, Shelf
from .order import TAIL_PART, Order

K = TypeVar("K")
V = TypeVar("V")
log = logging.getLogger("aiohg.server")

_MAX_TAIL = 2 << 20  # it travels uncompressed, and each reader holds it
_RENEW_AT = 0.01  # the tail's share of the reply
_KEPT_PER_FAMILY = 8
_REMEMBERED = 1024
_REMEMBERED_TAILS = 16
_WORTH_SENDING = 1 << 20
_LONGEST_WATCH = 0.25
_REST_AFTER_FAILURE = 60.0
_TRUSTED_FOR = 600.0  # after which an entry is read through again before it is used


@dataclass
class Choice:
    entry: Entry
    outcome: str  # hit, tail or miss
    more: bytes = b""  # a part with the changesets that the entry lacks


def default_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "aiohg")


def at_most(blocks: Iterator[bytes], limit: int) -> bytes | None:
    gathered = bytearray()
    for block in blocks:
        gathered += block
        if len(gathered) > limit:
            return None
    return bytes(gathered)


def _remember(memory: dict[K, V], key: K, value: V, limit: int) -> None:
    memory[key] = value
    for old in list(memory)[:-limit] if len(memory) > limit else ():
        memory.pop(old, None)


class BundleCache:
    """Methods block, and run in threads, unless they are coroutines."""

    def __init__(self, settings: Settings, queue: HeavyQueue) -> None:
        self._folder = CacheFolder(settings.cache_dir or default_folder(), settings.cache_size)
        self._queue = queue
        self._pool = queue.pool
        self._builds: dict[str, asyncio.Task[None]] = {}
        self._watches: dict[str, asyncio.Task[Progress]] = {}
        self._waking = Turnstile()
        self._renewing = threading.Event()  # whether builds that nobody waits for go on
        self._renewing.set()
        self._uncensored: dict[str, tuple[int | None, int]] = {}  # by entry: quiet mark and time
        self._tails: dict[tuple[str, str], bytes | None] = {}
        self._tail_lock = threading.Lock()
        self._trusted: dict[str, tuple[float, int | None]] = {}  # until when, and as written when
        self._check_lock = threading.Lock()
        self._oversized: dict[str, None] = {}
        self._resting_until = 0.0
        self._loop: asyncio.AbstractEventLoop | None = None

    def start(self) -> None:
        self._loop = asyncio.get_running_loop()

    async def close(self, timeout: float | None) -> None:
        """Finish what other workers' clients are still reading."""
        self._renewing.clear()
        if builds := list(self._builds.values()):
            await asyncio.wait(builds, timeout=timeout)
        for task in builds:
            task.cancel()
            await settle(task)
        for watch in list(self._watches.values()):
            await settle(watch)

    async def wait(self, entry: Entry) -> Progress:
        """Until an unfinished entry has ended, or is likely to have grown enough to send.

        Its readers share one watch, as each system call here makes the builder change threads.
        They go on one in each turn of the loop, so that small requests are answered in between.
        """
        name = entry.description.id
        if (watch := self._watches.get(name)) is None:
            own = Entry(os.dup(entry.descriptor), entry.description, entry.start)
            watch = self._watches[name] = asyncio.create_task(self._watch(own))
        progress = await asyncio.shield(watch)
        await self._waking.wait()
        return progress

    async def _watch(self, entry: Entry) -> Progress:
        try:
            enough = entry.progress().size + _WORTH_SENDING
            deadline = time.monotonic() + _LONGEST_WATCH
            while True:
                progress = entry.progress()
                if progress.status or progress.size >= enough or time.monotonic() >= deadline:
                    return progress
                if task := self._builds.get(entry.description.id):
                    await asyncio.wait([task], timeout=0.05)
                else:
                    await asyncio.sleep(0.02)
        finally:
            del self._watches[entry.description.id]
            entry.close()

    def usable_for(self, order: Order) -> bool:
        if not self._folder.max_size or time.monotonic() < self._resting_until:
            return False
        too_large = self._shelf(order.outgoing.view).path + order.family in self._oversized
        return order.compression in SPLICEABLE and not too_large

    def _shelf(self, view: View) -> Shelf:
        return self._folder.shelf(os.fsdecode(view.state.store.root))

    def find(self, order: Order, resuming: str = "") -> Choice | None:
        """An entry for the order, or most of it. `resuming` is the id of one to prefer."""
        view, shelf = order.outgoing.view, self._shelf(order.outgoing.view)
        with self._tolerating_failure():
            exact = self.open(view, order.key)
            if exact is not None and resuming in ("", exact.description.id):
                return Choice(exact, "hit")
            if order.is_clone and order.may_split:
                entry = next(self.earlier_clones(order, resuming), None)
                if entry is not None and (more := self._tail(order, entry)) is not None:
                    shelf.use(entry)
                    if exact is None:
                        self._renew_if_behind(order, entry)
                    return Choice(entry, "tail" if more else "hit", more)
            return Choice(exact, "hit") if exact else None
        return None

    def finished_clone(self, order: Order) -> Entry | None:
        """The complete entry that holds the most of a clone."""
        with self._tolerating_failure():
            for entry in self.earlier_clones(order):
                if entry.progress().status is Status.COMPLETE:
                    self._shelf(order.outgoing.view).use(entry)  # a CDN may seldom ask for it
                    self._renew_if_behind(order, entry)
                    return entry
        return None

    def _renew_if_behind(self, order: Order, entry: Entry) -> None:
        status, size, *_ = entry.progress()
        more = self._tail(order, entry)
        if status and (more is None or len(more) > size * _RENEW_AT):
            self.have_built(order, in_background=True)

    def open(self, view: View, key: str) -> Entry | None:
        entry = self._open_unused(view, key)
        if entry is None or not self._is_intact(view, entry):
            return None
        self._shelf(view).use(entry)
        return entry

    def _is_intact(self, view: View, entry: Entry) -> bool:
        """A damaged entry is discarded, or it would fail every clone for as long as it is used."""

        def is_trusted() -> bool:
            until, written = self._trusted.get(entry.description.id, (0, None))
            return time.monotonic() < until and entry.written_at() in (None, written)

        if is_trusted() or entry.progress().status is not Status.COMPLETE:
            return True
        with self._check_lock:  # so that requests that arrive together read it once
            if is_trusted():
                return True
            if entry.is_intact():
                self._trust(entry)
                return True
        log.warning("a damaged bundle is dropped from the cache: %s", entry.key)
        self._shelf(view).discard(entry.key)
        return False

    def _trust(self, entry: Entry) -> None:
        until = time.monotonic() + _TRUSTED_FOR
        _remember(self._trusted, entry.description.id, (until, entry.written_at()), _REMEMBERED)

    def _open_unused(self, view: View, key: str) -> Entry | None:
        shelf = self._shelf(view)
        entry = shelf.open(key)
        if entry is None or any(
            view.find(Node.from_hex(h)) is None for h in entry.description.heads
        ):
            return None
        if not self._is_uncensored(view, entry.description):
            shelf.discard(key)
            return None
        entry.key = key
        return entry

    def earlier_clones(self, order: Order, preferred: str = "") -> Iterator[Entry]:
        """Entries that hold the first so many of what is wanted, the largest first.

        Any others would give a clone other numbers than ours, and another tip.
        """
        view = order.outgoing.view
        wanted = graph.Ancestors(view.index, order.outgoing.heads)

        def is_start(entry: Entry) -> bool:
            heads = [view.rev(Node.from_hex(head)) for head in entry.description.heads]
            below = bisect_right(order.outgoing.revs, max(heads, default=-1))
            return below == entry.description.changesets and all(rev in wanted for rev in heads)

        entries = [
            entry
            for key in self._shelf(view).keys(order.family)
            if (entry := self._open_unused(view, key)) and is_start(entry)
        ]

        def merit(entry: Entry) -> tuple[bool, int]:
            return entry.description.id == preferred, entry.description.changesets

        return filter(partial(self._is_intact, view), sorted(entries, key=merit, reverse=True))

    def _tail(self, order: Order, entry: Entry) -> bytes | None:
        view, key = order.outgoing.view, (entry.description.id, order.key + order.version)
        with self._tail_lock:
            if key not in self._tails:
                held = [view.rev(Node.from_hex(head)) for head in entry.description.heads]
                rest = Outgoing(view, order.outgoing.heads, held)
                blocks = sender.changegroup_part(rest, order.version, TAIL_PART)
                made = at_most(blocks, _MAX_TAIL) if rest.revs else b""
                _remember(self._tails, key, made, _REMEMBERED_TAILS)
            return self._tails[key]

    def _is_uncensored(self, view: View, description: Description) -> bool:
        store = view.state.store
        if description.store_identity != censorship.identity(store):
            return False
        known = description.quiet_mark, description.started
        last_mark, since = self._uncensored.get(description.id, known)
        mark, now = censorship.quiet_mark(store), time.time_ns()
        if mark is None or mark != last_mark:
            if censorship.may_have_censored(store, since):
                return False
            _remember(self._uncensored, description.id, (mark, now), _REMEMBERED)
        return True

    def have_built(self, order: Order, in_background: bool = False) -> Choice | None:
        """Start building the entry, or join whoever has just started."""
        view, shelf = order.outgoing.view, self._shelf(order.outgoing.view)
        with self._tolerating_failure():
            if (claimed := shelf.claim(order.key, order.describe())) is None:
                entry = self.open(view, order.key)
                return Choice(entry, "hit") if entry else None
            writer, reader = claimed
            reader.key = order.key
            self._trust(reader)
            shelf.use(reader)
            unwatched = self._renewing if in_background else threading.Event()
            assert self._loop is not None
            self._loop.call_soon_threadsafe(self._launch, order, writer, unwatched)
            return Choice(reader, "miss")
        return None

    def _launch(self, order: Order, entry: Entry, unwatched: threading.Event) -> None:
        task = self._builds[entry.description.id] = asyncio.create_task(
            self._build(order, entry, unwatched)
        )
        task.add_done_callback(lambda _: self._builds.pop(entry.description.id))

    async def _build(self, order: Order, entry: Entry, unwatched: threading.Event) -> None:
        shelf, complete = self._shelf(order.outgoing.view), False
        try:
            with self._tolerating_failure():
                try:
                    async with self._queue.turn():
                        work = partial(build, order, entry, shelf, unwatched)
                        complete = await run_to_end(work, self._pool)
                except BusyError as busy:
                    entry.finish(Status.FAILED, Checksum(), busy.fault, str(busy))
        finally:
            self._pool.submit(self._shelve, order, entry, complete)  # readers need not wait for it

    def _shelve(self, order: Order, entry: Entry, complete: bool) -> None:
        shelf = self._shelf(order.outgoing.view)
        size = os.fstat(entry.descriptor).st_size
        with self._tolerating_failure():
            try:
                if complete and size <= self._folder.max_size:
                    shelf.publish(order.key, entry)
                elif complete and order.is_clone:
                    log.warning("a clone of %d bytes does not fit in cache_size", size)
                    _remember(self._oversized, shelf.path + order.family, None, _REMEMBERED)
            finally:
                shelf.release(order.key, entry)
            if complete:
                shelf.keep_newest(order.family, _KEPT_PER_FAMILY)
                self._folder.note_added(size)

    @contextmanager
    def _tolerating_failure(self) -> Iterator[None]:
        """A cache that is full or unwritable makes serving slower, and no worse."""
        try:
            yield
        except FileNotFoundError:  # it was deleted under us
            pass
        except OSError as error:
            log.warning("the bundle cache is not used for a minute: %s", error)
            self._resting_until = time.monotonic() + _REST_AFTER_FAILURE
