"""Applying a changegroup, and refusing one that would leave the repository unsound.

Every new revision is rebuilt and hashed, and its parents, manifest and files must exist. The other
conditions that `hg verify` checks are blemishes when they fail: see `blemishes`.
"""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import takewhile
from typing import cast

from .._base.errors import IntegrityError
from .._base.node import NULL_NODE, NULL_REV, Rev, hash_revision, short
from .._history import changeset, manifest
from .._history.soundness import WRONG_HASH, Unsound
from .._history.transaction import Transaction
from .._revlog import delta
from .._revlog.chunk import Precompressed
from .._revlog.diff import diff_sorted
from .._revlog.writer import RevlogWriter
from .acceptance import Acceptance
from .blemishes import Blemishes, Unused
from .changegroup import Decoder, Group, Kind, Revision
from .file_receiver import FileReceiver
from .incoming import MAX_COPIED, Piece, Run, pieces
from .intake import FAULTS, Intake, about
from .needs import Fault, Needs
from .unhashed import Unhashed


@dataclass
class Received:
    revs: list[Rev] = field(default_factory=list)  # every changeset named, new or not
    file_revisions: int = 0
    paths: set[bytes] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)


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
        blemishes = Blemishes(acceptance)
        self._transaction = transaction
        self._needs = Needs(transaction, blemishes, acceptance.unsafe_paths)
        self._intake = Intake(self._needs, blemishes, unused, acceptance.limits.max_revision_size)
        self._unhashed = Unhashed(transaction, acceptance)
        self._received = Received()

    def run(self, items: Iterator[Piece]) -> Received:
        try:
            try:
                return self._run(items)
            except IntegrityError:
                self._intake.checker.finish()  # a wrong hash so far is the likelier cause
                raise
        except Unsound as found:
            raise IntegrityError(about(cast(Group, found.label), found.node, found.cause)) from None
        finally:
            self._intake.checker.abandon()

    def _run(self, items: Iterator[Piece]) -> Received:
        intake, received = self._intake, self._received
        files = FileReceiver(self._transaction, intake, self._unhashed)
        for event in items:
            intake.begin(group := cast(Group, event))
            if group.kind is Kind.CHANGESETS:
                for run in _group(items):
                    self._transaction.changelog.add_texts(self._changesets(run))
            elif group.kind is Kind.MANIFESTS:
                self._add_manifests(_group(items))
            elif added := files.add(group.path, _group(items)):
                received.paths.add(group.path)
                received.file_revisions += added
        files.keep_copy_sources()
        intake.checker.finish()
        self._needs.finish_files()
        self._unhashed.finish()
        for path, node in intake.unused.kept:
            group = Group(Kind.FILE, path) if path else Group(Kind.MANIFESTS)
            intake.blemishes.accept(about(group, node, "is used by nothing, and was left out"))
        received.warnings = intake.blemishes.warnings
        return received

    def _changesets(self, run: Run) -> Iterator[tuple[bytes, Rev, Rev, bytes, bytes | None]]:
        """The new ones. Each is in the changelog's index before the next is looked at."""
        intake, changelog = self._intake, self._transaction.changelog
        find = changelog.index.finder()
        for revision, frame in zip(*run, strict=True):
            node, p1_node, p2_node, base, link, flags, change = revision
            rev = find(node)
            try:
                if rev is None:
                    p1, p2, text = find(p1_node), find(p2_node), change[delta.HUNK_SIZE :]
                    is_whole = base == NULL_NODE and delta.replaces_all(change, 0)
                    if p1 is None or p2 is None or flags or not is_whole or len(text) > intake.most:
                        p1, p2, _, text, _ = intake.rebuild(changelog, revision)
                        frame = None
                    intake.checker.add((None, text, p1_node, p2_node, node), len(text), None)
                    if link != node:
                        intake.mend(revision, f"has link node {short(link)}, not itself")
                    manifest_node, files = changeset.manifest_and_files(text)
                    rev = len(changelog.index.p2)
                    yield node, p1, p2, text, frame if len(change) < MAX_COPIED else None
                    changelog.remember(rev, text)
                    self._needs.note_changeset(rev, manifest_node, files)
                elif rev == NULL_REV:
                    raise Fault("has the null node")
            except FAULTS as fault:
                raise intake.refuse(revision, fault) from None
            self._received.revs.append(rev)

    def _is_lone(self) -> bool:
        """The text of a lone manifest is made anyway, for the next push, so it is checked here."""
        return len(self._transaction.added) == 1

    def _add_manifests(self, runs: Iterator[Run]) -> None:
        manifests, find = self._transaction.manifests, self._transaction.changelog.index.finder()
        users, is_lone = self._needs.manifest_users, self._is_lone()

        def link(revision: Revision) -> Rev | None:
            linkrev = users.get(revision.node)
            return linkrev if linkrev == find(revision.link) and not is_lone else None

        for run in runs:
            at = 0
            while at < len(run.revisions):
                start, at = at, self._intake.take_usual(manifests, run, at, link)
                try:
                    for revision in run.revisions[start:at]:
                        self._needs.note_manifest(revision, revision.delta, users[revision.node])
                    for revision in run.revisions[at : at + 1]:
                        if manifests.index.find(revision.node) is None:
                            self._take_manifest(manifests, revision, run.ready(at))
                except FAULTS as fault:
                    raise self._intake.refuse(revision, fault) from None
                at += 1
        self._needs.finish_manifests()

    def _take_manifest(
        self, manifests: RevlogWriter, revision: Revision, ready: Precompressed | None
    ) -> None:
        linkrev = self._needs.manifest_users.get(revision.node)
        given = self._needs.new_changeset(revision.link)
        if given is None or self._needs.manifest_of(given) != revision.node:
            self._intake.mend_link(revision, "use")
        if linkrev is None:
            self._intake.set_aside(manifests, revision)
            return
        if self._intake.unused.kept:
            for parent in self._intake.needed_after_all((revision.p1, revision.p2)):
                self._add_manifest(manifests, parent, None, linkrev)
        self._add_manifest(manifests, revision, ready, linkrev)

    def _add_manifest(
        self, manifests: RevlogWriter, revision: Revision, ready: Precompressed | None, linkrev: Rev
    ) -> None:
        node, p1_node, p2_node, _, _, _, change = revision
        p1, p2, base, text, _ = self._intake.rebuild(manifests, revision)
        if base == NULL_REV:  # a delta will show the files that are new in it
            self._intake.check_whole(revision, text, len(manifests))
            base, change = p1, diff_sorted(manifests.text(p1), text)
        elif self._is_lone():
            if hash_revision(text, p1_node, p2_node) != node:
                raise Fault(WRONG_HASH)
            old = manifests.text(base)
            manifest.check_delta(old, text, delta.parse(change, len(old)))
        else:
            item = manifests.text(base), change, p1_node, p2_node, node
            self._intake.checker.add(item, len(text), len(manifests))
        manifests.add(node, p1, p2, linkrev, text, base, change, 0, ready)
        self._needs.note_manifest(revision, change, linkrev)
