"""Commands that move changesets. The network stack is imported only when it is needed."""

import os
import sys
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from pathlib import Path
from urllib.parse import unquote

import click

from aiohg_storage import Changeset, Limits, Node, RefusedError, Repository, UnsupportedError
from aiohg_storage._base import decode_name
from aiohg_storage._config import Hgrc
from aiohg_storage._exchange import exchanges_markers
from aiohg_storage._history import branch_tip, engine_of
from aiohg_storage._policy import is_plain
from aiohg_storage._store import disk

from .._base.results import PullResult, PushResult
from .._transport.config import path_alias, read_hgrc
from .._transport.endpoint import Endpoint
from .._transport.ssh_address import is_ssh
from .changesets import show
from .common import NOTHING, Session, command, count, ssh_options
from .encoding import from_local
from .locations import Location, locate

Names = tuple[str, ...]


def _stored(context: click.Context, option: click.Parameter, names: Names) -> Names:
    return tuple(map(from_local, names))


rev_option = click.option(
    "-r", "--rev", multiple=True, callback=_stored, help="Only this revision and its ancestors."
)
branch_option = click.option(
    "-b", "--branch", multiple=True, callback=_stored, help="Only this branch."
)
bookmark_option = partial(click.option, "-B", "--bookmark", multiple=True, callback=_stored)
unrelated_option = click.option(
    "-f", "--force", is_flag=True, help="Go on even if it is unrelated."
)


def _report(session: Session, result: PullResult | PushResult, verb: str) -> None:
    for line in result.output.splitlines():
        session.say(f"remote: {line}")
    heads = f" ({result.head_change:+d} heads)" if result.head_change else ""
    number = len(result.changesets)
    session.say(f"{verb} {count(number, 'changeset')}{heads}" if number else "no changes found")
    for name, node in result.bookmarks.items():
        session.say(f"bookmark {name} " + (f"is now at {node.short}" if node else "was deleted"))
    session.result({field.name: getattr(result, field.name) for field in fields(result)})


def _update(session: Session, repository: Repository, revision: Node | str | None) -> None:
    from .working import report_update, working_copy

    report_update(session, working_copy(repository).update(revision))


def _current(repository: Repository, names: Names, file: str, default: str = ".") -> Names:
    """`.` stands for the working directory's branch, or its active bookmark."""
    if "." not in names:
        return names
    own = decode_name(disk.read(os.fsencode(repository.path / ".hg" / file))).strip() or default
    return tuple(own if name == "." else name for name in names)


def _first_checkout(repository: Repository) -> Node | str:
    view = engine_of(repository).state().visible
    if "@" in view.bookmarks:
        return "@"
    rev = branch_tip(view.for_user, "default")
    return view.node(view.tip if rev is None else rev)


@command
@click.argument("source")
@click.argument("dest", required=False)
@click.option("-U", "--noupdate", is_flag=True, help="Write no working files.")
@click.option(
    "--stream/--pull",
    default=None,
    help="Copy the server's files and verify them, or pull changesets. By default, the faster.",
)
@rev_option
@branch_option
@ssh_options
def clone(
    session: Session,
    source: str,
    dest: str | None,
    noupdate: bool,
    stream: bool | None,
    rev: Names,
    branch: Names,
) -> None:
    """Copy a repository from a URL or a local path."""
    from .._exchange.clone import clone as clone_from
    from .._exchange.local import pull_locally
    from .._exchange.selection import Selection
    from .._exchange.writing import new_clone
    from . import network

    location = locate(None, source)
    selection = Selection(rev, branch, fragment=location.fragment)
    if dest is None:
        shown = os.path.abspath(location.shown) if location.is_local else location.shown
        dest = unquote(shown.rpartition("/")[2]).rpartition("/")[2]
        session.say(f"destination directory: {dest}")
    path = Path(dest).absolute()

    async def clone_locally() -> tuple[Repository, Node | None]:
        original = Repository(location.address)
        async with new_clone(path, str(original.path), location.fragment) as made:
            pulled = await pull_locally(original, made, selection, force=False, is_clone=True)
            return made, pulled.checkout

    if location.is_local:
        repository, checkout = network.run(clone_locally)
    else:
        repository, checkout = network.with_peer(
            session,
            location.url,
            None,
            lambda peer, reporter: clone_from(peer, path, selection, stream, Limits(), reporter),
        )
    snapshot = repository.snapshot()
    session.say(f"added {count(len(snapshot), 'changeset')}")
    if not noupdate and len(snapshot):
        _update(session, repository, checkout or _first_checkout(repository))
    session.result({"path": path, "changesets": len(snapshot), "heads": snapshot.heads()})


