"""Talking to a peer from the command line: progress bars, a password prompt, and Ctrl-C."""

import asyncio
import signal
import sys
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

import click

from aiohg_storage import Repository

from .._base.errors import AuthenticationError
from .._base.progress import Reporter
from .._base.results import Progress, ProgressCallback
from .._transport.config import hgrc_paths
from .._transport.connector import Connector
from .._transport.peer import Peer
from .._transport.ssh_address import is_ssh
from .common import Session
from .locations import Location

T = TypeVar("T")

_STAGES = {
    "download": "downloading",
    "apply": "checking",
    "bundle": "bundling",
    "upload": "uploading",
}


def run(work: Callable[[], Awaitable[T]]) -> T:
    """Ctrl-C and SIGTERM cancel the work, which then undoes itself, however often they come."""

    async def main() -> T:
        task = asyncio.ensure_future(work())
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        return await task

    try:
        return asyncio.run(main())
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None


def with_location(
    session: Session,
    location: Location,
    repository: Repository,
    work: Callable[[Peer, Reporter], Awaitable[T]],
) -> T:
    if not location.is_local:
        return with_peer(session, location.url, repository, work)
    from .._exchange.local_transport import LocalTransport

    peer = Peer(LocalTransport(Repository(location.address)), bundle2=True)
    with _progress_bars(session) as progress:
        return run(lambda: work(peer, Reporter(progress)))


def with_peer(
    session: Session,
    url: str,
    repository: Repository | None,
    work: Callable[[Peer, Reporter], Awaitable[T]],
) -> T:
    async def attempt() -> T:
        peer = connector.peer_at(url)
        try:
            with _progress_bars(session) as progress:
                return await work(peer, Reporter(progress))
        finally:
            await peer.transport.close()

    def show(line: str) -> None:
        with suppress(OSError):  # the command's own next line will meet it too
            session.say(f"remote: {line}")

    connector = Connector(
        hgrc_paths(repository),
        ssh=session.ssh,
        remotecmd=session.remotecmd,
        on_output=None if session.quiet or session.as_json else show,
    )
    try:
        return run(attempt)
    except AuthenticationError as error:
        if error.status != 401 or is_ssh(url) or not sys.stdin.isatty():
            raise
        endpoint = connector.endpoint(url)
        if endpoint.headers_for(endpoint.url):
            raise
    session.warn(f"{endpoint.url} needs a password")
    user = endpoint.user or click.prompt("user", err=True)
    password = click.prompt(f"password for {user}", hide_input=True, err=True)
    connector = Connector(connector.hgrc, (user, password))
    return run(attempt)


@contextmanager
def _progress_bars(session: Session) -> Iterator[ProgressCallback | None]:
    if session.quiet or not sys.stderr.isatty():
        yield None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}"),
        bars.BarColumn(),
        bars.DownloadColumn(),
        bars.TransferSpeedColumn(),
    )
    display = bars.Progress(*columns, console=Console(stderr=True), transient=True)
    tasks: dict[str, bars.TaskID] = {}

    def show(progress: Progress) -> None:
        if not tasks:  # no sooner, or it would wipe out a prompt of ssh's
            display.start()
        if progress.stage not in tasks:
            label = _STAGES.get(progress.stage, progress.stage)
            tasks[progress.stage] = display.add_task(label, total=progress.total)
        display.update(tasks[progress.stage], completed=progress.done)

    try:
        yield show
    finally:
        if tasks:
            display.stop()
