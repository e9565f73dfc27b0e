"""Applying a changegroup, and refusing one that would leave the repository unsound.

Every new revision is rebuilt and hashed, and its parents, manifest and files must exist. The other
conditions that `hg verify` checks are blemishes when they fail: see `blemishes`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import takewhile
from typing import cast

from .._base.errors import IntegrityError, LimitError, UnsupportedError, quoted
from .._base.limits import format_size
from .._base.node import NULL_NODE, NULL_REV, Rev, short
from .._history import changeset, filetext, manifest
from .._history.soundness import Checker, Unsound
from .._history.transaction import Transaction
from .._lfs import standins
from .._lfs.blobs import PointerError
from .._revlog import delta, layout
from .._revlog.chunk import Precompressed
from .._revlog.diff import diff_sorted
from .._revlog.index import FLAG_CENSORED, FLAG_ELLIPSIS, FLAGS_LOCAL, FLAGS_UNHASHED
from .._revlog.writer import RevlogWriter
from .acceptance import Acceptance
from .blemishes import Blemishes, Unused
from .changegroup import Decoder, Group, Kind, Revision
from .incoming import MAX_COPIED, Piece, Run, pieces
from .unhashed import Unhashed


@dataclass
class Received:
    revs: list[Rev] = field(default_factory=list)  # every changeset named, new or not
    file_revisions: int = 0
    paths: set[bytes] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)


class _Fault(ValueError):
    """Something wrong with the revision in hand, which the message will name."""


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
    items = pieces(decoder, payload, "revlog-compression-zstd" in transaction.store.requirements)
    with ExitStack() as closing:
        unused = Unused(transaction.store, acceptance.limits.max_unpacked_size, closing)
        return _Receiver(transaction, acceptance, unused).run(items)


def _group(items: Iterator[Piece]) -> Iterator[Run]:
    """The runs up to the None that ends their group."""
    return cast(Iterator[Run], takewhile(bool, items))


class _Receiver:
    def __init__(self, transaction: Transaction, acceptance: Acceptance, unused: Unused) -> None:
        self._transaction = transaction
        self._blemishes = Blemishes(acceptance)
        self._unused = unused
        self._takes_unsafe_paths = acceptance.unsafe_paths
        self._most = acceptance.limits.max_revision_size
        self._unhashed = Unhashed(transaction, acceptance)
        self._changelog = transaction.changelog
        self._first_new = len(transaction.changelog)
        self._received = Received()
        self._foreign_bases: set[Rev] = set()  # censored here, and perhaps not at the sender
        self._barred: set[Rev] = set()  # bases that a delta is not taken against unseen
        self._checker = Checker()
        self._group = Group(Kind.CHANGESETS)
        self._manifest_of: list[bytes] = []  # of each new changeset
        self._manifest_users: dict[bytes, Rev] = {}  # the first new changeset with each
        self._listed: dict[bytes, list[Rev]] = defaultdict(list)  # new changesets naming a path
        self._wanted: dict[bytes, dict[bytes, Rev]] = defaultdict(dict)  # node to a changeset
        self._unsafe: set[bytes] = set()
        self._copies: dict[bytes, list[tuple[bytes, str, Rev]]] = defaultdict(list)

    def run(self, items: Iterator[Piece]) -> Received:
        try:
            try:
                return self._run(items)
            except IntegrityError:
                self._checker.finish()  # a wrong hash, here or earlier, is the likelier cause
                raise
        except Unsound as found:
            raise _refusal(cast(Group, found.label), found.node, found.cause) from None
        finally:
            self._checker.abandon()

    def _begin(self, group: Group) -> None:
        self._group, self._barred = group, set()
        self._checker.begin(group, group.kind is Kind.MANIFESTS)

    def _run(self, items: Iterator[Piece]) -> Received:
        for event in items:
            self._begin(group := cast(Group, event))
            if group.kind is Kind.CHANGESETS:
                self._add_changesets(_group(items))
            elif group.kind is Kind.MANIFESTS:
                self._add_manifests(_group(items))
            else:
                self._add_file(group.path, _group(items))
        self._keep_copy_sources()
        self._checker.finish()
        for path in self._wanted.keys() | self._listed.keys() | self._copies.keys():
            self._check_file_complete(path)
        self._unhashed.finish()
        for path, node in self._unused.kept:
            group = Group(Kind.FILE, path) if path else Group(Kind.MANIFESTS)
            self._blemishes.accept(_about(group, node, "is used by nothing, and was left out"))
        self._received.warnings = self._blemishes.warnings
        return self._received

    def _refuse(self, revision: Revision, fault: Exception) -> IntegrityError:
        return _refusal(self._group, revision.node, str(fault))

    def _take_usual(
        self, revlog: RevlogWriter, run: Run, start: int, link: Callable[[Revision], Rev | None]
    ) -> int:
        """Add revisions of the usual kind, without making their texts. Returns where they end.

        `link` gives the linkrev of those that look usual, and the revlog stops at any other.
        """

        def usual() -> Iterator[tuple[Revision, bytes | None, Rev]]:
            for at in range(start, len(revisions)):
                if (linkrev := link(revision := revisions[at])) is None:
                    return
                yield revision, frames[at], linkrev

        revisions, frames = run
        if self._unused.kept or not revlog.index.p2 or start >= len(revisions):
            return start
        added = revlog.add_deltas(usual(), self._most, self._barred)
        self._checker.add_deltas(revlog, revisions[start : start + len(added)], added)
        return start + len(added)

    def _rebuild(
        self, revlog: RevlogWriter, revision: Revision
    ) -> tuple[Rev, Rev, Rev, bytes, int]:
        """Parents, base (null if the delta replaces everything), text and flags."""
        node, p1_node, p2_node, base_node, _, flags, change = revision
        find = revlog.index.find
        p1, p2 = find(p1_node), NULL_REV if p2_node == NULL_NODE else find(p2_node)
        base = NULL_REV if base_node == NULL_NODE else find(base_node)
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
            text, base = delta.apply(old, change), NULL_REV
        elif delta.replaces_all(change, revlog.text_size(base)):
            text, base = change[delta.HUNK_SIZE :], NULL_REV
        elif base in self._foreign_bases:
            text, base = _without_base(change, base_node), NULL_REV
        else:
            text = delta.apply(revlog.text(base), change)
        if len(text) > self._most:
            raise LimitError(
                f"revision {short(node)} is larger than the limit of "
                f"{format_size(self._most)} (max_revision_size)"
            )
        is_file = self._group.kind is Kind.FILE
        if is_file and text.startswith(filetext.MARKER) and filetext.is_tombstone(text):
            flags |= FLAG_CENSORED  # which is how changegroup 02 tells
        return p1, p2, base, text, flags

    def _check_whole(self, revision: Revision, text: bytes, rev: Rev | None = None) -> None:
        self._checker.add((None, text, revision.p1, revision.p2, revision.node), len(text), rev)

    def _set_aside(self, revlog: RevlogWriter, revision: Revision) -> None:
        *_, text, flags = self._rebuild(revlog, revision)
        if not flags:
            self._check_whole(revision, text)
        self._unused.keep(self._group.path, revision, text)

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
        self._blemishes.mend(_about(self._group, revision.node, flaw))

    def _link_given(self, revision: Revision) -> Rev | None:
        """The changeset that it came linked to, if that is a new one."""
        rev = self._changelog.index.find(revision.link)
        return None if rev is None or rev < self._first_new else rev

    def _mend_link(self, revision: Revision, lack: str) -> None:
        if (given := self._link_given(revision)) is None:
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

    def _add_changesets(self, runs: Iterator[Run]) -> None:
        for run in runs:
            self._changelog.add_texts(self._changesets(run))

    def _changesets(self, run: Run) -> Iterator[tuple[bytes, Rev, Rev, bytes, bytes | None]]:
        """The new ones. Each is in the changelog's index before the next is looked at."""
        changelog, listed, find = self._changelog, self._listed, self._changelog.index.finder()
        for revision, frame in zip(*run, strict=True):
            node, p1_node, p2_node, base, link, flags, change = revision
            rev = find(node)
            try:
                if rev is None:
                    p1, p2, text = find(p1_node), find(p2_node), change[delta.HUNK_SIZE :]
                    is_whole = base == NULL_NODE and delta.replaces_all(change, 0)
                    if p1 is None or p2 is None or flags or not is_whole or len(text) > self._most:
                        p1, p2, _, text, _ = self._rebuild(changelog, revision)
                        frame = None
                    self._checker.add((None, text, p1_node, p2_node, node), len(text), None)
                    if link != node:
                        self._mend(revision, f"has link node {short(link)}, not itself")
                    manifest_node, files = changeset.manifest_and_files(text)
                    rev = len(changelog.index.p2)
                    yield node, p1, p2, text, frame if len(change) < MAX_COPIED else None
                    changelog.remember(rev, text)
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

    def _add_manifests(self, runs: Iterator[Run]) -> None:
        manifests, find = self._transaction.manifests, self._changelog.index.finder()

        def link(revision: Revision) -> Rev | None:
            linkrev = self._manifest_users.get(revision.node)
            return linkrev if linkrev == find(revision.link) else None

        for run in runs:
            at = 0
            while at < len(run.revisions):
                start, at = at, self._take_usual(manifests, run, at, link)
                try:
                    for revision in run.revisions[start:at]:
                        linkrev = self._manifest_users[revision.node]
                        self._note_files(manifests, revision, revision.delta, linkrev)
                    for revision in run.revisions[at : at + 1]:
                        if manifests.index.find(revision.node) is None:
                            self._take_manifest(manifests, revision, run.ready(at))
                except _FAULTS as fault:
                    raise self._refuse(revision, fault) from None
                at += 1
        for rev, node in enumerate(self._manifest_of, self._first_new):
            if manifests.index.find(node) is None:
                raise IntegrityError(f"{self._name(rev)} needs missing manifest {short(node)}")

    def _take_manifest(
        self, manifests: RevlogWriter, revision: Revision, ready: Precompressed | None
    ) -> None:
        linkrev, given = self._manifest_users.get(revision.node), self._link_given(revision)
        if given is None or self._manifest_of[given - self._first_new] != revision.node:
            self._mend_link(revision, "use")
        if linkrev is None:
            self._set_aside(manifests, revision)
            return
        if self._unused.kept:
            for parent in self._needed_after_all((revision.p1, revision.p2)):
                self._add_manifest(manifests, parent, None, linkrev)
        self._add_manifest(manifests, revision, ready, linkrev)

    def _add_manifest(
        self, manifests: RevlogWriter, revision: Revision, ready: Precompressed | None, linkrev: Rev
    ) -> None:
        node, p1_node, p2_node, _, _, _, change = revision
        p1, p2, base, text, _ = self._rebuild(manifests, revision)
        if base == NULL_REV:  # a delta will show the files that are new in it
            self._check_whole(revision, text, len(manifests))
            base, change = p1, diff_sorted(manifests.text(p1), text)
        else:
            item = manifests.text(base), change, p1_node, p2_node, node
            self._checker.add(item, len(text), len(manifests))
        manifests.add(node, p1, p2, linkrev, text, base, change, 0, ready)
        self._note_files(manifests, revision, change, linkrev)

    def _note_files(
        self, manifests: RevlogWriter, revision: Revision, change: bytes, linkrev: Rev
    ) -> None:
        wanted = self._wanted
        for path, node in manifest.lines_written(change):
            if path in self._unsafe or (path not in wanted and path not in self._listed):
                parents = map(manifests.rev, (revision.p1, revision.p2))
                inherited = not manifest.is_safe_path(path) and any(
                    _has_file(manifests.text(parent), path, node) for parent in parents
                )
                self._check_path(path, inherited)
            if wanted[path].setdefault(node, linkrev) > linkrev:
                wanted[path][node] = linkrev

    def _add_file(self, path: bytes, runs: Iterator[Run]) -> None:
        filelog = self._transaction.filelog(path)
        wanted, listed = self._wanted.get(path, {}), set(self._listed.get(path, ()))
        count, empty, find = len(filelog), True, self._changelog.index.finder()
        flagged = range(count) if count and filelog.index.has_flag(FLAGS_UNHASHED) else ()
        self._foreign_bases = {
            rev for rev in flagged if filelog.index.entry(rev).flags & FLAG_CENSORED
        }
        self._barred.update(range(count))  # any of which may have a header

        def link(revision: Revision) -> Rev | None:
            """A delta is usual if it leaves the start, where a header would be, alone."""
            linkrev = wanted.get(revision.node)
            is_usual = linkrev in listed and linkrev == find(revision.link)
            return linkrev if is_usual and revision.delta >= filetext.PAST_THE_MARKER else None

        for run in runs:
            empty, at = False, 0
            while (at := self._take_usual(filelog, run, at, link)) < len(run.revisions):
                if filelog.index.find((revision := run.revisions[at]).node) is None:
                    try:
                        self._take_file_revision(filelog, revision, run.ready(at), wanted, listed)
                    except _FAULTS as fault:
                        raise self._refuse(revision, fault) from None
                del revision  # which may be huge, while the next is being gathered
                at += 1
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
            self._set_aside(filelog, revision)
            self._mend(revision, "is in no manifest")
            return
        if linkrev not in listed or linkrev != self._link_given(revision):
            linkrev = self._best_link(revision, linkrev, listed)
        if self._unused.kept:
            for parent in self._needed_after_all((revision.p1, revision.p2)):
                self._add_file_revision(filelog, parent, None, linkrev)
        self._add_file_revision(filelog, revision, ready, linkrev)

    def _best_link(self, revision: Revision, first_user: Rev, listed: set[Rev]) -> Rev:
        """The first changeset to use it, unless only the one that it came linked to lists it."""
        path, given = self._group.path, self._link_given(revision)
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
                self._begin(Group(Kind.FILE, path))
                filelog = self._transaction.filelog(path)
                for revision in self._needed_after_all((node,)):
                    try:
                        self._add_file_revision(filelog, revision, None, linkrev)
                    except _FAULTS as fault:
                        raise self._refuse(revision, fault) from None

    def _add_file_revision(
        self, filelog: RevlogWriter, revision: Revision, ready: Precompressed | None, linkrev: Rev
    ) -> None:
        node, path = revision.node, self._group.path
        p1, p2, base, text, flags = self._rebuild(filelog, revision)
        if not flags:
            self._check_whole(revision, text, len(filelog))
        if flags or text.startswith(filetext.MARKER):
            self._barred.add(len(filelog))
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
