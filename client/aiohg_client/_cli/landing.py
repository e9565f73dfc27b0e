"""`aiohg land`."""

import click

from .common import Session, command
from .locations import locate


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
    wish = landing.Wish(onto=onto, method=method, publish=publish, user=user, message=message)
    result = network.with_peer(
        session,
        location.url,
        repository,
        lambda peer, reporter: landing.land(peer, rev, wish, repository, reporter),
    )
    for line in result.output.splitlines():
        session.say(f"remote: {line}")
    how = f"landed {len(result.changesets)} changesets by {result.method}"
    session.say(f"{how if result.method else 'already landed'}; {onto} is at {result.head.short}")
