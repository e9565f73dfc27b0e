"""Noticing `hg censor`, which rewrites a file's revlog and leaves the changelog as it was."""

import os
import time
from collections.abc import Iterator

from .._base.errors import AiohgError
from .._revlog import layout
from .._revlog.index import FLAG_CENSORED
from .._store import disk
from .._store.store import Store

_SECOND = 10**9


def _is_recent(changed: int, since: int) -> bool:
    """File times lag the clock by up to a tick, or are cut to whole seconds."""
    return changed >= since - (_SECOND // 50 if changed % _SECOND else 2 * _SECOND)


def quiet_mark(store: Store) -> int | None:
    """A number that changes whenever anyone takes the store's lock. None if it may not yet have."""
    changed = os.stat(store.directory).st_ctime_ns
    return None if _is_recent(changed, time.time_ns()) else changed


def identity(store: Store) -> int:
    """Changes when another copy is put in its place, whose files may be of any age."""
    return os.stat(store.directory).st_ino


def may_have_censored(store: Store, since: int) -> bool:
    """Whether a revlog that holds a censored revision was replaced since then, in nanoseconds."""
    return any(nodes != [] for nodes in censored_since(store, since))


def censored_since(store: Store, since: int) -> Iterator[list[bytes] | None]:
    """The censored nodes of each revlog replaced since then. None for one that cannot be read.

    Replacing a file changes its directory, so most files need no look at all.
    """
    waiting = [store.directory + b"/data", store.directory + b"/dh"]
    while waiting:
        directory = waiting.pop()
        try:
            touched = _is_recent(os.stat(directory).st_ctime_ns, since)
            with os.scandir(directory) as entries:
                for entry in entries:
                    if entry.is_dir():
                        waiting.append(entry.path)
                    elif touched and entry.name.endswith(b".i"):
                        yield _censored(entry.path, since)
        except FileNotFoundError:
            continue


def _censored(path: bytes, since: int) -> list[bytes] | None:
    stamp = disk.stamp(path)
    if stamp is None or not _is_recent(stamp.changed, since):
        return []
    try:
        index = layout.parse(path, disk.read(path)).index
    except AiohgError:
        return None
    revs = range(len(index)) if index.has_flag(FLAG_CENSORED) else ()
    return [entry.node for entry in map(index.entry, revs) if entry.flags & FLAG_CENSORED]
