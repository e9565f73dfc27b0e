"""Commands that show and set the branch, tags and phases."""

import click

from aiohg_storage import Phase
from aiohg_storage._base import printable
from aiohg_storage._history import engine_of
from aiohg_storage._worktree import Workspace

from .common import NOTHING, Session, command, count
from .encoding import from_local, from_stored, to_local
from .history import revisions_in
from .selection import one_revision, revision_name
from .working import author, date_option, parse_date, user_option, working_copy


@command
@click.argument("name", required=False)
@click.option("-f", "--force", is_flag=True, help="Take the name even if such a branch exists.")
@click.option("-C", "--clean", is_flag=True, help="Go back to the parent's branch.")
def branch(session: Session, name: str | None, force: bool, clean: bool) -> None:
    """Show or set the branch of the next commit."""
    copy = working_copy(session.repository())
    if clean or name is not None:
        copy.set_branch(None if clean else from_local(name or "").strip(" \t\r\n"), force=force)
        session.say(f"the next commit will be on branch {copy.branch()}")
    elif not session.as_json:
        click.echo(to_local(printable(from_stored(copy.branch()))))
    session.result({"branch": copy.branch()})


@command
@click.argument("name")
@click.option("-r", "--rev", help="The revision to tag, if not the working directory's parent.")
@click.option("-m", "--message", help="The commit message.")
@user_option
@date_option
@click.option("-f", "--force", is_flag=True, help="Move a tag, or commit away from a head.")
@click.option("--remove", is_flag=True, help="Remove the tag.")
def tag(
    session: Session,
    name: str,
    rev: str | None,
    message: str | None,
    user: str | None,
    date: str | None,
    force: bool,
    remove: bool,
) -> None:
    """Tag a revision, by committing a line in .hgtags. Other changes stay uncommitted."""
    if rev and remove:
        raise click.UsageError("give only one of --rev and --remove")
    repository = session.repository()
    node = working_copy(repository).tag(
        from_local(name),
        None if remove else one_revision(repository, rev or "."),
        user=author(repository, user),
        message=message and from_local(message),
        date=None if date is None else parse_date(date),
        force=force,
    )
    session.say(f"committed {node.short}")
    session.result({"node": node})


@command
@click.argument("revisions", nargs=-1)
@click.option("-r", "--rev", multiple=True, help="A revision, or a range.")
@click.option("-p", "--public", is_flag=True, help="Make them public.")
@click.option("-d", "--draft", is_flag=True, help="Make them drafts.")
@click.option("-s", "--secret", is_flag=True, help="Make them secret.")
@click.option("-f", "--force", is_flag=True, help="Allow a move away from public.")
def phase(
    session: Session, /, revisions: tuple[str, ...], rev: tuple[str, ...], force: bool, **to: bool
) -> int:
    """Show or set phases, by default the parent's. Exits with 1 if any needed --force."""
    targets = [Phase[name.upper()] for name, given in to.items() if given]
    if len(targets) > 1:
        raise click.UsageError("give only one of --public, --draft and --secret")
    repository = session.repository()
    state = engine_of(repository).state()
    view, names = state.visible, [revision_name(repository, name) for name in (*revisions, *rev)]
    named = [each for name in names for each in revisions_in(view, name)]
    revs = list(dict.fromkeys(named)) if names else Workspace(state).parents
    if not targets:
        rows = [(each, Phase(view.phases.of(each)).name.lower()) for each in revs]
        session.result([{"rev": each, "node": view.node(each), "phase": at} for each, at in rows])
        for each, at in () if session.as_json else rows:
            click.echo(f"{each}: {at}")
        return 0
    if not revs:
        raise click.UsageError("the range holds no revision")
    held = {each for each in revs if view.phases.of(each) < targets[0] and not force}
    nodes = [view.node(each) for each in revs if each not in held]
    moved = repository.set_phase(nodes, targets[0], force=force)
    if held:
        session.warn(f"{count(len(held), 'changeset')} can move away from public only with --force")
    session.say(f"changed the phase of {count(len(moved), 'changeset')}")
    session.result({"changed": moved, "refused": [view.node(each) for each in sorted(held)]})
    return NOTHING if held else 0
