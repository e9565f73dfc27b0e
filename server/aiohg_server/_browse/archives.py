"""A changeset's files as a tar or zip stream. Only one file is held at a time."""

import bz2
import io
import stat
import tarfile
import time
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from aiohg_storage import ContentUnavailableError, ManifestEntry, RefusedError, UnknownRevisionError
from aiohg_storage._base import Rev, decode_name, encode_name, quoted
from aiohg_storage._history import View, manifest

from .text import link, readable

MEDIA_TYPES = {
    ".tar.gz": "application/gzip",
    ".tar.bz2": "application/x-bzip2",
    ".zip": "application/zip",
}
_ABOUT = b".hg_archival.txt"
_ZIP_TIMES = 315532800, 4354819198  # 1980 to 2107


class _Member(NamedTuple):
    name: bytes
    mode: int
    size: int
    blocks: Iterator[bytes]


def archive(
    view: View, rev: Rev, ending: str, prefix: bytes, folder: bytes, described: bool
) -> Iterator[bytes]:
    members = _members(view, rev, prefix, folder, described)
    when = int(view.changeset(rev).date.timestamp())
    if ending == ".zip":
        yield from _zip(members, when)
        return
    compressor = zlib.compressobj(wbits=31) if ending == ".tar.gz" else bz2.BZ2Compressor()
    yield from map(compressor.compress, _tar(members, when))
    yield compressor.flush()


def _members(
    view: View, rev: Rev, prefix: bytes, folder: bytes, described: bool
) -> Iterator[_Member]:
    files = view.manifest(rev)
    # Unpacking a file below a symlink would write wherever that points.
    for path in (*manifest.clashes(files), *(p for p in files if not manifest.is_safe_path(p))):
        raise RefusedError(f"the revision holds {quoted(path)}, which is unsafe to unpack")
    chosen = [path for path in files if not folder or (path + b"/").startswith(folder + b"/")]
    if folder and not chosen:
        raise UnknownRevisionError(f"there is no folder {quoted(folder)} in this revision")
    changeset = view.changeset(rev)
    about = [b"node: " + changeset.node.hex().encode(), b"branch: " + encode_name(changeset.branch)]
    about.insert(0, b"repo: " + view.node(next(iter(view.revs()), rev)).hex().encode())
    tags = sorted(name for name, node in view.tags.items() if node == changeset.node)
    about += (b"tag: " + encode_name(name) for name in tags)  # build tools read a version here
    for path in chosen:
        try:
            size, blocks = view.file_blocks(path, files[path].node)
        except ContentUnavailableError:
            about.append(b"unavailable: " + path)
            continue
        yield _Member(prefix + b"/" + path, _mode(files[path]), size, blocks)
    if described and not folder and _ABOUT not in files:
        text = b"\n".join(about) + b"\n"
        yield _Member(prefix + b"/" + _ABOUT, stat.S_IFREG | 0o644, len(text), iter([text]))


def _mode(entry: ManifestEntry) -> int:
    return (
        stat.S_IFLNK | 0o777
        if entry.symlink
        else stat.S_IFREG | (0o755 if entry.executable else 0o644)
    )


def _tar(members: Iterator[_Member], when: int) -> Iterator[bytes]:
    for name, mode, size, blocks in members:
        info = tarfile.TarInfo(decode_name(name))
        info.mode, info.mtime = stat.S_IMODE(mode), max(when, 0)
        if stat.S_ISLNK(mode):
            info.type, info.linkname = tarfile.SYMTYPE, decode_name(b"".join(blocks))
        else:
            info.size = size
        yield info.tobuf(tarfile.GNU_FORMAT, "utf-8", "surrogateescape")
        yield from blocks
        yield bytes(-info.size % tarfile.BLOCKSIZE)
    yield bytes(2 * tarfile.BLOCKSIZE)


class _Outlet(io.RawIOBase):
    """Takes what `zipfile` writes. It cannot seek, which makes that library stream."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def write(self, data: Any) -> int:
        self._pieces.append(bytes(data))
        return len(data)

    def take(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)


def _zip(members: Iterator[_Member], when: int) -> Iterator[bytes]:
    outlet = _Outlet()
    moment = time.gmtime(min(max(when, _ZIP_TIMES[0]), _ZIP_TIMES[1]))[:6]
    with zipfile.ZipFile(outlet, "w") as packed:
        for name, mode, size, blocks in members:
            # A zip's names are text, and two that differ as bytes may read the same.
            text = readable(name)
            info = zipfile.ZipInfo(link(name) if text in packed.NameToInfo else text, moment)
            info.external_attr, info.file_size = mode << 16, size
            info.compress_type = zipfile.ZIP_DEFLATED
            with packed.open(info, "w") as member:
                for block in blocks:
                    member.write(block)
                    yield outlet.take()
    yield outlet.take()
