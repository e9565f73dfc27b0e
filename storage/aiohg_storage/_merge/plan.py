"""Deciding, file by file, what a merge does to the first parent's files.

Wherever hg merges cleanly from a single ancestor, the outcome is hg's. With several ancestors, or
where that ancestor gives a conflict, a file's base is its own common ancestor in its own graph.
"""

from collections.abc import Container
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from typing import NamedTuple

from .._base.errors import RefusedError, UnsupportedError
from .._base.node import NULL_REV, Node, Rev
from .._history import graph, manifest
from .._history.commit import Change, Lineage, Manifest
from .._history.manifest import SYMLINK, ManifestEntry
from .._history.view import View
from . import renames
from .bases import common_base, file_ancestors
from .renames import Side
from .text import is_binary, merge_text


class NothingToMergeError(RefusedError):
    """One changeset descends from the other. `descendant` is the one that has it all."""

    def __init__(self, message: str, descendant: Node) -> None:
        super().__init__(message)
        self.descendant = descendant


class ConflictKind(StrEnum):
    """Why a file could not be merged."""

    TEXT = "text"
    BINARY = "binary"  # or a symlink
    CHANGE_DELETE = "change-delete"  # we changed it, and they removed it
    DELETE_CHANGE = "delete-change"
    FILE_DIRECTORY = "file-directory"


class Version(NamedTuple):
    path: bytes
    entry: ManifestEntry


class Sides(NamedTuple):
    base: Version | None
    ours: Version | None
    theirs: Version | None


@dataclass(frozen=True)
class Step:
    """None removes the file. With a conflict, the change is only what the user starts from."""

    change: Change | None
    sides: Sides | None = None  # if their contents had to be compared
    conflict: ConflictKind | None = None


def refuse_subrepositories(*manifests: Container[bytes]) -> None:
    if any(b".hgsub" in files for files in manifests):
        raise UnsupportedError("subrepositories (.hgsub) are not supported")


def plan_merge(view: View, ours: Rev, theirs: Rev, follow_copies: bool) -> dict[bytes, Step]:
    if NULL_REV in (ours, theirs):
        raise RefusedError("the null revision cannot be merged")
    ancestors = graph.common_ancestor_heads(view.index, ours, theirs)
    # Landing a named branch on one that has not moved is a merge all the same, as in hg.
    same_branch = view.changeset(ours).branch == view.changeset(theirs).branch
    if ancestors == [theirs] or (ancestors == [ours] and same_branch):
        older, newer = (view.node(rev) for rev in sorted((ours, theirs)))
        raise NothingToMergeError(
            f"nothing to merge: {newer.short} already has {older.short}", newer
        )
    return _Planner(view, ours, theirs, ancestors, follow_copies).run()


def plan_against(
    view: View, ours: Rev, theirs: Rev, base: Rev, follow_copies: bool
) -> dict[bytes, Step]:
    """Take only what `theirs` changed since `base`, which need not be an ancestor of `ours`."""
    forks = graph.common_ancestor_heads(view.index, ours, base)
    return _Planner(view, ours, theirs, [base], follow_copies, max(forks, default=NULL_REV)).run()


