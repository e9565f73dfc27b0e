"""A repository's push log. Everything here blocks.

A push appends one line of JSON to a file in the store, inside its own transaction. The line is
therefore there exactly if the push landed, whoever recovers from a crash. The SQLite database is
filled from that file, gives each push its id, and can always catch up.
"""

import json
import os
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from typing import Any, TypeAlias

from aiohg_storage import DiskError
from aiohg_storage._errors import disk_errors, printable
from aiohg_storage._history.transaction import Transaction
from aiohg_storage._store import disk, journal
from aiohg_storage._store.store import Store

from .._hooks.push import moved_bookmarks

Entry: TypeAlias = dict[str, Any]

# Both names carry their format's version.
_LINES = b"aiohg-pushes-v1.jsonl"
_DATABASE = b"aiohg-pushlog-v1.sqlite"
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
        "uid": os.urandom(16).hex(),
    }
    transaction.files.append(_LINES, json.dumps(line).encode() + b"\n")


class PushLog:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._path = store.hg_dir + b"/" + _DATABASE

    def exists(self) -> bool:
        return disk.exists(self._store.path(_LINES)) or disk.exists(self._path)

    def catch_up(self) -> None:
        if self.exists():
            with self._open():
                pass

    def entries(self, after: int, limit: int) -> list[Entry]:
        if not self.exists():
            return []
        with self._open() as database:
            rows = database.execute(
                "SELECT * FROM pushes WHERE id > ? ORDER BY id LIMIT ?", (after, limit)
            )
            return [_entry(row, _nodes(database, row["id"])) for row in rows.fetchall()]

    def push_of(self, node: bytes) -> Entry | None:
        """The push that last brought a changeset, without its list of changesets."""
        if not self.exists():
            return None
        with self._open() as database:
            query = (
                "SELECT * FROM pushes WHERE id = (SELECT max(push) FROM changesets WHERE node = ?)"
            )
            row = database.execute(query, (node.hex(),)).fetchone()
            return row and _entry(row, [])

    def last_published(self) -> int:
        with self._open() as database:
            return int(_progress(database, "published", 0))

    def mark_published(self, number: int) -> None:
        with self._open() as database:
            database.execute(
                "INSERT INTO progress VALUES ('published', ?) "
                "ON CONFLICT (name) DO UPDATE SET value = max(value, excluded.value)",
                (number,),
            )

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        """Up to date with every push that has landed."""
        try:
            with (
                disk_errors("read the push log"),
                closing(sqlite3.connect(self._path, timeout=30, isolation_level=None)) as database,
            ):
                database.row_factory = sqlite3.Row
                if not database.execute("PRAGMA user_version").fetchone()[0]:
                    database.executescript(
                        f"BEGIN IMMEDIATE; {_SCHEMA} PRAGMA user_version = 1; COMMIT"
                    )
                while self._unread(database)[1]:
                    database.execute("BEGIN IMMEDIATE")
                    _take(database, *self._unread(database))
                    database.execute("COMMIT")
                yield database
        except (sqlite3.Error, ValueError, KeyError) as error:
            raise DiskError(f"cannot use the push log: {error}") from error

    def _unread(self, database: sqlite3.Connection) -> tuple[int, bytes]:
        """An offset, and whole lines from there that belong to committed transactions."""
        store, path = self._store, self._store.path(_LINES)
        while True:
            before = disk.stamp(path)
            end = before.size if before else 0
            if journal.exists(store):
                end = min(end, journal.read(store).lengths.get(_LINES, end))
            offset, mark = _progress(database, "offset", 0), _progress(database, "mark", b"")
            if disk.read(path, offset - len(mark), len(mark)) != mark:
                offset = 0  # a rollback has cut the file; the uids keep out what we have
            text, size = b"", _READ_SIZE
            while (
                b"\n" not in text and offset + len(text) < end and size < 4 * max(end, _READ_SIZE)
            ):
                text, size = disk.read(path, offset, min(size, end - offset)), size * 2
            if disk.stamp(path) == before:
                return offset, text[: text.rfind(b"\n") + 1]


def _take(database: sqlite3.Connection, offset: int, text: bytes) -> None:
    for line in map(json.loads, text.splitlines()):
        if database.execute("SELECT 1 FROM pushes WHERE uid = ?", (line["uid"],)).fetchone():
            continue
        values = (
            line["uid"],
            line["time"],
            line["user"],
            line["address"],
            json.dumps(line["bookmarks"]),
        )
        number = database.execute(
            "INSERT INTO pushes VALUES (NULL, ?, ?, ?, ?, ?)", values
        ).lastrowid
        rows = ((number, node) for node in line["changesets"])
        database.executemany("INSERT INTO changesets VALUES (?, ?)", rows)
    if text:
        progress = [("offset", offset + len(text)), ("mark", text[-_MARK_SIZE:])]
        database.executemany("INSERT OR REPLACE INTO progress VALUES (?, ?)", progress)


def _progress(database: sqlite3.Connection, name: str, default: Any) -> Any:
    row = database.execute("SELECT value FROM progress WHERE name = ?", (name,)).fetchone()
    return default if row is None else row[0]


def _nodes(database: sqlite3.Connection, push: int) -> list[str]:
    rows = database.execute("SELECT node FROM changesets WHERE push = ? ORDER BY rowid", (push,))
    return [node for (node,) in rows]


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
