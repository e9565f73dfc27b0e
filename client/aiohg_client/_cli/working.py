"""Commands on the working directory."""

import os
import re
import sys
from contextlib import suppress
from dataclasses import asdict
from datetime import datetime
from pathlib import Path

import click

from aiohg_storage import (
    ConfigError,
    NothingToCommitError,
    RefusedError,
    Repository,
    Status,
    UpdateResult,
    WorkingCopy,
)
from aiohg_storage._base import disk_errors, printable, quoted
from aiohg_storage._history import engine_of
from aiohg_storage._merge import has_markers
from aiohg_storage._policy import Preferences
from aiohg_storage._worktree import Tree, Workspace

from .._transport.config import read_hgrc
from .common import NOTHING, Session, command, count
from .encoding import from_local
from .selection import Selection, one_revision

_CODES = {
    "modified": "M",
    "added": "A",
    "removed": "R",
    "missing": "!",
    "unknown": "?",
    "ignored": "I",
    "clean": "C",
}


def working_copy(repository: Repository) -> WorkingCopy:
    named = (
        path
        for key, path in read_hgrc(repository).section("ui").items()
        if key.split(".")[0] == "ignore"
    )
    return repository.working_copy(
        ignore_files=[os.path.expanduser(os.path.expandvars(p)) for p in named]
    )


def report_update(session: Session, result: UpdateResult) -> None:
    session.say(
        f"now at {result.node.short}: {count(len(result.updated), 'file')} updated, "
        f"{len(result.merged)} merged, {len(result.removed)} removed"
    )


def _one(repository: Repository, argument: str | None, option: str | None) -> str | None:
    if argument is not None and option is not None:
        raise click.UsageError("name just one revision")
    text = option if argument is None else argument
    return None if text is None else one_revision(repository, text)


def _all_paths(status: Status) -> list[bytes]:
    return [path for kind in _CODES for path in getattr(status, kind)]


@command
@click.argument("files", nargs=-1)
@click.option("-A", "--all", "everything", is_flag=True, help="Show files of every kind.")
@click.option("-m", "--modified", is_flag=True, help="Show modified files (M).")
@click.option("-a", "--added", is_flag=True, help="Show added files (A).")
@click.option("-r", "--removed", is_flag=True, help="Show removed files (R).")
@click.option("-d", "--deleted", "missing", is_flag=True, help="Show missing files (!).")
@click.option("-u", "--unknown", is_flag=True, help="Show untracked files (?).")
@click.option("-i", "--ignored", is_flag=True, help="Show ignored files (I).")
@click.option("-c", "--clean", is_flag=True, help="Show unchanged files (C).")
@click.option("-C", "--copies", is_flag=True, help="Show where copies came from.")
def status(
    session: Session, /, files: tuple[str, ...], everything: bool, copies: bool, **kinds: bool
) -> None:
    """Show changed files, by their paths from the repository's root."""
    repository = session.repository()
    shown = [kind for kind in _CODES if kinds[kind] or everything]
    shown = shown or list(_CODES)[: 4 if session.quiet else 5]
    found = working_copy(repository).status(ignored="ignored" in shown)
    selection = Selection(repository, files)
    for pattern in selection.unmatched(_all_paths(found)):
        if pattern.path is None or not os.path.lexists(repository.path / os.fsdecode(pattern.path)):
            session.warn(f"no file matches {quoted(pattern.text)}")
    rows = [(kind, path) for kind in shown for path in getattr(found, kind) if path in selection]
    session.result(
        [{"status": _CODES[k], "path": p, "source": found.copies.get(p)} for k, p in rows]
    )
    for kind, path in () if session.as_json else rows:
        click.echo(f"{_CODES[kind]} {printable(path)}")
        if (copies or everything) and path in found.copies:
            click.echo(f"  {printable(found.copies[path])}")


