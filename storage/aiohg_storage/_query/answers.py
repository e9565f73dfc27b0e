"""Diffs, annotations and filtered logs in the library's public terms."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, TypeAlias

from .._base.errors import RefusedError
from .._base.node import Node, Rev
from .._history.changeset import Changeset
from .._history.view import View
from . import annotation
from .diffs import FileChange
from .lines import DiffOptions
from .patches import FilePatch, file_patches, git_patch

# Files or folders, from the top of the repository.
Paths: TypeAlias = bytes | str | Iterable[bytes | str]
DiffStatus: TypeAlias = Literal["added", "removed", "modified", "renamed", "copied"]


@dataclass(frozen=True, kw_only=True)
class Hunk:
    """The numbers are those of its `@@` line. Each line begins with a space, `-` or `+`."""

    old_start: int
    old_count: int
    new_start: int
    new_count: int
    lines: tuple[bytes, ...]


@dataclass(frozen=True, kw_only=True)
class FileDiff:
    """One file's change. `old_path` differs for a rename or a copy. A binary has no hunks."""

    path: bytes
    old_path: bytes
    status: DiffStatus
    binary: bool
    hunks: tuple[Hunk, ...]
    patch: bytes  # its part of a git-style patch, which also tells of a change of mode

    @property
    def added(self) -> int:
        return sum(line.startswith(b"+") for hunk in self.hunks for line in hunk.lines)

    @property
    def removed(self) -> int:
        return sum(line.startswith(b"-") for hunk in self.hunks for line in hunk.lines)


@dataclass(frozen=True, kw_only=True, slots=True)
class AnnotatedLine:
    """A line, with the changeset that wrote it, and its path and number (from 1) there."""

    text: bytes
    node: Node
    path: bytes
    number: int


def path_test(paths: Paths) -> Callable[[bytes], bool]:
    named = [paths] if isinstance(paths, str | bytes) else paths
    names = {os.path.normpath(os.fsencode(name)) for name in named}
    folders = tuple(b"" if name == b"." else name + b"/" for name in names)
    return lambda path: path in names or path.startswith(folders)


def diff(view: View, old: Rev, new: Rev, paths: Paths | None, context: int) -> Iterator[FileDiff]:
    if context < 0:
        raise RefusedError("a diff's context cannot be negative")
    wanted, options = (
        None if paths is None else path_test(paths),
        DiffOptions(git=True, unified=context),
    )
    for found in file_patches(view, old, new, wanted, options):
        if not found.is_empty:
            yield _public(found)


def file_diff(change: FileChange, before: bytes, after: bytes, context: int) -> FileDiff | None:
    """None if nothing differs."""
    found = git_patch(change, before, after, context)
    return None if found.is_empty else _public(found)


def _public(found: FilePatch) -> FileDiff:
    return FileDiff(
        path=found.change.path,
        old_path=found.change.old_path,
        status=_status(found),
        binary=bool(found.binary),
        hunks=tuple(
            Hunk(
                old_start=one.old_start,
                old_count=one.old_count,
                new_start=one.new_start,
                new_count=one.new_count,
                lines=tuple(one.lines),
            )
            for one in found.hunks
        ),
        patch=b"".join(found.lines()),
    )


def _status(found: FilePatch) -> DiffStatus:
    change = found.change
    if change.old_path != change.path:
        return "renamed" if change.renamed else "copied"
    return "added" if not change.old else "modified" if change.new else "removed"


def annotate(view: View, rev: Rev, path: bytes) -> list[AnnotatedLine]:
    return [
        AnnotatedLine(text=text, node=view.node(origin.rev), path=origin.path, number=number)
        for origin, number, text in annotation.annotate(view, rev, path)
    ]


def log_filter(
    paths: Paths | None,
    branch: str | None,
    user: str | None,
    since: datetime | None,
    until: datetime | None,
) -> Callable[[Changeset], bool]:
    is_wanted = None if paths is None else path_test(paths)
    first, last = (since.timestamp() if since else None), (until.timestamp() if until else None)

    def passes(changeset: Changeset) -> bool:
        return (
            (branch is None or changeset.branch == branch)
            and (user is None or user.lower() in changeset.user.lower())
            and (first is None or changeset.time >= first)
            and (last is None or changeset.time <= last)
            and (is_wanted is None or any(map(is_wanted, changeset.files)))
        )

    return passes
