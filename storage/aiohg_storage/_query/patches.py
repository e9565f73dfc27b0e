"""Diffs as text, in hg's plain form and in git's extended one."""

import time
import zlib
from base64 import b85encode
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from hashlib import sha1
from typing import NamedTuple

from .._base.node import NULL_NODE, Rev, encode_name, short
from .._history.changeset import DEFAULT_BRANCH
from .._history.manifest import ManifestEntry
from .._history.view import View
from .deadline import NEVER, Deadline
from .diffs import FileChange, Paths, file_changes
from .lines import PLAIN, DiffOptions, Hunk, hunks

_MAX_DIFFED = 16 << 20
_BASE85_LINE = 52
_LENGTH_LETTERS = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
_GIT = DiffOptions(git=True)


@dataclass(slots=True)
class FilePatch:
    """One file's part of a patch. It is one of hgweb's blocks, which may be only a `diff` line."""

    change: FileChange
    header: list[bytes]  # lines with their newlines: `diff ...` first, and `+++ ...` last if any
    hunks: list[Hunk] = field(default_factory=list)
    binary: bytes = b""  # in place of hunks: a one-line remark, or a whole git binary patch

    def lines(self) -> list[bytes]:
        """As hgweb numbers them: `binary` is one item. Only its raw style shows the first."""
        body = [line for hunk in self.hunks for line in hunk.patch_lines()]
        return self.header + ([self.binary] if self.binary else body)

    @property
    def is_empty(self) -> bool:
        """If so, `hg diff` and its diffstat leave the file out."""
        return len(self.header) == 1 and not self.binary

    @property
    def added(self) -> int:
        return sum(line.startswith(b"+") for hunk in self.hunks for line in hunk.lines)

    @property
    def removed(self) -> int:
        return sum(line.startswith(b"-") for hunk in self.hunks for line in hunk.lines)


class Sides(NamedTuple):
    """Two revisions, or one and the working directory."""

    revisions: bytes  # as the `diff` line names both sides
    dates: tuple[bytes, bytes]
    read: Callable[[bytes, bytes], bytes]  # a file's content, from its path and node


def file_patches(
    view: View,
    old: Rev,
    new: Rev,
    paths: Paths = None,
    options: DiffOptions = PLAIN,
    deadline: Deadline = NEVER,
    *,
    importable: bool = False,
) -> Iterator[FilePatch]:
    """By path, reading one file at a time.

    With `importable`, a text is given whole, as a binary is, if it is huge or ends in a carriage
    return, which `hg import` would take for part of the patch's own line ending.
    """
    changes = file_changes(view, old, new, paths, copies=options.git, deadline=deadline)
    revisions = f"-r {short(view.node(old))} -r {short(view.node(new))}".encode()
    sides = Sides(revisions, (date_of(view, old), date_of(view, new)), view.file_content)
    yield from patches_of(sides, changes, options, deadline, importable)


def patches_of(
    sides: Sides,
    changes: list[FileChange],
    options: DiffOptions,
    deadline: Deadline = NEVER,
    importable: bool = False,
) -> Iterator[FilePatch]:
    moved = {change.old_path for change in changes if change.renamed}
    revisions, dates, read = sides
    for change in changes:
        deadline.check()
        if change.path in moved:
            continue
        plain = [b"diff %s %s\n" % (revisions, change.path)]
        found = FilePatch(change, _git_header(change, options) if options.git else plain)
        before = read(change.old_path, change.old.node) if change.old else b""
        after = read(change.path, change.new.node) if change.new else b""
        _fill(found, before, after, dates, options, deadline, importable)
        yield found


def git_patch(change: FileChange, before: bytes, after: bytes, context: int) -> FilePatch:
    """Of two texts that need no repository."""
    options = DiffOptions(git=True, unified=context)
    found = FilePatch(change, _git_header(change, options))
    _fill(found, before, after, (b"", b""), options, NEVER, importable=False)
    return found


def _fill(
    found: FilePatch,
    before: bytes,
    after: bytes,
    dates: tuple[bytes, bytes],
    options: DiffOptions,
    deadline: Deadline,
    importable: bool,
) -> None:
    change = found.change
    if before == after:
        pass
    elif not any(_is_opaque(text, importable) for text in (before, after)):
        found.hunks = list(hunks(before, after, options, deadline))
        found.header += _file_lines(change, dates, options) if found.hunks else []
    elif options.git and not options.nobinary:
        ids = _blob_id(change.old, before), _blob_id(change.new, after)
        found.header.append(b"index %s..%s\n" % ids)
        found.binary = _literal(after)
    else:
        found.binary = b"Binary file %s has changed\n" % change.old_path


