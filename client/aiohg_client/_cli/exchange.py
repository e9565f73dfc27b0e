"""Commands that move changesets. The network stack is imported only when it is needed."""

import os
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import click

from aiohg_storage import Changeset, ConfigError, Node, Repository, UnsupportedError
from aiohg_storage._errors import disk_errors, quoted
from aiohg_storage._exchange.acceptance import exchanges_markers
from aiohg_storage._exchange.compression import BY_NAME
from aiohg_storage._history import graph
from aiohg_storage._history.lookup import lookup

from .._config import path_alias, read_hgrc
from .._endpoint import Endpoint, split_credentials
from .._results import PullResult, PushResult
from .changesets import show
from .common import NOTHING, Session, command, count

Names = tuple[str, ...]

_rev = click.option("-r", "--rev", multiple=True, help="Only this revision and its ancestors.")
_branch = click.option("-b", "--branch", multiple=True, help="Only this branch.")
_unrelated = click.option("-f", "--force", is_flag=True, help="Go on even if it is unrelated.")


class _Location(NamedTuple):
    """Another repository: a URL or a local path, and the revision after its `#`."""

    address: str
    revisions: Names

    @property
    def is_local(self) -> bool:
        return "://" not in self.address

    @property
    def shown(self) -> str:
        return self.address if self.is_local else split_credentials(self.address)[0]

    @property
    def url(self) -> str:
        if self.is_local:
            raise UnsupportedError(f"{quoted(self.address)} is not an http:// or https:// URL")
        return self.address


def _locate(repository: Repository | None, name: str | None, pushing: bool = False) -> _Location:
    paths = read_hgrc(repository).section("paths")
    keys = [name or "default"]
    if pushing:
        keys = [*([] if name else ["default-push"]), f"{keys[0]}:pushurl", *keys]
    configured = next((paths[key] for key in keys if paths.get(key)), None)
    if (address := configured or name) is None:
        raise ConfigError("no repository was given, and [paths] in hgrc has no 'default'")
    address = address.removeprefix("file://")
    if "://" in address:
        split_credentials(address)  # which refuses a password with a bare `#`, without showing it
    elif "@" in address and not os.path.exists(address):
        raise ConfigError("the URL must start with http:// or https://")
    elif configured and repository is not None:
        address = os.path.join(repository.path, os.path.expanduser(address))
    address, _, fragment = address.partition("#")
    return _Location(address, (unquote(fragment),) if fragment else ())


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


def _first_here(repository: Repository, names: Names) -> Node:
    """What the first of the other repository's names stands for, or else the newest changeset."""
    snapshot = repository.snapshot()
    # A revision's number there is not its number here.
    known = not names[0].isdigit() and names[0] in snapshot
    return snapshot.lookup(names[0] if known else "tip")


@command
@click.argument("source")
@click.argument("dest", required=False)
@click.option("-U", "--noupdate", is_flag=True, help="Write no working files.")
@click.option(
    "--stream", is_flag=True, help="Copy the server's files as they are, and verify them."
)
@_rev
@_branch
def clone(
    session: Session,
    source: str,
    dest: str | None,
    noupdate: bool,
    stream: bool,
    rev: Names,
    branch: Names,
) -> None:
    """Copy a repository from a URL or a local path."""
    from .. import _local
    from .._pull import Selection
    from .._writing import new_clone
    from . import network

    location = _locate(None, source)
    rev += location.revisions
    if dest is None:
        shown = os.path.abspath(location.shown) if location.is_local else location.shown
        dest = unquote(shown.rpartition("/")[2]).rpartition("/")[2]
        session.say(f"destination directory: {dest}")
    path = Path(dest).absolute()

    async def clone_locally() -> Repository:
        original = Repository(location.address)
        async with new_clone(path, str(original.path)) as made:
            await _local.pull(original, made, Selection(rev, branch), force=False)
            return made

    if location.is_local:
        repository = network.run(clone_locally)
    else:
        repository = network.with_remote(
            session,
            location.url,
            None,
            lambda remote, bars: remote.clone(
                path, revisions=rev, branches=branch, stream=stream, progress=bars
            ),
        )
    snapshot = repository.snapshot()
    session.say(f"added {count(len(snapshot), 'changeset')}")
    if not noupdate and len(snapshot):
        if rev or branch:  # by its id, which activates no bookmark
            _update(session, repository, _first_here(repository, rev + branch))
        else:
            names = ("@", "default", "tip")
            _update(session, repository, next(name for name in names if name in snapshot))
    session.result({"path": path, "changesets": len(snapshot), "heads": snapshot.heads()})


@command
@click.argument("source", required=False)
@_rev
@_branch
@click.option("-B", "--bookmark", multiple=True, help="Only this bookmark, which is taken as is.")
@click.option("-u", "--update", is_flag=True, help="Then update, if anything came.")
@_unrelated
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
    location = _locate(repository, source)
    rev += location.revisions
    session.say(f"pulling from {location.shown}")
    if not (location.is_local or rev or branch or bookmark) and _is_current(repository, location):
        result = PullResult(changesets=(), head_change=0, bookmarks={}, output="")
    else:
        from .. import _local
        from .._pull import Selection
        from . import network

        if location.is_local:
            other, selection = Repository(location.address), Selection(rev, branch, bookmark)
            result = network.run(lambda: _local.pull(other, repository, selection, force))
        else:
            result = network.with_remote(
                session,
                location.url,
                repository,
                lambda remote, bars: remote.pull(
                    repository,
                    revisions=rev,
                    branches=branch,
                    bookmarks=bookmark,
                    force=force,
                    progress=bars,
                ),
            )
    if not session.as_json:  # first, as the pull stands even if the update is refused
        _report(session, result, "added")
    if update and result.changesets:
        names = rev + bookmark + branch
        target: Node | str | None = _first_here(repository, names) if names else None
        if rev and rev[0] in repository.snapshot().bookmarks():
            target = rev[0]  # which makes it the active one, as in hg
        _update(session, repository, target)
    if session.as_json:
        _report(session, result, "added")


