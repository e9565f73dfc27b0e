"""A file's flag on a file system that has no symlinks, or no executable bit.

There a symlink is a plain file that holds its target, and what the disk cannot say is taken from
history. The file system is tried out only when disk and history disagree.
"""

import os
import stat
from collections.abc import Callable

from .._history.manifest import EXECUTABLE, SYMLINK
from .._history.view import once
from .._store import disk, optional
from .tree import flag_of


class Flags:
    def __init__(self, hg_dir: bytes) -> None:
        self._hg_dir = hg_dir

    def of(self, mode: int, recorded: bytes) -> bytes:
        found = flag_of(mode)
        if found in (recorded, SYMLINK):
            return found
        if recorded == SYMLINK and not self._has_symlinks:
            return SYMLINK
        if not self._has_executable_bit:
            return EXECUTABLE if recorded == EXECUTABLE else b""
        return found

    @once
    def _has_symlinks(self) -> bool:
        def test(path: bytes) -> bool:
            os.unlink(path)
            return optional.symlink(b"probe", path)

        return self._probe(test)

    @once
    def _has_executable_bit(self) -> bool:
        def test(path: bytes) -> bool:
            flipped = stat.S_IMODE(os.stat(path).st_mode) ^ stat.S_IXUSR
            optional.chmod(path, flipped)
            return flag_of(os.stat(path).st_mode) == flag_of(flipped)

        return self._probe(test)

    def _probe(self, test: Callable[[bytes], bool]) -> bool:
        path = b"%s/probe-%s.tmp" % (self._hg_dir, os.urandom(6).hex().encode())
        try:
            disk.append(path, [])
        except OSError:  # where we may only read, we believe what we see
            return True
        try:
            return test(path)
        finally:
            disk.remove(path)
