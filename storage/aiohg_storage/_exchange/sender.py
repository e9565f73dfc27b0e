"""Building a changegroup from revlogs, as a stream of blocks.

A stored delta is copied whenever the receiver has its base. Texts are rebuilt only when it does
not, or when the store holds a full text and a delta would be much smaller.

Revisions are handled in batches, a field at a time, through `map`. That keeps the loop over a
clone's revisions in C, and is about three times as fast as the plain loop.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import compress, count, groupby, repeat
from operator import ne, or_
from re import Match
from typing import NoReturn, cast

from .._base.errors import UnsupportedError, printable
from .._base.node import NULL_NODE, NULL_REV, Rev, short
from .._history import changeset
from .._revlog.bulk import decompress_ahead
from .._revlog.delta import HUNK, HUNK_SIZE, replacement_header
from .._revlog.diff import diff, diff_sorted
from .._revlog.index import (
    FLAG_CENSORED,
    FLAG_EXTERNAL,
    FLAG_METADATA,
    FLAGS_LOCAL,
    FLAGS_UNHASHED,
    Index,
)
from .._revlog.reader import Batch, Revlog
from . import bundle, small_files
from .changegroup import END, NO_FLAGS, encode_path, end_of_manifests, header_codec
from .outgoing import Outgoing, Selection, select

BLOCK_SIZE = 1 << 18
_FEW_FILES = 200
_MAX_DIFFED_SIZE = 8 << 20  # larger texts are mostly binary, and diffing holds two of them


def changegroup(outgoing: Outgoing, version: str) -> Iterator[bytes]:
    return _in_blocks(_pieces(outgoing, version))


def part_header(changesets: int, version: str, number: int) -> bundle.Part:
    values = {b"version": version.encode()}, {b"nbchanges": b"%d" % changesets}
    return bundle.Part(b"changegroup", number, True, *values)


def changegroup_part(outgoing: Outgoing, version: str, number: int = 0) -> Iterator[bytes]:
    part = part_header(len(outgoing.revs), version, number)
    return bundle.stream_part(part, changegroup(outgoing, version))


def in_blocks(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Join small pieces into blocks of a size that is worth a hop between threads."""
    return _in_blocks([piece] for piece in pieces)


def _in_blocks(lists: Iterable[list[bytes]]) -> Iterator[bytes]:
    gathered: list[bytes] = []
    size = 0
    for pieces in lists:
        gathered += pieces
        size += sum(map(len, pieces))
        pieces.clear()
        if size >= BLOCK_SIZE:
            yield from [b"".join(gathered)] if size < 8 * BLOCK_SIZE else _cut_up(gathered)
            gathered, size = [], 0
    yield b"".join(gathered)


def _cut_up(pieces: list[bytes]) -> Iterator[bytes]:
    """Join small pieces and slice large ones, so that a huge text is never copied whole."""
    start = 0
    for number, piece in enumerate(pieces):
        if len(piece) > BLOCK_SIZE:
            yield b"".join(pieces[start:number])
            yield from (piece[at : at + BLOCK_SIZE] for at in range(0, len(piece), BLOCK_SIZE))
            start = number + 1
    yield b"".join(pieces[start:])


def _pieces(outgoing: Outgoing, version: str) -> Iterator[list[bytes]]:
    view, selection = outgoing.view, select(outgoing)
    changesets = _Changesets(view.changelog(), outgoing.revs, version, selection)
    yield from _encode([changesets])
    yield [END]

    def group(revlog: Revlog, links: dict[Rev, Rev], path: bytes | None) -> _Group:
        return _Revisions(revlog, links, version, selection, changesets.nodes, path)

    manifests = view.manifests()
    if outgoing.is_whole_store and version != "01":  # its few texts are each wanted once
        manifests.checkpoints = False
    yield from _encode([group(manifests, selection.manifests(), None)])
    del manifests  # with the texts that it remembers
    yield [end_of_manifests(version)]
    paths = selection.paths()
    links = map(changesets.nodes.__getitem__, outgoing.revs)
    files = small_files.framed(outgoing, paths, version, links)
    for declined, run in groupby(files, lambda file: file[1] is None):
        if declined:
            logs = ((path, view.filelog(path, len(paths) > _FEW_FILES)) for path, _ in run)
            yield from _encode(group(log, selection.file_revisions(p, log), p) for p, log in logs)
        else:
            yield from ([framed] for _, framed in run if framed)
    # hg would store a mixture of two histories without a word, so it must not get an ending.
    view.state.check_not_stripped()
    yield [END]


