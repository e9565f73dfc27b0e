"""The public types for making history without a working directory."""

import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from datetime import datetime
from typing import TypeAlias

from ._base.errors import (
    ConflictError,
    RefusedError,
    UnknownRevisionError,
    UnsupportedError,
    quoted,
)
from ._base.node import NULL_REV, Node
from ._history.commit import Change, Lineage, Signature
from ._history.engine import Engine
from ._history.manifest import EXECUTABLE, SYMLINK
from ._history.names import Revisions, resolve_all
from ._history.view import View
from ._merge.plan import ConflictKind, Step, Version
from ._policy.committer import Committer
from ._policy.preferences import Preferences

# Aware, or else in local time. A pair is Unix time and seconds west of UTC, as hg stores them.
Date: TypeAlias = datetime | tuple[int, int]


@dataclass(frozen=True)
class File:
    """A file's content and kind. A symlink's content is its target."""

    content: bytes
    _: KW_ONLY
    executable: bool = False
    symlink: bool = False
    copied_from: bytes | str | None = None  # a path in a parent; remove it too for a rename


# Bare content keeps the kind that the file has. None removes it.
Content: TypeAlias = File | bytes | str | None
Files: TypeAlias = Mapping[str, Content] | Mapping[bytes, Content]


@dataclass(frozen=True, kw_only=True)
class Conflict:
    """A file that could not be merged. A side that lacks it is None."""

    path: bytes
    kind: ConflictKind
    base: File | None
    ours: File | None
    theirs: File | None


def _change(content: Content, old: Change | None) -> Change | None:
    """`old` supplies whatever the caller leaves unsaid."""
    if content is None:
        return None
    old = old or Change(bytes)
    if not isinstance(content, File):
        data = content.encode() if isinstance(content, str) else bytes(content)
        content = File(data, executable=old.flag == EXECUTABLE, symlink=old.flag == SYMLINK)
    if content.symlink and (content.executable or not content.content or b"\0" in content.content):
        raise RefusedError("a symlink needs a target without NUL, and cannot be executable")
    flag = SYMLINK if content.symlink else EXECUTABLE if content.executable else b""
    source = old.copied_from if content.copied_from is None else os.fsencode(content.copied_from)
    return Change(lambda: content.content, flag, source, old.lineage)


def commit_in_memory(
    engine: Engine,
    lock_timeout: float,
    parents: Revisions,
    files: Files,
    signature: Signature,
    branch: str | None,
    close: bool,
    bookmark: str | None,
    allow_empty: bool = False,
    merged: Mapping[bytes, Change | None] | None = None,
) -> Node:
    if "largefiles" in engine.store.requirements:
        raise UnsupportedError("committing to a repository with 'largefiles' is not supported")
    preferences = Preferences.for_action(engine.root, "author")
    with (
        Committer(engine.root, preferences) as committer,
        engine.transaction("commit", lock_timeout) as transaction,
    ):
        view = transaction.base.visible
        revs = resolve_all(view, parents)
        if len(revs) > 2:
            raise RefusedError("a changeset has at most two parents")
        manifests = [view.manifest(rev) for rev in revs if rev != NULL_REV] or [{}]
        changes = dict(merged or {})
        for name, content in files.items():
            path = os.fsencode(name)
            if path in (b".hgsub", b".hgsubstate"):
                raise UnsupportedError("subrepositories (.hgsub) are not supported")
            flag = manifests[0][path].flag if path in manifests[0] else b""
            lineage = Lineage.BOTH if merged is None else Lineage.OURS
            change = _change(content, changes.get(path) or Change(bytes, flag, None, lineage))
            needed = path if change is None else change.copied_from
            is_merged = change is None and path in changes  # perhaps under a name that is new
            if needed is not None and not is_merged and not any(needed in m for m in manifests):
                raise UnknownRevisionError(f"no parent has a file {quoted(needed)}")
            if change is not None and not any(path in m for m in manifests):
                preferences.check_new_path(path)
            changes[path] = change
        node = committer.commit(transaction, revs, changes, signature, branch, close, allow_empty)
        if bookmark is not None:
            transaction.set_bookmark(bookmark, node)
        committer.approve(transaction)
        return node


def conflicts_of(view: View, steps: Mapping[bytes, Step]) -> dict[bytes, Conflict]:
    def file(version: Version | None) -> File | None:
        if version is None:
            return None
        content, entry = view.file_content(version.path, version.entry.node), version.entry
        return File(content, executable=entry.executable, symlink=entry.symlink)

    found = {}
    for path, step in sorted(steps.items()):
        if step.conflict is not None and step.sides is not None:
            base, ours, theirs = map(file, step.sides)
            found[path] = Conflict(
                path=path, kind=step.conflict, base=base, ours=ours, theirs=theirs
            )
    return found


def resolved_changes(
    steps: Mapping[bytes, Step],
    conflicts: Mapping[bytes, Conflict],
    contents: Mapping[bytes, Content],
) -> dict[bytes, Change | None]:
    changes = {path: step.change for path, step in steps.items()}
    for path, content in contents.items():
        if path not in conflicts:
            raise UnknownRevisionError(f"{quoted(path)} has no conflict")
        changes[path] = _change(content, changes[path])
    return changes


class Merge:
    """A merge in memory, from `Repository.merge`. Nothing is written until `commit`."""

    def __init__(
        self,
        engine: Engine,
        lock_timeout: float,
        view: View,
        parents: tuple[Node, Node],
        steps: dict[bytes, Step],
    ) -> None:
        self.parents = parents
        self._engine = engine
        self._lock_timeout = lock_timeout
        self._changes = {path: step.change for path, step in steps.items()}
        self._conflicts = conflicts_of(view, steps)
        self._resolved: dict[bytes, Change | None] = {}

    @property
    def conflicts(self) -> list[Conflict]:
        """Those not yet resolved, by path."""
        return [found for path, found in self._conflicts.items() if path not in self._resolved]

    def resolve(self, path: bytes | str, content: Content) -> None:
        """Say what a conflicting file is to hold. None removes it."""
        name = os.fsencode(path)
        if name not in self._conflicts:
            raise UnknownRevisionError(f"{quoted(name)} has no conflict")
        self._resolved[name] = _change(content, self._changes[name])

    def commit(
        self,
        *,
        user: str,
        message: str,
        date: Date | None = None,
        files: Files | None = None,
        branch: str | None = None,
        close: bool = False,
        bookmark: str | None = None,
    ) -> Node:
        """As `Repository.commit`, with `files` on top. Conflicts raise `ConflictError`."""
        if self.conflicts:
            raise ConflictError.unresolved([conflict.path for conflict in self.conflicts])
        signature = Signature.make(user, message, date)
        details = signature, branch, close, bookmark
        merged = self._changes | self._resolved
        for path, change in self._resolved.items():
            if change is None and self._conflicts[path].ours is None:
                del merged[path]  # as in hg, declining their file is not listed as a removal
        return commit_in_memory(
            self._engine,
            self._lock_timeout,
            self.parents,
            files or {},
            *details,
            merged=merged,
        )
