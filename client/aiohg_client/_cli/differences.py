"""The `diff` command."""

import shutil
import sys
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import click

from aiohg_storage import UnknownRevisionError
from aiohg_storage._base import Rev, decode_name, disk_errors, quoted
from aiohg_storage._history import View, engine_of
from aiohg_storage._policy import Preferences, is_plain
from aiohg_storage._query import DiffOptions, FilePatch, file_patches
from aiohg_storage._worktree import Workspace, working_patches

from .._transport.config import read_hgrc
from .common import Session, command
from .history import revisions_in
from .selection import Selection, revision_name


@command
@click.argument("files", nargs=-1)
@click.option("-r", "--rev", multiple=True, help="The old revision, and if repeated the new one.")
@click.option("--from", "source", metavar="REV", help="The old revision.")
@click.option("--to", metavar="REV", help="The new revision, if not the working directory.")
@click.option("-c", "--change", metavar="REV", help="Show what this changeset did.")
@click.option("-g", "--git/--no-git", default=None, help="Show renames, modes and binary files.")
@click.option("-U", "--unified", type=click.IntRange(0), help="The lines of context.")
@click.option("-w", "--ignore-all-space", "ignorews", is_flag=True, help="Ignore white space.")
@click.option(
    "-b", "--ignore-space-change", "ignorewsamount", is_flag=True, help="Ignore its amount."
)
@click.option(
    "-Z", "--ignore-space-at-eol", "ignorewseol", is_flag=True, help="Ignore it at a line's end."
)
@click.option(
    "-B", "--ignore-blank-lines", "ignoreblanklines", is_flag=True, help="Ignore blank lines."
)
@click.option("-p", "--show-function", "showfunc", is_flag=True, help="Name each hunk's function.")
@click.option("--nodates", is_flag=True, help="Leave the dates out.")
@click.option("--noprefix", is_flag=True, help="Leave a/ and b/ out.")
@click.option("--stat", is_flag=True, help="Only count the changed lines.")
def diff(
    session: Session,
    /,
    files: tuple[str, ...],
    rev: tuple[str, ...],
    source: str | None,
    to: str | None,
    change: str | None,
    git: bool | None,
    unified: int | None,
    stat: bool,
    **flags: bool,
) -> None:
    """Show the uncommitted changes, or those between revisions, as a patch."""
    if bool(rev) + bool(source or to) + bool(change) > 1:
        raise click.UsageError("give only one of --rev, --change, and --from with --to")
    repository = session.repository()
    hgrc = read_hgrc(repository)
    given: dict[str, Any] = Preferences(hgrc).diff_defaults()
    given |= {name: True for name, value in flags.items() if value}
    given |= {k: v for k, v in (("git", git), ("unified", unified)) if v is not None}
    options = replace(DiffOptions.from_hgrc(hgrc), **given)
    selection, state = Selection(repository, files), engine_of(repository).state()
    view, wanted = state.visible, selection.__contains__
    names = filter(None, (change, source, to, *rev))
    old, new = _ends(view, [revision_name(repository, name) for name in names])
    if change and old is not None:
        new = old if new is None else new
        old = view.index.p1[new] if new >= 0 else new
    with disk_errors("compare the files"):
        if old is None or new is None:
            Preferences.for_action(str(repository.path), "status")
            workspace = Workspace(state)
            old = workspace.parents[0] if old is None else old
            patches = working_patches(workspace, old, wanted, options, reverse=bool(to))
        else:
            patches = file_patches(view, old, new, wanted, options)
        _show(session, (each for each in patches if not each.is_empty), stat)


def _ends(view: View, names: list[str]) -> tuple[Rev | None, Rev | None]:
    """None stands for the working directory's parent, and then for its files."""
    revs: list[Rev] = []
    for name in names:
        if not (found := revisions_in(view, name)):
            raise UnknownRevisionError(f"the range {quoted(name)} is empty")
        revs += (found[0], found[-1]) if ":" in name else found
    return revs[0] if revs else None, revs[-1] if revs[1:] else None


def _show(session: Session, patches: Iterable[FilePatch], stat: bool) -> None:
    if session.as_json:
        rows = []
        for each in patches:
            names = {"path": each.change.path, "old_path": each.change.old_path}
            counts = {"added": each.added, "removed": each.removed, "binary": bool(each.binary)}
            rows.append(names | counts | ({} if stat else {"patch": b"".join(each.lines())}))
        session.result(rows)
    elif stat:
        sys.stdout.buffer.writelines(_statistics(patches))
    else:
        for each in patches:
            sys.stdout.buffer.writelines(each.lines())


def _columns(name: bytes) -> int:
    return sum(1 + (unicodedata.east_asian_width(char) in "WF") for char in decode_name(name))


def _statistics(patches: Iterable[FilePatch]) -> Iterator[bytes]:
    rows = []
    for each in patches:
        origin = each.change.old_path + b" => " if each.change.renamed else b""
        rows.append((origin + each.change.path, each.added, each.removed, bool(each.binary)))
    if not rows:
        return
    names, added, removed, binary = zip(*rows, strict=True)
    widest, most = max(map(_columns, names)), max(row[1] + row[2] for row in rows)
    digits = max(len(str(most)), 3 if any(binary) else 0)
    width = 80 if is_plain() else shutil.get_terminal_size().columns
    room = max(width - digits - widest - 6, 10)

    def bar(sign: bytes, lines: int) -> bytes:
        return sign * (lines if most <= room else max(lines * room // most, min(lines, 1)))

    for name, plus, minus, is_binary in rows:
        total = (b"Bin" if is_binary else b"%d" % (plus + minus)).rjust(digits)
        padded = name + b" " * (widest - _columns(name))
        yield b" %s |  %s %s%s\n" % (padded, total, bar(b"+", plus), bar(b"-", minus))
    totals = len(rows), sum(added), sum(removed)
    yield b" %d files changed, %d insertions(+), %d deletions(-)\n" % totals
