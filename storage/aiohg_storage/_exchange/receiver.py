"""Applying a changegroup, and refusing one that would leave the repository unsound.

Every new revision is rebuilt and hashed, and its parents, manifest and files must exist. The other
conditions that `hg verify` checks are blemishes when they fail: see `blemishes`.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import chain, repeat, takewhile
from operator import itemgetter
from typing import TypeAlias, cast

from .._base.errors import IntegrityError, LimitError, UnsupportedError, quoted
from .._base.limits import format_size
from .._base.node import NULL_NODE, NULL_REV, Rev, short
from .._history import changeset, filetext, manifest
from .._history.transaction import Transaction
from .._lfs import standins
from .._lfs.blobs import PointerError
from .._revlog import delta, layout
from .._revlog.bulk import compress_ahead
from .._revlog.chunk import Precompressed
from .._revlog.diff import diff_sorted
from .._revlog.hashing import HashChecker
from .._revlog.index import FLAG_CENSORED, FLAG_ELLIPSIS, FLAGS_LOCAL, FLAGS_UNHASHED
from .._revlog.writer import RevlogWriter
from .acceptance import Acceptance
from .blemishes import Blemishes, Unused
from .changegroup import Decoder, Event, Group, Kind, Revision
from .unhashed import Unhashed


@dataclass
class Received:
    revs: list[Rev] = field(default_factory=list)  # every changeset named, new or not
    file_revisions: int = 0
    paths: set[bytes] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)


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
    with ExitStack() as closing:
        unused = Unused(transaction.store, acceptance.limits.max_unpacked_size, closing)
        return _Receiver(transaction, acceptance, unused).run(items)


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
    def __init__(self, transaction: Transaction, acceptance: Acceptance, unused: Unused) -> None:
        self._transaction = transaction
        self._blemishes = Blemishes(acceptance)
        self._unused = unused
        self._takes_unsafe_paths = acceptance.unsafe_paths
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
        self._manifest_users: dict[bytes, Rev] = {}  # the first new changeset with each
        self._listed: dict[bytes, list[Rev]] = defaultdict(list)  # new changesets naming a path
        self._wanted: dict[bytes, dict[bytes, Rev]] = defaultdict(dict)  # node to a changeset
        self._unsafe: set[bytes] = set()
        self._copies: dict[bytes, list[tuple[bytes, str, Rev]]] = defaultdict(list)

    def run(self, items: Iterator[_Item]) -> Received:
        for event, _ in items:
            group = self._group = cast(Group, event)
            if group.kind is Kind.CHANGESETS:
                self._add_changesets(_group(items))
            elif group.kind is Kind.MANIFESTS:
                self._add_manifests(_group(items))
            else:
                self._add_file(group.path, _group(items))
        self._keep_copy_sources()
        self._finish_hashes()
        for path in self._wanted.keys() | self._listed.keys() | self._copies.keys():
            self._check_file_complete(path)
        self._unhashed.finish()
        for path, node in self._unused.kept:
            group = Group(Kind.FILE, path) if path else Group(Kind.MANIFESTS)
            self._blemishes.accept(_about(group, node, "is used by nothing, and was left out"))
        self._received.warnings = self._blemishes.warnings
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
        if p1 is None or p2 is None:  # which only a revision that is itself unused gets past
            for rev, parent in ((p1, p1_node), (p2, p2_node)):
                if rev is None and (self._group.path, parent) not in self._unused.kept:
                    raise _Fault(f"has missing parent {short(parent)}")
            p1 = p2 = NULL_REV
        if flags := flags and flags & ~FLAGS_LOCAL:
            self._check_flags(node, flags)
        if base is None:
            if (old := self._unused.text(self._group.path, base_node)) is None:
                raise _Fault(f"is a delta against missing base {short(base_node)}")
            text, base, hunks = delta.apply(old, change), NULL_REV, None
        elif change.startswith(_FROM_THE_START) and delta.replaces_all(
            change, revlog.text_size(base)
        ):
            text, base, hunks = change[delta.HUNK_SIZE :], NULL_REV, None
        elif base in self._foreign_bases:
            text, base, hunks = _without_base(change, base_node), NULL_REV, None
        else:
            before = revlog.text(base)
            hunks = delta.parse(change, len(before))
            text = delta.apply_hunks(before, change, hunks)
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

    def _mend(self, revision: Revision, flaw: str) -> None:
        self._finish_hashes()  # so that damage is never named as a blemish
        self._blemishes.mend(_about(self._group, revision.node, flaw))

    def _mend_link(self, revision: Revision, lack: str) -> None:
        if (given := self._new.get(revision.link)) is None:
            self._mend(
                revision, f"has link node {short(revision.link)}, which is not a new changeset"
            )
        else:
            self._mend(revision, f"is linked to {self._name(given)}, which does not {lack} it")

    def _needed_after_all(self, nodes: tuple[bytes, ...]) -> Iterator[Revision]:
        """Those of these revisions, and of their ancestors, that were set aside as unused."""
        for node in self._unused.ancestry(self._group.path, nodes):
            flaw = "is used by no changeset, but other revisions refer to it"
            self._blemishes.accept(_about(self._group, node, flaw))
            yield self._unused.take(self._group.path, node)

    def _check_path(self, path: bytes, inherited: bool | None = None) -> None:
        """An unsafe path that history holds already may go on standing, or be removed."""
        if manifest.is_safe_path(path):
            return
        self._unsafe.add(path)
        try:
            name = self._transaction.store.filelog_name(path)
        except IntegrityError:
            raise _Fault(f"names the unsafe path {quoted(path)}, which cannot be stored") from None
        if self._takes_unsafe_paths:
            self._blemishes.accept(f"the unsafe path {quoted(path)} can never be checked out")
        elif not (self._transaction.files.size(name) if inherited is None else inherited):
            raise _Fault(f"names the unsafe path {quoted(path)} (see allow-unsafe-paths)")

    def _add_changesets(self, revisions: Iterator[_Incoming]) -> None:
        changelog, listed = self._changelog, self._listed
        for revision, ready in revisions:
            rev = changelog.index.find(revision.node)
            try:
                if rev is None:
                    p1, p2, _, text, _, _ = self._rebuild(changelog, revision)
                    if revision.link != revision.node:
                        self._mend(revision, f"has link node {short(revision.link)}, not itself")
                    manifest_node, _, date_line, files, _ = changeset.parse_header(text)
                    changeset.parse_date_line(date_line)
                    rev = changelog.add(revision.node, p1, p2, len(changelog), text, ready=ready)
                    changelog.remember(rev, text)
                    self._new[revision.node] = rev
                    self._manifest_of.append(manifest_node)
                    self._manifest_users.setdefault(manifest_node, rev)
                    for path in files:
                        if path not in listed:
                            self._check_path(path)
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
                    self._take_manifest(manifests, revision, ready)
                except _FAULTS as fault:
                    raise self._refuse(revision, fault) from None
        for rev, node in enumerate(self._manifest_of, self._first_new):
            if manifests.index.find(node) is None:
                raise IntegrityError(f"{self._name(rev)} needs missing manifest {short(node)}")

    def _take_manifest(
        self, manifests: RevlogWriter, revision: Revision, ready: Precompressed | None
    ) -> None:
        linkrev, given = self._manifest_users.get(revision.node), self._new.get(revision.link)
        if given is None or self._manifest_of[given - self._first_new] != revision.node:
            self._mend_link(revision, "use")
        if linkrev is None:
            self._unused.keep(b"", revision, self._rebuild(manifests, revision)[3])
            return
        if self._unused.kept:
            for parent in self._needed_after_all((revision.p1, revision.p2)):
                self._add_manifest(manifests, parent, None, linkrev)
        self._add_manifest(manifests, revision, ready, linkrev)

    def _add_manifest(
        self, manifests: RevlogWriter, revision: Revision, ready: Precompressed | None, linkrev: Rev
    ) -> None:
        p1, p2, base, text, hunks, _ = self._rebuild(manifests, revision)
        change = revision.delta
        if hunks is None or base == NULL_REV:
            # A full text. Checking it as a delta finds the files that are new in it.
            if text and not text.endswith(b"\n"):
                raise _Fault("is malformed: its last line does not end")
            base, change = p1, diff_sorted(manifests.text(p1), text)
            hunks = delta.parse(change, manifests.text_size(base))
        for path, node in manifest.check_delta(manifests.text(base), text, hunks):
            if path in self._unsafe or (path not in self._wanted and path not in self._listed):
                inherited = not manifest.is_safe_path(path) and any(
                    _has_file(manifests.text(parent), path, node) for parent in (p1, p2)
                )
                self._check_path(path, inherited)
            if self._wanted[path].setdefault(node, linkrev) > linkrev:
                self._wanted[path][node] = linkrev
        manifests.add(revision.node, p1, p2, linkrev, text, base, change, 0, ready)

    def _add_file(self, path: bytes, revisions: Iterator[_Incoming]) -> None:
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
                    self._take_file_revision(filelog, revision, ready, wanted, listed)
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

    def _take_file_revision(
        self,
        filelog: RevlogWriter,
        revision: Revision,
        ready: Precompressed | None,
        wanted: dict[bytes, Rev],
        listed: set[Rev],
    ) -> None:
        linkrev = wanted.get(revision.node)
        if linkrev is None:
            self._unused.keep(self._group.path, revision, self._rebuild(filelog, revision)[3])
            self._mend(revision, "is in no manifest")
            return
        if linkrev not in listed or linkrev != self._new.get(revision.link):
            linkrev = self._best_link(revision, linkrev, listed)
        if self._unused.kept:
            for parent in self._needed_after_all((revision.p1, revision.p2)):
                self._add_file_revision(filelog, parent, None, linkrev)
        self._add_file_revision(filelog, revision, ready, linkrev)

    def _best_link(self, revision: Revision, first_user: Rev, listed: set[Rev]) -> Rev:
        """The first changeset to use it, unless only the one that it came linked to lists it."""
        path, given = self._group.path, self._new.get(revision.link)
        if given is not None and given in listed and self._uses(given, path, revision.node):
            return min(given, first_user) if first_user in listed else given
        if first_user in listed:
            self._mend_link(revision, "list")
        else:
            self._blemishes.accept(
                f"{self._name(first_user)} changes {quoted(path)}, but does not list it"
            )
        return first_user

    def _keep_copy_sources(self) -> None:
        while needed := [
            (path, node, linkrev)
            for path in {path for path, _ in self._unused.kept}
            for node, _, linkrev in self._copies.get(path, ())
            if (path, node) in self._unused.kept
        ]:
            for path, node, linkrev in needed:
                self._group, filelog = Group(Kind.FILE, path), self._transaction.filelog(path)
                for revision in self._needed_after_all((node,)):
                    try:
                        self._add_file_revision(filelog, revision, None, linkrev)
                    except _FAULTS as fault:
                        raise self._refuse(revision, fault) from None

    def _add_file_revision(
        self, filelog: RevlogWriter, revision: Revision, ready: Precompressed | None, linkrev: Rev
    ) -> None:
        node, path = revision.node, self._group.path
        p1, p2, base, text, _, flags = self._rebuild(filelog, revision)
        header = self._unhashed.admit(path, revision, flags, text) if flags else text
        if not flags and path.startswith(standins.FOLDER):
            self._unhashed.admit_standin(path, revision, text)
        if header.startswith(filetext.MARKER):
            if source := filetext.copy_source(header):
                self._check_path(source[0])
                name = f"{short(node)} of {quoted(path)}"
                self._copies[source[0]].append((source[1], name, linkrev))
            if p2 == NULL_REV:  # hg 5.8 swapped these, which hides the header and keeps the hash
                p1, p2 = p2, p1
        filelog.add(node, p1, p2, linkrev, text, base, revision.delta, flags, ready)

    def _uses(self, rev: Rev, path: bytes, node: bytes) -> bool:
        manifests = self._transaction.manifests
        text = manifests.text(manifests.rev(self._manifest_of[rev - self._first_new]))
        return _has_file(text, path, node)

    def _check_file_complete(self, path: bytes) -> None:
        name = self._transaction.store.filelog_name(path)
        index = layout.load(self._transaction.files, name).index
        for node, rev in self._wanted.get(path, {}).items():
            if node == NULL_NODE or index.find(node) is None:
                used = short(self._manifest_of[rev - self._first_new])
                raise IntegrityError(
                    f"manifest {used} of {self._name(rev)} needs missing revision "
                    f"{short(node)} of {quoted(path)}"
                )
        if path in self._listed and not len(index):
            user = self._name(self._listed[path][0])
            self._blemishes.accept(f"{user} lists {quoted(path)}, which is missing from history")
        for node, copy, _ in self._copies.get(path, ()):
            if index.find(node) is None or not len(index):
                self._blemishes.accept(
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


def _about(group: Group, node: bytes, words: str) -> str:
    if group.kind is Kind.FILE:
        return f"revision {short(node)} of {quoted(group.path)} {words}"
    return f"{group.kind.value} {short(node)} {words}"


def _refusal(group: Group, node: bytes, cause: str) -> IntegrityError:
    return IntegrityError(_about(group, node, cause))


def _has_file(text: bytes, path: bytes, node: bytes) -> bool:
    entry = manifest.find(text, path)
    return entry is not None and entry.node == node
