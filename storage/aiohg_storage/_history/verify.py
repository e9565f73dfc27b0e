"""Checking a whole repository: every hash, and every reference between its revlogs."""

import threading
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from .._base.errors import (
    CorruptError,
    IntegrityError,
    UnsupportedError,
    quoted,
)
from .._base.limits import Limits
from .._base.node import NULL_NODE, NULL_REV, Rev, short
from .._kernel import IS_COMPILED
from .._lfs.blobs import Blobs, PointerError, parse_pointer
from .._revlog import checking
from .._revlog.index import FLAG_CENSORED, FLAG_EXTERNAL, Entry
from .._revlog.reader import Revlog
from .._store import journal, requirements
from . import changeset, filetext, manifest
from .soundness import Checker, Unsound
from .verify_texts import CheckedTexts
from .view import State


@dataclass(frozen=True, kw_only=True)
class VerifyReport:
    """What `Repository.verify` checked and found. Warnings do not make a repository unsound."""

    changesets: int
    files: int
    file_revisions: int
    errors: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self.errors


def verify(state: State, abandoned: threading.Event | None = None) -> VerifyReport:
    return _run(state, abandoned or threading.Event(), None)[1]


class CopyReport(NamedTuple):
    errors: tuple[str, ...]
    paths: list[bytes]
    is_blemished: bool  # some error is one that a pull would have mended or let in
    is_unusual: bool  # it holds something sound that a pull would check further or store otherwise


def verify_copy(state: State, limits: Limits, abandoned: threading.Event) -> CopyReport:
    """For files that came from elsewhere."""
    verifier, report = _run(state, abandoned, limits)
    return CopyReport(report.errors, verifier.paths, verifier.is_blemished, verifier.is_unusual)


def _run(
    state: State, abandoned: threading.Event, limits: Limits | None
) -> tuple["_Verifier", VerifyReport]:
    """The kernel's quick way only tells that something is damaged. Python then says what."""
    if IS_COMPILED:
        checker = Checker()
        try:
            verifier = _Verifier(state, CheckedTexts(state, abandoned, limits, checker), True)
            report = verifier.run()
            checker.finish()
            return verifier, report
        except Unsound:
            pass
        finally:
            checker.abandon()
    verifier = _Verifier(state, CheckedTexts(state, abandoned, limits, None), False)
    return verifier, verifier.run()


