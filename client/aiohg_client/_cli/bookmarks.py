"""The `bookmark` command."""

import click

from aiohg_storage import RefusedError, Repository, UnknownRevisionError
from aiohg_storage._base import Rev, disk_errors, printable, quoted
from aiohg_storage._history import bookmarks, engine_of, graph, lookup
from aiohg_storage._policy import Preferences, check_label
from aiohg_storage._worktree import Workspace

from .common import Session, command
from .encoding import from_local, from_stored, to_local
from .selection import one_revision


@command
@click.argument("names", nargs=-1)
@click.option("-r", "--rev", help="The revision, if not the working directory's parent.")
@click.option("-d", "--delete", is_flag=True, help="Delete them.")
@click.option("-m", "--rename", metavar="OLD", help="Give this bookmark the new name.")
@click.option("-i", "--inactive", is_flag=True, help="Do not make it active, or end that.")
@click.option("-f", "--force", is_flag=True, help="Move it in any direction.")
def bookmark(
    session: Session,
    names: tuple[str, ...],
    rev: str | None,
    delete: bool,
    rename: str | None,
    inactive: bool,
    force: bool,
) -> None:
    """List bookmarks, or set them. The active one, marked with *, follows commits."""
    if bool(rev) + delete + bool(rename) > 1 or (delete and inactive):
        raise click.UsageError("--rev, --delete and --rename each go alone")
    if (rename and len(names) != 1) or ((rev or delete) and not names):
        raise click.UsageError("give one new name" if rename else "name a bookmark")
    repository = session.repository()
    workspace = Workspace(engine_of(repository).state())
    given = [from_local(name).strip(" \t\r\n") for name in names]
    if given or inactive:
        Preferences.for_action(str(repository.path), "name")
    if delete:
        for name in dict.fromkeys([_existing(workspace, name) for name in given]):
            repository.delete_bookmark(name)
    elif rename:
        old = _existing(workspace, from_local(rename))
        was_active = workspace.active_bookmark == old
        _check(workspace, given[0], None, force)
        if old != given[0]:
            repository.set_bookmark(given[0], workspace.view.bookmarks[old])
            repository.delete_bookmark(old)
        if was_active:
            _activate(repository, None if inactive else given[0])
    elif inactive and (not given or workspace.active_bookmark in given[:1]):
        _activate(repository, None)
    elif given:
        _set(repository, workspace, given, rev, inactive, force)
    if session.as_json or not (given or inactive):
        _list(session, Workspace(engine_of(repository).state()))


def _existing(workspace: Workspace, name: str) -> str:
    found = workspace.active_bookmark if name == "." else name
    if found is None:
        raise UnknownRevisionError("no bookmark is active")
    if found not in workspace.view.bookmarks:
        raise UnknownRevisionError(f"there is no bookmark {quoted(name)}")
    return found


def _set(
    repository: Repository,
    workspace: Workspace,
    names: list[str],
    rev: str | None,
    inactive: bool,
    force: bool,
) -> None:
    view, parent = workspace.view.state.visible, workspace.parents[0]
    target = lookup(view, one_revision(repository, rev)) if rev else parent
    active = workspace.active_bookmark
    settled = [copy for name in names for copy in _check(workspace, name, target, force)]
    for name in names:
        repository.set_bookmark(name, view.node(target))
    for name in set(settled).difference(names):
        repository.delete_bookmark(name)
    if not (rev or inactive):
        _activate(repository, names[0])
    elif target != parent and active in names:
        _activate(repository, None)


def _check(workspace: Workspace, name: str, target: Rev | None, force: bool) -> list[str]:
    """Unforced, a bookmark only moves forward. Returns its divergent copies that this settles."""
    view = workspace.view.state.visible
    check_label(name, "bookmark")
    if force:
        return []
    if name not in view.bookmarks:
        if name in view.branch_heads.by_branch or name == workspace.branch:
            raise RefusedError(f"{quoted(name)} is the name of a branch: force it to go on")
        return []
    if target is not None:
        old, below = view.rev(view.bookmarks[name]), graph.Ancestors(view.index, [target])
        if old == target == workspace.parents[0]:
            return []
        copies = {
            other: view.rev(node)
            for other, node in view.bookmarks.items()
            if bookmarks.is_divergent(other) and other.partition("@")[0] == name.partition("@")[0]
        }
        if old != target and (old < 0 or old in below):
            return [other for other, at in copies.items() if at in below]
        if target in copies.values():
            return [other for other, at in copies.items() if at == target]
    raise RefusedError(f"the bookmark {quoted(name)} exists: force it to move")


def _activate(repository: Repository, name: str | None) -> None:
    engine = engine_of(repository)
    with engine.locked(repository.lock_timeout), disk_errors("set the active bookmark"):
        Workspace(engine.state()).activate(name)


def _list(session: Session, workspace: Workspace) -> None:
    view, active = workspace.view, workspace.active_bookmark
    marks = sorted(view.bookmarks.items())
    session.result(
        [{"bookmark": n, "rev": view.rev(at), "node": at, "active": n == active} for n, at in marks]
    )
    if not marks:
        session.say("no bookmarks set")
    for name, node in () if session.as_json else marks:
        line = printable(from_stored(name))
        if not session.quiet:
            line = f" {'*' if name == active else ' '} {line:25} {view.rev(node)}:{node.short}"
        click.echo(to_local(line))
