"""Stream clones: a store's files, ready made, in place of a changegroup.

Version 2 is a bundle2 part. Each file is `s` for the store or `c` for hg's cache, the sizes of its
name and content as LEB128, the name, and the content. Version 1 is `0 \\n FILES BYTES \\n`, and
then each file of the store as `NAME \\0 SIZE \\n` and the content.

The store that is sent holds just what the view does. Most of its revlogs are plain copies.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from urllib.parse import quote

from .._base.node import Rev
from .._history import changeset
from .._history.view import View
from .._kernel import compiled
from .._revlog import layout
from .._revlog.bulk import decompress_ahead
from .._revlog.diff import diff, diff_sorted
from .._revlog.reader import Revlog
from .._revlog.subset import File, Subset
from .._store import encoding, requirements
from .._store.store import Store
from .bundle import Part
from .hg_caches import cache_files
from .outgoing import Outgoing, Selection, select
from .small_files import read_ahead

# What a client must understand to read the files. The rest concerns only how we name them.
_FORMATS = {
    "generaldelta",
    "largefiles",
    "lfs",
    "revlog-compression-zstd",
    "revlogv1",
    "sparserevlog",
}
_STORE, _CACHE = b"s", b"c"
_REVLOGS_PER_STEP = 1000


def needs(store: Store) -> list[str] | None:
    """What a reader of the files must support. None if they are not the whole repository."""
    found = store.requirements
    return sorted(found & _FORMATS) if requirements.can_be_streamed(found) else None


def part(store: Store, files: int, size: int) -> Part:
    values = {
        b"bytecount": b"%d" % size,
        b"filecount": b"%d" % files,
        b"requirements": quote(",".join(needs(store) or ())).encode(),
    }
    return Part(b"stream2", 0, required=values)


def store_file(name: bytes, content: bytes) -> bytes:
    """One more file for version 2."""
    return _header(_STORE, name, len(content)) + content


class StreamClone:
    """All of a view. `measure` comes first, and takes about as long as reading every index."""

    def __init__(self, view: View, publishing: bool, with_caches: bool) -> None:
        self._view = view
        self._publishing = publishing
        self._with_caches = with_caches
        self._revlogs: list[Subset] = []
        self._caches: dict[bytes, bytes] = {}

    @property
    def file_count(self) -> int:
        return sum(revlog.file_count for revlog in self._revlogs) + len(self._caches)

    @property
    def byte_count(self) -> int:
        return sum(revlog.size for revlog in self._revlogs) + sum(map(len, self._caches.values()))

    def measure(self) -> Iterator[None]:
        """It yields now and then, so that it can be abandoned."""
        view = self._view
        if not view.heads:
            return
        outgoing = Outgoing(view, view.heads, ())
        selection, changelog = select(outgoing), view.changelog()
        branches = read_changesets(changelog, outgoing.revs, selection)
        numbers = dict(zip(outgoing.revs, range(view.count), strict=False))

        def renumbered(links: dict[Rev, Rev]) -> Mapping[Rev, Rev]:
            return {rev: numbers[link] for rev, link in links.items()} if view.excluded else links

        manifests, used = view.manifests(), selection.manifests()
        batches = manifests.batches(sorted(used) if outgoing.is_whole_store else [])
        for batch, done in decompress_ahead((batch, batch.chunks) for batch in batches):
            selection.note_manifests(manifests.unpack(batch, done))
        revlogs = by_revlog(view.state.store, selection.paths())
        contents = chain.from_iterable(read_ahead(view, revlogs))
        for step, ((name, paths), early) in enumerate(zip(revlogs.items(), contents, strict=True)):
            if not step % _REVLOGS_PER_STEP:
                yield
            if early and outgoing.is_whole_store:
                entries = compiled.whole_entries(early, view.count)
                if entries and (whole := Subset.whole(name, early, entries)):
                    self._revlogs.append(whole)
                    continue
            content = early or view.state.files.read(name)
            filelog = Revlog(view.state.files, layout.parse(name, content))
            links: dict[Rev, Rev] = {}
            for path in paths:
                links |= selection.file_revisions(path, filelog)
            if links:
                self._revlogs.append(Subset(filelog, content, renumbered(links), diff))
        if used:
            self._revlogs.append(Subset(manifests, b"", renumbered(used), diff_sorted))
        self._revlogs.append(Subset(changelog, b"", numbers, diff))
        if self._with_caches:
            drafts = () if self._publishing else view.phases.roots.keys() - view.excluded
            self._caches = cache_files(view, branches, min(drafts, default=view.count))

    def version_2(self) -> Iterator[bytes]:
        for name, size, blocks in self._store_files():
            yield _header(_STORE, name, size)
            yield from blocks
        for name, content in self._caches.items():
            yield _header(_CACHE, name, len(content)) + content

    def version_1(self) -> Iterator[bytes]:
        for name, size, blocks in self._store_files():
            yield b"%s\0%d\n" % (encoding.encode_directories(name), size)
            yield from blocks

    def _store_files(self) -> Iterator[File]:
        names = (revlog.name for revlog in self._revlogs)
        contents = chain.from_iterable(read_ahead(self._view, names))
        for revlog, content in zip(self._revlogs, contents, strict=True):
            if revlog is self._revlogs[-1]:  # the changelog, without which hg takes none of it
                self._view.state.check_not_stripped()
            if revlog.is_all_of(content):
                yield File(revlog.name, len(content), [content])
            else:
                yield from revlog.files(self._view.state.files)


def read_changesets(
    changelog: Revlog, revs: Sequence[Rev], selection: Selection
) -> dict[Rev, tuple[str, bool]]:
    """Tell the selection of them, and return each one's branch and whether it closes it."""
    branches: dict[Rev, tuple[str, bool]] = {}
    shared: dict[tuple[str, bool], tuple[str, bool]] = {}  # to keep one copy of each name
    for batch, done in decompress_ahead((b, b.chunks) for b in changelog.batches(revs)):
        headers = []
        texts = changelog.unpack(batch, done)
        for rev, base, text in zip(batch.revs, batch.columns.bases, texts, strict=True):
            if base != rev:
                text = changelog.text_from(rev, changelog.index.entry(rev), text)
            if (header := changeset.HEADER.match(text)) is None:
                raise changelog.damaged(rev, "is not a well-formed changeset")
            headers.append(header)
            try:
                branch = changeset.branch_of(text)
            except changeset.ChangesetError as error:
                raise changelog.damaged(rev, str(error)) from None
            branches[rev] = shared.setdefault(branch, branch)
        selection.note_changesets(headers)
    return branches


def by_revlog(store: Store, paths: list[bytes]) -> dict[bytes, list[bytes]]:
    """Paths that differ only in doubled slashes share one."""
    found: dict[bytes, list[bytes]] = {}
    for path in paths:
        found.setdefault(store.filelog_name(path), []).append(path)
    return found


def _header(area: bytes, name: bytes, size: int) -> bytes:
    return area + leb128(len(name)) + leb128(size) + name


def leb128(number: int) -> bytes:
    digits = bytearray()
    while number > 0x7F:
        digits.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*digits, number])
