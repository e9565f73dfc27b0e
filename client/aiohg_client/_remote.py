"""The public face of the client."""

import io
import logging
from collections.abc import AsyncGenerator, AsyncIterable, Iterable
from contextlib import AsyncExitStack, aclosing
from dataclasses import replace
from pathlib import Path
from typing import IO, Literal, TypeAlias, TypeVar
from urllib.parse import unquote

import aiohttp

from aiohg_storage import NULL_NODE, Changeset, Limits, Node, Repository
from aiohg_storage._base import disk_errors
from aiohg_storage._config import Hgrc

from ._base.progress import Reporter
from ._base.results import (
    Capabilities,
    LandResult,
    ProgressCallback,
    PullResult,
    PushResult,
    RemotePhases,
)
from ._base.spool import spooled
from ._exchange import clone, landing, pull, push, streams
from ._exchange.compare import find_incoming, find_outgoing
from ._exchange.selection import Selection
from ._protocol.queries import Query
from ._reading import Reading
from ._repository import AsyncRepository, blocking
from ._transport.connector import Connector, chosen_hgrc
from ._transport.endpoint import FilePath
from ._transport.paths import path_pushing_to
from ._transport.peer import Peer

log = logging.getLogger("aiohg.client")

T = TypeVar("T", bound=bytes | str)
Revisions: TypeAlias = Iterable[bytes | str]


def _listed(values: Iterable[T] | T | None) -> list[T]:
    """One name is taken as a list of one, and not as its letters."""
    return [values] if isinstance(values, str | bytes) else list(values or ())


def _select(
    fragment: str,
    revisions: Revisions | None,
    branches: Iterable[str] | None,
    bookmarks: Iterable[str] | None = None,
    *,
    sending: bool = False,
) -> Selection:
    """An empty choice chooses nothing. Where nothing can be published by it, `()` is no choice."""
    selection = Selection(_listed(revisions), _listed(branches), _listed(bookmarks))
    given = [each for each in (revisions, branches, bookmarks) if each is not None]
    if not selection and any(sending or each != () for each in given):
        if sending and () in given:
            log.warning("an empty tuple chooses nothing to push; pass None to choose every head")
        return Selection(empty=True)
    return replace(selection, fragment=fragment)


def _connection_rules(hgrc: Hgrc) -> frozenset[tuple[str, str, str]]:
    sections = ("auth", "hostfingerprints", "hostsecurity", "http", "http_proxy", "sshenv")
    keys = ("cacerts", "disableloaddefaultcerts", "ssh", "remotecmd", "ssherrorhint")
    return frozenset(item for item in hgrc.items() if item[0] in sections or item[1] in keys)


