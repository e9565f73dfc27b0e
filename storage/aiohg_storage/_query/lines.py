"""Comparing two texts line by line."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from .._base.errors import ConfigError, quoted
from .._config.hgrc import Hgrc
from .._merge.matching import Match, matching_runs
from .._revlog.diff import split_lines
from .deadline import NEVER, Deadline

_NO_NEWLINE = b"\\ No newline at end of file\n"
_MAX_FUNCTION = 40
_WHITESPACE_KEYS = ("ignorews", "ignorewsamount", "ignorewseol", "ignoreblanklines")
_FORMAT_KEYS = ("git", "showfunc", "nodates", "noprefix", "nobinary")


@dataclass(frozen=True, kw_only=True)
class DiffOptions:
    """Named as in hg's `[diff]` section."""

    git: bool = False
    unified: int = 3
    showfunc: bool = False
    nodates: bool = False
    noprefix: bool = False
    nobinary: bool = False
    ignorews: bool = False
    ignorewsamount: bool = False
    ignorewseol: bool = False
    ignoreblanklines: bool = False

    @classmethod
    def from_hgrc(cls, hgrc: Hgrc, section: str = "diff") -> Self:
        """Annotate has a section of its own, `annotate`."""
        keys = (*_WHITESPACE_KEYS, *_FORMAT_KEYS)
        flags = {key: hgrc.get_bool(section, key, default=False) for key in keys}
        unified = hgrc.get(section, "unified") or "3"
        if not re.fullmatch(r"[0-9]{1,9}", unified):
            raise ConfigError(f"{section}.unified is not a number of lines: {quoted(unified)}")
        return cls(unified=int(unified), **flags)

    def significant(self, text: bytes) -> bytes:
        """Without the spaces that are to be ignored. Each line keeps its number."""
        if self.ignorews:
            text = text.translate(None, b" \t\r")
        elif self.ignorewsamount:
            text = re.sub(rb"[ \t\r]+", b" ", text).replace(b" \n", b"\n")
        if self.ignorewseol:
            text = b"\n".join(
                [line.rstrip(b" \t\r\f") for line in text.split(b"\n")[:-1]]
                + [text.rpartition(b"\n")[2]]
            )
        return text


PLAIN = DiffOptions()


class Hunk(NamedTuple):
    """The numbers are those of its `@@` line."""

    old_start: int
    old_count: int
    new_start: int
    new_count: int
    lines: list[bytes]  # each begins with a space, a minus or a plus, and ends as in the file
    function: bytes = b""
    unended: tuple[int, ...] = ()  # the places in `lines` that are said to lack a newline

    def patch_lines(self) -> Iterator[bytes]:
        """With the `@@` line, and with the remark that follows a line that has no newline."""
        yield b"@@ -%d,%d +%d,%d @@%s\n" % (*self[:4], self.function and b" " + self.function)
        for place, line in enumerate(self.lines):
            yield from (line + b"\n", _NO_NEWLINE) if place in self.unended else (line,)


class _Edit(NamedTuple):
    old: range
    new: range
    new_start: int  # as if the blank lines that are ignored had not changed


def hunks(
    before: bytes, after: bytes, options: DiffOptions = PLAIN, deadline: Deadline = NEVER
) -> Iterator[Hunk]:
    """The same ones as hg finds."""
    old, new = split_lines(before), split_lines(after)
    if before == after:
        return
    if not old or not new:
        lines = [b"-" + line for line in old] + [b"+" + line for line in new]
        whole = Hunk(min(len(old), 1), len(old), min(len(new), 1), len(new), lines)
        yield whole if lines[-1].endswith(b"\n") else whole._replace(unended=(len(lines) - 1,))
        return
    compared = (split_lines(options.significant(text)) for text in (before, after))
    runs = matching_runs(next(compared), next(compared), deadline.check)
    groups: list[list[_Edit]] = []
    for edit in _edits(old, new, runs, options):
        if groups and edit.old.start - groups[-1][-1].old.stop <= 2 * options.unified:
            groups[-1].append(edit)
        else:
            groups.append([edit])
    function, searched = b"", 0
    for group in groups:
        start = max(group[0].old.start - options.unified, 0)
        if options.showfunc:
            function, searched = _last_function(old[searched:start]) or function, start
        hunk = _hunk(old, new, group, options.unified)
        yield hunk._replace(function=function, unended=_unended(hunk, old, new))


def _edits(
    old: list[bytes], new: list[bytes], runs: list[Match], options: DiffOptions
) -> Iterator[_Edit]:
    def filled(lines: list[bytes]) -> list[bytes]:
        if options.ignorews or options.ignorewsamount:
            lines = split_lines(options.significant(b"".join(lines)))
        text = re.sub(rb"\n+", b"\n", b"".join(lines)).strip(b"\n")
        return split_lines(options.significant(text))

    i = j = ignored = 0
    for run in runs:
        if options.ignoreblanklines and filled(old[i : run.old]) == filled(new[j : run.new]):
            ignored += (run.new - j) - (run.old - i)
        elif (i, j) != (run.old, run.new):
            yield _Edit(range(i, run.old), range(j, run.new), j - ignored)
        i, j = run.old + run.size, run.new + run.size


def _hunk(old: list[bytes], new: list[bytes], edits: list[_Edit], context: int) -> Hunk:
    first, last = edits[0], edits[-1]
    done = old_start = max(first.old.start - context, 0)
    new_start = max(first.new_start - context, 0)
    lines = []
    for edit in edits:
        lines += [b" " + line for line in old[done : edit.old.start]]
        lines += [b"-" + old[number] for number in edit.old]
        lines += [b"+" + new[number] for number in edit.new]
        done = edit.old.stop
    trailing = old[done : done + context]
    lines += [b" " + line for line in trailing]
    old_count = done + len(trailing) - old_start
    new_count = last.new_start + len(last.new) + len(trailing) - new_start
    old_start, new_start = old_start + bool(old_count), new_start + bool(new_count)
    return Hunk(old_start, old_count, new_start, new_count, lines)


def _unended(hunk: Hunk, old: list[bytes], new: list[bytes]) -> tuple[int, ...]:
    """hg goes by the hunk's numbers, even where ignored blank lines have put them out."""
    places: list[int] = []
    for text, end, signs in (
        (old, hunk.old_start + hunk.old_count, b"- "),
        (new, hunk.new_start + hunk.new_count, b"+"),
    ):
        if end == len(text) + 1 and not text[-1].endswith(b"\n"):
            places += [place for place, line in enumerate(hunk.lines) if line[0] in signs][-1:]
            if places and hunk.lines[places[0]].startswith(b" "):
                break
    return tuple(places)


def _last_function(lines: list[bytes]) -> bytes:
    for line in reversed(lines):
        if line[:1].isalnum():
            return line.rstrip()[:_MAX_FUNCTION] if line.isascii() else line.rstrip()
    return b""


def side_by_side(
    old: Sequence[bytes], new: Sequence[bytes], context: int | None, deadline: Deadline = NEVER
) -> list[Sequence[tuple[str, int, int, int, int]]]:
    """The groups of hgweb's `comparison`, as difflib's opcodes. A context of None is everything."""
    from difflib import SequenceMatcher  # few need it

    class Matcher(SequenceMatcher[bytes]):
        def find_longest_match(self, *bounds: Any, **named: Any) -> Any:
            deadline.check()
            return super().find_longest_match(*bounds, **named)

    matcher = Matcher(None, old, new)
    if context is None:
        return [matcher.get_opcodes()]
    return list(matcher.get_grouped_opcodes(context))
