"""A repository's push log. Everything here blocks.

A push appends one line of JSON to a file in the store, inside its own transaction. The line is
therefore there exactly if the push landed, whoever recovers from a crash. The SQLite database is
filled from that file, and can always catch up or be built again. A line names its push's id;
one that does not gets the next.
"""

import json
import logging
import os
import re
import sqlite3
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple, TypeAlias, TypeVar

from aiohg_storage import AiohgError, DiskError
from aiohg_storage._base import Rev, printable
from aiohg_storage._history import Transaction, View
from aiohg_storage._store import Store, disk, journal

from .changes import moved_bookmarks
from .database import Database

Entry: TypeAlias = dict[str, Any]
T = TypeVar("T")
log = logging.getLogger("aiohg.server")

# Both names carry their format's version.
_LINES = b"aiohg-pushes-v1.jsonl"
_DATABASE = b"aiohg-pushlog-v1.sqlite"
_LAST_ID = re.compile(rb'"id": (\d{1,15}), "uid": "\w+"}\n\Z')
_PUSH_WAITS = 2.0  # for the database, without which it lands all the same
_READ_SIZE = 4 << 20
_MARK_SIZE = 48  # a line ends with its uid


def record(transaction: Transaction, user: str | None, address: str) -> None:
    after = transaction.state
    moved = moved_bookmarks(transaction.base, after)
    line = {
        "time": round(time.time(), 3),
        "user": user and printable(user),
        "address": printable(address),
        "changesets": [after.changelog.index.node(rev).hex() for rev in transaction.added],
        "bookmarks": {name: node and node.hex() for name, node in moved.items()},
        "id": _next_id(transaction),
        "uid": os.urandom(16).hex(),
    }
    transaction.files.append(_LINES, json.dumps(line).encode() + b"\n")


def _next_id(transaction: Transaction) -> int | None:
    """Only the database remembers the id of a push that was rolled back."""
    size = transaction.files.size(_LINES)
    found = _LAST_ID.search(transaction.files.read(_LINES, max(size - 2 * _MARK_SIZE, 0)))
    known = int(found[1]) if found else None if size else 0
    with suppress(AiohgError):
        return max(known or 0, PushLog(transaction.store).last_id(catch_up=known is None)) + 1
    return None if known is None else known + 1


def index_stamp(repository: str) -> object:
    """A sign of pushes that have been indexed, for which no repository need be opened."""
    return disk.stamp(os.fsencode(repository) + b"/.hg/" + _DATABASE)


def push_of(view: View, rev: Rev) -> Entry | None:
    try:
        return PushLog(view.state.store).push_of(view.node(rev))
    except DiskError:  # on a read-only disk, say, which is no reason to withhold the rest of a page
        return None


class Wanted(NamedTuple):
    """None is no bound."""

    after: int | None = None
    until: int | None = None
    since: float | None = None
    before: float | None = None
    user: str | None = None


