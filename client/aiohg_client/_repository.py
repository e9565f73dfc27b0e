"""A local repository for asyncio. Each method runs its blocking namesake in a thread."""

import asyncio
import os
import time
from collections.abc import AsyncGenerator, Callable, Coroutine, Generator, Iterator
from functools import wraps
from pathlib import Path
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar

from aiohg_storage import Conflict, Merge, Repository, Snapshot
from aiohg_storage._store import lock

from ._base.threads import run_to_end

B = TypeVar("B")
T = TypeVar("T")
P = ParamSpec("P")

_BATCH_SECONDS = 0.01
_BATCH_ITEMS = 256
_BATCH_BYTES = 1 << 20


class _Face(Generic[B]):
    def __init__(self, blocking: B) -> None:
        self.blocking = blocking


def _reads(
    method: Callable[Concatenate[B, P], T],
) -> Callable[Concatenate[_Face[B], P], Coroutine[Any, Any, T]]:
    @wraps(method)
    async def call(self: _Face[B], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await asyncio.to_thread(method, self.blocking, *args, **kwargs)

    return call


def _writes(
    method: Callable[Concatenate[B, P], T],
) -> Callable[Concatenate[_Face[B], P], Coroutine[Any, Any, T]]:
    """Cancelling waits for the write to end, so that nothing changes behind the caller's back."""

    @wraps(method)
    async def call(self: _Face[B], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await run_to_end(lambda _: method(self.blocking, *args, **kwargs))

    return call


def _yields(
    method: Callable[Concatenate[B, P], Iterator[T]],
) -> Callable[Concatenate[_Face[B], P], AsyncGenerator[T, None]]:
    @wraps(method)
    async def call(self: _Face[B], /, *args: P.args, **kwargs: P.kwargs) -> AsyncGenerator[T, None]:
        items = method(self.blocking, *args, **kwargs)  # a generator, so nothing has run yet
        try:
            while batch := await run_to_end(lambda _: _some(items)):
                for item in batch:
                    yield item
        finally:
            if isinstance(items, Generator):
                items.close()

    return call


def _some(items: Iterator[T]) -> list[T]:
    batch, size, end = [], 0, time.monotonic() + _BATCH_SECONDS
    for item in items:
        batch.append(item)
        size += len(item) if isinstance(item, bytes) else 0
        if len(batch) >= _BATCH_ITEMS or size >= _BATCH_BYTES or time.monotonic() > end:
            break
    return batch


class AsyncSnapshot(_Face[Snapshot]):
    """A `Snapshot` whose methods are awaited, and whose iterators are asynchronous."""

    def __len__(self) -> int:
        return len(self.blocking)

    annotate = _reads(Snapshot.annotate)
    bookmarks = _reads(Snapshot.bookmarks)
    branchmap = _reads(Snapshot.branchmap)
    changed_files = _reads(Snapshot.changed_files)
    changeset = _reads(Snapshot.changeset)
    diff = _yields(Snapshot.diff)
    file_history = _yields(Snapshot.file_history)
    heads = _reads(Snapshot.heads)
    log = _yields(Snapshot.log)
    lookup = _reads(Snapshot.lookup)
    manifest = _reads(Snapshot.manifest)
    patch = _reads(Snapshot.patch)
    phase = _reads(Snapshot.phase)
    read = _reads(Snapshot.read)
    tags = _reads(Snapshot.tags)


class AsyncMerge(_Face[Merge]):
    """A `Merge` whose `commit` is awaited."""

    def __init__(self, blocking: Merge) -> None:
        super().__init__(blocking)
        self.parents, self.resolve = blocking.parents, blocking.resolve

    @property
    def conflicts(self) -> list[Conflict]:
        return self.blocking.conflicts

    commit = _writes(Merge.commit)


class AsyncRepository(_Face[Repository]):
    """A `Repository` whose methods are awaited. `Remote` takes either.

    Wrap one that is open, or use `open` or `init`. `blocking` is the one inside.
    """

    @classmethod
    async def open(
        cls, path: str | os.PathLike[str], *, lock_timeout: float = lock.DEFAULT_TIMEOUT
    ) -> Self:
        return cls(await asyncio.to_thread(Repository, path, lock_timeout=lock_timeout))

    @classmethod
    async def init(cls, path: str | os.PathLike[str]) -> Self:
        return cls(await run_to_end(lambda _: Repository.init(path)))

    @property
    def path(self) -> Path:
        return self.blocking.path

    async def snapshot(self) -> AsyncSnapshot:
        return AsyncSnapshot(await asyncio.to_thread(self.blocking.snapshot))

    async def merge(self, ours: bytes | str, theirs: bytes | str) -> AsyncMerge:
        return AsyncMerge(await asyncio.to_thread(self.blocking.merge, ours, theirs))

    bundle = _yields(Repository.bundle)
    commit = _writes(Repository.commit)
    delete_bookmark = _writes(Repository.delete_bookmark)
    drop = _writes(Repository.drop)
    graft = _writes(Repository.graft)
    rebase = _writes(Repository.rebase)
    recover = _writes(Repository.recover)
    rollback = _writes(Repository.rollback)
    set_bookmark = _writes(Repository.set_bookmark)
    set_phase = _writes(Repository.set_phase)
    tag = _writes(Repository.tag)
    unbundle = _writes(Repository.unbundle)
    verify = _reads(Repository.verify)


def blocking(repository: Repository | AsyncRepository) -> Repository:
    return repository.blocking if isinstance(repository, AsyncRepository) else repository
