"""Where large files are kept: with the repository, or where `lfs.url` says."""

import os
import threading
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import unquote_to_bytes

from aiohg_storage import ConfigError, ContentUnavailableError, IntegrityError
from aiohg_storage._base import disk_errors, encode_name
from aiohg_storage._lfs import Blobs, Pointer, is_sound
from aiohg_storage._store import Store, disk

from .._base.threads import until_abandoned
from .._transport.interface import BlobService, Transport


class Folder(NamedTuple):
    """Laid out as `store/lfs/objects` is. Its methods block."""

    path: bytes

    def fetch(self, local: Blobs, pointers: Sequence[Pointer], abandoned: threading.Event) -> None:
        with disk_errors("copy a large file from lfs.url"):
            for pointer in pointers:
                if not os.path.isfile(path := self._file(pointer)):
                    continue
                if os.path.getsize(path) != pointer.size:
                    raise IntegrityError(
                        f"the large file {pointer.oid} has another size in lfs.url"
                    )
                local.add(pointer.oid, until_abandoned(disk.blocks(path), abandoned))

    def store(self, local: Blobs, pointers: Sequence[Pointer], abandoned: threading.Event) -> None:
        with disk_errors("copy a large file to lfs.url"):
            for pointer in pointers:
                if is_sound(path := self._file(pointer), pointer.oid, abandoned):
                    continue
                content = disk.blocks(sound_blob(local, pointer, abandoned))
                made = disk.make_directories(os.path.dirname(path), None)
                scratch = b"%s.%s.tmp" % (path, os.urandom(6).hex().encode())
                try:
                    disk.create(scratch, until_abandoned(content, abandoned), None)
                    disk.sync([scratch])
                    os.rename(scratch, path)
                finally:
                    disk.remove(scratch)
                disk.sync([os.path.dirname(entry) for entry in (path, *made)])

    def _file(self, pointer: Pointer) -> bytes:
        return self.path + f"/{pointer.oid[:2]}/{pointer.oid[2:]}".encode()


def find(transport: Transport, store: Store) -> BlobService | Folder | None:
    """None for `null://`, which keeps nothing."""
    hgrc = transport.settings_at(os.fsdecode(store.root))
    if not (url := hgrc.get("lfs", "url")):
        return transport.blob_service(None, hgrc)
    scheme, _, rest = url.partition(":")
    if scheme == "null":
        return None
    if scheme == "file":
        if rest.startswith("//"):
            host, slash, path = rest[2:].partition("/")
            if host not in ("", "localhost"):
                raise ConfigError("lfs.url names a file on another host; write file:///PATH")
            rest = slash + path
        return Folder(os.path.join(store.working_dir, unquote_to_bytes(encode_name(rest))))
    return transport.blob_service(url, hgrc)


def sound_blob(local: Blobs, pointer: Pointer, abandoned: threading.Event) -> bytes:
    """The path of a copy that is fit to send. Blocks."""
    with disk_errors("read a large file"):
        path = local.sound_path(pointer.oid, abandoned)
        if path is not None and os.path.getsize(path) == pointer.size:
            return path
        if local.size(pointer.oid) is None:
            raise ContentUnavailableError(f"the large file {pointer.oid} is neither here nor there")
    raise IntegrityError(
        f"the large file {pointer.oid} is damaged here: it does not match its hash"
    )
