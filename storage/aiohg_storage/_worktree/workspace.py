"""A working directory for the length of one operation, and its status."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from .._base.errors import CorruptError, RefusedError, UnsupportedError, quoted
from .._base.node import NULL_REV, Rev, decode_name, encode_name, short
from .._history import graph, manifest
from .._history.changeset import DEFAULT_BRANCH
from .._history.manifest import ManifestEntry
from .._history.view import State, once
from .._store import disk, requirements
from . import dirstate, ignore
from .dirstate import Dirstate, Item
from .flags import Flags
from .mergestate import MergeState
from .tree import Tree, flag_of

INTERRUPTED_UPDATE = b"updatestate"
_UNSUPPORTED = (
    "dirstate-v2",
    "dirstate-tracked-key-v1",
    "exp-sparse",
    "largefiles",
    requirements.NARROW,
)
_UNFINISHED = {
    b"graftstate": "graft",
    b"histedit-state": "histedit",
    b"rebasestate": "rebase",
    b"shelvedstate": "unshelve",
}


@dataclass(frozen=True, kw_only=True)
class Status:
    """How the working directory differs from its first parent. Each list is sorted."""

    modified: list[bytes]
    added: list[bytes]
    removed: list[bytes]
    missing: list[bytes]  # tracked, and not on disk
    unknown: list[bytes]
    ignored: list[bytes]  # only if asked for
    clean: list[bytes]
    copies: dict[bytes, bytes]  # new path to source

    @property
    def changed(self) -> list[bytes]:
        """Everything that is tracked and not as in the parent."""
        return sorted([*self.modified, *self.added, *self.removed, *self.missing])


class Workspace:
    def __init__(self, state: State, ignore_files: Iterable[bytes] = ()) -> None:
        for name in state.store.requirements.intersection(_UNSUPPORTED):
            raise UnsupportedError(f"a working copy with {quoted(name)} is not supported")
        self.view = state.everything
        self.tree = Tree(state.store.root)
        self.folder = state.store.working_dir
        self.stored = self.read(b"dirstate")
        self.dirstate = Dirstate.parse(self.stored)
        self._ignore_files = ignore_files
        self._flags = Flags(self.folder)

    def read(self, name: bytes) -> bytes:
        return disk.read(self.folder + b"/" + name)

    def write(self, name: bytes, content: bytes | None) -> None:
        if content is None:
            disk.remove(self.folder + b"/" + name)
        else:
            disk.replace(self.folder + b"/" + name, content)

    @once
    def parents(self) -> list[Rev]:
        """The first, which may be null, and in a merge the second."""
        revs = []
        for node in self.dirstate.parents:
            if (rev := self.view.find(node)) is None:
                raise CorruptError(
                    f"the working directory's parent {short(node)} is not in history"
                )
            revs.append(rev)
        return revs[:1] if revs[1] == NULL_REV else revs

    @once
    def manifest(self) -> dict[bytes, ManifestEntry]:
        return self.view.manifest(self.parents[0])

    @once
    def merge_state(self) -> MergeState:
        return MergeState.read(self.folder)

    @once
    def now(self) -> int:
        """From before any file is looked at."""
        return self.clock()

    def clock(self) -> int:
        """The file system's time. If it cannot be had, 0, which trusts no file's time."""
        path = b"%s/clock-%d.tmp" % (self.folder, os.getpid())
        with suppress(OSError):
            disk.create(path, [], None)
            found = int(os.stat(path).st_mtime)
            os.unlink(path)
            return found
        return 0

    @property
    def branch(self) -> str:
        return decode_name(self.read(b"branch").strip()) or DEFAULT_BRANCH

    @property
    def active_bookmark(self) -> str | None:
        name = decode_name(self.read(b"bookmarks.current").partition(b"\n")[0])
        return name if name in self.view.bookmarks else None

    def activate(self, bookmark: str | None) -> None:
        self.write(b"bookmarks.current", None if bookmark is None else encode_name(bookmark))

    def save(self) -> None:
        if (content := self.dirstate.serialize()) != self.stored:
            self.write(b"dirstate", content)

    def refuse_unfinished(self, updating: bool = False) -> None:
        for name, command in _UNFINISHED.items():
            if disk.exists(self.folder + b"/" + name):
                raise RefusedError(f"an `hg {command}` is unfinished: continue or abort it with hg")
        if not updating and disk.exists(self.folder + b"/" + INTERRUPTED_UPDATE):
            raise RefusedError("the last update or merge was interrupted: update again first")

    def flag(self, path: bytes, info: os.stat_result) -> bytes:
        """The flag of the file on disk, or where the disk cannot hold it, the one it came with."""
        source = self.dirstate.copies.get(path, path)
        ours, *merged = (
            entry.flag if (entry := files.get(path) or files.get(source)) else b""
            for files in self._flag_sources
        )
        if merged and ours == merged[1]:
            ours = merged[0]
        return self._flags.of(info.st_mode, ours)

    @once
    def _flag_sources(self) -> list[dict[bytes, ManifestEntry]]:
        """The first parent's manifest, and in a merge the second's and their ancestor's."""
        if len(self.parents) == 1:
            return [self.manifest]
        base = max(graph.common_ancestor_heads(self.view.index, *self.parents), default=NULL_REV)
        return [self.manifest, self.view.manifest(self.parents[1]), self.view.manifest(base)]

    def matches(self, path: bytes, entry: ManifestEntry | None) -> bool:
        """Whether the file on disk is that version."""
        info = self.tree.stat(path)
        if info is None or entry is None or self._flags.of(info.st_mode, entry.flag) != entry.flag:
            return False
        return self.view.file_holds(path, entry.node, self.tree.read(path))

    def status(self, untracked: bool = True, ignored: bool = False) -> Status:
        """What it learns about clean files goes into `dirstate`, for the caller to save."""
        now, items = self.now, self.dirstate.items
        found: dict[str, Any] = {name: [] for name in Status.__annotations__}
        seen = {}
        if untracked:
            is_ignored = ignore.matcher(self.view.state.store.root, self._ignore_files)
            for path, entry in self.tree.walk(lambda folder: not ignored and is_ignored(folder)):
                if path in items:
                    with suppress(FileNotFoundError):
                        seen[path] = entry.stat(follow_symlinks=False)
                elif not any(
                    map(is_ignored, (path, *(manifest.folders_of(path) if ignored else ())))
                ):
                    found["unknown"].append(path)
                elif ignored:
                    found["ignored"].append(path)
        for path, item in items.items():
            info = seen.get(path) or self.tree.stat(path)
            kind = self._classify(path, item, info)
            found[kind].append(path)
            if kind == "clean" and info is not None and item.time != int(info.st_mtime):
                items[path] = Item.clean(info, now)
        found = {name: sorted(paths) for name, paths in found.items()}
        found["copies"] = dict(self.dirstate.copies)
        return Status(**found)

    def _classify(self, path: bytes, item: Item, info: os.stat_result | None) -> str:
        if item.state == b"r":
            return "removed"
        if info is None:
            return "missing"
        if item.state == b"a":
            return "added"
        if item.state == b"m" or item.size == dirstate.FROM_P2 or path in self.dirstate.copies:
            return "modified"
        as_recorded = (flag_of(item.mode), item.size, item.time) == (
            flag_of(info.st_mode),
            info.st_size & dirstate.MASK,
            int(info.st_mtime) & dirstate.MASK,
        )
        return "clean" if as_recorded or self.matches(path, self.manifest.get(path)) else "modified"

    def refuse_obstacles(self, writes: Iterable[bytes], removals: set[bytes]) -> None:
        for path in writes:
            for obstacle in self.tree.obstacles(path):
                if obstacle not in removals:
                    raise RefusedError(f"{quoted(obstacle)} is in the way of {quoted(path)}")
