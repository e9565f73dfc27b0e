"""Where a repository's files are, and in which format."""

import os
import re
import stat
from functools import partial
from typing import NamedTuple

from .._base.errors import (
    CorruptError,
    IntegrityError,
    RepositoryExistsError,
    RepositoryNotFoundError,
    disk_errors,
    quoted,
)
from .._base.node import decode_name
from . import disk, encoding, requirements

CHANGELOG = b"00changelog.i"
MANIFEST = b"00manifest.i"

# Clients older than the `store` layout look for a changelog here. An impossible revlog version
# stops them from mistaking the repository for an empty one.
_DECOY_CHANGELOG = b"\0\0\xff\xff this repository keeps its changelog in the store"
_ODD_NAME = re.compile(rb"/\.{0,2}/|[\0\n]")


class Place(NamedTuple):
    """A file as hg's journal names it: in the store, or `plain` for directly under `.hg`."""

    location: bytes
    name: bytes


PHASEROOTS = Place(b"", b"phaseroots")
OBSSTORE = Place(b"", b"obsstore")
PLAIN = b"plain"
BRANCH = Place(PLAIN, b"branch")
DIRSTATE = Place(PLAIN, b"dirstate")


class Store:
    """A repository's format, read once. It holds no open file and no history."""

    def __init__(self, root: bytes, server_hgrc: list[str] | None = None) -> None:
        self.root = root
        self.server_hgrc = server_hgrc  # the files that a server reads in place of the user's
        self.working_dir = root + b"/.hg"  # for what belongs to this working copy alone
        own = self.working_dir + b"/requires"
        own_stamp = disk.stamp(own)
        if not os.path.isdir(self.working_dir):
            raise RepositoryNotFoundError(f"there is no repository at {quoted(root)}")
        found = _read_requirements(own)
        self.source_dir = source = share_source(root) or self.working_dir
        self.format_files = [own, source + b"/store/requires"]
        self.format_stamps = [own_stamp, disk.stamp(self.format_files[1])]
        if not os.path.isdir(source):
            raise CorruptError("the repository shares the store of another, which is missing")
        if "share-safe" in found:
            if not (stored := _read_requirements(self.format_files[1])):
                raise CorruptError("store/requires is missing or empty")
            found |= stored
        requirements.check_readable(found)
        self.requirements = found
        self.directory = source + b"/store" if "store" in found else source
        # Where the bookmarks are, with the lock that guards them.
        shares_bookmarks = b"bookmarks" in disk.read(self.working_dir + b"/shared").split()
        self.hg_dir = source if shares_bookmarks else self.working_dir
        self.has_fncache = {"store", "fncache"} <= found
        self.has_file_index = requirements.FILE_INDEX in found
        self.bookmarks = Place(b"" if "bookmarksinstore" in found else PLAIN, b"bookmarks")
        self._encode = (
            partial(encoding.encode_fncache, dotencode="dotencode" in found or self.has_file_index)
            if self.has_fncache or self.has_file_index
            else encoding.encode_basic
            if "store" in found
            else encoding.encode_directories
        )

    def path(self, name: bytes) -> bytes:
        return self.directory + b"/" + self._encode(name)

    def filelog_name(self, path: bytes) -> bytes:
        """History may hold any path, so this is where one is kept from leaving the store."""
        name = b"data/" + path + b".i"
        if _ODD_NAME.search(name):
            escapes = {b".", b".."} & set(self._encode(name).split(b"/"))
            if escapes or b"\0" in name or b"\n" in name:
                raise IntegrityError(f"this store cannot hold the unsafe path {quoted(path)}")
            if not self._encode(name).startswith(b"dh/"):  # one file must not have two names
                name = re.sub(b"//+", b"/", name)
        return name

    def locate(self, place: Place) -> bytes:
        return self.hg_dir + b"/" + place.name if place.location == PLAIN else self.path(place.name)

    def read(self, name: bytes, offset: int = 0, size: int = -1) -> bytes:
        return disk.read(self.path(name), offset, size)

    def creation_mode(self) -> int:
        """New files and directories take their permissions from the store, not the umask."""
        return stat.S_IMODE(os.stat(self.directory).st_mode)

    def fncache(self) -> list[bytes]:
        lines = self.read(b"fncache").split(b"\n")[:-1]
        return [encoding.decode_directories(line) for line in lines]


def share_source(root: bytes) -> bytes | None:
    """The `.hg` directory whose store this repository uses, if it was made by `hg share`."""
    hg_dir = root + b"/.hg"
    if _read_requirements(hg_dir + b"/requires").isdisjoint({"shared", "relshared"}):
        return None
    path = disk.read(hg_dir + b"/sharedpath").rstrip(b"\n").replace(b"\0", b"")
    return os.path.realpath(os.path.join(hg_dir, path or b"missing"))


@disk_errors("read the repository")
def hgrc_files(root: str | os.PathLike[str]) -> list[str]:
    """A share has its source's settings, and then its own."""
    folders = share_source(os.fsencode(root)), os.fsencode(root) + b"/.hg"
    return [os.fsdecode(folder + b"/hgrc") for folder in folders if folder]


def _read_requirements(path: bytes) -> frozenset[str]:
    return frozenset(map(decode_name, disk.read(path).split()))


def create(root: bytes, wanted: frozenset[str]) -> None:
    """Make an empty repository. It appears whole, by one rename, or not at all."""
    hg_dir = root + b"/.hg"
    if os.path.lexists(hg_dir):
        raise RepositoryExistsError(f"a repository already exists at {quoted(root)}")
    made = disk.make_directories(root, None)
    staging = b"%s-new-%s" % (hg_dir, os.urandom(6).hex().encode())
    own = wanted & {"share-safe"} or wanted
    lists = {b"/requires": own, b"/store/requires": wanted - own}
    files = {
        staging + name: "".join(f"{line}\n" for line in sorted(lines)).encode()
        for name, lines in lists.items()
        if lines
    }
    if "store" in wanted:
        files[staging + b"/00changelog.i"] = _DECOY_CHANGELOG
    try:
        directories = disk.make_directories(staging + b"/store" * ("store" in wanted), None)
        for path, content in files.items():
            disk.append(path, [content])
        disk.sync([*files, *directories])
        os.rename(staging, hg_dir)
    except OSError:
        import shutil

        shutil.rmtree(staging, ignore_errors=True)
        if os.path.lexists(hg_dir):
            raise RepositoryExistsError(f"a repository already exists at {quoted(root)}") from None
        raise
    disk.sync({root, *map(os.path.dirname, made)})
