"""A machine that fails: it watches the `os` functions, and models what a power cut leaves."""

import errno
import os
import shutil
import stat
from contextlib import contextmanager, suppress
from functools import cache
from types import SimpleNamespace
from unittest import mock

from aiohg_storage._store import disk, new_files

NEED_ROOM = {"create", "write", "link", "symlink", "mkdir", "rename", "fsync", "syncfs"}
CHANGES = NEED_ROOM | {"unlink", "rmdir", "truncate", "utime", "chmod", "fchmod"}
READS = {"open", "pread", "stat", "fstat", "readlink", "listdir"}
NOT_IN_OS = {"create", "syncfs"}
KILLED = 99
_write = os.write


@contextmanager
def watched(before):
    """Call `before(name, arguments)` ahead of each file operation. No sync reaches the disk."""
    busy = False

    def wrap(name, real):
        def call(*arguments, **options):
            nonlocal busy
            if not busy:
                busy = True
                try:
                    creates = name == "open" and arguments[1] & os.O_CREAT
                    before("create" if creates else name, arguments)
                finally:
                    busy = False
            return None if name in ("fsync", "syncfs") else real(*arguments, **options)

        return call

    wrapped = {name: wrap(name, getattr(os, name)) for name in (CHANGES | READS) - NOT_IN_OS}
    kernel = SimpleNamespace(create_files=_create_files, sync_whole=wrap("syncfs", None))
    helpers = SimpleNamespace(CORES=2, pool=lambda *_: SimpleNamespace(submit=_as_late_as_can_be))
    with (
        mock.patch.multiple(os, **wrapped),
        mock.patch.object(disk, "_SERIAL_SYNCS", 10**6),
        mock.patch.multiple(new_files, compiled=kernel, parallel=helpers),
    ):
        yield


def _create_files(files, mode):
    """What the kernel does, with calls that can be watched."""
    for done, file in enumerate(files):
        try:
            new_files.create_each([file], mode)
        except OSError:
            with suppress(OSError):
                os.unlink(file[0])
            return done
    return len(files)


def _as_late_as_can_be(work, *arguments):
    result = cache(lambda: work(*arguments))
    return SimpleNamespace(result=result, exception=lambda: result() and None)


def operations(action):
    names = []
    with watched(lambda name, _: names.append(name)):
        action()
    return names


def _tear(name, arguments):
    if name == "write":
        _write(arguments[0], arguments[1][: len(arguments[1]) // 2])


def kill_at(stop, action):
    """Run `action` in a child that dies at that operation, or halfway through it if a write."""
    numbers = iter(range(10**9))

    def before(name, arguments):
        if next(numbers) == stop:
            _tear(name, arguments)
            os._exit(KILLED)

    if not (child := os.fork()):
        try:
            with watched(before):
                action()
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == KILLED


def failing(stop, code, persistent):
    """Fail that operation. If persistent, so do all later ones that the error can affect."""
    numbers = iter(range(10**9))
    affected = NEED_ROOM if code == errno.ENOSPC else CHANGES

    def before(name, arguments):
        number = next(numbers)
        if number == stop:
            _tear(name, arguments)
        if number == stop or (persistent and number > stop and name in affected):
            raise OSError(code, os.strerror(code))

    return watched(before)


# A tree maps each relative path to None for a directory, a str for a symlink, or a file's bytes.


def read_tree(root, prefix=""):
    tree = {}
    for entry in list(os.scandir(root)):
        name = prefix + entry.name
        if entry.is_symlink():
            tree[name] = os.readlink(entry)
        elif entry.is_dir():
            tree |= {name: None} | read_tree(entry.path, name + "/")
        else:
            with open(entry, "rb") as file:
                tree[name] = file.read()
    return tree


def write_tree(root, tree):
    shutil.rmtree(root, ignore_errors=True)
    os.mkdir(root)
    for name, content in sorted(tree.items()):
        if content is None:
            os.mkdir(f"{root}/{name}")
        elif isinstance(content, str):
            os.symlink(content, f"{root}/{name}")
        else:
            with open(f"{root}/{name}", "wb") as file:
                file.write(content)


class Platter:
    """Every value that each file and each directory entry has had since it was last synced.

    After a power cut each holds any one of them, whatever the others hold. An append may also be
    cut short or read as zeros. Even the two halves of a rename may part.
    """

    def __init__(self, root):
        self._root = root
        self._pins = {}  # open descriptors, so that no inode number is used twice
        self._files, self._directories = {}, {}
        self._top = self._scan(root)
        self.sync_all()

    def close(self):
        for descriptor in self._pins.values():
            os.close(descriptor)

    def observe(self):
        self._scan(self._root)

    def _scan(self, path):
        info = os.lstat(path)
        inode = info.st_ino
        if inode not in self._pins:
            self._pins[inode] = os.open(path, os.O_PATH | os.O_NOFOLLOW)
        if stat.S_ISDIR(info.st_mode):
            entries = self._directories.setdefault(inode, {})
            now = {name: self._scan(f"{path}/{name}") for name in sorted(os.listdir(path))}
            for name in {**entries, **now}:
                _note(entries.setdefault(name, [None]), now.get(name))
        elif stat.S_ISLNK(info.st_mode):
            self._files[inode] = [os.readlink(path)]
        else:
            with open(path, "rb") as file:
                _note(self._files.setdefault(inode, [b""]), file.read())
        return inode

    def sync(self, inode):
        entries = self._directories.get(inode)
        for values in [self._files[inode]] if entries is None else entries.values():
            del values[:-1]

    def sync_all(self):
        for inode in self._pins:
            self.sync(inode)

    def after_cut(self, random=None, zeros=False):
        """The tree with every unsynced change dropped, or with a random choice of them."""
        tree, chosen = {}, {}

        def content(values):
            value = random.choice(values) if random else values[0]
            old = len(values[0])
            if len(value) > old and value.startswith(values[0]) and random.random() < 0.4:
                cut = random.randrange(old, len(value))
                return value[:cut] + bytes(len(value) - cut if zeros else 0)
            return value

        def walk(directory, prefix):
            for name, values in self._directories[directory].items():
                inode = random.choice(values) if random else values[0]
                if inode in self._directories:
                    tree[prefix + name] = None
                    walk(inode, f"{prefix}{name}/")
                elif inode is not None:
                    if inode not in chosen:
                        chosen[inode] = content(self._files[inode])
                    tree[prefix + name] = chosen[inode]

        walk(self._top, "")
        return tree


def _note(values, value):
    if values[-1] != value:
        values.append(value)
