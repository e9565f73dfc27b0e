"""What a file system may lack, as an SMB share or a FAT disk does.

Each function says whether the operation was done. False means that this file system does not
offer it. A real failure, such as a full or broken disk, is raised.
"""

import errno
import fcntl
import os
import stat
from collections.abc import Callable

_LACKING = {errno.EPERM, errno.EACCES, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP}


def _attempt(operation: Callable[[], object], *also_lacking: int) -> bool:
    try:
        operation()
    except OSError as error:
        if error.errno in _LACKING or error.errno in also_lacking:
            return False
        raise
    return True


def symlink(target: bytes, path: bytes) -> bool:
    """The shared folders of virtual machines refuse with the last two codes."""
    return _attempt(lambda: os.symlink(target, path), errno.EROFS, errno.EPROTO)


def link(source: bytes | str, target: bytes | str) -> bool:
    return _attempt(lambda: os.link(source, target), errno.EXDEV, errno.EMLINK)


def flock(descriptor: int, operation: int) -> bool:
    """Raises `BlockingIOError` if it may not wait. NFS refuses with the last two codes."""
    return _attempt(lambda: fcntl.flock(descriptor, operation), errno.ENOLCK, errno.EBADF)


def chmod(file: bytes | int, mode: int) -> bool:
    return _attempt(
        lambda: os.fchmod(file, mode) if isinstance(file, int) else os.chmod(file, mode)
    )


def chown(path: bytes, user: int, group: int) -> bool:
    return _attempt(lambda: os.chown(path, user, group))


def set_time(file: bytes | int, nanoseconds: int) -> bool:
    return _attempt(lambda: os.utime(file, ns=(nanoseconds, nanoseconds)))


def sync(path: bytes) -> None:
    """Only a directory may go unsynced: a file that cannot be synced fails the write."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        lacking = error.errno in _LACKING or error.errno in (errno.EBADF, errno.EISDIR)
        if not (lacking and stat.S_ISDIR(os.stat(path).st_mode)):
            raise
