"""hg's two write locks, each paired with one that the kernel releases.

hg's lock is a symlink to `HOST/PID-NAMESPACE:PID`, or where there are no symlinks a file with that
text. Only a process in the same namespace can tell that its holder has died, so a crash in a
container would leave it for ever. We therefore take `flock` on a side file first, and write our pid
with a leading zero, which hg reads as the same number. Whoever holds the `flock` and finds such a
lock knows that its maker is dead. Where there is no `flock`, we write no zero and do as hg does.
"""

import fcntl
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from .._base.errors import AbandonedError, LockError, quoted
from . import disk, holder, optional
from .store import Store

DEFAULT_TIMEOUT = 60.0
_KERNEL_LOCK_SUFFIX = b".aiohg-v1"  # always empty; the name carries the version of the scheme
_MAX_PAUSE = 0.05
_BLANK_FOR = 10.0  # a lock file that names nobody for so long was left between two system calls
_blank_since: dict[bytes, tuple[disk.Stamp, float]] = {}


@contextmanager
def write_locks(
    store: Store, timeout: float, abandoned: threading.Event | None = None
) -> Iterator[None]:
    """Hold `wlock`, which guards bookmarks and the working copy, and then the store's lock."""
    with _holding(_paths(store), store.creation_mode(), timeout, partial(busy, store), abandoned):
        yield


@contextmanager
def exclusive(file: bytes, timeout: float = DEFAULT_TIMEOUT) -> Iterator[None]:
    """Take turns at a file of our own, through a lock beside it."""
    path = file + b".lock"

    def error() -> LockError:
        who = holder.describe(_holder(path))
        return LockError(f"{quoted(os.path.basename(path))} is held by {who}; gave up waiting")

    with _holding([path], os.stat(os.path.dirname(path)).st_mode, timeout, error):
        yield


@contextmanager
def _holding(
    paths: list[bytes],
    mode: int,
    timeout: float,
    error: Callable[[], LockError],
    abandoned: threading.Event | None = None,
) -> Iterator[None]:
    deadline = time.monotonic() + timeout

    def wait_until(acquired: Callable[[], bool]) -> None:
        pause = 0.001
        while not acquired():
            if abandoned is not None and abandoned.is_set():
                raise AbandonedError("stopped waiting for the lock")
            if time.monotonic() >= deadline:
                raise error()
            time.sleep(pause)
            pause = min(pause * 1.5, _MAX_PAUSE)

    with ExitStack() as held:
        for path in paths:
            lock = _Lock(path, mode & 0o666)
            wait_until(partial(lock.try_kernel_lock, held))
            wait_until(partial(lock.try_hg_lock, path))
            held.callback(_release, path)
        yield


def busy(store: Store) -> LockError:
    """The error for giving up, which names whoever is in the way."""
    holders = [name for name in map(_holder, _paths(store)) if name]
    who = holder.describe(holders[-1] if holders else b"")  # we may hold the first ourselves
    return LockError(f"the repository is locked by {who}; gave up waiting")


def may_be_left_behind(store: Store) -> bool:
    """Whether a lock exists that taking the locks might break."""
    held = (path for path in _paths(store) if disk.glance(path, follows=False))
    return any(_is_left_behind(path, kernel_locked=True) for path in held)


def _paths(store: Store) -> list[bytes]:
    """A share with its source's bookmarks needs that one's `wlock` as well as its own."""
    folders = dict.fromkeys((store.working_dir, store.hg_dir))
    return [*(folder + b"/wlock" for folder in folders), store.directory + b"/lock"]


def _release(path: bytes) -> None:
    with suppress(OSError):  # the work is done, and the next writer breaks a leftover
        os.unlink(path)


class _Lock:
    def __init__(self, path: bytes, mode: int) -> None:
        self._side_file = path + _KERNEL_LOCK_SUFFIX
        self._mode = mode
        self._kernel_locked = False

    def try_kernel_lock(self, held: ExitStack) -> bool:
        """The holder removes the file before it lets go, so a lock on a nameless file is none."""
        path = self._side_file
        with ExitStack() as attempt:
            try:
                descriptor = os.open(path, os.O_RDWR | os.O_CREAT, self._mode)
            except IsADirectoryError:
                disk.remove_folder(path)
                descriptor = os.open(path, os.O_RDWR | os.O_CREAT, self._mode)
            attempt.callback(os.close, descriptor)
            try:
                if not optional.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB):
                    _release(path)
                    return True
                if not os.path.samestat(os.fstat(descriptor), os.stat(path)):
                    return False
            except (BlockingIOError, FileNotFoundError):
                return False
            attempt.callback(_release, path)
            optional.chmod(descriptor, self._mode)
            held.enter_context(attempt.pop_all())
            self._kernel_locked = True
            return True

    def try_hg_lock(self, path: bytes, may_break: bool = True) -> bool:
        for _ in range(2):
            try:
                self._make(path)
            except FileExistsError:
                if not _is_left_behind(path, self._kernel_locked):
                    return False
                if not may_break:
                    disk.remove(path)
                elif self.try_hg_lock(path + b".break", may_break=False):  # in turn with hg
                    try:
                        if _is_left_behind(path, self._kernel_locked):
                            disk.remove(path)
                    finally:
                        disk.remove(path + b".break")
            else:
                return True
        return False

    def _make(self, path: bytes) -> None:
        name = holder.this_process(self._kernel_locked)
        try:
            if optional.symlink(name, path):
                return
        except FileExistsError:
            raise
        except OSError:  # hg takes any refusal for a lack; a real fault shows in the next step
            pass
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        try:
            with open(descriptor, "wb") as file:
                file.write(name)
        except BaseException:
            _release(path)
            raise


def _holder(path: bytes) -> bytes:
    try:
        return os.readlink(path)
    except FileNotFoundError:
        return b""
    except OSError:  # it is a plain file, which a power cut may have filled with zeros
        return disk.read(path, 0, 300).strip(b"\0")


def _is_left_behind(path: bytes, kernel_locked: bool) -> bool:
    if name := _holder(path):
        return holder.is_dead(name, kernel_locked)
    if (stamp := disk.stamp(path)) is None:
        return False
    if _blank_since.get(path, (None,))[0] != stamp:
        _blank_since[path] = stamp, time.monotonic()
    # A share's clock may be wrong, so the file's age alone is not enough.
    is_old = time.time() - stamp.modified / 1e9 > _BLANK_FOR
    return time.monotonic() - _blank_since[path][1] > (1 if is_old else _BLANK_FOR)
