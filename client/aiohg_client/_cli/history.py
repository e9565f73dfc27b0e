"""Commands that read a local repository."""

import os
import sys
from base64 import b64encode
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import click

from aiohg_storage import Changeset, Snapshot, UnknownRevisionError
from aiohg_storage._base import NULL_REV, Rev, quoted
from aiohg_storage._history import View, engine_of, graph, lookup

from .changesets import show
from .common import NOTHING, Session, command
from .encoding import from_local
from .selection import Selection, one_revision, refuse_revset, revision_name


def revisions_in(view: View, text: str) -> Sequence[Rev]:
    """One revision, `A:B` by number, or `A::B` by descent. Either end may be left out."""
    try:
        return [lookup(view, text)]
    except UnknownRevisionError:
        if ":" not in text or "(" in text:
            refuse_revset(view, text)
    left, _, right = text.partition("::" if "::" in text else ":")
    for end in filter(None, (left, right)):
        refuse_revset(view, end)
    first = lookup(view, left) if left else NULL_REV
    if "::" in text:
        below = graph.missing(view.index, [lookup(view, right)] if right else view.heads, ())
        return sorted(graph.descendants(view.index, [first], view.count).intersection(below))
    last = lookup(view, right) if right else view.tip
    step = 1 if first <= last else -1
    return [rev for rev in range(first, last + step, step) if rev >= 0 and rev not in view.excluded]


def _touching(
    view: View, selection: Selection, changesets: Iterable[Changeset]
) -> Iterator[Changeset]:
    """As in hg, where only files are named, a changeset counts if it made a version of one."""
    paths = [pattern.path for pattern in selection.patterns]
    filelogs = [view.filelog(path) for path in paths if path]
    makers = {log.index.linkrevs[rev] for log in filelogs for rev in range(len(log))}
    exact = (
        len(filelogs) == len(paths) and all(map(len, filelogs)) and makers.isdisjoint(view.excluded)
    )
    for changeset in changesets:
        if (
            view.rev(changeset.node) in makers
            if exact
            else any(path in selection for path in changeset.files)
        ):
            yield changeset


@command
@click.argument("files", nargs=-1)
@click.option("-r", "--rev", multiple=True, help="A revision, or a range A:B or A::B.")
@click.option("-b", "--branch", multiple=True, help="Only changesets on this branch.")
@click.option("-l", "--limit", type=click.IntRange(1), help="At most this many.")
def log(
    session: Session,
    files: tuple[str, ...],
    rev: tuple[str, ...],
    branch: tuple[str, ...],
    limit: int | None,
) -> None:
    """Show history, newest first. FILES keeps the changesets that touch those paths."""
    repository = session.repository()
    view = engine_of(repository).state().visible
    found = Snapshot(view).log()
    if rev:
        revs = dict.fromkeys(
            number for text in rev for number in revisions_in(view, revision_name(repository, text))
        )
        found = map(view.changeset, revs)
    if branch:
        names = {
            name
            if name in view.branch_heads.by_branch
            else view.changeset(lookup(view, name)).branch
            for name in map(from_local, branch)
        }
        found = (changeset for changeset in found if changeset.branch in names)
    if files:
        found = _touching(view, Selection(repository, files), found)
        if (first := next(found, None)) is None:
            session.warn(f"no changeset touches {', '.join(map(quoted, files))}")
        found = chain([first] if first else [], found)
    show(session, islice(found, limit), view)


@command
@click.argument("branches", nargs=-1)
@click.option("-c", "--closed", is_flag=True, help="Show closed heads too.")
@click.option("-t", "--topo", is_flag=True, help="Only changesets without children.")
def heads(session: Session, branches: tuple[str, ...], closed: bool, topo: bool) -> int:
    """Show branch heads, newest first. Exits with 1 if there are none."""
    view = engine_of(session.repository()).state().visible
    known = view.branch_heads
    names = {
        view.changeset(lookup(view, name)).branch for name in map(from_local, branches)
    } or known.by_branch
    revs = {rev for name in names for rev in known.by_branch.get(name, ())}
    revs = revs.intersection(view.heads) if topo else revs if closed else revs - known.closed
    show(session, map(view.changeset, sorted(revs, reverse=True)), view)
    return 0 if revs else NOTHING


@command
@click.argument("files", nargs=-1, required=True)
@click.option("-r", "--rev", help="By default the working directory's parent, or else the tip.")
def cat(session: Session, files: tuple[str, ...], rev: str | None) -> int:
    """Print files as they were in a revision. Exits with 1 if one is not there."""
    repository = session.repository()
    state = engine_of(repository).state()
    snapshot = Snapshot(state.visible)
    default = "." if state.working_parents else "tip"
    node = snapshot.lookup(one_revision(repository, rev) if rev else default)
    selection, entries = Selection(repository, files), snapshot.manifest(node)
    found = []
    code = 0
    for pattern in selection.unmatched(entries):
        session.warn(f"there is no file {quoted(pattern.text)} in revision {node.short}")
        code = NOTHING
    for path in sorted(path for path in entries if path in selection):
        content = state.visible.file_content(path, entries[path].node)
        if session.as_json:
            found.append({"path": os.fsdecode(path), "base64": b64encode(content).decode()})
        else:
            sys.stdout.buffer.write(content)
    session.result(found)
    return code
