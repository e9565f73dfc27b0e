"""The versions of a file that changed a stretch of its lines.

The stretch is carried from each version to the next. An end that falls in changed lines moves
outwards, to take in all that stood in their place.
"""

from collections.abc import Iterator

from .._base.errors import RefusedError
from .._base.node import Node
from .._history.view import View
from .._merge.matching import matching_runs
from .._revlog.diff import split_lines
from .deadline import NEVER, Deadline
from .lineage import FileVersion, Lineage, shows
from .lines import PLAIN, DiffOptions


class LineHistory:
    """Lines count from 0. Raises `RefusedError` if the file has no such lines."""

    def __init__(self, view: View, options: DiffOptions = PLAIN, deadline: Deadline = NEVER):
        self._view, self._options, self._deadline = view, options, deadline

    def backwards(self, start: FileVersion, lines: range) -> Iterator[FileVersion]:
        """The newest first, through copies and merges."""
        lineage = Lineage(self._view, start.rev, self._deadline)
        waiting = {start: lines}
        while waiting:
            lines = waiting.pop(version := max(waiting))
            parents = lineage.parents(version.path, version.node)
            is_touched = not parents
            for path, node in parents:
                parent = lineage.version(path, node, version.rev)
                differs, there = self._carry(lines, version, parent)
                is_touched |= differs
                if there:
                    waiting[parent] = there
            if is_touched:
                yield version

    def forwards(self, start: FileVersion, lines: range) -> Iterator[FileVersion]:
        """The oldest first, on every branch, while the file keeps its name."""
        if next(self.backwards(start, lines), None) == start:
            yield start
        filelog = self._view.filelog(start.path)
        index, first = filelog.index, filelog.rev(start.node)
        reached = {first: (start, lines)}
        for number in range(first + 1, len(index)):
            if not shows(self._view, index.linkrevs[number]):
                continue
            version = FileVersion(index.linkrevs[number], start.path, Node(index.node(number)))
            known = [reached[parent] for parent in index.parents(number) if parent in reached]
            if carried := [self._carry(there, parent, version) for parent, there in known]:
                ends = [end for _, here in carried for end in (here.start, here.stop)]
                reached[number] = version, range(min(ends), max(ends))
                if any(differs for differs, _ in carried):
                    yield version

    def _lines(self, version: FileVersion) -> list[bytes]:
        self._deadline.check()
        text = self._view.file_content(version.path, version.node)
        return split_lines(self._options.significant(text))

    def _carry(self, lines: range, source: FileVersion, target: FileVersion) -> tuple[bool, range]:
        """Whether these lines differ in `target`, and where they are there."""
        own = self._lines(source)
        if lines.stop > len(own):
            raise RefusedError("line range exceeds file size")
        differs, start, stop, own_end, other_end = False, 0, 0, 0, 0
        for other_at, at, size in matching_runs(self._lines(target), own, self._deadline.check):
            if (own_end, other_end) != (at, other_at):
                differs |= lines.start < at and own_end < lines.stop
            if own_end <= lines.start < at + size:
                start = other_end if lines.start < at else other_at + lines.start - at
            if own_end < lines.stop <= at + size:
                stop = other_at + max(lines.stop - at, 0)
            own_end, other_end = at + size, other_at + size
        return differs, range(start, stop) if lines else range(start, start)
