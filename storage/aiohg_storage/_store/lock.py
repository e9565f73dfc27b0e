"""hg's two write locks, each paired with one that the kernel releases.

hg's lock is a symlink to `HOST/PID-NAMESPACE:PID`. Only a process in the same namespace can tell
that its holder has died, so a crash in a container would leave it for ever. We therefore take
`flock` on a side file first, and write our pid with a leading zero, which hg reads as the same
number. Whoever holds the `flock` and finds such a symlink knows that its maker is dead.
"""

import fcntl
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from .._errors import AbandonedError, LockError, printable, quoted
from . import disk
from .store import Store

DEFAULT_TIMEOUT = 60.0
_KERNEL_LOCK_SUFFIX = b".aiohg-v1"  # always empty; the name carries the version of the scheme
_MAX_PAUSE = 0.05


def _host() -> bytes:
    host = os.fsencode(os.uname().nodename)
    with suppress(OSError):
        host += b"/%x" % os.stat("/proc/self/ns/pid").st_ino
    return host


@contextmanager
def write_locks(
    store: Store, timeout: float, abandoned: threading.Event | None = None
) -> Iterator[None]:
    """Hold `wlock`, which guards bookmarks and the working copy, and then the store's lock."""
    deadline = time.monotonic() + timeout
    mode = store.creation_mode()

    def wait_until(acquired: Callable[[], bool]) -> None:
        pause = 0.001
        while not acquired():
            if abandoned is not None and abandoned.is_set():
                raise AbandonedError("stopped waiting for the lock")
            if time.monotonic() >= deadline:
                raise busy(store)
            time.sleep(pause)
            pause = min(pause * 1.5, _MAX_PAUSE)

    with ExitStack() as held:
        for path in _paths(store):
            wait_until(partial(_try_flock, path + _KERNEL_LOCK_SUFFIX, mode, held))
            wait_until(partial(_try_symlink, path))
            held.callback(_release, path)
        yield


def busy(store: Store) -> LockError:
    """The error for giving up, which names whoever is in the way."""
    holders = [holder for holder in map(_holder, _paths(store)) if holder]
    holder = _describe(holders[-1] if holders else b"")  # we may hold the first ourselves
    return LockError(f"the repository is locked by {holder}; gave up waiting")


def may_be_left_behind(store: Store) -> bool:
    """Whether a lock exists that taking the locks might break."""
    return any(_is_dead(_holder(path)) for path in _paths(store))


def _paths(store: Store) -> list[bytes]:
    """A share with its source's bookmarks needs that one's `wlock` as well as its own."""
    folders = dict.fromkeys((store.working_dir, store.hg_dir))
    return [*(folder + b"/wlock" for folder in folders), store.directory + b"/lock"]


def _release(path: bytes) -> None:
    with suppress(OSError):  # the work is done, and the next writer breaks a leftover
        os.unlink(path)


def _try_flock(path: bytes, mode: int, held: ExitStack) -> bool:
    """The holder removes the file before it lets go, so a lock on a nameless file is no lock."""
    with ExitStack() as attempt:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, mode & 0o666)
        attempt.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not os.path.samestat(os.fstat(descriptor), os.stat(path)):
                return False
        except (BlockingIOError, FileNotFoundError):
            return False
        attempt.callback(_release, path)
        with suppress(PermissionError):  # a leftover of another user's
            os.fchmod(descriptor, mode & 0o666)
        held.enter_context(attempt.pop_all())
        return True


def _try_symlink(path: bytes, may_break: bool = True) -> bool:
    """Take hg's lock. The caller holds the kernel lock that goes with it."""
    for _ in range(2):
        try:
            os.symlink(b"%s:0%d" % (_host(), os.getpid()), path)
        except FileExistsError:
            if not _is_dead(_holder(path)):
                return False
            if not may_break:
                disk.remove(path)
            elif _try_symlink(path + b".break", may_break=False):  # as hg does, so we take turns
                try:
                    if _is_dead(_holder(path)):
                        disk.remove(path)
                finally:
                    disk.remove(path + b".break")
        else:
            return True
    return False


def _holder(path: bytes) -> bytes:
    try:
        return os.readlink(path)
    except FileNotFoundError:
        return b""
    except OSError:  # hg falls back to a plain file where it cannot make a symlink
        return disk.read(path, 0, 300)


def _is_dead(holder: bytes) -> bool:
    host, _, pid = holder.rpartition(b":")
    if not pid.isdigit():
        return False
    if pid.startswith(b"0"):
        return True
    if host != _host():
        return False
    try:
        os.kill(int(pid), 0)
    except (ProcessLookupError, OverflowError):
        return True
    except PermissionError:
        pass
    return False


def _describe(holder: bytes) -> str:
    host, _, pid = holder.rpartition(b":")
    if not pid.isdigit():
        return quoted(holder) if holder else "another aiohg process"
    return f"process {int(pid)} on {printable(host)}"
