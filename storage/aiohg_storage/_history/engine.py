"""An open repository, as the rest of aiohg uses it. `Repository` is its public face."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from .._base.errors import AbandonedError, AiohgError, LockError, disk_errors
from .._store import disk, journal, lock
from .._store.store import MANIFEST, Store
from .loader import StateLoader
from .transaction import Transaction, WriterCache
from .view import State


class Engine:
    """Safe to share between threads. It keeps no file open."""

    def __init__(self, root: str | os.PathLike[str], server_hgrc: list[str] | None = None) -> None:
        self.root = os.path.abspath(root)
        self._server_hgrc = server_hgrc
        self._open()

    def _open(self) -> None:
        with disk_errors("open the repository"):
            store = Store(os.fsencode(self.root), self._server_hgrc)
        self._loader, self._writer_cache = StateLoader(store), WriterCache(store)

    def _format_changed(self) -> bool:
        """The repository was upgraded, or deleted and perhaps made again."""
        store = self._loader.store
        return list(map(disk.glance, store.format_files)) != store.format_stamps

    @property
    def store(self) -> Store:
        if self._format_changed():
            self._open()
        return self._loader.store

    def current_state(self) -> State | None:
        """The state if nothing has changed. A few `stat` calls, so it suits an event loop."""
        try:
            return None if self._format_changed() else self._loader.current()
        except OSError:
            return None

    def fingerprint(self) -> object:
        return [
            stamp and stamp.inode for stamp in self.store.format_stamps
        ], self._loader.fingerprint()

    def state(self) -> State:
        """The last committed state."""
        with disk_errors("read the repository"):
            if self._format_changed():
                self._open()
            return self._loader.load()

    @contextmanager
    def locked(
        self, timeout: float = lock.DEFAULT_TIMEOUT, abandoned: threading.Event | None = None
    ) -> Iterator[bool]:
        """Hold the write locks. Yields whether an interrupted transaction had to be undone."""
        with disk_errors("write to the repository"):
            store = self.store
            with lock.write_locks(store, timeout, abandoned):
                yield journal.recover(store)

    def may_need_recovery(self) -> bool:
        """Whether there are traces of a writer, which may be alive. A few `stat` calls."""
        store = self._loader.store
        return bool(disk.glance(store.path(journal.JOURNAL))) or lock.may_be_left_behind(store)

    def recover_if_abandoned(self) -> bool:
        """Clean up after a dead writer, without waiting for a live one."""
        with suppress(LockError):
            if self.may_need_recovery():
                with self.locked(timeout=0) as recovered:
                    return recovered
        return False

    @contextmanager
    def transaction(
        self, description: str, timeout: float = lock.DEFAULT_TIMEOUT
    ) -> Iterator[Transaction]:
        """Commit, durably, if the block ends normally. Otherwise leave everything as it was."""
        with self.locked(timeout), self.transaction_in_lock(description) as transaction:
            yield transaction

    @contextmanager
    def transaction_in_lock(
        self, description: str, abandoned: threading.Event | None = None
    ) -> Iterator[Transaction]:
        base, loader = self.state(), self._loader
        manifests_before = disk.stamp(base.store.path(MANIFEST))
        transaction = Transaction(base, self._writer_cache, description)
        try:
            yield transaction
            if abandoned is not None and abandoned.is_set():
                raise AbandonedError("the transaction was abandoned")
            transaction.commit()
        except BaseException:
            # If undoing fails too, the journal stays: readers honour it, and the next writer
            # finishes the job. The first error is the one to report.
            with suppress(OSError, AiohgError):
                transaction.files.abort()
            raise
        finally:
            transaction.close()
        if transaction.files.committed:
            with suppress(OSError, AiohgError):  # the commit stands, and the next read will retry
                written = transaction.changelog.layout, transaction.manifests.layout
                loader.advance(base, *written, manifests_before)


class _Handle(Protocol):
    _engine: Engine


def engine_of(repository: _Handle) -> Engine:
    """What is behind a public `Repository`, for the client and the server."""
    return repository._engine  # noqa: SLF001
