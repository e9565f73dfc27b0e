"""The raw style: plain text. Each page blocks as it is read."""

from collections.abc import Iterator, Sequence

from aiohg_storage import Changeset
from aiohg_storage._base import Rev
from aiohg_storage._history import branch_tip

from ..errors import HttpError
from . import contents, logs, names, words
from .folders import Folder
from .names import Name
from .question import Question

_MODES = {
    "revision": b"exact revision search",
    "revset": b"revset expression search",
    "keyword": b"literal keyword search",
}
_PERMISSIONS = {b"x": b"-rwxr-xr-x", b"l": b"lrwxrwxrwx"}
_VALUE_COLUMN = 13


def _field(name: bytes, value: bytes) -> bytes:
    return (name + b":").ljust(_VALUE_COLUMN) + value + b"\n"


def _heading(q: Question, title: bytes, rev: Rev, *facts: bytes) -> bytes:
    lines = b"HG " + title, b"Node ID " + q.view.node(rev).hex().encode(), *facts
    return b"\n%s\n" % b"".join(b"# %s\n" % line for line in lines)


def _labels(q: Question, rev: Rev, changeset: Changeset) -> Iterator[bytes]:
    known = names.of(q.view)
    if branch_tip(q.view, changeset.branch) == rev:
        yield _field(b"branch", q.text(changeset.branch))
    yield from (_field(b"tag", q.text(name)) for name in known.tags_at.get(rev, ()))
    yield from (_field(b"bookmark", q.text(name)) for name in known.bookmarks_at.get(rev, ()))
    yield b"\n"


def _entries(q: Question, revs: Sequence[Rev]) -> Iterator[bytes]:
    for rev, changeset in logs.read(q.view, revs):
        yield _field(b"changeset", changeset.node.hex().encode())
        yield _field(b"revision", b"%d" % rev)
        yield _field(b"user", q.text(changeset.raw_user))
        yield _field(b"date", words.mail_date(changeset))
        yield _field(b"summary", q.text(changeset.raw_description))
        yield from _labels(q, rev, changeset)
    yield b"\n"


def log(q: Question) -> Iterator[bytes]:
    command = q.asked.address.command
    if command == "log" and q.asked.address.path:
        yield from absent(q)
    elif contents.is_search(q):
        mode, revs = contents.found(q)
        facts = b'Query "%s"' % q.query["rev"], b"Mode " + _MODES[mode]
        yield _heading(q, b"changesets search", q.view.tip, *facts)
        yield from _entries(q, revs)
    else:
        top, revs = contents.log(q, q.web.max_changes)
        if command in ("", "shortlog"):
            yield b"'raw' is not a browsable style"
            return
        yield _heading(q, b"changelog", top)
        yield from _entries(q, revs)


def absent(q: Question) -> Iterator[bytes]:
    """hgweb has no raw form of these pages, and says so in these words."""
    command = q.asked.address.command
    name = {"log": "filelog", "comparison": "filecomparison"}.get(command, command)
    raise HttpError(403, f'"{name}" not in template map')


def graph(q: Question) -> Iterator[bytes]:
    top, revs = contents.log(q, q.web.max_short_changes)
    yield _heading(q, b"graph", top, b"Rows shown %d" % len(revs))
    placed = zip(logs.read(q.view, revs), logs.places(q.view, revs), strict=True)
    for row, ((rev, changeset), place) in enumerate(placed):
        lines = q.text(changeset.raw_description).splitlines()
        yield _field(b"changeset", changeset.node.short.encode())
        yield _field(b"user", words.person(q.text(changeset.raw_user)))
        yield _field(b"date", words.age(changeset))
        yield _field(b"summary", (lines and lines[0]) or b"(none)")
        yield from _labels(q, rev, changeset)
        yield _field(b"node", b"(%d, %d) (color %d)" % (place.column, row, place.colour))
        for column, below, colour in place.edges:
            ends = column, row, below, row + 1
            yield _field(b"edge", b"(%d, %d) -> (%d, %d) (color %d)" % (*ends, colour))
        yield b"\n"
    yield b"\n"


def changeset(q: Question) -> Iterator[bytes]:
    rev = q.rev()
    found, base = q.view.changeset(rev), q.base(rev)
    yield b"\n# HG changeset patch\n# User %s\n" % q.text(found.raw_user)
    yield b"# Date %d %d\n# Node ID %s\n" % (found.time, found.zone, found.node.hex().encode())
    yield from (b"# Parent  " + parent.hex().encode() for parent in found.parents)  # on one line
    yield b"\n%s\n\n" % q.text(found.raw_description)
    yield from map(b"".join, contents.diff(q, base, rev))
    yield b"\n"


def diff(q: Question) -> Iterator[bytes]:
    rev, path, _ = contents.changed_file(q)
    yield b"\n"
    yield from map(b"".join, contents.diff(q, q.first_parent(rev), rev, path))
    yield b"\n" * 4


def annotate(q: Question) -> Iterator[bytes]:
    lines = contents.annotated(q, q.version())
    origins = logs.read(q.view, sorted({line.origin.rev for line in lines}))
    marks = {rev: b"%s@%d: " % (words.login(q.text(c.raw_user)), rev) for rev, c in origins}
    yield b"\n"
    yield from (marks[line.origin.rev] + line.text for line in lines)
    yield b"\n" * 4


def folder(q: Question) -> Iterator[bytes]:
    return listing(contents.folder(q)[1])


def listing(listed: Folder) -> Iterator[bytes]:
    yield b"\n"
    yield from (b"drwxr-xr-x %s\n" % name for name, _ in listed.folders)
    for version in listed.files:
        mode = _PERMISSIONS.get(version.flag, b"-rw-r--r--")
        yield b"%s %d %s\n" % (mode, version.size(), version.path.removeprefix(listed.prefix))
    yield b"\n\n"


def _named(q: Question, listed: list[Name]) -> Iterator[bytes]:
    for rev, name, status in listed:
        yield q.text("\t".join(filter(None, (name, q.view.node(rev).hex(), status))) + "\n")


def tags(q: Question) -> Iterator[bytes]:
    return _named(q, names.of(q.view).tags)


def bookmarks(q: Question) -> Iterator[bytes]:
    return _named(q, names.of(q.view).bookmarks)


def branches(q: Question) -> Iterator[bytes]:
    return _named(q, names.branches(q.view))