class PushLog:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._path = store.hg_dir + b"/" + _DATABASE
        self._database = Database(self._path, store.hg_dir + b"/requires")

    def exists(self) -> bool:
        return disk.exists(self._store.path(_LINES)) or disk.exists(self._path)

    def stamp(self) -> object:
        """It differs once another push has landed, and at some other times."""
        try:
            return disk.stamp(self._store.path(_LINES)), journal.exists(self._store)
        except (AiohgError, OSError):  # which reading will report
            return None

    def catch_up(self) -> None:
        if self.exists():
            self._use(self._database.check_if_due)

    def last_id(self, catch_up: bool) -> int:
        if catch_up:
            return self._use(_last_id)
        return self._database.run(_last_id, _PUSH_WAITS) if disk.exists(self._path) else 0

    def last_before(self, moment: float) -> int:
        """The id after which come all pushes from that time on."""

        def read(database: sqlite3.Connection) -> int:
            last, query = _last_id(database), "SELECT min(id) FROM pushes WHERE time >= ?"
            first = database.execute(query, (moment,)).fetchone()[0]
            return last if first is None else int(first) - 1

        return self._use(read) if self.exists() else 0

    def entries(self, after: int, limit: int) -> list[Entry]:
        def read(database: sqlite3.Connection) -> list[Entry]:
            self._database.check_if_due(database)
            query = "SELECT * FROM pushes WHERE id > ? ORDER BY id LIMIT ?"
            rows = database.execute(query, (min(after, 2**63 - 1), limit)).fetchall()
            return [_entry(row, _nodes(database, row["id"])) for row in rows]

        return self._use(read) if self.exists() else []

    def search(self, wanted: Wanted, limit: int) -> tuple[list[Entry], int]:
        """The newest that match and brought changesets, in order, and the last id of all."""
        tests = ("id > ?", "id <= ?", "time > ?", "time < ?", "user = ?")
        given = {
            test: value for test, value in zip(tests, wanted, strict=True) if value is not None
        }
        where = " AND ".join([*given, "EXISTS (SELECT 1 FROM changesets WHERE push = id)"])

        def read(database: sqlite3.Connection) -> tuple[list[Entry], int]:
            query = f"SELECT * FROM pushes WHERE {where} ORDER BY id DESC LIMIT ?"
            values = [printable(v) if isinstance(v, str) else v for v in given.values()]
            rows = database.execute(query, (*values, limit)).fetchall()
            found = [_entry(row, _nodes(database, row["id"])) for row in reversed(rows)]
            return found, _last_id(database)

        return self._use(read) if self.exists() else ([], 0)

    def push_of(self, node: bytes) -> Entry | None:
        """The push that last brought a changeset, without its list of changesets."""

        def read(database: sqlite3.Connection) -> Entry | None:
            query = (
                "SELECT * FROM pushes WHERE id = (SELECT max(push) FROM changesets WHERE node = ?)"
            )
            row = database.execute(query, (node.hex(),)).fetchone()
            return _entry(row, []) if row else None

        return self._use(read) if self.exists() else None

    def last_published(self) -> int:
        def read(database: sqlite3.Connection) -> int:
            number: int = _progress(database, "published", 0)
            if not 0 <= number <= _last_id(database):
                raise ValueError("it has published a push that it does not hold")
            return number

        return self._use(read)

    def mark_published(self, number: int) -> None:
        def write(database: sqlite3.Connection) -> None:
            database.execute(
                "INSERT INTO progress VALUES ('published', ?) "
                "ON CONFLICT (name) DO UPDATE SET value = max(value, excluded.value)",
                (min(number, _last_id(database)),),
            )

        self._use(write)

    def _use(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Run it on a database that is up to date with every push that has landed."""

        def caught_up(database: sqlite3.Connection) -> T:
            while self._unread(database)[1]:
                database.execute("BEGIN IMMEDIATE")
                _take(database, *self._unread(database))
                database.execute("COMMIT")
            return work(database)

        return self._database.run(caught_up)

    def _unread(self, database: sqlite3.Connection) -> tuple[int, bytes]:
        """An offset, and whole lines from there that belong to committed transactions."""
        store, path = self._store, self._store.path(_LINES)
        while True:
            before = disk.stamp(path)
            end = before.size if before else 0
            if journal.exists(store):
                end = min(end, journal.read(store).lengths.get(_LINES, end))
            offset, mark = _progress(database, "offset", 0), _progress(database, "mark", b"")
            if offset < len(mark) or disk.read(path, offset - len(mark), len(mark)) != mark:
                offset = 0  # a rollback has cut the file; the uids keep out what we have
            text, size = b"", _READ_SIZE
            while (
                b"\n" not in text and offset + len(text) < end and size < 4 * max(end, _READ_SIZE)
            ):
                text, size = disk.read(path, offset, min(size, end - offset)), size * 2
            if disk.stamp(path) == before:
                return offset, text[: text.rfind(b"\n") + 1]


def _take(database: sqlite3.Connection, offset: int, text: bytes) -> None:
    for line in text.splitlines():
        try:
            wanted, values, nodes = _parse(line)
        except (ValueError, KeyError, TypeError, OverflowError):
            log.warning("a damaged line of the push log is left out")
            continue
        if database.execute("SELECT 1 FROM pushes WHERE uid = ?", values[:1]).fetchone():
            continue
        number = max(wanted, _last_id(database) + 1)
        database.execute("INSERT INTO pushes VALUES (?, ?, ?, ?, ?, ?)", (number, *values))
        rows = ((number, node) for node in nodes)
        database.executemany("INSERT INTO changesets VALUES (?, ?)", rows)
    if text:
        progress = [("offset", offset + len(text)), ("mark", text[-_MARK_SIZE:])]
        database.executemany("INSERT OR REPLACE INTO progress VALUES (?, ?)", progress)


def _parse(text: bytes) -> tuple[int, tuple[object, ...], list[str]]:
    line = json.loads(text)
    values = (
        str(line["uid"]),
        float(line["time"]),
        line["user"] and str(line["user"]),
        str(line["address"]),
        json.dumps(line["bookmarks"]),
    )
    return int(line.get("id") or 0), values, [_checked(node) for node in line["changesets"]]


def _checked(node: str) -> str:
    if len(bytes.fromhex(node)) != 20:
        raise ValueError("it holds an impossible node")
    return node


def _last_id(database: sqlite3.Connection) -> int:
    return int(database.execute("SELECT max(id) FROM pushes").fetchone()[0] or 0)


def _progress(database: sqlite3.Connection, name: str, default: Any) -> Any:
    row = database.execute("SELECT value FROM progress WHERE name = ?", (name,)).fetchone()
    return default if row is None else row[0]


def _nodes(database: sqlite3.Connection, push: int) -> list[str]:
    rows = database.execute("SELECT node FROM changesets WHERE push = ? ORDER BY rowid", (push,))
    return [_checked(node) for (node,) in rows]


def _entry(row: sqlite3.Row, changesets: Sequence[str]) -> Entry:
    """The pusher's address stays in the database, for the operator."""
    return {
        "id": row["id"],
        "uid": row["uid"],
        "time": datetime.fromtimestamp(row["time"], UTC).isoformat(timespec="milliseconds"),
        "user": row["user"],
        "changesets": changesets,
        "bookmarks": json.loads(row["bookmarks"]),
    }
