"""Files in folders that did not exist, of which a first push may bring a hundred thousand.

Nothing need be asked of the disk about such a file. The kernel writes batches of them while the
caller goes on, and where it is as safe, one `syncfs` stands for all their syncs.
"""

import os
import re
from typing import TYPE_CHECKING, TypeAlias

from .._base import parallel
from .._kernel import IS_COMPILED, compiled
from . import disk

if TYPE_CHECKING:
    from concurrent.futures import Future

Batch: TypeAlias = tuple[tuple[bytes, bytes], ...]  # paths and contents

_SURELY_SHORT = 200  # the file system may refuse a longer name, and must be asked
_WORTH_A_THREAD = 32
_WORTH_SYNCING_WHOLE = 2000  # since that also waits for whatever others have written
_LINUX_THAT_REPORTS_ERRORS = [5, 8]  # from `syncfs`


def create_each(files: Batch, mode: int) -> None:
    for path, content in files:
        disk.append(path, [content], mode, exclusive=True)


def _can_sync_whole(path: bytes) -> bool:
    version = [int(number) for number in re.findall(r"\d+", os.uname().release)[:2]]
    return IS_COMPILED and version >= _LINUX_THAT_REPORTS_ERRORS and compiled.can_sync_whole(path)


class NewFiles:
    """For one transaction, whose lock keeps others from writing below `top`."""

    def __init__(self, top: bytes, mode: int) -> None:
        self.made_folders: list[bytes] = []  # outermost first
        self._top, self._mode = top, mode
        self._devices: dict[bytes, int | None] = {}  # of folders as first seen; None if missing
        self._present: set[bytes] = set()
        self._unsynced: set[bytes] = set()
        self._count = 0
        self._writing: tuple[Batch, Future[int]] | None = None
        self._whole: int | None = None  # a descriptor, older than every write that it answers for

    def is_in_new_folder(self, path: bytes) -> bool:
        """Whether its folder was missing when first asked about, from the device of `top`."""
        is_short = len(path) - len(self._top) <= _SURELY_SHORT
        return is_short and self._device(path.rpartition(b"/")[0]) is None

    def _device(self, folder: bytes) -> int | None:
        devices = self._devices
        if folder in devices:
            return devices[folder]
        if len(folder) <= len(self._top):
            found: int | None = os.stat(folder).st_dev
        elif (found := self._device(folder.rpartition(b"/")[0])) is not None:
            try:
                found = os.stat(folder).st_dev
            except (FileNotFoundError, NotADirectoryError):
                found = None if found == self._device(self._top) else found
        devices[folder] = found
        return found

    def create(self, files: Batch) -> None:
        """Until `wait` returns, these files must be left alone."""
        self.wait()
        self._count += len(files)
        is_many = self._count >= _WORTH_SYNCING_WHOLE
        if is_many and self._whole is None and _can_sync_whole(self._top):
            self._whole = os.open(self._top, os.O_RDONLY)
        folders = dict.fromkeys(path.rpartition(b"/")[0] for path, _ in files)
        before = len(self.made_folders)
        for folder in folders:
            if folder not in self._present:
                self.made_folders += disk.make_directories(folder, self._mode)
                self._present.add(folder)
        if self._whole is None:
            parents = map(os.path.dirname, self.made_folders[before:])
            self._unsynced.update(folders, parents, (path for path, _ in files))
        if IS_COMPILED and len(files) >= _WORTH_A_THREAD:
            pool = parallel.pool("write", 4 * parallel.CORES)
            self._writing = files, pool.submit(compiled.create_files, files, self._mode)
        else:
            create_each(files, self._mode)

    def wait(self) -> None:
        if self._writing is not None:
            files, future = self._writing
            create_each(files[future.result() :], self._mode)  # which says what went wrong
            self._writing = None

    def sync(self) -> None:
        self.wait()
        if self._whole is not None:
            compiled.sync_whole(self._whole)
            self.close()
        disk.sync(self._unsynced)
        self._unsynced = set()

    def close(self) -> None:
        """Nothing is written after this returns."""
        if self._writing is not None:
            self._writing[1].exception()
            self._writing = None
        if self._whole is not None:
            descriptor, self._whole = self._whole, None
            os.close(descriptor)
