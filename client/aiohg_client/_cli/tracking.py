"""Commands that start and stop tracking files."""

import os

import click

from aiohg_storage._base import printable, quoted
from aiohg_storage._worktree import Tree

from .common import NOTHING, Session, command
from .selection import Selection
from .working import working_copy


def _report(session: Session, verb: str, paths: list[bytes], selection: Selection) -> None:
    named = {pattern.path for pattern in selection.patterns}
    for path in paths:
        if path not in named:
            session.say(f"{verb} {printable(path)}")


@command
@click.argument("files", nargs=-1)
@click.option("-n", "--dry-run", is_flag=True, help="Only show what would be added.")
def add(session: Session, files: tuple[str, ...], dry_run: bool) -> int:
    """Track FILES, or every unknown file. An ignored or removed one must be named."""
    repository = session.repository()
    copy, selection = working_copy(repository), Selection(repository, files)
    found, tree = copy.status(), Tree(os.fsencode(repository.path))
    tracked = {*found.modified, *found.added, *found.clean}
    chosen, failed = {path for path in found.unknown if path in selection}, False
    for pattern in selection.patterns:
        if not (path := pattern.path):
            continue
        full = repository.path / os.fsdecode(path)
        if path in tracked:
            session.warn(f"{quoted(pattern.text)} is tracked already")
        elif tree.stat(path):
            chosen.add(path)
        elif not os.path.lexists(full):
            session.warn(f"{quoted(pattern.text)} does not exist")
            failed = True
        elif not full.is_dir():
            chosen.add(path)  # to be refused: it is a device, or behind a symlink
    if not dry_run:
        copy.add(*chosen)
    _report(session, "adding", sorted(chosen), selection)
    session.result({"added": sorted(chosen)})
    return NOTHING if failed else 0


@command
@click.argument("files", nargs=-1)
@click.option("-A", "--after", is_flag=True, help="Record files that are gone, and delete none.")
@click.option("-f", "--force", is_flag=True, help="Delete modified files, and forget added ones.")
def remove(session: Session, files: tuple[str, ...], after: bool, force: bool) -> int:
    """Delete FILES and stop tracking them. Exits with 1 if any was left."""
    if not (files or after):
        raise click.UsageError("name the files to remove")
    repository = session.repository()
    copy, selection = working_copy(repository), Selection(repository, files)
    found = copy.status()
    reasons = dict.fromkeys(found.modified, "it is modified (-f deletes it all the same)")
    reasons |= dict.fromkeys(found.added, "it is newly added (-f forgets it, and keeps the file)")
    if after:
        reasons = dict.fromkeys([*reasons, *found.clean], "it still exists")
    tracked = [*found.modified, *found.added, *found.missing, *found.clean]
    matched = sorted(path for path in tracked if path in selection)
    left = set() if force else reasons.keys() & matched
    chosen = [path for path in matched if path not in left]
    named = {pattern.path for pattern in selection.patterns}
    for path in sorted(left & named if after else left):
        session.warn(f"not removing {quoted(path)}: {reasons[path]}")
    unknown = [each for each in selection.unmatched([*tracked, *found.removed]) if each.path]
    for pattern in unknown:
        session.warn(f"not removing {quoted(pattern.text)}: it is not tracked")
    copy.remove(*chosen, force=force, keep=after)
    _report(session, "removing", chosen, selection)
    session.result({"removed": chosen, "left": sorted(left)})
    return NOTHING if left or unknown else 0
