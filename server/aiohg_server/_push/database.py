"""Opening the push log's database, and starting it afresh when it is damaged. This blocks."""

import fcntl
import logging
import os
import sqlite3
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import TypeVar
from urllib.parse import quote

from aiohg_storage import DiskError
from aiohg_storage._base import disk_errors, printable
from aiohg_storage._store import disk, lock, optional

T = TypeVar("T")
log = logging.getLogger("aiohg.server")

_SCHEMA = """
CREATE TABLE IF NOT EXISTS pushes (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    uid TEXT NOT NULL UNIQUE,
    time REAL NOT NULL,
    user TEXT,
    address TEXT NOT NULL,
    bookmarks TEXT NOT NULL
);
CREATE TABLE IF NOT EXISTS changesets (push INTEGER NOT NULL REFERENCES pushes, node TEXT NOT NULL);
CREATE INDEX IF NOT EXISTS changesets_by_push ON changesets (push);
CREATE INDEX IF NOT EXISTS changesets_by_node ON changesets (node);
CREATE TABLE IF NOT EXISTS progress (name TEXT PRIMARY KEY, value NOT NULL);
"""
_COMPANIONS = (b"-journal", b"-wal", b"-shm")
_TIMEOUT = 30.0
_TRUSTED_FOR = 600.0  # after which a database is checked through again
_NOT_DAMAGE = {sqlite3.SQLITE_BUSY, sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR}
# A damaged page can also yield a value of any type, or none.
_FAILURES = (sqlite3.Error, ValueError, LookupError, TypeError, OverflowError)

_trusted_until: dict[bytes, float] = {}


class Database:
    def __init__(self, path: bytes, neighbour: bytes) -> None:
        """Locks are tried out on `neighbour`: to close the database itself would drop SQLite's."""
        self.path = path
        self._neighbour = neighbour

    def run(self, work: Callable[[sqlite3.Connection], T], timeout: float = _TIMEOUT) -> T:
        """`work` must cope with an empty database, and may be run again."""
        try:
            with disk_errors("read the push log"):
                if has_locks := self._has_locks():
                    try:
                        return self._attempt(work, timeout, has_locks)
                    except _FAILURES as error:
                        if not self._is_damage(error):
                            raise
                with lock.exclusive(self.path, timeout):
                    try:
                        return self._attempt(work, timeout, has_locks)  # it may be mended by now
                    except _FAILURES as error:
                        if not self._is_damage(error):
                            raise
                        self._set_aside(error)
                    return self._attempt(work, timeout, has_locks)
        except _FAILURES as error:
            raise DiskError(f"cannot use the push log: {error}") from error

    def _attempt(
        self, work: Callable[[sqlite3.Connection], T], timeout: float, has_locks: bool
    ) -> T:
        address = f"file://{quote(os.path.abspath(self.path))}?nolock={not has_locks:d}"
        with closing(sqlite3.connect(address, timeout, isolation_level=None, uri=True)) as database:
            database.row_factory = sqlite3.Row
            if not database.execute("PRAGMA user_version").fetchone()[0]:
                database.executescript(
                    f"BEGIN IMMEDIATE; {_SCHEMA} PRAGMA user_version = 1; COMMIT"
                )
            return work(database)

    def check_if_due(self, database: sqlite3.Connection) -> None:
        """For the damage that gives a wrong answer rather than an error."""
        if time.monotonic() >= _trusted_until.get(self.path, 0):
            if (verdict := database.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(verdict)
            _trusted_until[self.path] = time.monotonic() + _TRUSTED_FOR

    def _has_locks(self) -> bool:
        with ExitStack() as stack, suppress(FileNotFoundError, BlockingIOError):
            file = stack.enter_context(open(self._neighbour, "rb"))
            return optional.flock(file.fileno(), fcntl.LOCK_SH | fcntl.LOCK_NB)
        return True

    def _is_damage(self, error: Exception) -> bool:
        if getattr(error, "sqlite_errorcode", 0) & 0xFF not in _NOT_DAMAGE:
            return True
        return any(os.path.isdir(self.path + ending) for ending in (b"", *_COMPANIONS))

    def _set_aside(self, error: Exception) -> None:
        """It is kept, since it alone knows of pushes that were rolled back."""
        for ending in _COMPANIONS:
            disk.clear(self.path + ending)
        if os.path.lexists(self.path):
            disk.clear(self.path + b".damaged")
            os.rename(self.path, self.path + b".damaged")
        log.warning(
            "%s is damaged, and is rebuilt: %s", printable(self.path), printable(str(error))
        )
