"""What a changeset changed, against its first parent."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from aiohg_storage._base import Rev
from aiohg_storage._history import View
from aiohg_storage._query import Deadline, FileChange, QueryLimitError, file_changes, hunks

from .files import kind_of, load_text
from .text import link, readable

_SECONDS = 10
_MAX_FILES = 1000
_MAX_LINES = 4000
_MAX_LINE_LENGTH = 2000
_MAX_COMPARED = 8 << 20  # bytes, for one page


@dataclass(slots=True)
class Hunk:
    old_start: int
    new_start: int
    lines: list[str]


@dataclass(slots=True)
class FileDiff:
    path: str
    link: str
    status: str  # added, removed or modified
    copied_from: str | None
    old_kind: str | None
    new_kind: str | None
    hunks: list[Hunk] = field(default_factory=list)
    omitted: str | None = None  # binary, large or unavailable, if hunks are missing


def contents(view: View, pair: FileChange) -> tuple[bytes, bytes, str | None]:
    """Both sides, or else why they cannot be compared."""
    before, problem = load_text(view, pair.old_path, pair.old.node) if pair.old else (b"", None)
    after, other = load_text(view, pair.path, pair.new.node) if pair.new else (b"", None)
    return before, after, other or problem


def bounded(
    view: View, rev: Rev, chosen: Iterable[FileChange] | None = None
) -> tuple[list[FileDiff], bool]:
    """As much as a page can hold, and whether that is not all. `chosen` replaces its changes."""
    found: list[FileDiff] = []
    lines_left, bytes_left = _MAX_LINES, _MAX_COMPARED
    deadline = Deadline(_SECONDS)
    for pair in file_changes(view, view.index.p1[rev], rev) if chosen is None else chosen:
        if len(found) == _MAX_FILES:
            return found, True
        copied = readable(pair.old_path) if pair.old_path != pair.path else None
        status = "removed" if not pair.new else "added" if copied or not pair.old else "modified"
        was, now = (entry and kind_of(entry) for entry in (pair.old, pair.new))
        found.append(
            diff := FileDiff(readable(pair.path), link(pair.path), status, copied, was, now)
        )
        if min(lines_left, bytes_left) <= 0:
            diff.omitted = "large"
            continue
        before, after, diff.omitted = contents(view, pair)
        bytes_left -= len(before) + len(after)
        try:
            changed = [] if diff.omitted else list(hunks(before, after, deadline=deadline))
        except QueryLimitError:
            changed, diff.omitted = [], "large"
        for hunk in changed:
            shown = [readable(line.rstrip(b"\r\n")) for line in hunk.lines[:lines_left]]
            if len(shown) < len(hunk.lines) or max(map(len, shown)) > _MAX_LINE_LENGTH:
                diff.omitted, shown = "large", [line[:_MAX_LINE_LENGTH] for line in shown]
            diff.hunks.append(Hunk(max(hunk.old_start, 1), max(hunk.new_start, 1), shown))
            if (lines_left := lines_left - len(shown)) <= 0:
                diff.omitted = "large"
                break
    return found, any(diff.omitted == "large" for diff in found)