@command
@click.argument("revision", required=False)
@click.option("-r", "--rev", help="The revision to check out.")
@click.option("-C", "--clean", is_flag=True, help="Discard uncommitted changes.")
@click.option("-c", "--check", is_flag=True, help="Refuse if there are uncommitted changes.")
@click.option("-m", "--merge", is_flag=True, help="Take uncommitted changes along to any revision.")
def update(
    session: Session, revision: str | None, rev: str | None, clean: bool, check: bool, merge: bool
) -> None:
    """Check out a revision. Uncommitted changes are carried over, or the update is refused."""
    if check + clean + merge > 1:
        raise click.UsageError("give only one of --check, --clean and --merge")
    repository = session.repository()
    copy, target = working_copy(repository), _one(repository, revision, rev)
    if target is None:
        Preferences(read_hgrc(repository)).check_bare_update()
    if check and copy.status().changed:
        raise RefusedError("there are uncommitted changes")
    result = copy.update(target, clean=clean, merge=merge or check)
    report_update(session, result)
    session.result(asdict(result))


user_option = click.option(
    "-u", "--user", help="The author, if not HGUSER, ui.username in hgrc, or EMAIL."
)
date_option = click.option("-d", "--date", help="As 'SECONDS OFFSET', or '2030-12-31 23:59 +0100'.")


def author(repository: Repository, user: str | None) -> str:
    configured = os.path.expandvars(read_hgrc(repository).get("ui", "username") or "")
    user = user or os.environ.get("HGUSER") or configured or os.environ.get("EMAIL")
    if not user:
        raise ConfigError("no user name: give -u, or set HGUSER or ui.username in hgrc")
    return from_local(user)


def parse_date(text: str) -> datetime | tuple[int, int] | None:
    text = text.strip()
    if found := re.fullmatch(r"(-?\d+) (-?\d+)", text):
        return int(found[1]), int(found[2])
    plain = re.sub(r"\s*(UTC|GMT)$", "+00:00", re.sub(r"\s+([-+]\d\d:?\d\d)$", r"\1", text))
    try:
        return (
            None
            if text == "now"
            else datetime.fromisoformat(re.sub(r"^([\d-]{10})([-+].*)", r"\1 00:00\2", plain))
        )
    except ValueError:
        pass
    for layout in ("%a %b %d %H:%M:%S %Y%z", "%a %b %d %H:%M:%S %Y"):  # as `log` prints it
        with suppress(ValueError):
            return datetime.strptime(plain, layout)
    raise ConfigError(f"cannot read the date {quoted(text)}: write it as '2030-12-31 23:59 +0100'")


def _paths_to_commit(
    repository: Repository, files: tuple[str, ...], addremove: bool
) -> list[bytes]:
    patterns = Selection(repository, files).patterns
    paths = [pattern.path for pattern in patterns if pattern.path is not None]
    if len(paths) < len(patterns):
        found = working_copy(repository).status()
        known = [*found.modified, *found.added, *found.removed, *found.clean]
        known += [*found.missing, *found.unknown] if addremove else []
        for pattern in patterns:
            if pattern.path is None:
                paths += filter(pattern.matches, known)
        if not paths:  # which would otherwise stand for everything
            raise NothingToCommitError(
                f"nothing changed: no file matches {quoted(patterns[0].text)}"
            )
    return paths


def _check_closing(repository: Repository, force: bool) -> None:
    workspace = Workspace(engine_of(repository).state())
    view, rev = workspace.view.state.visible, workspace.parents[0]
    parent, known = view.changeset(rev), view.branch_heads
    heads = known.by_branch.get(workspace.branch, frozenset()) - known.closed
    if parent.closes_branch:
        raise RefusedError("this head is closed already")
    if not heads:
        raise RefusedError(f"branch {quoted(workspace.branch)} has no open head to close")
    if parent.branch == workspace.branch and rev not in heads and not force:
        raise RefusedError("the parent is not a head: to close it, give --force-close-branch")


@command
@click.argument("files", nargs=-1)
@click.option("-A", "--addremove", is_flag=True, help="Add unknown files, and remove missing ones.")
@click.option("-m", "--message", help="The commit message.")
@click.option(
    "-l", "--logfile", metavar="FILE", help="Read the message from a file; - is standard input."
)
@user_option
@date_option
@click.option("--close-branch", is_flag=True, help="Mark the branch's head as closed.")
@click.option("--force-close-branch", is_flag=True, help="The same, even if it is not a head.")
def commit(
    session: Session,
    files: tuple[str, ...],
    addremove: bool,
    message: str | None,
    logfile: str | None,
    user: str | None,
    date: str | None,
    close_branch: bool,
    force_close_branch: bool,
) -> int:
    """Commit the changes, or those to FILES. Exits with 1 if nothing changed."""
    repository = session.repository()
    if (message is None) == (logfile is None):
        raise click.UsageError("give the commit message with either -m or -l")
    if logfile is not None:
        with disk_errors("read the commit message"):
            content = sys.stdin.buffer.read() if logfile == "-" else Path(logfile).read_bytes()
        message = os.fsdecode(content)
    user = author(repository, user)
    close = close_branch or force_close_branch
    if close:
        _check_closing(repository, force_close_branch)
    try:
        node = working_copy(repository).commit(
            user=user,
            message=from_local(message or ""),
            date=None if date is None else parse_date(date),
            paths=_paths_to_commit(repository, files, addremove),
            add_remove=addremove,
            close=close,
        )
    except NothingToCommitError as error:
        session.say(str(error))
        session.result({"node": None})
        return NOTHING
    session.say(f"committed {node.short}")
    session.result({"node": node})
    return 0


