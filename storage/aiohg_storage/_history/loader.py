"""Keeping a `State` current. A few `stat` calls tell whether it still is."""

import threading
from dataclasses import replace
from functools import partial

from .._base.errors import CorruptError
from .._base.node import NULL_NODE
from .._revlog import layout
from .._revlog.layout import Files, Layout
from .._revlog.reader import Revlog
from .._store import disk
from .._store.committed import BeforeStrip, CommittedFiles, Stamps
from .._store.store import CHANGELOG, MANIFEST, OBSSTORE, PHASEROOTS, PLAIN, Place, Store
from . import bookmarks, obsolete
from .memos import Memos
from .phases import Phases, parse_roots
from .view import State

_LOCAL_TAGS = Place(PLAIN, b"localtags")
_DIRSTATE_V2 = b"dirstate-v2\n"


class StateLoader:
    def __init__(self, store: Store) -> None:
        self.store = store
        places = (Place(b"", CHANGELOG), PHASEROOTS, store.bookmarks, OBSSTORE, _LOCAL_TAGS)
        self._committed = CommittedFiles(store, places)
        self._dirstate = store.working_dir + b"/dirstate"
        self._lock = threading.Lock()
        self._loaded: tuple[Stamps, disk.Stamp | None, State] | None = None
        self._obsstore = b""
        self._manifests: tuple[disk.Stamp | None, Layout] | None = None
        self._manifests_lock = threading.Lock()

    def current(self) -> State | None:
        """The loaded state, if it is up to date. Never reads a file, and never waits."""
        if self._loaded is None:
            return None
        stamps, dirstate, state = self._loaded
        unchanged = stamps == self._committed.stamps() and dirstate == disk.glance(self._dirstate)
        return state if unchanged else None

    def fingerprint(self) -> object:
        """Differs whenever the state does, and takes no reading to learn."""
        *files, journal = self._committed.stamps()
        # Not the time of change, which a hard link moves too.
        return [stamp[:3] if isinstance(stamp, disk.Stamp) else None for stamp in files], journal

    def load(self) -> State:
        with self._lock:
            return self.current() or self._reload()

    def advance(
        self, base: State, changelog: Layout, manifests: Layout, manifests_before: disk.Stamp | None
    ) -> None:
        """After our own commit, and still under its lock, take the new entries from the writer.

        That spares reading and comparing both whole indexes.
        """
        with self._lock:
            index = base.changelog.index
            ours = self._loaded is not None and self._loaded[2].changelog.index is index
            if ours and changelog.inline is None and len(index) == base.count:
                index.extend(changelog.index.raw[len(index.raw) :])
                self._reload(replace(changelog, index=index))
        with self._manifests_lock:
            if self._manifests is None or manifests.inline is not None:
                return
            stamp, index = self._manifests[0], self._manifests[1].index
            if stamp == manifests_before:
                index.extend(manifests.index.raw[len(index.raw) :])
                stamp = disk.stamp(self.store.path(MANIFEST))
                self._manifests = stamp, replace(manifests, index=index)

    def _reload(self, changelog: Layout | None = None) -> State:
        dirstate = disk.stamp(self._dirstate)
        stamps, (entries, *rest) = self._committed.read(skip_first=changelog is not None)
        previous = self._loaded[2] if self._loaded else None
        files = None if stamps[-1] is None else BeforeStrip.find(self.store)
        if files or (previous and previous.files is not self.store):
            previous = None  # a new index tells those who are reading that their files have moved
        if changelog is None:
            changelog = layout.parse(
                CHANGELOG, entries, previous.changelog if previous else None, self.store
            )
        state = self._build(previous, changelog, files or self.store, *rest)
        self._loaded = stamps, dirstate, state
        return state

    def _build(
        self,
        previous: State | None,
        changelog: Layout,
        files: Files,
        phaseroots: bytes,
        marks: bytes,
        obsstore: bytes,
        local_tags: bytes,
    ) -> State:
        index, count = changelog.index, len(changelog.index)
        if previous is None or previous.changelog.index is not index:
            previous, self._obsstore = None, b""
        roots = parse_roots(phaseroots, index, count)
        markers = self._markers(obsstore, previous)
        state = State(
            store=self.store,
            files=files,
            changelog=changelog,
            count=count,
            open_manifests=partial(self._open_manifests, files),
            latest=self.load,
            phases=(previous.phases if previous else Phases()).with_roots(index, count, roots),
            bookmarks=bookmarks.parse(marks),
            markers=markers,
            marker_version=obsstore[0] if obsstore else 1,
            local_tags=bookmarks.parse(local_tags),
            working_parents=self._working_parents(),
            memos=previous.memos if previous else Memos(),
        )
        self._obsstore = obsstore
        state.served.head_nodes  # noqa: B018 - every request wants these, on the event loop
        return state

    def _markers(self, content: bytes, previous: State | None) -> list[obsolete.Marker]:
        known: list[obsolete.Marker] = []
        if previous and self._obsstore and content.startswith(self._obsstore):
            known, content = list(previous.markers), content[:1] + content[len(self._obsstore) :]
        try:
            return known + list(obsolete.parse(content))
        except obsolete.MarkerError as error:
            raise CorruptError(f"obsstore is damaged: {error}") from None

    def _working_parents(self) -> tuple[bytes, ...]:
        head = disk.read(self._dirstate, 0, 76)
        if head.startswith(_DIRSTATE_V2):  # which pads each node to 32 bytes
            head = head[12:32] + head[44:64]
        return tuple(n for n in (head[:20], head[20:40]) if len(n) == 20 and n != NULL_NODE)

    def _open_manifests(self, files: Files) -> Revlog:
        if files is not self.store:
            return Revlog(files, layout.load(files, MANIFEST))
        with self._manifests_lock:
            stamp = disk.stamp(self.store.path(MANIFEST))
            if self._manifests is None or self._manifests[0] != stamp:
                previous = self._manifests[1] if self._manifests else None
                self._manifests = stamp, layout.load(self.store, MANIFEST, previous)
            return Revlog(self.store, self._manifests[1], checkpoints=True)