def patch(
    view: View,
    old: Rev,
    new: Rev,
    paths: Paths = None,
    options: DiffOptions = PLAIN,
    deadline: Deadline = NEVER,
) -> Iterator[bytes]:
    """What `hg diff` prints, a file at a time."""
    for found in file_patches(view, old, new, paths, options, deadline):
        if not found.is_empty:
            yield b"".join(found.lines())


def export(
    view: View, rev: Rev, paths: Paths = None, deadline: Deadline = NEVER
) -> Iterator[bytes]:
    """A changeset as a patch in git's form, from which `hg import --exact` makes it again."""
    changeset = view.changeset(rev)
    facts = [b"HG changeset patch", b"User " + changeset.raw_user]
    facts.append(b"Date %d %d" % (changeset.time, changeset.zone))
    if changeset.branch != DEFAULT_BRANCH:
        facts.append(b"Branch " + encode_name(changeset.branch))
    facts.append(b"Node ID " + changeset.node.hex().encode())
    facts += (b"Parent  " + parent.hex().encode() for parent in changeset.parents or [NULL_NODE])
    yield b"".join(b"# %s\n" % fact for fact in facts) + changeset.raw_description + b"\n\n"
    parent = view.index.p1[rev]
    for found in file_patches(view, parent, rev, paths, _GIT, deadline, importable=True):
        yield b"".join(found.lines())


def _is_opaque(text: bytes, importable: bool) -> bool:
    return b"\0" in text or (importable and (len(text) > _MAX_DIFFED or text.endswith(b"\r")))


def date_of(view: View, rev: Rev) -> bytes:
    changeset = view.changeset(rev)
    return date_text(int(changeset.time), changeset.zone)


def date_text(seconds: int, zone: int) -> bytes:
    local = min(max(seconds - zone, -(2**31)), 2**31 - 1)
    hours, minutes = divmod(abs(zone) // 60, 60)
    weekday, month, day, rest = time.asctime(time.gmtime(local)).split(maxsplit=3)
    sign = "-" if zone > 0 else "+"
    return f"{weekday} {month} {day:0>2} {rest} {sign}{hours:02}{minutes:02}".encode()


def _prefixed(change: FileChange, options: DiffOptions) -> tuple[bytes, bytes]:
    if options.noprefix:
        return change.old_path, change.path
    return b"a/" + change.old_path, b"b/" + change.path


def _mode(entry: ManifestEntry) -> bytes:
    return b"120000" if entry.symlink else b"100755" if entry.executable else b"100644"


def _git_header(change: FileChange, options: DiffOptions) -> list[bytes]:
    old, new = change.old, change.new
    lines = [b"diff --git %s %s" % _prefixed(change, options)]
    if old and new and old.flag != new.flag:
        lines += (b"old mode " + _mode(old), b"new mode " + _mode(new))
    elif new and not old:
        lines.append(b"new file mode " + _mode(new))
    elif old and not new:
        lines.append(b"deleted file mode " + _mode(old))
    if change.old_path != change.path:
        verb = b"rename" if change.renamed else b"copy"
        lines += (b"%s from %s" % (verb, change.old_path), b"%s to %s" % (verb, change.path))
    return [line + b"\n" for line in lines]


def _file_lines(
    change: FileChange, dates: tuple[bytes, bytes], options: DiffOptions
) -> Iterator[bytes]:
    names, entries = _prefixed(change, options), (change.old, change.new)
    for mark, name, entry, date in zip((b"---", b"+++"), names, entries, dates, strict=True):
        if entry is None:
            name, date = b"/dev/null", b"Thu Jan 01 00:00:00 1970 +0000"
        if options.git or options.nodates:
            yield b"%s %s%s\n" % (mark, name, b"\t" if b" " in name else b"")
        else:
            yield b"%s %s\t%s\n" % (mark, name, date)


def _blob_id(entry: ManifestEntry | None, text: bytes) -> bytes:
    return sha1(b"blob %d\0" % len(text) + text).hexdigest().encode() if entry else b"0" * 40


def _literal(text: bytes) -> bytes:
    lines = [b"GIT binary patch", b"literal %d" % len(text)]
    packed = zlib.compress(text)
    for at in range(0, len(packed), _BASE85_LINE):
        piece = packed[at : at + _BASE85_LINE]
        lines.append(b"%c%s" % (_LENGTH_LETTERS[len(piece) - 1], b85encode(piece, pad=True)))
    return b"\n".join(lines) + b"\n\n"