def _is_current(repository: Repository, location: _Location) -> bool:
    from .._probe import nothing_to_pull

    hgrc = read_hgrc(repository)
    endpoint = Endpoint(location.url, hgrc)
    if exchanges_markers(hgrc):  # new ones cannot be told from heads and phases alone
        return False
    return nothing_to_pull(repository, endpoint, path_alias(hgrc, endpoint.url))


@command
@click.argument("dest", required=False)
@_rev
@_branch
@click.option("-B", "--bookmark", multiple=True, help="Create, move or delete this bookmark.")
@click.option("-f", "--force", is_flag=True, help="Allow new heads and unrelated history.")
@click.option("--new-branch", is_flag=True, help="Allow a branch that the server lacks.")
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
    from . import network

    repository = session.repository()
    location = _locate(repository, dest, pushing=True)
    session.say(f"pushing to {location.shown}")
    result = network.with_remote(
        session,
        location.url,
        repository,
        lambda remote, bars: remote.push(
            repository,
            revisions=rev + location.revisions,
            branches=branch,
            bookmarks=bookmark,
            force=force,
            new_branch=new_branch,
            progress=bars,
        ),
    )
    _report(session, result, "pushed")
    return 0 if result.changesets else NOTHING


def _compare(
    session: Session, name: str | None, rev: Names, branch: Names, force: bool, pushing: bool
) -> list[Changeset]:
    from . import network

    repository = session.repository()
    location = _locate(repository, name, pushing)
    session.say(f"comparing with {location.shown}")
    found = network.with_remote(
        session,
        location.url,
        repository,
        lambda remote, _: (remote.outgoing if pushing else remote.incoming)(
            repository, revisions=rev + location.revisions, branches=branch, force=force
        ),
    )
    if not found:
        session.say("no changes found")
    return found


@command
@click.argument("source", required=False)
@_rev
@_branch
@_unrelated
def incoming(session: Session, source: str | None, rev: Names, branch: Names, force: bool) -> int:
    """Show what a pull would add. Exits with 1 if nothing."""
    found = _compare(session, source, rev, branch, force, pushing=False)
    show(session, found, None)
    return 0 if found else NOTHING


@command
@click.argument("dest", required=False)
@_rev
@_branch
@_unrelated
def outgoing(session: Session, dest: str | None, rev: Names, branch: Names, force: bool) -> int:
    """Show what a push would send. Exits with 1 if nothing."""
    found = _compare(session, dest, rev, branch, force, pushing=True)
    show(session, found, session.repository()._engine.state().visible)
    return 0 if found else NOTHING


@command
@click.argument("file")
@click.argument("dest", required=False)
@_rev
@_unrelated
@click.option("-a", "--all", "everything", is_flag=True, help="Assume the reader has nothing.")
@click.option("--base", multiple=True, help="Assume the reader has this and its ancestors.")
@click.option(
    "-t", "--type", "kind", default="zstd-v2", help="none, gzip, bzip2 or zstd, and -v1 or -v2."
)
def bundle(
    session: Session,
    file: str,
    dest: str | None,
    rev: Names,
    force: bool,
    everything: bool,
    base: Names,
    kind: str,
) -> int:
    """Write a bundle file of what DEST lacks. Exits with 1 if that is nothing."""
    from aiohg_storage._exchange import files
    from aiohg_storage._exchange.outgoing import Outgoing

    engine, _, container = (
        "zstd-v2" if kind == "v2" else "bzip2-v1" if kind == "v1" else kind
    ).partition("-")
    if engine not in BY_NAME or container not in ("", "v1", "v2"):
        raise UnsupportedError(f"unknown bundle type {quoted(kind)}")
    state = session.repository()._engine.state()
    view = state.visible
    heads = [lookup(view, text) for text in rev] or state.served.heads
    common = {lookup(view, text) for text in base}
    if not (everything or base):
        lacking = _compare(session, dest, rev, (), force, pushing=True)
        revs = set(view.known_revs([changeset.node for changeset in lacking]))
        heads = sorted(graph.childless(view.index, revs))
        common = graph.frontier(view.index, heads, revs)
    content = Outgoing(view, heads, common)
    session.result({"changesets": [view.node(number) for number in content.revs]})
    if not content.revs:
        session.say("no changesets to bundle")
        return NOTHING
    _write(
        file,
        files.bundle_file(
            content, files.plainest_version(state.store), BY_NAME[engine], container == "v1"
        ),
    )
    session.say(f"bundled {count(len(content.revs), 'changeset')}")
    return 0


def _write(path: str, blocks: Iterator[bytes]) -> None:
    """Replace a file only once its new content is whole."""
    special = os.path.exists(path) and not os.path.isfile(path)
    scratch = path if special else f"{path}.{os.getpid()}.tmp"
    with disk_errors(f"write {quoted(path)}"):
        try:
            with open(scratch, "wb") as out:
                out.writelines(blocks)
            if not special:
                os.replace(scratch, path)
        finally:
            if not special:
                Path(scratch).unlink(missing_ok=True)
