"""Applying a changegroup, and refusing one that would leave the repository unsound.

Every new revision is rebuilt and hashed. Beyond that, everything that it refers to must exist
(parents, manifest, files, copy source), and something new must refer to it. These are the
conditions that `hg verify` checks, held at the door.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import cast

from .._errors import IntegrityError, LimitError, UnsupportedError, quoted
from .._history import changeset, filetext, manifest
from .._history.transaction import Transaction
from .._limits import Limits, format_size
from .._node import NULL_NODE, NULL_REV, Rev, hash_revision, short
from .._revlog import delta, layout
from .._revlog.diff import diff_sorted
from .._revlog.writer import RevlogWriter
from .._store.store import filelog_name
from .changegroup import Decoder, Event, Group, Kind, Revision


@dataclass
class Received:
    revs: list[Rev] = field(default_factory=list)  # every changeset named, new or not
    file_revisions: int = 0
    paths: set[bytes] = field(default_factory=set)


class _Fault(ValueError):
    """Something wrong with the revision in hand, which the message will name."""


_FAULTS = (
    _Fault,
    delta.DeltaError,
    changeset.ChangesetError,
    manifest.ManifestError,
    filetext.FileTextError,
)


def apply_changegroup(
    transaction: Transaction, payload: Iterable[bytes], version: str, limits: Limits
) -> Received:
    """Add the revisions. The caller gives the new changesets their phase."""
    decoder = Decoder(version, limits.max_revision_size)

    def events() -> Iterator[Event]:
        for block in payload:
            yield from decoder.feed(block)
        decoder.close()

    return _Receiver(transaction, limits).run(events())


class _Receiver:
    def __init__(self, transaction: Transaction, limits: Limits) -> None:
        self._transaction = transaction
        self._max_size = limits.max_revision_size
        self._changelog = transaction.changelog
        self._first_new = len(transaction.changelog)
        self._received = Received()
        self._new: dict[bytes, Rev] = {}
        self._manifest_of: list[bytes] = []  # of each new changeset
        self._listed: dict[bytes, list[Rev]] = defaultdict(list)  # new changesets naming a path
        self._wanted: dict[bytes, dict[bytes, Rev]] = defaultdict(dict)  # node to a changeset
        self._copies: dict[bytes, list[tuple[bytes, str]]] = defaultdict(list)

    def run(self, events: Iterator[Event]) -> Received:
        for event in events:
            group = cast(Group, event)
            revisions = cast(Iterator[Revision], iter(events.__next__, None))
            if group.kind is Kind.CHANGESETS:
                self._add_changesets(revisions)
            elif group.kind is Kind.MANIFESTS:
                self._add_manifests(revisions)
            else:
                self._add_file(group.path, revisions)
        for path in self._wanted.keys() | self._listed.keys() | self._copies.keys():
            self._check_file_complete(path)
        return self._received

    def _rebuild(
        self, revlog: RevlogWriter, revision: Revision
    ) -> tuple[Rev, Rev, Rev, bytes, list[delta.Hunk] | None]:
        """Parents, base, the checked text, and the hunks unless the delta replaced everything."""
        node, p1_node, p2_node, base_node, _, flags, change = revision
        find = revlog.index.find
        p1, p2 = find(p1_node), find(p2_node)
        base = p1 if base_node == p1_node else find(base_node)
        if p1 is None or p2 is None:
            raise _Fault(f"has missing parent {short(p1_node if p1 is None else p2_node)}")
        if base is None:
            raise _Fault(f"is a delta against missing base {short(base_node)}")
        if flags:
            raise UnsupportedError(f"revision {short(node)} has unsupported flags {flags:#x}")
        if delta.replaces_all(change, revlog.text_size(base)):
            text, base, hunks = change[delta.HUNK_SIZE :], NULL_REV, None
        else:
            old = revlog.text(base)
            hunks = delta.parse(change, len(old))
            text = delta.apply_hunks(old, change, hunks)
        if len(text) > self._max_size:
            raise LimitError(
                f"revision {short(node)} is larger than the limit of "
                f"{format_size(self._max_size)} (max_revision_size)"
            )
        if hash_revision(text, p1_node, p2_node) != node:
            raise _Fault("does not match its hash")
        return p1, p2, base, text, hunks

    def _linkrev(self, revision: Revision) -> Rev:
        linkrev = self._new.get(revision.link)
        if linkrev is None:
            raise _Fault(f"has link node {short(revision.link)}, which is not a new changeset")
        return linkrev

    def _add_changesets(self, revisions: Iterator[Revision]) -> None:
        changelog, listed = self._changelog, self._listed
        for revision in revisions:
            rev = changelog.index.find(revision.node)
            try:
                if rev is None:
                    p1, p2, _, text, _ = self._rebuild(changelog, revision)
                    if revision.link != revision.node:
                        raise _Fault(f"has link node {short(revision.link)} instead of itself")
                    header = changeset.parse_header(text)
                    changeset.parse_date_line(header.date_line)
                    rev = changelog.add(revision.node, p1, p2, len(changelog), text)
                    changelog.remember(rev, text)
                    self._new[revision.node] = rev
                    self._manifest_of.append(header.manifest)
                    for path in header.files:
                        if path not in listed:
                            _check_path(path)
                        listed[path].append(rev)
                elif rev == NULL_REV:
                    raise _Fault("has the null node")
            except _FAULTS as fault:
                raise IntegrityError(f"changeset {short(revision.node)} {fault}") from None
            self._received.revs.append(rev)

    def _add_manifests(self, revisions: Iterator[Revision]) -> None:
        manifests = self._transaction.manifests
        for revision in revisions:
            if manifests.index.find(revision.node) is None:
                try:
                    self._add_manifest(manifests, revision)
                except _FAULTS as fault:
                    raise IntegrityError(f"manifest {short(revision.node)} {fault}") from None
        for rev, node in enumerate(self._manifest_of, self._first_new):
            if manifests.index.find(node) is None:
                raise IntegrityError(f"{self._name(rev)} needs missing manifest {short(node)}")

    def _add_manifest(self, manifests: RevlogWriter, revision: Revision) -> None:
        p1, p2, base, text, hunks = self._rebuild(manifests, revision)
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
        manifests.add(revision.node, p1, p2, linkrev, text, base, change)

    def _add_file(self, path: bytes, revisions: Iterator[Revision]) -> None:
        if not manifest.is_safe_path(path):
            raise IntegrityError(f"the bundle holds revisions of the unsafe path {quoted(path)}")
        filelog = self._transaction.filelog(path)
        wanted, listed = self._wanted.get(path, {}), set(self._listed.get(path, ()))
        count, empty = len(filelog), True
        for revision in revisions:
            empty = False
            if filelog.index.find(revision.node) is None:
                try:
                    self._add_file_revision(filelog, path, revision, wanted, listed)
                except _FAULTS as fault:
                    name = f"revision {short(revision.node)} of {quoted(path)}"
                    raise IntegrityError(f"{name} {fault}") from None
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
        wanted: dict[bytes, Rev],
        listed: set[Rev],
    ) -> None:
        node = revision.node
        p1, p2, base, text, _ = self._rebuild(filelog, revision)
        linkrev = self._linkrev(revision)
        if node not in wanted:
            raise _Fault("is in no manifest")
        if linkrev not in listed or not (
            wanted[node] == linkrev or self._uses(linkrev, path, node)
        ):
            raise _Fault(f"is linked to {self._name(linkrev)}, which does not list it")
        if text.startswith(filetext.MARKER):
            if source := filetext.copy_source(text):
                _check_path(source[0])
                self._copies[source[0]].append((source[1], f"{short(node)} of {quoted(path)}"))
            if p2 == NULL_REV:  # hg 5.8 swapped these, which hides the header and keeps the hash
                p1, p2 = p2, p1
        filelog.add(node, p1, p2, linkrev, text, base, revision.delta)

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


def _check_path(path: bytes) -> None:
    if not manifest.is_safe_path(path):
        raise _Fault(f"names the unsafe path {quoted(path)}")