def _encode(groups: Iterable["_Group"]) -> Iterator[list[bytes]]:
    batches = (
        ((group, batch), batch.chunks)
        for group in groups
        for batch in group.revlog.batches(group.revs)
    )
    for (group, batch), done in decompress_ahead(batches):
        yield group.encode(batch, group.revlog.unpack(batch, done))


class _Nodes(dict[Rev, bytes]):
    """The nodes of the revisions sent so far. Others are looked up, and not added."""

    def __init__(self, index: Index) -> None:
        self[NULL_REV] = NULL_NODE
        self._index = index

    def __missing__(self, rev: Rev) -> bytes:
        return self._index.node(rev)


class _Group:
    def __init__(
        self, revlog: Revlog, revs: Sequence[Rev], version: str, selection: Selection
    ) -> None:
        self.revlog = revlog
        self.revs = revs
        self.nodes = _Nodes(revlog.index)
        self._version = version
        self._selection = selection
        self._previous: Rev | None = None

    def encode(self, batch: Batch, chunks: list[bytes]) -> list[bytes]:
        raise NotImplementedError

    def _implied_bases(self, batch: Batch) -> list[Rev]:
        """Version 01 names no base: it is the previous entry, or the first entry's parent."""
        first = batch.columns.p1[0] if self._previous is None else self._previous
        self._previous = batch.revs[-1]
        return [first, *batch.revs[:-1]]

    def _headers(
        self, batch: Batch, bases: Iterable[Rev], links: Iterable[bytes], sizes: Iterable[int]
    ) -> list[bytes]:
        columns, codec, node_of = batch.columns, header_codec(self._version), self.nodes.__getitem__
        flags = map(self._flags, batch.revs) if columns.any_flags else repeat(NO_FLAGS)
        lengths = map(codec.size.__add__, sizes)
        relatives = map(node_of, columns.p1), map(node_of, columns.p2), map(node_of, bases)
        return list(map(codec.pack, lengths, columns.nodes, *relatives, links, flags))

    def _flags(self, rev: Rev) -> bytes:
        flags = self.revlog.index.entry(rev).flags & ~FLAGS_LOCAL
        # In version 02 the receiver knows a tombstone by its text. In 01 it would be the next base.
        if flags and self._version != "03" and (flags, self._version) != (FLAG_CENSORED, "02"):
            self._cannot_carry(rev)
        return flags.to_bytes(2)

    def _cannot_carry(self, rev: Rev) -> NoReturn:
        entry = self.revlog.index.entry(rev)
        kinds = {FLAG_CENSORED: "is censored", FLAG_EXTERNAL: "is a large file (lfs)"}
        what = kinds.get(entry.flags & ~FLAGS_LOCAL, f"has flags {entry.flags:#x}")
        raise UnsupportedError(
            f"revision {short(entry.node)} of {printable(self.revlog.index.name)} {what}, "
            f"which changegroup {self._version} cannot carry"
        )


def _interleave(*columns: list[bytes]) -> list[bytes]:
    pieces = [b""] * sum(map(len, columns))
    for number, column in enumerate(columns):
        pieces[number :: len(columns)] = column
    return pieces


class _Changesets(_Group):
    """Always full texts: they are small, and we must read them anyway."""

    def encode(self, batch: Batch, chunks: list[bytes]) -> list[bytes]:
        revlog, revs, columns = self.revlog, batch.revs, batch.columns
        self.nodes.update(zip(revs, columns.nodes, strict=True))
        texts = chunks
        if any(map(ne, columns.bases, revs)):  # old changelogs hold deltas
            texts = list(map(revlog.text_from, revs, map(revlog.index.entry, revs), chunks))
        headers = list(map(changeset.HEADER.match, texts))
        if None in headers:
            raise revlog.damaged(revs[headers.index(None)], "is not a well-formed changeset")
        self._selection.note_changesets(cast(list[Match[bytes]], headers))
        sizes = list(map(len, texts))
        base_sizes: Iterable[int] = repeat(0)
        if self._version == "01":
            base_sizes = [revlog.text_size(self._implied_bases(batch)[0]), *sizes]
        hunks = list(map(HUNK.pack, repeat(0), base_sizes, sizes))
        delta_sizes = map(HUNK_SIZE.__add__, sizes)
        heads = self._headers(batch, repeat(NULL_REV), columns.nodes, delta_sizes)
        return _interleave(heads, hunks, texts)


