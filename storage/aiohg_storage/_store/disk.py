"""Every operation that changes a file, in one place.

Nothing here is durable until `sync` is called on the file and, for a new or renamed name, on its
directory. Only `os` functions are used, so that tests can fail each one in turn.
"""

import errno
import os
import stat
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from .._base import parallel
from .._kernel import IS_COMPILED, compiled
from . import optional

_COPY_BLOCK = 1 << 20
_SYNC_THREADS = 16  # concurrent syncs share the file system's commits
_SERIAL_SYNCS = 3


class Stamp(NamedTuple):
    """Differs whenever a file is changed or replaced."""

    inode: int
    size: int
    modified: int
    changed: int


def stamp(path: bytes | str, follows: bool = True) -> Stamp | None:
    try:
        info = os.stat(path) if follows else os.lstat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    return Stamp(info.st_ino, info.st_size, info.st_mtime_ns, info.st_ctime_ns)


def glance(path: bytes | str, follows: bool = True) -> Stamp | None:
    """`stamp`, for the dozen that an event loop takes for each request.

    The kernel keeps the interpreter lock, which a busy thread would otherwise take every time.
    """
    if not IS_COMPILED:
        return stamp(path, follows)
    found = compiled.glance(os.fsencode(path), follows)
    return found and Stamp(*found)


def exists(path: bytes) -> bool:
    """Unlike `os.path.exists`, this does not take a failing disk for a missing file."""
    with _unless_too_long():
        return stamp(path) is not None
    return False


@contextmanager
def _unless_too_long() -> Iterator[None]:
    """A store without fncache can be asked for such a name, and must be able to undo that."""
    try:
        yield
    except OSError as error:
        if error.errno != errno.ENAMETOOLONG:
            raise


def read(path: bytes, offset: int = 0, size: int = -1) -> bytes:
    """Up to `size` bytes. A missing file is empty."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except (FileNotFoundError, NotADirectoryError):
        return b""
    try:
        if not 0 <= size <= _COPY_BLOCK:  # a damaged index must not size an allocation
            left = max(os.fstat(descriptor).st_size - offset, 0)
            size = left if size < 0 else min(size, left)
        data = os.pread(descriptor, size, offset)
        while len(data) < size and (
            more := os.pread(descriptor, size - len(data), offset + len(data))
        ):
            data += more
        return data
    finally:
        os.close(descriptor)


def blocks(path: bytes) -> Iterator[bytes]:
    with open(path, "rb") as file:
        while block := file.read(_COPY_BLOCK):
            yield block


def append(
    path: bytes, pieces: Iterable[bytes], mode: int | None = None, exclusive: bool = False
) -> None:
    """Append, creating the file if need be. Pass `mode` only for a new file."""
    flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | (os.O_EXCL if exclusive else 0)
    descriptor = os.open(path, flags, (mode or 0o666) & 0o666)
    try:
        if mode is not None:
            optional.chmod(descriptor, mode & 0o666)
        for piece in pieces:
            view = memoryview(piece)
            while view:
                view = view[os.write(descriptor, view) :]
    finally:
        os.close(descriptor)


def create(path: bytes, pieces: Iterable[bytes], mode: int | None) -> None:
    """Write a new file. An old one is unlinked, never overwritten: it may be a hard link."""
    remove(path)
    append(path, pieces, mode)


def replace(path: bytes, content: bytes) -> None:
    """For a file outside any transaction: even a power cut leaves the old content or the new."""
    scratch = path + b".aiohg-tmp"
    create(scratch, [content], None)
    sync([scratch])
    os.rename(scratch, path)


def copy(source: bytes, target: bytes) -> None:
    create(target, blocks(source), stat.S_IMODE(os.stat(source).st_mode))
    sync([target])


def link_or_copy(source: bytes, target: bytes) -> None:
    remove(target)
    if not optional.link(source, target):
        copy(source, target)


def unshare(path: bytes, scratch: bytes) -> None:
    """Give a hard-linked file its own storage, so that changing it leaves other clones alone."""
    copy(path, scratch)
    os.rename(scratch, path)


def remove(path: bytes) -> None:
    with suppress(FileNotFoundError, NotADirectoryError), _unless_too_long():
        os.unlink(path)


def remove_folder(path: bytes) -> None:
    """If one stands in the place of a file of ours that can be made again."""
    if os.path.isdir(path) and not os.path.islink(path):
        import shutil

        shutil.rmtree(path, ignore_errors=True)


def clear(path: bytes) -> None:
    """Remove whatever has the name of a file of ours that can be made again."""
    remove_folder(path)
    remove(path)


def own_folder(path: bytes, mode: int = 0o777) -> None:
    """Make a folder of ours that can be made again, even if a file has taken its name."""
    try:
        os.makedirs(path, mode, exist_ok=True)
    except FileExistsError:
        remove(path)
        os.makedirs(path, mode, exist_ok=True)


def make_directories(path: bytes, mode: int | None) -> list[bytes]:
    """Create a directory and its parents. Returns those that were missing, outermost first."""
    if os.path.isdir(path):
        return []
    made = make_directories(os.path.dirname(path), mode)
    try:
        os.mkdir(path)
    except FileExistsError:
        if not os.path.isdir(path):
            raise
        return made  # by a neighbour that needs the same parent
    if mode is not None:
        optional.chmod(path, mode)
    return [*made, path]


def sync(paths: Collection[bytes]) -> None:
    """Make these files and directories durable, in any order."""
    if len(paths) <= _SERIAL_SYNCS:
        _sync_each(paths)
        return
    ordered = list(paths)
    count = min(_SYNC_THREADS, len(ordered))
    pool = parallel.pool("sync", 4 * _SYNC_THREADS)
    futures = [pool.submit(_sync_each, ordered[start::count]) for start in range(count)]
    for error in [future.exception() for future in futures]:  # all must end before an abort begins
        if error is not None:
            raise error


def _sync_each(paths: Iterable[bytes]) -> None:
    for path in paths:
        optional.sync(path)
