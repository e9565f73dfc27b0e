"""Checking a whole repository: every hash, and every reference between its revlogs."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

from .._base.errors import (
    AbandonedError,
    CorruptError,
    IntegrityError,
    UnsupportedError,
    printable,
    quoted,
)
from .._base.limits import Limits
from .._base.node import NULL_NODE, NULL_REV, Rev, short
from .._kernel import IS_COMPILED, compiled
from .._lfs.blobs import Blobs, PointerError, parse_pointer
from .._revlog import checking, delta, layout
from .._revlog.index import FLAG_CENSORED, FLAG_ELLIPSIS, FLAG_EXTERNAL, FLAGS_LOCAL, Entry
from .._revlog.reader import Revlog
from .._store import disk, journal, requirements
from . import changeset, filetext, manifest
from .changes import SIDEDATA_KEY, ChangedFiles
from .soundness import Checker, Unsound
from .view import State

_HELD_MANIFESTS, _HELD_BYTES = 48, 24 << 20
_USUAL_HEADER_FLAGS = layout.HEADER_INLINE | layout.HEADER_GENERALDELTA

# Each manifest, with the paths and nodes that are new in it.
_Lines: TypeAlias = Iterator[tuple[Rev, Entry, Iterable[tuple[bytes, bytes]]]]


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
            verifier = _Verifier(state, abandoned, limits, checker)
            report = verifier.run()
            checker.finish()
            return verifier, report
        except Unsound:
            pass
        finally:
            checker.abandon()
    verifier = _Verifier(state, abandoned, limits, None)
    return verifier, verifier.run()


class _Verifier:
    def __init__(
        self,
        state: State,
        abandoned: threading.Event,
        limits: Limits | None,
        checker: Checker | None,
    ) -> None:
        self._budget = checking.Budget(limits) if limits else None
        self._checker = checker
        self._abandoned = abandoned
        self._state = state
        self._view = state.everything
        self.is_blemished = self.is_unusual = False
        self.paths: list[bytes] = []
        self._errors: list[str] = []
        self._warnings: list[str] = []
        self._manifest_users: dict[bytes, list[Rev]] = defaultdict(list)
        self._file_users: dict[bytes, set[Rev]] = defaultdict(set)
        self._file_nodes: dict[bytes, set[bytes]] = defaultdict(set)
        self._copies: dict[bytes, list[tuple[bytes, bytes]]] = defaultdict(list)
        self._file_revisions = self._ellipses = 0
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
        if self._ellipses:
            self._warnings.append(f"{self._ellipses} ellipsis revisions have no hash to check")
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
            if self._checker is not None:
                raise Unsound(None, NULL_NODE, str(error)) from None
            self._errors.append(str(error))

    def _fault(self, revlog: Revlog, rev: Rev, cause: str) -> None:
        self._errors.append(str(revlog.damaged(rev, cause)))

    def _still_writing(self) -> bool:
        """We hold no lock, so bytes past our view may belong to somebody's transaction."""
        store = self._state.store
        if journal.exists(store):
            return True
        return len(layout.load(store, self._view.index.name).index) != self._state.count

    def _is_quick(self, revlog: Revlog, count: int) -> bool:
        return self._checker is not None and checking.is_plain(revlog, count, self._state.count)

    def _chunks(
        self, revlog: Revlog, count: int, are_manifests: bool = False
    ) -> Iterator[tuple[Rev, Entry, Rev | None, bytes]]:
        """The quick way, with no texts. They are being checked meanwhile."""
        assert self._checker is not None
        self._check_sizes(revlog)
        self._checker.begin(None, are_manifests)
        for found in self._checker.add_stored(revlog, count, self._budget):
            if self._abandoned.is_set():
                raise AbandonedError("the check was abandoned")
            yield found

    def _starts(self, revlog: Revlog, count: int) -> Iterator[checking.Rebuilt]:
        """Like `_texts`, but a file's text may be left empty if it has no header."""
        if not self._is_quick(revlog, count):
            yield from self._texts(revlog, count)
            return
        is_file, needed = revlog.index.name.startswith(b"data/"), set()
        for rev, entry, base, chunk in self._chunks(revlog, count):
            text = chunk
            if base is not None:
                may_have_header = base in needed or chunk < filetext.PAST_THE_MARKER
                is_made = may_have_header or not is_file
                text = revlog.text_from(rev, entry, chunk) if is_made else b""
            if text.startswith(filetext.MARKER):
                needed.add(rev)
            yield rev, entry, text, None

    def _texts(self, revlog: Revlog, count: int) -> Iterator[checking.Rebuilt]:
        """The revisions that read back and match their hashes."""
        self._check_sizes(revlog)
        if count and revlog.layout.header & ~_USUAL_HEADER_FLAGS != layout.VERSION_1:
            self.is_unusual = True
        seen = set()
        offset, has_docket = 0, revlog.layout.docket is not None
        for revs, rebuilt in checking.runs(revlog, count, self._budget):
            for number, rev in enumerate(revs):
                if self._abandoned.is_set():
                    raise AbandonedError("the check was abandoned")
                entry = rebuilt[number][1] if rebuilt else revlog.index.entry(rev)
                if entry.linkrev >= self._state.count and self._still_writing():
                    return
                if entry.node in seen:
                    self._fault(revlog, rev, "is stored twice")
                seen.add(entry.node)
                start = entry.offset
                if start != offset and not has_docket:
                    self._fault(revlog, rev, "has the wrong offset in its index entry")
                offset = start + entry.stored_size
                if rebuilt and not has_docket:
                    yield rebuilt[number]
                elif (text := self._text_alone(revlog, rev, entry)) is not None:
                    yield rev, entry, text, None

    def _text_alone(self, revlog: Revlog, rev: Rev, entry: Entry) -> bytes | None:
        """The slow way, which says what is wrong."""
        try:
            text = revlog.checked_text(rev)
            if (block := revlog.sidedata(rev).get(SIDEDATA_KEY)) is not None:
                ChangedFiles.decode(block)
        except CorruptError as error:
            self._errors.append(str(error))
            return None
        if self._budget:
            self._budget.check_size(len(text))
        self.is_unusual |= bool(entry.flags & ~FLAGS_LOCAL)
        self._ellipses += bool(entry.flags & FLAG_ELLIPSIS)
        is_file = revlog.index.name.startswith(b"data/")
        if entry.flags & (FLAG_CENSORED | FLAG_EXTERNAL) and not is_file:
            self._fault(revlog, rev, "has a flag that only a file may have")
        if entry.text_size >= 0 and entry.text_size != len(text):
            self._fault(revlog, rev, "has the wrong size in its index entry")
        return text

    def _check_sizes(self, revlog: Revlog) -> None:
        found = revlog.layout
        if found.docket is not None:  # which says where the files end
            return
        data = disk.stamp(self._state.store.path(found.data_name))
        uneven = found.inline is None and (data.size if data else 0) != found.index.data_size()
        if (found.torn or uneven) and not self._still_writing():
            name = printable(found.index.name)
            self._errors.append(f"{name} is damaged: its index and data do not end together")

    def _check_changelog(self) -> None:
        changelog = self._view.changelog()
        for rev, entry, text, _ in self._starts(changelog, self._state.count):
            if entry.linkrev != rev:
                self._fault(changelog, rev, f"links to changeset {entry.linkrev}, not itself")
            try:
                manifest_node, files = changeset.manifest_and_files(text)
            except changeset.ChangesetError as error:
                self._fault(changelog, rev, str(error))
                continue
            self._manifest_users[manifest_node].append(rev)
            for path in files:
                self._file_users[path].add(rev)

    def _check_manifests(self) -> None:
        manifests = self._view.manifests()
        is_quick = self._is_quick(manifests, len(manifests))
        read = self._lines_written if is_quick else self._lines_checked
        for rev, entry, lines in read(manifests):
            if entry.linkrev not in self._manifest_users.get(entry.node, ()) and not self._narrow:
                self._blemish(str(manifests.damaged(rev, _wrong_link(entry))))
            for path, node in lines:
                self._file_nodes[path].add(node)
        for node, users in self._manifest_users.items():
            if manifests.index.find(node) is None:
                user = short(self._view.index.node(users[0]))
                self._errors.append(f"changeset {user} needs missing manifest {short(node)}")

    def _lines_written(self, manifests: Revlog) -> _Lines:
        for rev, entry, base, chunk in self._chunks(manifests, len(manifests), are_manifests=True):
            change = delta.replacement_header(0, len(chunk)) + chunk if base is None else chunk
            if (lines := compiled.lines_written(change)) is None:
                raise Unsound(None, entry.node, "is malformed")
            yield rev, entry, lines

    def _lines_checked(self, manifests: Revlog) -> _Lines:
        sound = set()
        texts: dict[Rev, bytes] = {}  # the handle's own have moved on to the end of the run
        held = 0
        for rev, entry, text, hunks in self._texts(manifests, len(manifests)):
            base = manifests.delta_base(rev, entry)
            try:
                if base is None or base not in sound:
                    lines = manifest.check_lines(text, 0, len(text))
                else:
                    old = texts.get(base) or manifests.text(base)
                    if hunks is None:
                        hunks = delta.parse(next(manifests.chunks([rev]))[2], len(old))
                    lines = manifest.check_delta(old, text, hunks)
            except manifest.ManifestError as error:
                self._fault(manifests, rev, str(error))
                yield rev, entry, ()
                continue
            sound.add(rev)
            texts[rev] = text
            held += len(text)
            while len(texts) > _HELD_MANIFESTS or held > _HELD_BYTES:
                held -= len(texts.pop(next(iter(texts))))
            yield rev, entry, lines

    def _check_file(self, path: bytes, listed: set[bytes] | None) -> None:
        if not manifest.is_safe_path(path):
            self._blemish(f"history holds the unsafe path {quoted(path)}")
        filelog, wanted = self._view.filelog(path, in_bulk=True), self._file_nodes.get(path, set())
        if self._narrow:
            self._file_revisions += sum(1 for _ in self._texts(filelog, len(filelog)))
            return
        if not wanted:
            self._blemish(f"{quoted(path)} is in a changeset but in no manifest")
        filelog.index.map_nodes()
        for node in sorted(wanted):
            if filelog.index.find(node) in (None, NULL_REV):
                self._errors.append(f"{quoted(path)} is missing revision {short(node)}")
        for rev, entry, text, _ in self._starts(filelog, len(filelog)):
            self._file_revisions += 1
            if entry.linkrev not in self._file_users.get(path, ()):
                self._blemish(str(filelog.damaged(rev, _wrong_link(entry))))
            if entry.node not in wanted:
                self._blemish(str(filelog.damaged(rev, "is in no manifest")))
            if entry.flags & FLAG_CENSORED:
                self._warnings.append(f"revision {short(entry.node)} of {quoted(path)} is censored")
                if not filetext.is_tombstone(text):
                    self._fault(filelog, rev, "is marked as censored, but is no tombstone")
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
            self._fault(filelog, rev, str(error))
            return
        if blobs.size(pointer.oid) is None:  # hg fetches them only as it needs them
            self._warnings.append(
                f"the large file of {short(entry.node)} of {quoted(path)} is not here"
            )
        elif not blobs.matches(pointer, *map(filelog.index.node, (rev, entry.p1, entry.p2))):
            self._fault(filelog, rev, f"does not match its large file {pointer.oid}")
        self._note_copy(filelog, rev, path, pointer.header)

    def _note_copy(self, filelog: Revlog, rev: Rev, path: bytes, text: bytes) -> None:
        try:
            source = filetext.copy_source(text)
        except filetext.FileTextError as error:
            self._fault(filelog, rev, str(error))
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