class _Planner:
    def __init__(
        self,
        view: View,
        ours: Rev,
        theirs: Rev,
        ancestors: list[Rev],
        follow_copies: bool,
        fork: Rev | None = None,
    ) -> None:
        self._has_fixed_base = fork is not None
        self._view = view
        self._several = len(ancestors) > 1
        self._ours, self._theirs = (Side(view.manifest(rev)) for rev in (ours, theirs))
        refuse_subrepositories(self._ours.files, self._theirs.files)
        self._base, self._disputed = common_base(view, ancestors)
        if follow_copies:
            older = None if fork is None or [fork] == ancestors else view.manifest(fork)
            renames.trace(view, self._base, self._ours, self._theirs, older)
        self._steps: dict[bytes, Step] = {}

    def run(self) -> dict[bytes, Step]:
        ours, theirs = self._ours, self._theirs
        paths = sorted({path for path, _ in ours.files.items() ^ theirs.files.items()})
        # A source whose changes follow it to a new name needs no step of its own.
        followed_here, followed_there = set(ours.followed.values()), set(theirs.followed.values())
        for path in paths:
            if path in ours.files and path in theirs.files:
                self._in_both(path)
        for path in paths:
            if path not in theirs.files and path not in followed_there:
                self._only_ours(path)
            elif path not in ours.files and path not in followed_here:
                self._only_theirs(path)
        self._find_clashes()
        return self._steps

    def _version(self, files: Manifest, path: bytes) -> Version | None:
        return Version(path, files[path]) if path in files else None

    def _change(
        self,
        version: Version,
        lineage: Lineage,
        flag: bytes | None = None,
        source: bytes | None = None,
    ) -> Change:
        read = partial(self._view.file_content, version.path, version.entry.node)
        return Change(read, version.entry.flag if flag is None else flag, source, lineage)

    def _in_both(self, path: bytes) -> None:
        ours, theirs = (
            Version(path, self._ours.files[path]),
            Version(path, self._theirs.files[path]),
        )
        source = self._ours.followed.get(path) or self._theirs.followed.get(path)
        base = self._version(self._base, source or path)
        if source is not None:
            self._steps[path] = self._merge(path, Sides(base, ours, theirs))
            return
        flag = base.entry.flag if base else b""
        nodes = []
        if not self._has_fixed_base:
            nodes = file_ancestors(self._view, path, ours.entry.node, theirs.entry.node)
        own_bases = [Version(path, ManifestEntry(node, flag)) for node in nodes]
        if self._several and own_bases:
            step, *others = (self._against(Sides(own, ours, theirs)) for own in own_bases)
            if any(self._outcome(other, ours) != self._outcome(step, ours) for other in others):
                step = self._undecided(Sides(own_bases[0], ours, theirs))
        elif path in self._disputed:
            step = self._undecided(Sides(None, ours, theirs))
        else:
            step = self._against(Sides(base, ours, theirs))
            if step and step.conflict and len(own_bases) == 1 and own_bases[0] != base:
                step = self._against(Sides(own_bases[0], ours, theirs))
        if step is not None:
            self._steps[path] = step

    def _outcome(self, step: Step | None, ours: Version) -> bytes | None:
        if step is not None and step.conflict:
            return None
        return (step.change if step and step.change else self._change(ours, Lineage.OURS)).read()

    def _undecided(self, sides: Sides) -> Step:
        """The bases disagree, so every difference between the two sides is for a person."""
        assert sides.ours is not None
        step = self._merge(sides.ours.path, sides._replace(base=None))
        return Step(step.change, sides, step.conflict)

    def _against(self, sides: Sides) -> Step | None:
        """A file that both sides have under one name. None keeps ours."""
        assert sides.ours is not None and sides.theirs is not None
        if sides.base is not None:
            base, ours, theirs = (version.entry for version in sides if version)
            plain = SYMLINK not in (base.flag, ours.flag, theirs.flag)
            if theirs == base:
                return None
            if theirs.node == base.node and (ours == base or plain):  # they changed only its kind
                return Step(self._change(sides.ours, Lineage.OURS, theirs.flag))
            if ours == base or (plain and ours.node == base.node):
                flag = theirs.flag if ours == base else ours.flag
                return Step(self._change(sides.theirs, Lineage.THEIRS, flag))
        return self._merge(sides.ours.path, sides)

    def _only_ours(self, path: bytes) -> None:
        ours, base = Version(path, self._ours.files[path]), self._version(self._base, path)
        if target := self._ours.displaced.get(path):
            self._steps[path] = Step(None)
            if theirs := self._version(self._theirs.files, target):
                self._steps[target] = self._merge(target, Sides(None, ours, theirs))
            else:
                self._steps[target] = Step(self._change(ours, Lineage.OURS, source=path))
        elif source := self._ours.followed.get(path):
            versions = self._version(self._base, source), self._version(self._theirs.files, source)
            self._steps[path] = self._merge(path, Sides(versions[0], ours, versions[1]))
        elif base and path not in self._steps:
            if self._unchanged(base, ours):
                self._steps[path] = Step(None)
            else:
                kept = self._change(ours, Lineage.OURS)
                self._steps[path] = Step(kept, Sides(base, ours, None), ConflictKind.CHANGE_DELETE)

    def _only_theirs(self, path: bytes) -> None:
        theirs, base = Version(path, self._theirs.files[path]), self._version(self._base, path)
        if path in self._steps:  # one of our files has been moved onto it
            return
        if target := self._theirs.displaced.get(path):
            if ours := self._version(self._ours.files, target):
                self._steps[target] = self._merge(target, Sides(None, ours, theirs))
            else:
                self._steps[target] = Step(self._change(theirs, Lineage.THEIRS, source=path))
        elif source := self._theirs.followed.get(path):
            versions = self._version(self._base, source), self._updated(source)
            self._steps[path] = self._merge(path, Sides(*versions, theirs))
            if source not in self._theirs.files:
                self._steps[source] = Step(None)
        elif base is None:
            self._steps[path] = Step(self._change(theirs, Lineage.THEIRS))
        elif base.entry.node != theirs.entry.node or path in self._disputed:
            target = renames.moved_path(path, self._ours.moved_folders)
            if target and (ours := self._version(self._ours.files, target)):
                self._steps[target] = self._merge(target, Sides(base, ours, theirs))
            elif not self._unchanged(base, theirs):
                taken = self._change(theirs, Lineage.THEIRS)
                self._steps[path] = Step(
                    taken, Sides(base, None, theirs), ConflictKind.DELETE_CHANGE
                )

    def _unchanged(self, base: Version, version: Version) -> bool:
        """Whether a removal may win. A change that was reverted is no reason for a conflict."""
        path, old, new = base.path, base.entry.node, version.entry.node
        read = self._view.file_content
        return path not in self._disputed and (old == new or read(path, old) == read(path, new))

    def _updated(self, path: bytes) -> Version:
        """Our file, after what it takes from theirs outright. hg merges a copy with that."""
        step = self._steps.get(path)
        if step is None or step.change is None or step.sides is not None:
            return Version(path, self._ours.files[path])
        side = self._theirs if step.change.lineage is Lineage.THEIRS else self._ours
        return Version(path, ManifestEntry(side.files[path].node, step.change.flag))

    def _merge(self, path: bytes, sides: Sides) -> Step:
        assert sides.ours is not None and sides.theirs is not None
        flags = [version.entry.flag if version else b"" for version in sides]
        base, ours, theirs = (
            self._view.file_content(v.path, v.entry.node) if v else b"" for v in sides
        )
        flag = flags[2] if sides.base and flags[1] == flags[0] else flags[1]
        content, conflict = ours, None
        if SYMLINK in flags[1:] and flags[1] != flags[2]:
            flag, conflict = flags[1], None if ours == theirs else ConflictKind.BINARY
        elif ours != theirs and (SYMLINK in flags or any(map(is_binary, (base, ours, theirs)))):
            if sides.base and base in (ours, theirs):  # as when one side only renamed it
                content = theirs if base == ours else ours
            else:
                conflict = ConflictKind.BINARY
        elif ours != theirs:
            content, clean = merge_text(base, ours, theirs)
            conflict = None if clean else ConflictKind.TEXT
        others = (version.path for version in (sides.ours, sides.theirs) if version.path != path)
        return Step(Change(lambda: content, flag, next(others, None)), sides, conflict)

    def _find_clashes(self) -> None:
        steps = self._steps
        kept = (path for path in self._ours.files if path not in steps)
        for path in manifest.clashes({*kept, *(path for path in steps if steps[path].change)}):
            sides = Sides(
                *(
                    self._version(f, path)
                    for f in (self._base, self._ours.files, self._theirs.files)
                )
            )
            change = steps[path].change if path in steps else None
            change = change or self._change(Version(path, self._ours.files[path]), Lineage.OURS)
            steps[path] = Step(change, sides, ConflictKind.FILE_DIRECTORY)
