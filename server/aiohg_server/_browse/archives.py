"""A changeset's files as a tar or zip stream. Only one file is held at a time."""

import bz2
import io
import stat
import tarfile
import time
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from aiohg_storage import ContentUnavailableError, ManifestEntry, RefusedError, UnknownRevisionError
from aiohg_storage._base import Rev, decode_name, encode_name, quoted
from aiohg_storage._history import View, manifest, real_files
from aiohg_storage._query import latest_tag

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


class Tree(NamedTuple):
    """A changeset's files, below a prefix that is empty or ends in a slash."""

    prefix: bytes
    view: View
    rev: Rev


def archive(
    trees: Sequence[Tree], ending: str, top: bytes, folder: bytes, described: bool
) -> Iterator[bytes]:
    """The first tree is the repository's own, and the rest are its subrepositories."""
    members = _with_folders(_members(trees, top + b"/", folder, described))
    when = int(trees[0].view.changeset(trees[0].rev).date.timestamp())
    if ending == ".zip":
        yield from _zip(members, when)
        return
    compressor = zlib.compressobj(wbits=31) if ending == ".tar.gz" else bz2.BZ2Compressor()
    yield from map(compressor.compress, _tar(members, when))
    yield compressor.flush()


def _members(
    trees: Sequence[Tree], top: bytes, folder: bytes, described: bool
) -> Iterator[_Member]:
    files = {
        tree.prefix + path: (view, path, entry)
        for tree in trees
        for view in [real_files.with_real_files(tree.view)]
        for path, entry in view.manifest(tree.rev).items()
    }
    # Unpacking a file below a symlink would write wherever that points.
    for path in (*manifest.clashes(files), *(p for p in files if not manifest.is_safe_path(p))):
        raise RefusedError(f"the revision holds {quoted(path)}, which is unsafe to unpack")
    chosen = [path for path in files if not folder or (path + b"/").startswith(folder + b"/")]
    if folder and not chosen:
        raise UnknownRevisionError(f"there is no folder {quoted(folder)} in this revision")
    unavailable = []
    for name in chosen:
        view, path, entry = files[name]
        try:
            size, blocks = view.file_blocks(path, entry.node)
        except ContentUnavailableError:
            unavailable.append(b"unavailable: " + name)
            continue
        yield _Member(top + name, _mode(entry), size, blocks)
    if described and not folder and _ABOUT not in files:
        text = b"\n".join([*_about(trees[0].view, trees[0].rev), *unavailable]) + b"\n"
        yield _Member(top + _ABOUT, stat.S_IFREG | 0o644, len(text), iter([text]))


def _about(view: View, rev: Rev) -> Iterator[bytes]:
    """Build tools work out a version from this."""
    yield b"repo: " + view.node(next(iter(view.revs()))).hex().encode()
    yield b"node: " + view.node(rev).hex().encode()
    yield b"branch: " + encode_name(view.changeset(rev).branch)
    names, distance, changes = latest_tag(view, rev)
    yield from ((b"latesttag: " if distance else b"tag: ") + encode_name(name) for name in names)
    if distance:
        yield from (b"latesttagdistance: %d" % distance, b"changessincelatesttag: %d" % changes)


def _with_folders(members: Iterator[_Member]) -> Iterator[_Member]:
    made = set()
    for member in members:
        for folder in manifest.folders_of(member.name):
            if folder not in made:
                made.add(folder)
                yield _Member(folder + b"/", stat.S_IFDIR | 0o755, 0, iter([]))
        yield member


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
        elif stat.S_ISDIR(mode):
            info.type = tarfile.DIRTYPE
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
