"""Large files, which the `lfs` extension keeps outside the revlogs.

Such a revision is flagged, and its text is a *pointer*: lines `KEY VALUE`, with the content's
SHA-256 and size. The content is in `store/lfs/objects`. The node still hashes the real text, so
the metadata of a copy travels in the pointer as `x-hg-` keys.

The blobs that `standins` name are kept in the same way, and told apart by their hashes' length.
"""

import os
import re
import threading
from collections.abc import Iterable, Iterator
from functools import cached_property
from hashlib import sha1, sha256
from itertools import chain
from typing import NamedTuple

from .._base.errors import AbandonedError, IntegrityError
from .._config.hgrc import Hgrc
from .._store import disk, optional
from .._store.store import Store
from . import blob_cache
from .standins import is_largefile

REQUIREMENT = "lfs"
OID = re.compile(r"[0-9a-f]{64}")
_VERSION = b"https://git-lfs.github.com/spec/v1"
_MARKER = b"\1\n"
_KEY = re.compile(rb"[a-z0-9.-]+")


class PointerError(ValueError):
    """The caller knows which revision this is, and says so."""


class Pointer(NamedTuple):
    oid: str
    size: int
    metadata: bytes  # the lines of the text's header

    @property
    def header(self) -> bytes:
        return _MARKER + self.metadata + _MARKER if self.metadata else b""


def parse_pointer(text: bytes) -> Pointer:
    """Only known keys are taken, so that no content can ride along unhashed."""
    lines = [line.partition(b" ") for line in text.splitlines()]
    values = {key: value for key, _, value in lines}
    oid = values.get(b"oid", b"").removeprefix(b"sha256:").decode("latin-1")
    size = values.get(b"size", b"")
    ours = sorted((key[5:], value) for key, value in values.items() if key.startswith(b"x-hg-"))
    known = {b"version", b"oid", b"size", b"x-is-binary"}
    known.update(b"x-hg-" + key for key, _ in ours if _KEY.fullmatch(key) and key != b"censored")
    if not (
        values.get(b"version") == _VERSION
        and OID.fullmatch(oid)
        and values[b"oid"].startswith(b"sha256:")
        and all(space for _, space, _ in lines)
        and size.isdigit()
        and len(size) < 19
        and values.get(b"x-is-binary", b"0") in (b"0", b"1")
        and known.issuperset(values)
        and len(values) == len(lines)
    ):
        raise PointerError("has a malformed large-file pointer")
    return Pointer(oid, int(size), b"".join(b"%s: %s\n" % item for item in ours))


def is_sound(path: bytes, oid: str, abandoned: threading.Event | None = None) -> bool:
    """Whether there is a file, and it has that hash."""
    digest = sha1() if is_largefile(oid) else sha256()
    try:
        for block in disk.blocks(path):
            if abandoned is not None and abandoned.is_set():
                raise AbandonedError("checking a large file was abandoned")
            digest.update(block)
    except (FileNotFoundError, NotADirectoryError):
        return False
    return digest.hexdigest() == oid


class Blobs:
    """Blobs are named by their content and never change, so they need no lock and no journal.

    One that the store lacks is read from the user's cache, which we never write to.
    """

    def __init__(self, store: Store, hgrc: Hgrc | None = None) -> None:
        self._store = store
        self._hgrc = hgrc

    @cached_property
    def _cache(self) -> bytes | None:
        return blob_cache.folder(self._store, self._hgrc, "lfs")

    @cached_property
    def _largefiles_cache(self) -> bytes | None:
        return blob_cache.folder(self._store, self._hgrc, "largefiles")

    def own_path(self, oid: str) -> bytes:
        if is_largefile(oid):
            return self._store.source_dir + b"/largefiles/" + oid.encode()
        return self._store.directory + f"/lfs/objects/{oid[:2]}/{oid[2:]}".encode()

    def cached_path(self, oid: str) -> bytes | None:
        """None unless the cache has a file of that name that we may read."""
        if is_largefile(oid):  # of which a share made by an old hg has its own
            folders, name = [self._store.working_dir + b"/largefiles", self._largefiles_cache], oid
        else:
            folders, name = [self._cache], f"{oid[:2]}/{oid[2:]}"
        for path in (folder + b"/" + name.encode() for folder in folders if folder):
            if path != self.own_path(oid) and os.path.isfile(path) and os.access(path, os.R_OK):
                return path
        return None

    def path(self, oid: str) -> bytes:
        own = self.own_path(oid)
        return own if disk.exists(own) else self.cached_path(oid) or own

    def sound_path(self, oid: str, abandoned: threading.Event | None = None) -> bytes | None:
        """A copy that has not rotted."""
        if is_sound(own := self.own_path(oid), oid, abandoned):
            return own
        cached = self.cached_path(oid)
        return cached if cached and is_sound(cached, oid, abandoned) else None

    def secure(self, oid: str) -> bool:
        """Whether the store has a sound copy, once it has taken the cache's if need be."""
        path = self.sound_path(oid)
        if path is not None and path != self.own_path(oid):
            self.add(oid, disk.blocks(path))
        return path is not None

    def size(self, oid: str) -> int | None:
        stamp = disk.stamp(self.path(oid))
        return stamp and stamp.size

    def blocks(self, oid: str) -> Iterator[bytes]:
        return disk.blocks(self.path(oid))

    def add(self, oid: str, content: Iterable[bytes]) -> None:
        """Store a blob durably, if its content has that hash."""
        path, mode = self.own_path(oid), self._store.creation_mode()
        digest = sha1() if is_largefile(oid) else sha256()

        def hashed() -> Iterator[bytes]:
            for block in content:
                digest.update(block)
                yield block

        folder = os.path.dirname(path)
        folders = [folder]
        if not is_largefile(oid):
            folders += os.path.dirname(folder), self._store.directory + b"/lfs"
        os.makedirs(folder, exist_ok=True)
        for made in folders:
            optional.chmod(made, mode)
        scratch = b"%s.%s.tmp" % (path, os.urandom(6).hex().encode())
        try:
            disk.create(scratch, hashed(), mode)
            if digest.hexdigest() != oid:
                raise IntegrityError(f"the large file {oid} does not match its hash")
            disk.sync([scratch])
            os.rename(scratch, path)
        finally:
            disk.remove(scratch)
        disk.sync([*folders, os.path.dirname(folders[-1])])

    def matches(self, pointer: Pointer, node: bytes, p1: bytes, p2: bytes) -> bool:
        """Whether the blob is the content that the node hashes. It is read a block at a time."""
        blocks = self.blocks(pointer.oid)
        first = next(blocks, b"")
        header = pointer.header or (_MARKER * 2 if first.startswith(_MARKER) else b"")
        revision = sha1(min(p1, p2) + max(p1, p2) + header, usedforsecurity=False)
        content = sha256()
        for block in chain([first], blocks):
            revision.update(block)
            content.update(block)
        sound = content.hexdigest() == pointer.oid and self.size(pointer.oid) == pointer.size
        return sound and revision.digest() == node