class Remote(Reading):
    """A Mercurial repository over HTTP or SSH. Use it with `async with`, or call `close`.

    Credentials come from `auth`, else the URL, else `[auth]` in the `hgrc` files, which by
    default are the user's. A `session` that is passed in is shared and is not closed. `timeout`
    bounds silence, in seconds, and not the whole transfer. Reads are tried again up to `retries`
    times; writes never are. `limits` bound what the server can make us unpack.

    For an `ssh://` URL, `ssh` is the shell command that connects and `remotecmd` is the far side's
    `hg`. They win over `ui.ssh` and `ui.remotecmd`.

    A URL that ends in `#NAME` limits every exchange to that branch, or else that revision. Without
    `revisions`, `branches` or `bookmarks` all heads are chosen, and with an empty list none.

    Cancelling a method leaves the local repository as it was, and unlocked.
    """

    def __init__(
        self,
        url: str,
        *,
        auth: tuple[str, str] | None = None,
        session: aiohttp.ClientSession | None = None,
        hgrc: Iterable[FilePath] | None = None,
        ca_file: FilePath | None = None,
        client_certificate: FilePath | tuple[FilePath, FilePath] | None = None,
        timeout: float = 300,
        retries: int = 3,
        limits: Limits | None = None,
        bundle2: bool = True,
        ssh: str | None = None,
        remotecmd: str | None = None,
    ) -> None:
        connector = Connector(
            chosen_hgrc(hgrc), auth, session, ca_file, client_certificate, timeout, retries
        )
        connector = replace(connector, ssh=ssh, remotecmd=remotecmd)
        settings = Hgrc(connector.hgrc)

        def connect(settings: Hgrc) -> Peer:
            return connector.peer_at(url, settings, bundle2)

        self._connect = connect
        self._peer = connect(settings)
        self._peers = {_connection_rules(settings): self._peer}
        super().__init__(self._peer.url)
        self._limits = limits or Limits()
        self._fragment = unquote(url.strip().partition("#")[2])

    async def close(self) -> None:
        async with AsyncExitStack() as stack:
            for peer in self._peers.values():
                stack.push_async_callback(peer.transport.close)

    def _fresh(self) -> Peer:
        """Each method starts here or at `_peer_for`, so that it sees what was pushed before it."""
        self._peer.transport.refresh()
        return self._peer

    def _peer_for(self, repository: Repository) -> Peer:
        """A repository's own hgrc may pin the server's certificate, or name a proxy."""
        settings = self._peer.transport.settings_at(repository.path)
        if (rules := _connection_rules(settings)) not in self._peers:
            self._peers[rules] = self._connect(settings)
        self._peers[rules].transport.refresh()
        return self._peers[rules]

    # Questions

    async def capabilities(self) -> Capabilities:
        return await self._peer.capabilities()

    async def heads(self) -> list[Node]:
        """Newest first. An empty repository has none."""
        return await self._fresh().ask(Query.heads())

    async def known(self, nodes: Revisions) -> list[bool]:
        """For each node or name, whether the server has it."""
        await self._fresh().require("known", "say which changesets it has")
        found = await self._peer.nodes_or_reasons(_listed(nodes))
        asked = [node for node in found if isinstance(node, Node)]
        answers = iter(await self._peer.ask(Query.known(asked)))
        return [isinstance(node, Node) and next(answers) for node in found]

    async def lookup(self, revision: bytes | str) -> Node:
        """Resolve a name, number or hex prefix, or raise `UnknownRevisionError`."""
        return (await self._fresh().lookup_all([revision]))[0]

    async def branchmap(self) -> dict[str, list[Node]]:
        """Each branch's heads, oldest first, closed ones included."""
        await self._fresh().require("branchmap", "list its branches")
        return await self._peer.ask(Query.branchmap())

    async def bookmarks(self) -> dict[str, Node]:
        has_any = "pushkey" in await self._fresh().capabilities()
        return await self._peer.ask(Query.bookmarks()) if has_any else {}

    async def phases(self) -> RemotePhases:
        return await pull.remote_phases(self._fresh())

    # Exchange with a local repository

    async def clone(
        self,
        path: FilePath,
        *,
        revisions: Revisions | None = None,
        branches: Iterable[str] | None = None,
        stream: bool | None = None,
        progress: ProgressCallback | None = None,
    ) -> Repository:
        """Clone into a new or empty folder, with no working files.

        It copies the server's files and verifies them where that gives the same clone sooner.
        `stream=True` does so whenever it can, and `stream=False` never. If it fails or is
        cancelled, nothing is left.
        """
        selection, target = _select(self._fragment, revisions, branches), Path(path).absolute()
        repository, _ = await clone.clone(
            self._fresh(), target, selection, stream, self._limits, Reporter(progress)
        )
        return repository

    async def pull(
        self,
        repository: Repository | AsyncRepository,
        *,
        revisions: Revisions | None = None,
        branches: Iterable[str] | None = None,
        bookmarks: Iterable[str] | None = None,
        force: bool = False,
        progress: ProgressCallback | None = None,
    ) -> PullResult:
        """Pull the chosen heads, or all, with phases and bookmarks. `force` allows unrelated ones.

        Every revision is checked, and all of it lands or none does.
        """
        peer = self._peer_for(repository := blocking(repository))
        selection = _select(self._fragment, revisions, branches, bookmarks)
        reporter = Reporter(progress)
        pulled = await pull.pull(peer, repository, selection, force, self._limits, reporter)
        return pulled.result

    async def push(
        self,
        repository: Repository | AsyncRepository,
        *,
        revisions: Revisions | None = None,
        branches: Iterable[str] | None = None,
        bookmarks: Iterable[str] | None = None,
        force: bool = False,
        new_branch: bool = False,
        progress: ProgressCallback | None = None,
    ) -> PushResult:
        """Push the chosen heads, or all that are not secret.

        A named bookmark is created or moved, or deleted if it no longer exists here. `force`
        allows new heads and unrelated history. A refusal raises `PushRefusedError` and changes no
        local phase. If it is cancelled or the network fails, the server may have taken the push;
        pushing again does no harm.
        """
        peer = self._peer_for(repository := blocking(repository))
        selection = _select(self._fragment, revisions, branches, bookmarks, sending=True)
        reporter = Reporter(progress)
        path = path_pushing_to(self._peer.transport.settings_at(repository.path), self.url)
        return await push.push(peer, repository, selection, force, new_branch, reporter, path)

    async def land(
        self,
        revision: bytes | str,
        *,
        onto: str,
        method: Literal["fast-forward", "rebase", "merge"] = "rebase",
        source: Repository | AsyncRepository | None = None,
        publish: bool = False,
        user: str | None = None,
        message: str | None = None,
        progress: ProgressCallback | None = None,
    ) -> LandResult:
        """Have an aiohg server put a changeset and its ancestors on a branch or a bookmark.

        The changeset is sent from `source`, or else has been pushed. If `onto` has moved on, the
        server rebases or merges under its lock, so there is no race to lose. A conflict raises
        `ConflictError` and changes nothing. Landing the same changeset again does no harm.

        `publish` lands on a branch's last public changeset, and makes the result public. `user`
        and `message` are for a merge. Nothing changes in `source`: pull to see the result.
        """
        landing.refuse_fragment(self._fragment)
        local = None if source is None else blocking(source)
        peer = self._fresh() if local is None else self._peer_for(local)
        wish = landing.Wish(onto=onto, method=method, publish=publish, user=user, message=message)
        return await landing.land(peer, revision, wish, local, Reporter(progress))

    async def incoming(
        self,
        repository: Repository | AsyncRepository,
        *,
        revisions: Revisions | None = None,
        branches: Iterable[str] | None = None,
        force: bool = False,
    ) -> list[Changeset]:
        """What `pull` would add, parents first."""
        peer = self._peer_for(repository := blocking(repository))
        selection = _select(self._fragment, revisions, branches)
        return await find_incoming(peer, repository, selection, force, self._limits)

    async def outgoing(
        self,
        repository: Repository | AsyncRepository,
        *,
        revisions: Revisions | None = None,
        branches: Iterable[str] | None = None,
        force: bool = False,
    ) -> list[Changeset]:
        """What `push` would send, parents first."""
        peer = self._peer_for(repository := blocking(repository))
        selection = _select(self._fragment, revisions, branches, sending=True)
        return await find_outgoing(peer, repository, selection, force)

    # Streams

    async def changesets(
        self, *, common: Revisions = (), heads: Revisions = ()
    ) -> AsyncGenerator[Changeset, None]:
        """Yield changesets as they arrive, parents first, each checked against its hash.

        They are the ancestors of `heads` (by default, all) that are not ancestors of `common`.
        A full node in `common` that the server does not have is ignored; an unknown name raises.
        """
        wanted, known = await self._range(heads, common)
        async with aclosing(streams.changesets(self._peer, wanted, known, self._limits)) as found:
            async for item in found:
                yield item

    async def get_bundle(
        self, *, common: Revisions = (), heads: Revisions = ()
    ) -> AsyncGenerator[bytes, None]:
        """Yield an uncompressed bundle file, for `hg unbundle` or `Repository.unbundle`.

        The arguments are those of `changesets`. Hashes are checked when it is applied, not here.
        """
        async with aclosing(
            streams.bundle_file(self._peer, *await self._range(heads, common))
        ) as file:
            async for block in file:
                yield block

    async def send_bundle(
        self,
        bundle: FilePath | bytes | AsyncIterable[bytes],
        *,
        progress: ProgressCallback | None = None,
    ) -> str:
        """Push a bundle file, given as a path, as bytes or as a stream. New heads are not refused.

        Returns the server's output. Failure and cancelling are as for `push`.
        """
        async with AsyncExitStack() as stack:
            file: IO[bytes]
            if isinstance(bundle, bytes):
                file = io.BytesIO(bundle)
            elif isinstance(bundle, AsyncIterable):
                file = await stack.enter_async_context(spooled(bundle))
            else:
                with disk_errors("read the bundle"):
                    file = stack.enter_context(open(bundle, "rb"))  # noqa: SIM115
            return (await streams.send_file(self._fresh(), file, Reporter(progress)))[1]

    async def _range(
        self, heads: Revisions, common: Revisions
    ) -> tuple[list[Node] | None, list[Node]]:
        known = self._peer.certain(await self._fresh().nodes_or_reasons(_listed(common)))
        found = await self._peer.lookup_all(_listed(heads))
        return found or (None if heads == () else [NULL_NODE]), known