class _Revisions(_Group):
    """The manifests, or with a path one file's revisions between its name and its end."""

    def __init__(
        self,
        revlog: Revlog,
        links: dict[Rev, Rev],
        version: str,
        selection: Selection,
        changesets: _Nodes,
        path: bytes | None,
    ) -> None:
        super().__init__(revlog, sorted(links), version, selection)
        self._links = links
        self._changesets = changesets
        self._path = path

    def encode(self, batch: Batch, chunks: list[bytes]) -> list[bytes]:
        if batch.columns.any_flags:
            batch = self._with_metadata_in_parents(batch)
        revlog, revs, columns = self.revlog, batch.revs, batch.columns
        self.nodes.update(zip(revs, columns.nodes, strict=True))
        if self._path is None:
            self._selection.note_manifests(chunks)
        stored = columns.bases  # a revision that is its own base is a full text
        if not revlog.layout.generaldelta:
            stored = [rev - (base != rev) for rev, base in zip(revs, stored, strict=True)]
        implied = self._version == "01"
        bases = self._implied_bases(batch) if implied else list(columns.p1)
        sizes = list(map(len, chunks))
        prefixes: dict[int, bytes] = {}
        unusual = map(ne, stored, bases)
        if NULL_REV in stored:  # such a delta may have several hunks, which hg cannot take
            unusual = map(or_, unusual, map(NULL_REV.__eq__, stored))
        for at in list(compress(count(), unusual)):
            rev, base = revs[at], stored[at]
            if (
                not implied
                and base not in (rev, NULL_REV)
                and self._receiver_has(base, columns.p2[at])
            ):
                bases[at] = base
                continue
            if implied:  # the next text is then one delta away, and no chunk is read twice
                self._catch_up(batch, chunks, max(prefixes, default=-1) + 1, at)
            bases[at], prefixes[at], chunks[at] = self._redo(rev, chunks[at], bases[at])
            sizes[at] = len(prefixes[at]) + len(chunks[at])
        links = map(self._changesets.__getitem__, map(self._links.__getitem__, revs))
        headers = self._headers(batch, bases, links, sizes)
        for at, prefix in prefixes.items():
            headers[at] += prefix
        pieces = _interleave(headers, chunks)
        if self._path and revs[0] == self.revs[0]:
            pieces.insert(0, encode_path(self._path))
        if self._path and revs[-1] == self.revs[-1]:
            if revlog.layout.inline is None:
                revlog.check_unchanged(revs[-1] + 1)
            pieces.append(END)
        chunks.clear()  # which may hold a huge text, for as long as our caller holds the list
        return pieces

    def _with_metadata_in_parents(self, batch: Batch) -> Batch:
        """Where a flag says that a text has a header, the wire says so by a null first parent."""
        p1, p2 = list(batch.columns.p1), list(batch.columns.p2)
        for at, entry in enumerate(map(self.revlog.index.entry, batch.revs)):
            if entry.flags & FLAG_METADATA and entry.p2 == NULL_REV:
                p1[at], p2[at] = NULL_REV, entry.p1
        return batch._replace(columns=batch.columns._replace(p1=p1, p2=p2))

    def _catch_up(self, batch: Batch, chunks: list[bytes], start: int, end: int) -> None:
        revlog = self.revlog
        if batch.columns.text_sizes[end] < _MAX_DIFFED_SIZE:
            for rev, chunk in zip(batch.revs[start:end], chunks[start:end], strict=True):
                revlog.text_from(rev, revlog.index.entry(rev), chunk)

    def _receiver_has(self, rev: Rev, parent: Rev) -> bool:
        if rev == parent or rev in self._links:
            return True
        return self._selection.receiver_has(self._path, self.revlog, rev)

    def _redo(self, rev: Rev, chunk: bytes, base: Rev) -> tuple[Rev, bytes, bytes]:
        """A delta against `base`, or null if we may choose. It comes in two pieces, uncopied."""
        revlog = self.revlog
        text = revlog.text_from(rev, revlog.index.entry(rev), chunk)
        for end in (rev, base):
            # The receiver may hold another text for that node, and hg would patch it unchecked.
            if end != NULL_REV and revlog.index.entry(end).flags & FLAGS_UNHASHED:
                if self._version == "01":
                    self._cannot_carry(end)
                base = NULL_REV
        base_size = revlog.text_size(base)
        if base_size and (self._path is None or max(base_size, len(text)) < _MAX_DIFFED_SIZE):
            make: Callable[[bytes, bytes], bytes] = diff_sorted if self._path is None else diff
            return base, b"", make(revlog.text(base), text)
        if self._version != "01":
            base, base_size = NULL_REV, 0
        return base, replacement_header(base_size, len(text)) if text or base_size else b"", text