@command
@click.argument("source", required=False)
@rev_option
@branch_option
@bookmark_option(help="Only this bookmark, which is taken as is.")
@click.option("-u", "--update", is_flag=True, help="Then update, if anything came.")
@unrelated_option
@ssh_options
def pull(
    session: Session,
    source: str | None,
    rev: Names,
    branch: Names,
    bookmark: Names,
    force: bool,
    update: bool,
) -> None:
    """Fetch changesets, phases and bookmarks."""
    repository = session.repository()
    location = locate(repository, source)
    hgrc, mode = read_hgrc(repository), location.path.bookmarks_mode
    _check_pull_settings(hgrc, update)
    branch = _current(repository, branch, "branch", "default")
    bookmark = _current(repository, bookmark, "bookmarks.current")
    session.say(f"pulling from {location.shown}")
    ordinary = mode == "default" and not (rev or branch or bookmark or location.fragment)
    if ordinary and not location.is_local and _is_current(repository, hgrc, location):
        result, checkout = PullResult(changesets=(), head_change=0, bookmarks={}, output=""), None
    else:
        from .._exchange.local import pull_locally
        from .._exchange.pull import pull as pull_from
        from .._exchange.selection import Selection
        from . import network

        selection = Selection(rev, branch, bookmark, location.fragment)
        if location.is_local:
            other = Repository(location.address)
            result, checkout = network.run(
                lambda: pull_locally(other, repository, selection, force, bookmarks_mode=mode)
            )
        else:
            result, checkout = network.with_peer(
                session,
                location.url,
                repository,
                lambda peer, reporter: pull_from(
                    peer,
                    repository,
                    selection,
                    force,
                    Limits(),
                    reporter,
                    bookmarks_mode=mode,
                ),
            )
    if not session.as_json:  # first, as the pull stands even if the update is refused
        _report(session, result, "added")
    if update and result.changesets:
        name = (*rev, *branch, location.fragment)[0]
        # Updating to a bookmark by its name makes it the active one, as in hg.
        is_bookmark = checkout and repository.snapshot().bookmarks().get(name) == checkout
        _update(session, repository, name if is_bookmark else checkout)
    if session.as_json:
        _report(session, result, "added")


def _check_pull_settings(hgrc: Hgrc, update: bool) -> None:
    if is_plain():
        return
    if update and hgrc.get_bool("commands", "update.requiredest", default=False):
        raise RefusedError("commands.update.requiredest is set: pull, then update to a revision")
    # With nobody to ask, hg goes ahead.
    asks = hgrc.get_bool("ui", "interactive", default=bool(sys.stdin and sys.stdin.isatty()))
    if asks and hgrc.get_bool("pull", "confirm", default=False):
        raise UnsupportedError(
            "pull.confirm is set, and aiohg cannot ask: look with `incoming`, "
            "then pull with HGPLAIN=1"
        )


def _is_current(repository: Repository, hgrc: Hgrc, location: Location) -> bool:
    from .._exchange.current import nothing_to_pull
    from .._transport.http import blocking

    if is_ssh(location.url):  # a second login would cost more than this saves
        return False
    endpoint = Endpoint(location.url, hgrc)
    if exchanges_markers(hgrc):  # new ones cannot be told from heads and phases alone
        return False
    return nothing_to_pull(
        repository, partial(blocking.call, endpoint), path_alias(hgrc, endpoint.url)
    )


@command
@click.argument("dest", required=False)
@rev_option
@branch_option
@bookmark_option(help="Create, move or delete this bookmark.")
@click.option("-f", "--force", is_flag=True, help="Allow new heads and unrelated history.")
@click.option("--new-branch", is_flag=True, help="Allow a branch that the server lacks.")
@ssh_options
def push(
    session: Session,
    dest: str | None,
    rev: Names,
    branch: Names,
    bookmark: Names,
    force: bool,
    new_branch: bool,
) -> int:
    """Send changesets, phases and bookmarks. Exits with 1 if there were no changesets to send."""
    from .._exchange.push import push as push_to
    from .._exchange.selection import Selection
    from . import network

    repository = session.repository()
    location = locate(repository, dest, pushing=True)
    branch = _current(repository, branch, "branch", "default")
    bookmark = _current(repository, bookmark, "bookmarks.current")
    selection = Selection(rev, branch, bookmark, location.fragment)
    session.say(f"pushing to {location.shown}")
    result = network.with_location(
        session,
        location,
        repository,
        lambda peer, reporter: push_to(
            peer, repository, selection, force, new_branch, reporter, location.path
        ),
    )
    _report(session, result, "pushed")
    return 0 if result.changesets else NOTHING


def compare(
    session: Session, name: str | None, rev: Names, branch: Names, force: bool, pushing: bool
) -> list[Changeset]:
    from .._exchange.compare import find_incoming, find_outgoing
    from .._exchange.selection import Selection
    from . import network

    repository = session.repository()
    location = locate(repository, name, pushing)
    session.say(f"comparing with {location.shown}")
    branch = _current(repository, branch, "branch", "default")
    selection = Selection(rev, branch, fragment=location.fragment)
    find = find_outgoing if pushing else partial(find_incoming, limits=Limits())
    found = network.with_location(
        session, location, repository, lambda peer, _: find(peer, repository, selection, force)
    )
    if not found:
        session.say("no changes found")
    return found


def _comparing_options(function: Callable[..., int]) -> Callable[..., int]:
    return rev_option(branch_option(unrelated_option(ssh_options(function))))


@command
@click.argument("source", required=False)
@_comparing_options
def incoming(session: Session, source: str | None, rev: Names, branch: Names, force: bool) -> int:
    """Show what a pull would add. Exits with 1 if nothing."""
    found = compare(session, source, rev, branch, force, pushing=False)
    show(session, found, None)
    return 0 if found else NOTHING


@command
@click.argument("dest", required=False)
@_comparing_options
def outgoing(session: Session, dest: str | None, rev: Names, branch: Names, force: bool) -> int:
    """Show what a push would send. Exits with 1 if nothing."""
    found = compare(session, dest, rev, branch, force, pushing=True)
    show(session, found, engine_of(session.repository()).state().visible)
    return 0 if found else NOTHING
