"""The files of a working directory.

No symlink is ever followed, on the way to a file or at its end, and no nested repository is
entered. So nothing in history can reach outside the directory, or into any `.hg`.
"""

import errno
import os
import stat
from collections.abc import Callable, Iterator
from contextlib import suppress

from .._base.errors import RefusedError, quoted
from .._history import manifest
from .._history.manifest import EXECUTABLE, SYMLINK
from .._store import disk, optional


def flag_of(mode: int) -> bytes:
    return SYMLINK if stat.S_ISLNK(mode) else EXECUTABLE if mode & stat.S_IXUSR else b""


def _is_file(mode: int) -> bool:
    return stat.S_ISREG(mode) or stat.S_ISLNK(mode)


def _replace(
    scratch: bytes, target: bytes, content: bytes, flag: bytes, kept: os.stat_result | None
) -> os.stat_result:
    disk.remove(scratch)
    try:
        if flag != SYMLINK or not optional.symlink(content, scratch):
            mode = 0o777 if flag == EXECUTABLE else 0o666
            with open(os.open(scratch, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                if kept is not None:
                    mode = stat.S_IMODE(kept.st_mode)
                    if flag != flag_of(kept.st_mode):
                        mode = mode | (mode & 0o444) >> 2 if flag else mode & ~0o111
                    optional.chmod(file.fileno(), mode)
                file.write(content)
            if kept is not None:
                disk.sync([scratch])
        info = os.lstat(scratch)
        os.rename(scratch, target)
    except BaseException:
        disk.remove(scratch)
        raise
    return info


class Tree:
    def __init__(self, root: bytes) -> None:
        self._root = root + b"/"
        self._folders: set[bytes] = set()  # known to be real, and ours

    def _lstat(self, path: bytes) -> os.stat_result | None:
        try:
            return os.lstat(self._root + path)
        except (FileNotFoundError, NotADirectoryError):
            return None

    def _first_gap(self, path: bytes) -> bytes | None:
        """The outermost of a path's folders that is missing, or is not a plain folder of ours."""
        if not manifest.is_safe_path(path):
            raise RefusedError(f"{quoted(path)} is an unsafe path for a tracked file")
        for folder in manifest.folders_of(path):
            if folder not in self._folders:
                info = self._lstat(folder)
                if not (info and stat.S_ISDIR(info.st_mode)) or self._lstat(folder + b"/.hg"):
                    return folder
                self._folders.add(folder)
        return None

    def stat(self, path: bytes) -> os.stat_result | None:
        """None unless there is a file or symlink there."""
        info = None if self._first_gap(path) else self._lstat(path)
        return info if info and _is_file(info.st_mode) else None

    def read(self, path: bytes) -> bytes:
        full = self._root + path
        return os.readlink(full) if os.path.islink(full) else disk.read(full)

    def obstacles(self, path: bytes) -> Iterator[bytes]:
        """What would have to go for a file to be written there, apart from a file of that name."""
        if (gap := self._first_gap(path)) is not None:
            yield from [gap] if self._lstat(gap) else []
        elif (info := self._lstat(path)) and stat.S_ISDIR(info.st_mode):
            for name in os.listdir(self._root + path):
                inner = path + b"/" + name
                found = self._lstat(inner)
                is_folder = found and stat.S_ISDIR(found.st_mode) and manifest.is_safe_path(inner)
                yield from self.obstacles(inner) if is_folder else [inner]
        elif info and not _is_file(info.st_mode):
            yield path

    def write(
        self, path: bytes, content: bytes, flag: bytes, precious: bool = False
    ) -> os.stat_result:
        """In one step: half a file would pass for the user's own change after an interruption.

        A `precious` file holds uncommitted work, so it is synced, and keeps its permissions.
        """
        if flag == SYMLINK and (not content or b"\0" in content):
            raise RefusedError(f"the symlink {quoted(path)} has an impossible target")
        while (gap := self._first_gap(path)) is not None:
            os.mkdir(self._root + gap)  # which fails on whatever is in the way
        full = self._root + path
        if (old := self._lstat(path)) and stat.S_ISDIR(old.st_mode):
            for folder, _, _ in os.walk(full, topdown=False):
                os.rmdir(folder)
            self._folders.clear()
        kept = old if precious else None
        try:
            return _replace(self._root + b".hg/checkout.tmp", full, content, flag, kept)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
        beside = b"%s/.aiohg-%s.tmp" % (os.path.dirname(full), os.urandom(8).hex().encode())
        return _replace(beside, full, content, flag, kept)

    def remove(self, path: bytes) -> None:
        """Also the folders that this leaves empty."""
        if self.stat(path) is not None:
            os.unlink(self._root + path)
            with suppress(OSError):
                for folder in reversed(list(manifest.folders_of(path))):
                    os.rmdir(self._root + folder)
                    self._folders.discard(folder)

    def walk(self, skip: Callable[[bytes], bool]) -> Iterator[tuple[bytes, os.DirEntry[bytes]]]:
        """Every file and symlink, but for the folders to skip."""
        waiting = [b""]
        while waiting:
            prefix = waiting.pop()
            try:
                entries = list(os.scandir(self._root + prefix))
            except (FileNotFoundError, PermissionError):
                continue
            if prefix and any(entry.name == b".hg" for entry in entries):
                continue
            for entry in entries:
                path = prefix + entry.name
                if entry.is_dir(follow_symlinks=False):
                    if path != b".hg" and not skip(path):
                        waiting.append(path + b"/")
                elif entry.is_symlink() or entry.is_file():
                    yield path, entry