class _Verifier:
    """Follows the references from changesets to manifests to files."""

    def __init__(self, state: State, texts: CheckedTexts, gives_up: bool) -> None:
        self._texts = texts
        self._gives_up = gives_up  # at the first damage, for a slower pass to describe
        self._state = state
        self._view = state.everything
        self.is_blemished = self.is_unusual = False
        self.paths: list[bytes] = []
        self._errors = texts.errors
        self._warnings: list[str] = []
        self._manifest_users: dict[bytes, list[Rev]] = defaultdict(list)
        self._file_users: dict[bytes, list[Rev]] = defaultdict(list)
        self._file_nodes: dict[bytes, set[bytes]] = defaultdict(set)
        self._copies: dict[bytes, list[tuple[bytes, bytes]]] = defaultdict(list)
        self._file_revisions = 0
        # A narrow store leaves out files, and an ellipsis stands for several changesets.
        self._narrow = requirements.NARROW in state.store.requirements

    def run(self) -> VerifyReport:
        store = self._state.store
        if journal.exists(store):
            self._warnings.append("a transaction is unfinished; what it wrote was not checked")
        self._attempt(self._check_changelog)
        self._attempt(self._check_manifests)
        listed = set(store.fncache()) if store.has_fncache else None
        cached = {name[5:-2] for name in listed or () if name.startswith(b"data/")}
        paths = self.paths = sorted(self._file_users.keys() | self._file_nodes.keys())
        for path in paths:
            self._attempt(partial(self._check_file, path, listed))
        for source in list(self._copies):
            self._attempt(partial(self._check_copies_from, source))
        for path in sorted(cached.difference(paths)):
            self._warnings.append(f"fncache lists {quoted(path)}, which no changeset uses")
        if ellipses := self._texts.ellipses:
            self._warnings.append(f"{ellipses} ellipsis revisions have no hash to check")
        self.is_unusual |= self._texts.is_unusual
        return VerifyReport(
            changesets=self._state.count,
            files=len(paths),
            file_revisions=self._file_revisions,
            errors=tuple(dict.fromkeys(self._errors)),
            warnings=tuple(self._warnings),
        )

    def _blemish(self, flaw: str) -> None:
        """An error all the same, as it is to `hg verify`."""
        self.is_blemished = True
        self._errors.append(flaw)

    def _attempt(self, check: Callable[[], None]) -> None:
        try:
            check()
        except (CorruptError, IntegrityError, UnsupportedError) as error:
            if self._gives_up:
                raise Unsound(None, NULL_NODE, str(error)) from None
            self._errors.append(str(error))

    def _check_changelog(self) -> None:
        changelog = self._view.changelog()
        for rev, entry, text, _ in self._texts.starts(changelog, self._state.count):
            if entry.linkrev != rev:
                self._texts.fault(changelog, rev, f"links to changeset {entry.linkrev}, not itself")
            try:
                manifest_node, files = changeset.manifest_and_files(text)
            except changeset.ChangesetError as error:
                self._texts.fault(changelog, rev, str(error))
                continue
            self._manifest_users[manifest_node].append(rev)
            for path in files:
                self._file_users[path].append(rev)

    def _check_manifests(self) -> None:
        manifests = self._view.manifests()
        for rev, entry, lines in self._texts.manifest_lines(manifests):
            if entry.linkrev not in self._manifest_users.get(entry.node, ()) and not self._narrow:
                self._blemish(str(manifests.damaged(rev, _wrong_link(entry))))
            for path, node in lines:
                self._file_nodes[path].add(node)
        for node, users in self._manifest_users.items():
            if manifests.index.find(node) is None:
                user = short(self._view.index.node(users[0]))
                self._errors.append(f"changeset {user} needs missing manifest {short(node)}")
        self._manifest_users.clear()

    def _check_file(self, path: bytes, listed: set[bytes] | None) -> None:
        if not manifest.is_safe_path(path):
            self._blemish(f"history holds the unsafe path {quoted(path)}")
        filelog, wanted = self._view.filelog(path, in_bulk=True), self._file_nodes.pop(path, set())
        if self._narrow:
            self._file_revisions += sum(1 for _ in self._texts.whole(filelog, len(filelog)))
            return
        if not wanted:
            self._blemish(f"{quoted(path)} is in a changeset but in no manifest")
        missing = wanted.difference(checking.nodes(filelog)) | (wanted & {NULL_NODE})
        for node in sorted(missing):
            self._errors.append(f"{quoted(path)} is missing revision {short(node)}")
        users = set(self._file_users.pop(path, ()))
        for rev, entry, text, _ in self._texts.starts(filelog, len(filelog)):
            self._file_revisions += 1
            if entry.linkrev not in users:
                self._blemish(str(filelog.damaged(rev, _wrong_link(entry))))
            if entry.node not in wanted:
                self._blemish(str(filelog.damaged(rev, "is in no manifest")))
            if entry.flags & FLAG_CENSORED:
                self._warnings.append(f"revision {short(entry.node)} of {quoted(path)} is censored")
                if not filetext.is_tombstone(text):
                    self._texts.fault(filelog, rev, "is marked as censored, but is no tombstone")
            elif entry.flags & FLAG_EXTERNAL:
                self._check_large_file(filelog, rev, path, text)
            elif text.startswith(filetext.MARKER):
                self._note_copy(filelog, rev, path, text)
        if listed is not None and len(filelog):
            names = {filelog.index.name}
            if filelog.layout.inline is None and filelog.index.data_size():
                names.add(filelog.layout.data_name)
            self._warnings += (f"fncache does not list {quoted(name)}" for name in names - listed)

    def _check_large_file(self, filelog: Revlog, rev: Rev, path: bytes, text: bytes) -> None:
        entry, blobs = filelog.index.entry(rev), Blobs(self._state.store)
        try:
            pointer = parse_pointer(text)
        except PointerError as error:
            self._texts.fault(filelog, rev, str(error))
            return
        if blobs.size(pointer.oid) is None:  # hg fetches them only as it needs them
            self._warnings.append(
                f"the large file of {short(entry.node)} of {quoted(path)} is not here"
            )
        elif not blobs.matches(pointer, *map(filelog.index.node, (rev, entry.p1, entry.p2))):
            self._texts.fault(filelog, rev, f"does not match its large file {pointer.oid}")
        self._note_copy(filelog, rev, path, pointer.header)

    def _note_copy(self, filelog: Revlog, rev: Rev, path: bytes, text: bytes) -> None:
        try:
            source = filetext.copy_source(text)
        except filetext.FileTextError as error:
            self._texts.fault(filelog, rev, str(error))
            return
        if source:  # hg 5.8 swapped the parents of some, and a pull swaps them back
            swapped = filelog.index.p1[rev] != NULL_REV and filelog.index.p2[rev] == NULL_REV
            self.is_unusual |= swapped or not manifest.is_safe_path(source[0])
        if source and source[1] != NULL_NODE and manifest.is_safe_path(source[0]):
            self._copies[source[0]].append((source[1], path))

    def _check_copies_from(self, source: bytes) -> None:
        index = self._view.filelog(source, in_bulk=True).index
        for node, path in self._copies[source]:
            if index.find(node) is None:
                self._blemish(
                    f"{quoted(path)} is a copy of missing {short(node)} of {quoted(source)}"
                )


def _wrong_link(entry: Entry) -> str:
    return f"links to changeset {entry.linkrev}, which lacks it"
