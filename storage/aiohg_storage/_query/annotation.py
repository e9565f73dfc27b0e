"""Which changeset wrote each line of a file.

Versions are taken from the oldest on, each inheriting the origins of the lines that it shares with
a parent. The second parent has the last word. A version is forgotten after its last child.
"""

from collections import Counter
from typing import NamedTuple

from .._base.node import Node, Rev
from .._history import filetext
from .._history.view import View
from .._merge.matching import matching_runs
from .._revlog.diff import split_lines
from .deadline import NEVER, Deadline, QueryLimitError
from .lineage import FileVersion, Lineage
from .lines import PLAIN, DiffOptions

_MAX_MEMORY = 256 << 20
_LINE_COST = 100  # bytes of memory, beside its text
_LINE_BITS = 32  # an origin is one integer: the version's place in the order, then the line number

_Key = tuple[bytes, Node]


class AnnotatedLine(NamedTuple):
    origin: FileVersion  # the changeset that wrote it, and the file's path and node then
    number: int  # in that version, from 1
    text: bytes  # with its line ending


class _Annotated(NamedTuple):
    lines: list[bytes]
    origins: list[int]
    cost: int


def annotate(
    view: View, rev: Rev, path: bytes, options: DiffOptions = PLAIN, deadline: Deadline = NEVER
) -> list[AnnotatedLine]:
    """Through copies, renames and merges. Of `options`, only those about spaces count.

    A binary file is treated as any other. Raises `QueryLimitError` if time or memory runs out.
    """
    lineage = Lineage(view, rev, deadline)
    top = lineage.version(path, view.file_entry(rev, path).node, rev)
    order = _ancestry(Lineage(view, top.rev, deadline), top, deadline)
    children = Counter(parent for _, parents in order for parent in parents)
    kept: dict[_Key, _Annotated] = {}
    held = 0
    for place, (version, parents) in enumerate(order):
        deadline.check()
        text = _content(view, lineage, version)
        cost = len(text) + _LINE_COST * text.count(b"\n")
        if (held := held + cost) > _MAX_MEMORY:
            raise QueryLimitError("this file is too large to annotate")
        lines = split_lines(options.significant(text))
        first = (place << _LINE_BITS) + 1
        origins = list(range(first, first + len(lines) + 1))  # a last line may be only spaces
        for key in parents:
            parent = kept[key]
            for old, new, size in matching_runs(parent.lines, lines, deadline.check):
                origins[new : new + size] = parent.origins[old : old + size]
            children[key] -= 1
            if not children[key]:
                held -= kept.pop(key).cost
        kept[version.path, version.node] = _Annotated(lines, origins, cost)
    return [
        AnnotatedLine(order[origin >> _LINE_BITS][0], origin % (1 << _LINE_BITS), line)
        for origin, line in zip(origins, split_lines(text), strict=False)
    ]


def _ancestry(
    lineage: Lineage, top: FileVersion, deadline: Deadline
) -> list[tuple[FileVersion, list[_Key]]]:
    """Each version with its parents, and after them."""
    order = []
    seen: set[_Key] = set()
    waiting: list[tuple[FileVersion, list[_Key] | None]] = [(top, None)]
    while waiting:
        deadline.check()
        version, parents = waiting.pop()
        if parents is not None:
            order.append((version, parents))
        elif (key := (version.path, version.node)) not in seen:
            seen.add(key)
            parents = lineage.parents(*key)
            waiting.append((version, parents))
            waiting += ((lineage.version(*parent, version.rev), None) for parent in parents)
    return order


def _content(view: View, lineage: Lineage, version: FileVersion) -> bytes:
    """Through one handle, so that each text is a single delta away from one just read."""
    filelog = lineage.filelog(version.path)
    number = filelog.rev(version.node)
    if not filelog.index.entry(number).flags:
        text = filelog.checked_text(number)
        if not text.startswith(filetext.MARKER):
            return text
    return view.file_content(version.path, version.node)
