"""What a changeset changed, against its first parent."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from aiohg_storage import ManifestEntry, Node
from aiohg_storage._base import Rev
from aiohg_storage._history import View, manifest
from aiohg_storage._revlog import changed_ranges, delta, diff_sorted, split_lines

from .files import kind_of, load_text
from .text import link, readable

_CONTEXT = 3
_MAX_FILES = 1000
_MAX_LINES = 4000
_MAX_LINE_LENGTH = 2000
_MAX_COMPARED = 8 << 20  # bytes, for one page


class Pair(NamedTuple):
    """One file before and after. A copy's `old` is its source."""

    path: bytes
    old_path: bytes
    old: ManifestEntry | None
    new: ManifestEntry | None


class RawHunk(NamedTuple):
    old_start: int
    new_start: int
    lines: list[bytes]  # each begins with a space, a minus or a plus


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


def pairs(view: View, rev: Rev) -> Iterator[Pair]:
    manifests = view.manifests()
    before = view.manifest_text(view.index.p1[rev], manifests)
    after = view.manifest_text(rev, manifests)
    change = diff_sorted(before, after)
    old: dict[bytes, ManifestEntry] = {}
    new: dict[bytes, ManifestEntry] = {}
    for start, end, data_start, data_end in delta.parse(change, len(before)):
        old |= _entries(before, start, end)
        new |= _entries(change, data_start, data_end)
    for path in sorted(old.keys() | new.keys()):
        source = view.copy_source(path, new[path].node) if path not in old else None
        if source and (original := manifest.find(before, source[0])):
            yield Pair(path, source[0], original, new[path])
        elif old.get(path) != new.get(path):
            yield Pair(path, path, old.get(path), new.get(path))


def _entries(text: bytes, start: int, end: int) -> dict[bytes, ManifestEntry]:
    lines = manifest.lines_in(text, start, end)
    return {path: ManifestEntry(Node(node), flag) for path, node, flag in lines}


def hunks(before: bytes, after: bytes) -> Iterator[RawHunk]:
    old, new = split_lines(before), split_lines(after)
    hunk, done = None, 0
    for old_from, old_to, new_from, new_to in changed_ranges(old, new):
        if hunk is not None and old_from - done > 2 * _CONTEXT:
            hunk.lines.extend(b" " + line for line in old[done : done + _CONTEXT])
            yield hunk
            hunk = None
        if hunk is None:
            done = max(old_from - _CONTEXT, 0)
            hunk = RawHunk(done + 1, new_from - (old_from - done) + 1, [])
        for sign, lines in (
            (b" ", old[done:old_from]),
            (b"-", old[old_from:old_to]),
            (b"+", new[new_from:new_to]),
        ):
            hunk.lines.extend(sign + line for line in lines)
        done = old_to
    if hunk is not None:
        hunk.lines.extend(b" " + line for line in old[done : done + _CONTEXT])
        yield hunk


def contents(view: View, pair: Pair) -> tuple[bytes, bytes, str | None]:
    """Both sides, or else why they cannot be compared."""
    before, problem = load_text(view, pair.old_path, pair.old.node) if pair.old else (b"", None)
    after, other = load_text(view, pair.path, pair.new.node) if pair.new else (b"", None)
    return before, after, other or problem


def bounded(view: View, rev: Rev) -> tuple[list[FileDiff], bool]:
    """As much as a page can hold, and whether that is not all."""
    found: list[FileDiff] = []
    lines_left, bytes_left = _MAX_LINES, _MAX_COMPARED
    for pair in pairs(view, rev):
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
        for hunk in () if diff.omitted else hunks(before, after):
            shown = [readable(line.rstrip(b"\r\n")) for line in hunk.lines[:lines_left]]
            if len(shown) < len(hunk.lines) or max(map(len, shown)) > _MAX_LINE_LENGTH:
                diff.omitted, shown = "large", [line[:_MAX_LINE_LENGTH] for line in shown]
            diff.hunks.append(Hunk(hunk.old_start, hunk.new_start, shown))
            if (lines_left := lines_left - len(shown)) <= 0:
                diff.omitted = "large"
                break
    return found, any(diff.omitted == "large" for diff in found)