@command
@click.argument("revision", required=False)
@click.option("-r", "--rev", help="The revision to merge.")
@click.option("--abort", is_flag=True, help="Discard the merge that is in progress.")
def merge(session: Session, revision: str | None, rev: str | None, abort: bool) -> int:
    """Merge another head into the working directory. Exits with 1 if there are conflicts."""
    repository = session.repository()
    copy = working_copy(repository)
    if abort:
        if _one(repository, revision, rev) is not None:
            raise click.UsageError("--abort takes no revision")
        report_update(session, result := copy.abort_merge())
        session.result(asdict(result))
        return 0
    conflicts = copy.merge(_one(repository, revision, rev), originals=True)
    for conflict in conflicts:
        session.warn(f"conflict in {printable(conflict.path)} ({conflict.kind})")
    session.say(
        "mend them, run `aiohg resolve -m`, and commit" if conflicts else "merged; now commit"
    )
    rows = [{"path": conflict.path, "kind": conflict.kind} for conflict in conflicts]
    session.result({"parents": copy.parents(), "conflicts": rows})
    return NOTHING if conflicts else 0


def _check_marking(
    repository: Repository, paths: list[bytes], named: bool, session: Session
) -> None:
    """As in hg, naming the files or `--all` turns a refusal into a warning."""
    preferences = Preferences(read_hgrc(repository))
    if not named and preferences.command_flag("resolve.confirm"):
        raise RefusedError("commands.resolve.confirm is set: name the files, or give --all")
    check = preferences.command_value("resolve.mark-check")
    tree = Tree(os.fsencode(repository.path))
    for path in paths if check in ("warn", "abort") else ():
        if tree.stat(path) and has_markers(tree.read(path)):
            message = f"{quoted(path)} still has conflict markers (commands.resolve.mark-check)"
            if check == "abort" and not named:
                raise RefusedError(message)
            session.warn(message)


@command
@click.argument("files", nargs=-1)
@click.option("-l", "--list", "action", flag_value="list", help="List them: U is unresolved.")
@click.option("-m", "--mark", "action", flag_value="mark", help="Mark them as resolved.")
@click.option("-u", "--unmark", "action", flag_value="unmark", help="Mark them as unresolved.")
@click.option("-a", "--all", "everything", is_flag=True, help="All of them, without a check.")
def resolve(session: Session, files: tuple[str, ...], action: str | None, everything: bool) -> None:
    """List or mark the files of a merge: all of them, or FILES."""
    repository = session.repository()
    copy = working_copy(repository)
    if action is None:
        raise click.UsageError("give -l, -m or -u")
    selection = Selection(repository, files)
    chosen = [path for path in copy.merged_files() if path in selection]
    if action != "list":
        _check_marking(
            repository, chosen if action == "mark" else [], bool(files) or everything, session
        )
    if chosen or action == "list":
        for pattern in selection.unmatched(chosen):
            session.warn(f"no file of a merge matches {quoted(pattern.text)}")
    if action != "list":
        if not chosen and (files or len(copy.parents()) < 2):
            raise RefusedError(
                "no such file is part of a merge" if files else "no merge is in progress"
            )
        copy.mark_resolved(*chosen, resolved=action == "mark")
    states = copy.merged_files()
    session.result([{"path": path, "resolved": states[path]} for path in chosen])
    if action != "list":
        session.say(f"{count(list(states.values()).count(False), 'file')} still unresolved")
    elif not session.as_json:
        for path in chosen:
            click.echo(f"{'R' if states[path] else 'U'} {printable(path)}")
