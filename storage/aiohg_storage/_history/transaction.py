"""A change to history: new revisions, phases and bookmarks, which land together or not at all."""

import time
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from .._base.errors import UnknownRevisionError, UnsupportedError
from .._base.node import Node, Rev, short
from .._revlog import layout
from .._revlog.diff import diff, diff_sorted
from .._revlog.layout import HEADER_GENERALDELTA, HEADER_INLINE, VERSION_0, VERSION_1, Layout
from .._revlog.writer import RevlogWriter, Warmth, WritePolicy
from .._store import disk, requirements
from .._store.store import (
    CHANGELOG,
    MANIFEST,
    OBSSTORE,
    PHASEROOTS,
    PLAIN,
    Place,
    Store,
)
from .._store.transaction import FileTransaction
from . import bookmarks, obsolete
from .obsolete import Marker
from .view import State


class WriterCache:
    """The changelog and manifest indexes as the last transaction left them.

    Writers keep their own, since readers must never see entries that may be aborted. An entry is
    taken out while in use, and put back only after a commit.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._kept: dict[bytes, tuple[disk.Stamp | None, Layout]] = {}
        self.warm_manifests: Warmth | None = None  # the next push most likely builds on these

    def take(self, name: bytes) -> Layout:
        stamp, kept = self._kept.pop(name, (None, None))
        if kept is not None and stamp == disk.stamp(self._store.path(name)):
            return kept
        return layout.load(self._store, name, kept)

    def keep(self, kept: Layout) -> None:
        name = kept.index.name
        self._kept[name] = disk.stamp(self._store.path(name)), kept


class Transaction:
    """Made by `Engine.transaction`, which holds the locks and commits or aborts it."""

    def __init__(self, base: State, cache: WriterCache, description: str) -> None:
        requirements.check_writable(base.store.requirements)
        self.base = base
        self.markers = base.markers
        self.store = store = base.store
        self.files = FileTransaction(store, b"%d\n%s\n" % (base.count, description.encode()))
        self.phases = base.phases
        self.bookmarks = dict(base.bookmarks)
        self._cache = cache
        self._memos = base.memos.fork()
        self._state: State | None = None
        zstd = "revlog-compression-zstd" in store.requirements
        header = VERSION_1 | HEADER_INLINE
        if "generaldelta" in store.requirements:
            header |= HEADER_GENERALDELTA
        plain = VERSION_1
        if "revlogv1" not in store.requirements:
            header = plain = VERSION_0
        self._file_policy = WritePolicy(header, zstd, diff)
        self.changelog = RevlogWriter(
            self.files, cache.take(CHANGELOG), WritePolicy(plain, zstd, None)
        )
        self.manifests = RevlogWriter(
            self.files, cache.take(MANIFEST), WritePolicy(header, zstd, diff_sorted)
        )
        self.manifests.warm_up(cache.warm_manifests)

    def filelog(self, path: bytes) -> RevlogWriter:
        """Use one writer for a path at a time: each has its own copy of the index."""
        found = layout.load(self.files, self.store.filelog_name(path))
        return RevlogWriter(self.files, found, self._file_policy)

    @property
    def added(self) -> range:
        return range(self.base.count, len(self.changelog))

    @property
    def state(self) -> State:
        """The repository as it will be. New changesets count once they have a phase."""
        known = self._state
        if known is None or known.phases is not self.phases or known.bookmarks != self.bookmarks:
            known = self._state = replace(
                self.base,
                files=self.files,
                changelog=self.changelog.layout,
                count=len(self.phases.by_rev),
                open_manifests=lambda: self.manifests,
                phases=self.phases,
                bookmarks=dict(self.bookmarks),
                markers=self.markers,
                memos=self._memos,
            )
        return known

    def set_phase_of_new(self, phase: int) -> None:
        self.phases = self.phases.extended(self.changelog.index, len(self.changelog), phase)

    def lower_phase(self, revs: Iterable[Rev], phase: int) -> None:
        self.phases = self.phases.lowered(self.changelog.index, revs, phase)

    def raise_phase(self, revs: Iterable[Rev], phase: int) -> None:
        """Their descendants follow."""
        self.phases = self.phases.raised(self.changelog.index, revs, phase)

    def mark_replaced(
        self, replaced: Mapping[Node, Node | None], operation: str, user: bytes
    ) -> None:
        """Add markers. A changeset that nothing replaces is pruned."""
        view, version = self.state.everything, self.base.marker_version
        about = time.time(), {b"operation": operation.encode(), b"user": user}
        for old, new in replaced.items():
            parents = None if new else view.changeset(view.rev(old)).parents
            self.add_markers([obsolete.build(version, old, [new] if new else [], parents, *about)])

    def set_bookmark(self, name: str, node: bytes | None) -> None:
        if node is None:
            self.bookmarks.pop(name, None)
            return
        bookmarks.check_name(name)
        if self.changelog.index.find(node) is None:
            raise UnknownRevisionError(f"a bookmark points to unknown revision {short(node)}")
        self.bookmarks[name] = Node(node)

    def add_markers(self, markers: Iterable[Marker]) -> int:
        """Add those that are new, which must be in the store's format. Returns how many."""
        known = {marker.record for marker in self.markers}
        new = list({m.record: m for m in markers if m.record not in known}.values())
        if new:
            version = b"" if self.files.size(OBSSTORE.name) else bytes([self.base.marker_version])
            self.files.append(OBSSTORE.name, version + b"".join(marker.record for marker in new))
            self.markers, self._state = [*self.markers, *new], None
        return len(new)

    def remove_markers(self, unwanted: Collection[Marker]) -> None:
        if unwanted:
            self.markers, self._state = [m for m in self.markers if m not in unwanted], None
            records = (marker.record for marker in self.markers)
            self.files.replace(OBSSTORE.name, bytes([self.base.marker_version]) + b"".join(records))

    def add_requirement(self, name: str) -> None:
        if name not in self.store.requirements:
            in_store = "share-safe" in self.store.requirements
            if not in_store and self.store.source_dir != self.store.working_dir:
                raise UnsupportedError(f"a share made without share-safe cannot be given '{name}'")
            place = Place(b"" if in_store else PLAIN, b"requires")
            names = sorted({*disk.read(self.store.locate(place)).split(), name.encode()})
            self.files.replace_place(place, b"".join(line + b"\n" for line in names))

    def show_pending(self, with_bookmarks: bool = True) -> None:
        """Let an `hg` with `HG_PENDING` set see the changes. No revision may follow."""
        self._stage(with_bookmarks)
        self.files.show_pending()

    def _stage(self, with_bookmarks: bool = True) -> None:
        if self.phases.roots != self.base.phases.roots:
            self.files.replace_place(PHASEROOTS, self.phases.serialize(self.changelog.index))
        if with_bookmarks and self.bookmarks != self.base.bookmarks:
            self.files.replace_place(self.store.bookmarks, bookmarks.serialize(self.bookmarks))

    @property
    def is_empty(self) -> bool:
        same = self.phases.roots == self.base.phases.roots and self.bookmarks == self.base.bookmarks
        return same and self.files.is_empty

    def commit(self) -> None:
        self._stage()
        self.files.commit()
        self._cache.keep(self.changelog.layout)
        self._cache.keep(self.manifests.layout)
        self._cache.warm_manifests = self.manifests.warmth()

    def close(self) -> None:
        """A state and its views refer to each other, so its texts would wait for the collector."""
        self.changelog.forget_texts()
        self.manifests.forget_texts()
