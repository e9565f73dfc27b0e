"""Applying a changegroup, and refusing one that would leave the repository unsound.

Every new revision is rebuilt and hashed. Beyond that, everything that it refers to must exist
(parents, manifest, files, copy source), and something new must refer to it. These are the
conditions that `hg verify` checks, held at the door.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, repeat, takewhile
from operator import itemgetter
from typing import TypeAlias, cast

from .._errors import IntegrityError, LimitError, UnsupportedError, quoted
from .._history import changeset, filetext, manifest
from .._history.transaction import Transaction
from .._limits import format_size
from .._node import NULL_NODE, NULL_REV, Rev, short
from .._revlog import delta, layout
from .._revlog.bulk import compress_ahead
from .._revlog.chunk import Precompressed
from .._revlog.diff import diff_sorted
from .._revlog.hashing import HashChecker
from .._revlog.index import FLAG_CENSORED, FLAG_ELLIPSIS, FLAGS_LOCAL, FLAGS_UNHASHED
from .._revlog.writer import RevlogWriter
from .._store.blobs import PointerError
from .._store.store import filelog_name
from .acceptance import Acceptance
from .changegroup import Decoder, Event, Group, Kind, Revision
from .unhashed import Unhashed


@dataclass
class Received:
    revs: list[Rev] = field(default_factory=list)  # every changeset named, new or not
    file_revisions: int = 0
    paths: set[bytes] = field(default_factory=set)


class _Fault(ValueError):
    """Something wrong with the revision in hand, which the message will name."""


_Item: TypeAlias = tuple[Event, Precompressed | None]
_Incoming: TypeAlias = tuple[Revision, Precompressed | None]
_MAX_COPIED = 1 << 20
_FROM_THE_START = bytes(4)

_FAULTS = (
    _Fault,
    delta.DeltaError,
    changeset.ChangesetError,
    manifest.ManifestError,
    filetext.FileTextError,
    PointerError,
)


def apply_changegroup(
    transaction: Transaction, payload: Iterable[bytes], version: str, acceptance: Acceptance
) -> Received:
    """Add the revisions. The caller gives the new changesets their phase."""
    decoder = Decoder(version, acceptance.limits.max_revision_size)

    def events() -> Iterator[Iterator[Event]]:
        yield from map(decoder.feed, payload)
        decoder.close()

    flat = chain.from_iterable(events())
    items: Iterator[_Item] = zip(flat, repeat(None))
    if "revlog-compression-zstd" in transaction.store.requirements:
        items = compress_ahead(map(_with_likely_stored, flat))
    return _Receiver(transaction, acceptance).run(items)


def _with_likely_stored(event: Event) -> tuple[Event, bytes]:
    """What the writer will most likely compress: the delta, or the text if that is all it holds."""
    if type(event) is not Revision:
        return event, b""
    if event.base == NULL_NODE and len(event.delta) < _MAX_COPIED:
        return event, event.delta[delta.HUNK_SIZE :]
    return event, event.delta


def _group(items: Iterator[_Item]) -> Iterator[_Incoming]:
    """The revisions up to the None that ends their group."""
    return cast(Iterator[_Incoming], takewhile(itemgetter(0), items))


class _Receiver:
    def __init__(self, transaction: Transaction, acceptance: Acceptance) -> None:
        self._transaction = transaction
        self._max_size = acceptance.limits.max_revision_size
        self._unhashed = Unhashed(transaction, acceptance)
        self._changelog = transaction.changelog
        self._first_new = len(transaction.changelog)
        self._received = Received()
        self._foreign_bases: set[Rev] = set()  # censored here, and perhaps not at the sender
        self._hashes = HashChecker[tuple[Group, bytes]]()
        self._group = Group(Kind.CHANGESETS)
        self._new: dict[bytes, Rev] = {}
        self._manifest_of: list[bytes] = []  # of each new changeset
        self._listed: dict[bytes, list[Rev]] = defaultdict(list)  # new changesets naming a path
        self._wanted: dict[bytes, dict[bytes, Rev]] = defaultdict(dict)  # node to a changeset
        self._copies: dict[bytes, list[tuple[bytes, str]]] = defaultdict(list)

    def run(self, items: Iterator[_Item]) -> Received:
        for event, _ in items:
            group = self._group = cast(Group, event)
            if group.kind is Kind.CHANGESETS:
                self._add_changesets(_group(items))
            elif group.kind is Kind.MANIFESTS:
                self._add_manifests(_group(items))
            else:
                self._add_file(group.path, _group(items))
        self._finish_hashes()
        for path in self._wanted.keys() | self._listed.keys() | self._copies.keys():
            self._check_file_complete(path)
        self._unhashed.finish()
        return self._received

    def _finish_hashes(self) -> None:
        if wrong := self._hashes.finish():
            raise _refusal(*wrong, "does not match its hash")

    def _refuse(self, revision: Revision, fault: Exception) -> IntegrityError:
        self._finish_hashes()  # a wrong hash, here or earlier, is the likelier cause
        return _refusal(self._group, revision.node, str(fault))

    def _rebuild(
        self, revlog: RevlogWriter, revision: Revision
    ) -> tuple[Rev, Rev, Rev, bytes, list[delta.Hunk] | None, int]:
        """Parents, base, text, the hunks unless the delta replaced everything, and flags.

        The text's hash is checked unless there are flags.
        """
        node, p1_node, p2_node, base_node, _, flags, change = revision
        find = revlog.index.find
        p1, p2 = find(p1_node), NULL_REV if p2_node == NULL_NODE else find(p2_node)
        base = p1 if base_node == p1_node else find(base_node)
        if p1 is None or p2 is None:
            raise _Fault(f"has missing parent {short(p1_node if p1 is None else p2_node)}")
        if base is None:
            raise _Fault(f"is a delta against missing base {short(base_node)}")
        if flags := flags and flags & ~FLAGS_LOCAL:
            self._check_flags(node, flags)
        if change.startswith(_FROM_THE_START) and delta.replaces_all(
            change, revlog.text_size(base)
        ):
            text, base, hunks = change[delta.HUNK_SIZE :], NULL_REV, None
        elif base in self._foreign_bases:
            text, base, hunks = _without_base(change, base_node), NULL_REV, None
        else:
            old = revlog.text(base)
            hunks = delta.parse(change, len(old))
            text = delta.apply_hunks(old, change, hunks)
        if len(text) > self._max_size:
            raise LimitError(
                f"revision {short(node)} is larger than the limit of "
                f"{format_size(self._max_size)} (max_revision_size)"
            )
        is_file = self._group.kind is Kind.FILE
        if is_file and text.startswith(filetext.MARKER) and filetext.is_tombstone(text):
            flags |= FLAG_CENSORED  # which is how changegroup 02 tells
        if flags:
            return p1, p2, base, text, hunks, flags
        if wrong := self._hashes.add(text, p1_node, p2_node, node, (self._group, node)):
            raise _refusal(*wrong, "does not match its hash")
        return p1, p2, base, text, hunks, 0

    def _check_flags(self, node: bytes, flags: int) -> None:
        if flags & FLAG_ELLIPSIS:
            raise UnsupportedError(
                f"revision {short(node)} is an ellipsis, from a narrow repository"
            )
        if flags & ~FLAGS_UNHASHED:
            raise UnsupportedError(f"revision {short(node)} has unknown flags {flags:#x}")
        if self._group.kind is not Kind.FILE:
            raise _Fault(f"has flags {flags:#x}, which only a file may have")

    def _linkrev(self, revision: Revision) -> Rev:
        linkrev = self._new.get(revision.link)
        if linkrev is None:
            raise _Fault(f"has link node {short(revision.link)}, which is not a new changeset")
        return linkrev

    def _add_changesets(self, revisions: Iterator[_Incoming]) -> None:
        changelog, listed = self._changelog, self._listed
        for revision, ready in revisions:
            rev = changelog.index.find(revision.node)
            try:
                if rev is None:
                    p1, p2, _, text, _, _ = self._rebuild(changelog, revision)
                    if revision.link != revision.node:
                        raise _Fault(f"has link node {short(revision.link)} instead of itself")
                    manifest_node, _, date_line, files, _ = changeset.parse_header(text)
                    changeset.parse_date_line(date_line)
                    rev = changelog.add(revision.node, p1, p2, len(changelog), text, ready=ready)
                    changelog.remember(rev, text)
                    self._new[revision.node] = rev
                    self._manifest_of.append(manifest_node)
                    for path in files:
                        if path not in listed:
                            _check_path(path)
                        listed[path].append(rev)
                elif rev == NULL_REV:
                    raise _Fault("has the null node")
            except _FAULTS as fault:
                raise self._refuse(revision, fault) from None
            self._received.revs.append(rev)

    def _add_manifests(self, revisions: Iterator[_Incoming]) -> None:
        manifests = self._transaction.manifests
        for revision, ready in revisions:
            if manifests.index.find(revision.node) is None:
                try:
                    self._add_manifest(manifests, revision, ready)
                except _FAULTS as fault:
                    raise self._refuse(revision, fault) from None
        for rev, node in enumerate(self._manifest_of, self._first_new):
            if manifests.index.find(node) is None:
                raise IntegrityError(f"{self._name(rev)} needs missing manifest {short(node)}")

    def _add_manifest(
        self, manifests: RevlogWriter, revision: Revision, ready: Precompressed | None
    ) -> None:
        p1, p2, base, text, hunks, _ = self._rebuild(manifests, revision)
        linkrev, change = self._linkrev(revision), revision.delta
        if self._manifest_of[linkrev - self._first_new] != revision.node:
            raise _Fault(f"is linked to {self._name(linkrev)}, which does not use it")
        if hunks is None or base == NULL_REV:
            # A full text. Checking it as a delta finds the files that are new in it.
            if text and not text.endswith(b"\n"):
                raise _Fault("is malformed: its last line does not end")
            base, change = p1, diff_sorted(manifests.text(p1), text)
            hunks = delta.parse(change, manifests.text_size(base))
        for path, node in manifest.check_delta(manifests.text(base), text, hunks):
            if path not in self._wanted and path not in self._listed:
                _check_path(path)
            self._wanted[path].setdefault(node, linkrev)
        manifests.add(revision.node, p1, p2, linkrev, text, base, change, 0, ready)

    def _add_file(self, path: bytes, revisions: Iterator[_Incoming]) -> None:
        if not manifest.is_safe_path(path):
            raise IntegrityError(f"the bundle holds revisions of the unsafe path {quoted(path)}")
        filelog = self._transaction.filelog(path)
        wanted, listed = self._wanted.get(path, {}), set(self._listed.get(path, ()))
        count, empty = len(filelog), True
        flagged = range(count) if filelog.index.has_flag(FLAGS_UNHASHED) else ()
        self._foreign_bases = {
            rev for rev in flagged if filelog.index.entry(rev).flags & FLAG_CENSORED
        }
        for revision, ready in revisions:
            empty = False
            if filelog.index.find(revision.node) is None:
                try:
                    self._add_file_revision(filelog, path, revision, ready, wanted, listed)
                except _FAULTS as fault:
                    raise self._refuse(revision, fault) from None
            del revision  # which may be huge, while the next is being gathered
        if empty:
            raise IntegrityError(f"the bundle has an empty group of revisions for {quoted(path)}")
        if len(filelog) > count:
            self._received.paths.add(path)
            self._received.file_revisions += len(filelog) - count
        if all(filelog.index.find(node) not in (None, NULL_REV) for node in wanted):
            self._wanted.pop(path, None)
            self._listed.pop(path, None)

    def _add_file_revision(
        self,
        filelog: RevlogWriter,
        path: bytes,
        revision: Revision,
        ready: Precompressed | None,
        wanted: dict[bytes, Rev],
        listed: set[Rev],
    ) -> None:
        node = revision.node
        p1, p2, base, text, _, flags = self._rebuild(filelog, revision)
        linkrev = self._linkrev(revision)
        if node not in wanted:
            raise _Fault("is in no manifest")
        if linkrev not in listed or not (
            wanted[node] == linkrev or self._uses(linkrev, path, node)
        ):
            raise _Fault(f"is linked to {self._name(linkrev)}, which does not list it")
        header = self._unhashed.admit(path, revision, flags, text) if flags else text
        if header.startswith(filetext.MARKER):
            if source := filetext.copy_source(header):
                _check_path(source[0])
                self._copies[source[0]].append((source[1], f"{short(node)} of {quoted(path)}"))
            if p2 == NULL_REV:  # hg 5.8 swapped these, which hides the header and keeps the hash
                p1, p2 = p2, p1
        filelog.add(node, p1, p2, linkrev, text, base, revision.delta, flags, ready)

    def _uses(self, rev: Rev, path: bytes, node: bytes) -> bool:
        manifests = self._transaction.manifests
        text = manifests.text(manifests.rev(self._manifest_of[rev - self._first_new]))
        entry = manifest.find(text, path)
        return entry is not None and entry.node == node

    def _check_file_complete(self, path: bytes) -> None:
        index = layout.load(self._transaction.files, filelog_name(path)).index
        for node, rev in self._wanted.get(path, {}).items():
            if node == NULL_NODE or index.find(node) is None:
                used = short(self._manifest_of[rev - self._first_new])
                raise IntegrityError(
                    f"manifest {used} of {self._name(rev)} needs missing revision "
                    f"{short(node)} of {quoted(path)}"
                )
        if path in self._listed and not len(index):
            user = self._name(self._listed[path][0])
            raise IntegrityError(f"{user} lists {quoted(path)}, which is missing from history")
        for node, copy in self._copies.get(path, ()):
            if index.find(node) is None or not len(index):
                raise IntegrityError(
                    f"revision {copy} is a copy of missing revision {short(node)} of {quoted(path)}"
                )

    def _name(self, rev: Rev) -> str:
        return f"changeset {short(self._changelog.index.node(rev))}"


def _without_base(change: bytes, base: bytes) -> bytes:
    if not delta.replaces_all(change, int.from_bytes(change[4:8], signed=True)):
        raise _Fault(
            f"is a delta against {short(base)}, which is censored here: censor it there too"
        )
    return change[delta.HUNK_SIZE :]


def _refusal(group: Group, node: bytes, cause: str) -> IntegrityError:
    if group.kind is Kind.FILE:
        return IntegrityError(f"revision {short(node)} of {quoted(group.path)} {cause}")
    return IntegrityError(f"{group.kind.value} {short(node)} {cause}")


def _check_path(path: bytes) -> None:
    if not manifest.is_safe_path(path):
        raise _Fault(f"names the unsafe path {quoted(path)}")
