"""Building a changegroup from revlogs, as a stream of blocks.

A stored delta is copied whenever the receiver has its base. Texts are rebuilt only when it does
not, or when the store holds a full text and a delta would be much smaller.
"""

from collections.abc import Callable, Iterable, Iterator

from .._errors import UnsupportedError, printable
from .._history import changeset
from .._node import NULL_NODE, NULL_REV, Rev, short
from .._revlog.delta import replacement_header
from .._revlog.diff import diff, diff_sorted
from .._revlog.index import FLAG_CENSORED, Entry
from .._revlog.reader import Revlog
from . import bundle
from .changegroup import END, encode_header, encode_path, end_of_manifests
from .outgoing import Outgoing, Selection, select

BLOCK_SIZE = 1 << 18
_MAX_DIFFED_SIZE = 8 << 20  # larger texts are mostly binary, and diffing holds two of them


def changegroup(outgoing: Outgoing, version: str) -> Iterator[bytes]:
    return _in_blocks(_Sender(outgoing, version).pieces())


def changegroup_part(outgoing: Outgoing, version: str, number: int = 0) -> Iterator[bytes]:
    part = bundle.Part(
        b"changegroup",
        number,
        required={b"version": version.encode()},
        advisory={b"nbchanges": b"%d" % len(outgoing.revs)},
    )
    return bundle.stream_part(part, changegroup(outgoing, version))


def _in_blocks(pieces: Iterable[bytes]) -> Iterator[bytes]:
    gathered: list[bytes] = []
    size = 0
    for piece in pieces:
        if len(piece) > BLOCK_SIZE:
            yield b"".join(gathered)
            gathered, size = [], 0
            yield from (piece[at : at + BLOCK_SIZE] for at in range(0, len(piece), BLOCK_SIZE))
            continue
        gathered.append(piece)
        size += len(piece)
        if size >= BLOCK_SIZE:
            yield b"".join(gathered)
            gathered, size = [], 0
    yield b"".join(gathered)


class _Sender:
    def __init__(self, outgoing: Outgoing, version: str) -> None:
        self._view = outgoing.view
        self._revs = outgoing.revs
        self._version = version
        self._selection: Selection = select(outgoing)
        self._links: dict[Rev, bytes] = {}

    def pieces(self) -> Iterator[bytes]:
        view, selection = self._view, self._selection
        changelog = view.changelog()
        yield from self._changesets(changelog)
        yield END
        manifests = view.manifests()
        yield from self._group(manifests, selection.manifests(manifests), diff_sorted)
        yield end_of_manifests(self._version)
        for path in selection.paths():
            filelog = view.filelog(path)
            if links := selection.file_revisions(path, filelog):
                yield encode_path(path)
                yield from self._group(filelog, links, diff)
                if filelog.layout.inline is None:
                    filelog.check_unchanged(max(links) + 1)
                yield END
        # hg would store a mixture of two histories without a word, so it must not get an ending.
        view.state.check_not_stripped()
        yield END

    def _changesets(self, changelog: Revlog) -> Iterator[bytes]:
        version, links, note = self._version, self._links, self._selection.note
        node_of = changelog.index.node
        previous_size = None
        for rev, entry, text in changelog.texts(self._revs):
            try:
                note(rev, changeset.parse_header(text))
            except changeset.ChangesetError as error:
                raise changelog.damaged(rev, str(error)) from None
            node = links[rev] = entry.node
            flags = self._flags(changelog, entry) if entry.offset_and_flags & 0xFFFF else 0
            p1 = links.get(entry.p1) or node_of(entry.p1)
            p2 = NULL_NODE if entry.p2 == NULL_REV else node_of(entry.p2)
            base_size = 0
            if version == "01":
                first = previous_size is None
                base_size = changelog.text_size(entry.p1) if first else previous_size or 0
                previous_size = len(text)
            header = encode_header(version, node, p1, p2, NULL_NODE, node, flags, len(text) + 12)
            yield header + replacement_header(base_size, len(text)) + text

    def _group(
        self, revlog: Revlog, links: dict[Rev, Rev], make_delta: Callable[[bytes, bytes], bytes]
    ) -> Iterator[bytes]:
        version, link_nodes, index = self._version, self._links, revlog.index
        receiver_has, linkrevs, node_of = self._selection.receiver_has, index.linkrevs, index.node
        implicit_base = version == "01"
        sent = {NULL_REV: bytes(NULL_NODE)}
        previous = None
        for rev, entry, chunk in revlog.chunks(sorted(links)):
            _, _, _, _, _, p1, p2, node = entry
            flags = self._flags(revlog, entry) if entry.offset_and_flags & 0xFFFF else 0
            stored = revlog.delta_base(rev, entry)
            if implicit_base:
                base = p1 if previous is None else previous
                previous = rev
            elif stored is not None and (
                stored in sent or stored in (p1, p2) or receiver_has(linkrevs[stored])
            ):
                base = stored
            else:
                base = p1
            prefix = b""
            if base != stored or base == NULL_REV:
                base, prefix, chunk = self._redo(revlog, rev, entry, chunk, base, make_delta)
            sent[rev] = node
            yield (
                encode_header(
                    version,
                    node,
                    sent.get(p1) or node_of(p1),
                    sent.get(p2) or node_of(p2),
                    sent.get(base) or node_of(base),
                    link_nodes[links[rev]],
                    flags,
                    len(prefix) + len(chunk),
                )
                + prefix
            )
            yield chunk

    def _redo(
        self,
        revlog: Revlog,
        rev: Rev,
        entry: Entry,
        chunk: bytes,
        base: Rev,
        make_delta: Callable[[bytes, bytes], bytes],
    ) -> tuple[Rev, bytes, bytes]:
        """A delta against `base`, or null if we may choose. It comes in two pieces, uncopied."""
        text = revlog.text_from(rev, entry, chunk)
        if base != NULL_REV and (old := revlog.index.entry(base)).flags & FLAG_CENSORED:
            # The receiver may hold the real text, and hg would patch it without checking.
            if self._version == "01":
                self._flags(revlog, old)
            base = NULL_REV
        base_size = revlog.text_size(base)
        if base_size and (
            make_delta is diff_sorted or max(base_size, len(text)) < _MAX_DIFFED_SIZE
        ):
            return base, b"", make_delta(revlog.text(base), text)
        if self._version != "01":
            base, base_size = NULL_REV, 0
        return base, replacement_header(base_size, len(text)) if text or base_size else b"", text

    def _flags(self, revlog: Revlog, entry: Entry) -> int:
        what = "is censored" if entry.flags & FLAG_CENSORED else f"has flags {entry.flags:#x}"
        raise UnsupportedError(
            f"revision {short(entry.node)} of {printable(revlog.index.name)} {what}, "
            f"which changegroup {self._version} cannot carry"
        )
