"""The half of verifying that concerns one revlog: that each revision reads back and is sound.

The quick way leaves the texts to a `Checker`, and only finds that something is wrong. The slow
way makes each of them, and says what.
"""

import threading
from collections.abc import Iterable, Iterator
from typing import TypeAlias

from .._base.errors import (
    AbandonedError,
    CorruptError,
    printable,
)
from .._base.limits import Limits
from .._base.node import Rev
from .._kernel import compiled
from .._revlog import checking, delta, layout
from .._revlog.index import FLAG_CENSORED, FLAG_ELLIPSIS, FLAG_EXTERNAL, FLAGS_LOCAL, Entry
from .._revlog.reader import BULK_CACHE_SIZE, Revlog
from .._store import disk, journal
from .._store.store import CHANGELOG
from . import filetext, manifest
from .changes import SIDEDATA_KEY, ChangedFiles
from .soundness import Checker, Unsound
from .view import State

_HELD_MANIFESTS, _HELD_BYTES = 48, 24 << 20
_USUAL_HEADER_FLAGS = layout.HEADER_INLINE | layout.HEADER_GENERALDELTA

# Each manifest, with the paths and nodes that are new in it.
_Lines: TypeAlias = Iterator[tuple[Rev, Entry, Iterable[tuple[bytes, bytes]]]]


class CheckedTexts:
    def __init__(
        self,
        state: State,
        abandoned: threading.Event,
        limits: Limits | None,
        checker: Checker | None,
    ) -> None:
        self._state = state
        self._abandoned = abandoned
        self._budget = checking.Budget(limits) if limits else None
        self._checker = checker
        self.errors: list[str] = []
        self.ellipses = 0
        self.is_unusual = False

    def fault(self, revlog: Revlog, rev: Rev, cause: str) -> None:
        self.errors.append(str(revlog.damaged(rev, cause)))

    def starts(self, revlog: Revlog, count: int) -> Iterator[checking.Rebuilt]:
        """Like `whole`, but a file's text may be left empty if it has no header."""
        if not self._is_quick(revlog, count):
            yield from self.whole(revlog, count)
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

    def whole(self, revlog: Revlog, count: int) -> Iterator[checking.Rebuilt]:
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
                    self.fault(revlog, rev, "is stored twice")
                seen.add(entry.node)
                start = entry.offset
                if start != offset and not has_docket:
                    self.fault(revlog, rev, "has the wrong offset in its index entry")
                offset = start + entry.stored_size
                if rebuilt and not has_docket:
                    yield rebuilt[number]
                elif (text := self._text_alone(revlog, rev, entry)) is not None:
                    yield rev, entry, text, None

    def manifest_lines(self, manifests: Revlog) -> _Lines:
        is_quick = self._is_quick(manifests, len(manifests))
        return self._lines_written(manifests) if is_quick else self._lines_checked(manifests)

    def _is_quick(self, revlog: Revlog, count: int) -> bool:
        return self._checker is not None and checking.is_plain(revlog, count, self._state.count)

    def _chunks(
        self, revlog: Revlog, count: int, are_manifests: bool = False
    ) -> Iterator[tuple[Rev, Entry, Rev | None, bytes]]:
        """The quick way, with no texts. They are being checked meanwhile."""
        assert self._checker is not None
        self._check_sizes(revlog)
        revlog.cache_size = BULK_CACHE_SIZE
        self._checker.begin(None, are_manifests)
        for found in self._checker.add_stored(revlog, count, self._budget):
            if self._abandoned.is_set():
                raise AbandonedError("the check was abandoned")
            yield found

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
        for rev, entry, text, hunks in self.whole(manifests, len(manifests)):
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
                self.fault(manifests, rev, str(error))
                yield rev, entry, ()
                continue
            sound.add(rev)
            texts[rev] = text
            held += len(text)
            while len(texts) > _HELD_MANIFESTS or held > _HELD_BYTES:
                held -= len(texts.pop(next(iter(texts))))
            yield rev, entry, lines

    def _text_alone(self, revlog: Revlog, rev: Rev, entry: Entry) -> bytes | None:
        """The slow way, which says what is wrong."""
        try:
            text = revlog.checked_text(rev)
            if (block := revlog.sidedata(rev).get(SIDEDATA_KEY)) is not None:
                ChangedFiles.decode(block)
        except CorruptError as error:
            self.errors.append(str(error))
            return None
        if self._budget:
            self._budget.check_size(len(text))
        self.is_unusual |= bool(entry.flags & ~FLAGS_LOCAL)
        self.ellipses += bool(entry.flags & FLAG_ELLIPSIS)
        is_file = revlog.index.name.startswith(b"data/")
        if entry.flags & (FLAG_CENSORED | FLAG_EXTERNAL) and not is_file:
            self.fault(revlog, rev, "has a flag that only a file may have")
        if entry.text_size >= 0 and entry.text_size != len(text):
            self.fault(revlog, rev, "has the wrong size in its index entry")
        return text

    def _check_sizes(self, revlog: Revlog) -> None:
        found = revlog.layout
        if found.docket is not None:  # which says where the files end
            return
        uneven = False
        if found.inline is None:
            data = disk.stamp(self._state.store.path(found.data_name))
            uneven = (data.size if data else 0) != found.index.data_size()
        if (found.torn or uneven) and not self._still_writing():
            name = printable(found.index.name)
            self.errors.append(f"{name} is damaged: its index and data do not end together")

    def _still_writing(self) -> bool:
        """We hold no lock, so bytes past our view may belong to somebody's transaction."""
        store = self._state.store
        if journal.exists(store):
            return True
        return len(layout.load(store, CHANGELOG).index) != self._state.count
