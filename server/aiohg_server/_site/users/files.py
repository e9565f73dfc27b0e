"""Changing a file of users, whole or not at all, and one editor at a time."""

import fcntl
import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from aiohg_storage._base import disk_errors
from aiohg_storage._store import disk, lock, optional


@contextmanager
def editing(path: Path) -> Iterator[Path]:
    """Yields the file's real path."""
    path = path.resolve()
    with disk_errors(f"write {path.name}"), ExitStack() as held:
        held.callback(os.close, folder := os.open(path.parent, os.O_RDONLY))
        if not optional.flock(folder, fcntl.LOCK_EX):
            held.enter_context(lock.exclusive(os.fsencode(path)))
        yield path


def replace(path: Path, content: bytes, mode: int | None = None) -> None:
    """Without a `mode`, it keeps the one that it has."""
    old = path.stat() if path.exists() else None
    scratch = os.fsencode(path) + b".tmp"
    disk.create(scratch, [content], mode or (stat.S_IMODE(old.st_mode) if old else 0o600))
    if old is not None:  # so that the server can still read it after root's edit
        optional.chown(scratch, old.st_uid, old.st_gid)
    disk.sync([scratch])
    os.rename(scratch, path)
    disk.sync([os.fsencode(path.parent)])
