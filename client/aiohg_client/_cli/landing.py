"""`aiohg land`."""

from dataclasses import fields

import click

from aiohg_storage import UnsupportedError

from .common import Session, command, count
from .encoding import from_local
from .locations import locate
from .selection import one_revision


@command
@click.argument("dest", required=False)
@click.option("-r", "--rev", default=".", help="The last changeset to land.  [default: .]")
@click.option("--onto", required=True, metavar="NAME", help="The server's branch or bookmark.")
@click.option(
    "--method",
    type=click.Choice(["fast-forward", "rebase", "merge"]),
    default="rebase",
    show_default=True,
    help="What to do if NAME has moved on.",
)
@click.option("--publish", is_flag=True, help="Land on NAME's last public changeset, and publish.")
@click.option("-u", "--user", help="The author of a merge.")
@click.option("-m", "--message", help="The message of a merge.")
def land(
    session: Session,
    dest: str | None,
    rev: str,
    onto: str,
    method: str,
    publish: bool,
    user: str | None,
    message: str | None,
) -> None:
    """Have an aiohg server put changesets on a branch or bookmark, with no race to lose."""
    from .._exchange import landing
    from . import network

    repository = session.repository()
    location = locate(repository, dest, pushing=True)
    if location.is_local:
        raise UnsupportedError("landing takes an aiohg server over HTTP, and not a local path")
    landing.refuse_fragment(location.fragment)
    rev, onto = one_revision(repository, rev), from_local(onto)
    user, message = (text and from_local(text) for text in (user, message))
    wish = landing.Wish(onto=onto, method=method, publish=publish, user=user, message=message)
    result = network.with_peer(
        session,
        location.url,
        repository,
        lambda peer, reporter: landing.land(peer, rev, wish, repository, reporter),
    )
    for line in result.output.splitlines():
        session.say(f"remote: {line}")
    how = f"landed {count(len(result.changesets), 'changeset')} by {result.method}"
    session.say(f"{how if result.method else 'already landed'}; {onto} is at {result.head.short}")
    session.result({field.name: getattr(result, field.name) for field in fields(result)})
