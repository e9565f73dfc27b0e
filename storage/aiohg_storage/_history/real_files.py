"""History as a checkout shows it: each largefile under its own name, in place of its standin."""

from collections.abc import Iterator
from contextlib import suppress

from .._base.errors import ContentUnavailableError, CorruptError, quoted
from .._base.node import Rev
from .._lfs import standins
from .._lfs.blobs import Blobs
from .._revlog.index import FLAGS_UNHASHED
from .._revlog.reader import Revlog
from .._store import disk
from . import filetext, manifest
from .manifest import ManifestEntry
from .memos import HeadsMemo
from .view import View


def uses_largefiles(view: View) -> bool:
    return standins.REQUIREMENT in view.state.store.requirements


def standin_hash(filelog: Revlog, rev: Rev) -> str | None:
    """None for what was not checked as a standin on its way in."""
    if filelog.index.entry(rev).flags & FLAGS_UNHASHED:
        return None
    text = filelog.checked_text(rev)
    with suppress(filetext.FileTextError):
        return standins.parse(text[filetext.content_start(text) :])
    return None


def all_hashes(view: View) -> set[str]:
    """Of every largefile that the history names. It reads every changeset."""
    paths = {path for changeset in view.changesets(view.revs()) for path in changeset.files}
    found = set()
    for path in paths:
        if path.startswith(standins.FOLDER):
            filelog = view.filelog(path, in_bulk=True)
            found |= {standin_hash(filelog, rev) for rev in range(len(filelog))}
    return {oid for oid in found if oid}


def tracked_path(view: View, rev: Rev, path: bytes) -> bytes:
    """The name under which history has a file: its standin's, if it is a largefile."""
    if not (uses_largefiles(view) and rev >= 0):
        return path
    text, standin = view.manifest_text(rev), standins.FOLDER + path
    return standin if manifest.find(text, standin) and not manifest.find(text, path) else path


def with_real_files(view: View) -> View:
    """For listing files and reading them. It is no good for their history."""
    return _RealFiles(view) if uses_largefiles(view) else view


class _RealFiles(View):
    def __init__(self, view: View) -> None:
        super().__init__(view.state, view.excluded, HeadsMemo())
        self.has_topics = view.has_topics
        self._tracked = view
        self._blobs = Blobs(view.state.store)

    def manifest_text(self, rev: Rev, manifests: Revlog | None = None) -> bytes:
        text, folder = self._tracked.manifest_text(rev, manifests), standins.FOLDER
        start, end = manifest.seek(text, folder), manifest.seek(text, folder[:-1] + b"0")
        if start == end:
            return text
        lines = (text[:start] + text[end:]).split(b"\n")[:-1]
        for line in text[start:end].split(b"\n")[:-1]:
            renamed = line.removeprefix(folder)
            lines.append(line if manifest.find(text, renamed.partition(b"\0")[0]) else renamed)
        return b"\n".join(sorted(lines)) + b"\n"

    def file_entry(self, rev: Rev, path: bytes) -> ManifestEntry:
        """A standin can still be had by its own name."""
        return self._tracked.file_entry(rev, tracked_path(self._tracked, rev, path))

    def _hash(self, path: bytes, node: bytes) -> str | None:
        """None for an ordinary file."""
        filelog = self.filelog(standins.FOLDER + path)
        if (rev := filelog.index.find(node)) is None:
            return None
        if (oid := standin_hash(filelog, rev)) is None:
            raise ContentUnavailableError(f"the standin of {quoted(path)} names no largefile")
        return oid

    def _blob(self, path: bytes, node: bytes) -> bytes | None:
        if (oid := self._hash(path, node)) is None:
            return None
        if found := self._blobs.sound_path(oid):
            return found
        if self._blobs.size(oid) is None:
            raise ContentUnavailableError(f"the largefile {quoted(path)} ({oid}) is missing")
        raise CorruptError(f"the largefile {quoted(path)} does not match its hash {oid}")

    def file_content(self, path: bytes, node: bytes) -> bytes:
        blob = self._blob(path, node)
        return super().file_content(path, node) if blob is None else disk.read(blob)

    def file_blocks(self, path: bytes, node: bytes) -> tuple[int, Iterator[bytes]]:
        if (blob := self._blob(path, node)) is None:
            return super().file_blocks(path, node)
        stamp = disk.stamp(blob)
        return stamp.size if stamp else 0, disk.blocks(blob)

    def file_size(self, path: bytes, node: bytes) -> int:
        try:
            oid = self._hash(path, node)
        except ContentUnavailableError:
            return 0
        return super().file_size(path, node) if oid is None else self._blobs.size(oid) or 0
