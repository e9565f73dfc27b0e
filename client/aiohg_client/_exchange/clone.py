"""Clone: a short cut may bring most of the history, and an ordinary pull always follows."""

import asyncio
import logging
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path
from urllib.parse import unquote

from aiohg_storage import (
    BundleError,
    ConfigError,
    Limits,
    Node,
    RefusedError,
    Repository,
    UnsupportedError,
)
from aiohg_storage._config import Hgrc, Hooks
from aiohg_storage._exchange import BY_NAME
from aiohg_storage._rules import refuse_unsupported

from .._base.errors import RemoteError
from .._base.progress import Reporter
from .._base.spool import spooled
from .._protocol.queries import Query
from .._transport.peer import Peer
from . import fetch, pull
from .selection import Selection
from .stream_clone import TRANSACTION_HOOKS, Streamer
from .writing import forget_undo, new_clone

log = logging.getLogger("aiohg.client")


async def clone(
    peer: Peer,
    path: Path,
    selection: Selection,
    stream: bool | None,
    limits: Limits,
    reporter: Reporter,
) -> tuple[Repository, Node | None]:
    """The clone, and the changeset that the selection names first."""
    transport = peer.transport
    async with new_clone(path, transport.saved_url, selection.fragment) as repository:
        hgrc = transport.settings_at(repository.path)
        refuse_unsupported(hgrc, "pull")
        if stream and Hooks(hgrc, str(path)).has(*TRANSACTION_HOOKS):
            log.warning("transaction hooks cannot watch a stream clone, so this is an ordinary one")
            stream = False
        streamer = Streamer(peer, repository, limits, reporter, asked=bool(stream))
        if not selection:
            await _take_short_cut(streamer, hgrc, stream)
        pulled = await pull.pull(peer, repository, selection, True, limits, reporter, is_clone=True)
        if streamer.has_copied:  # undoing just the pull would make drafts of public changesets
            await asyncio.to_thread(forget_undo, repository)
        return repository, pulled.checkout


async def _take_short_cut(streamer: Streamer, hgrc: Hgrc, stream: bool | None) -> None:
    if stream:
        if await streamer.is_offered():
            await streamer.from_server()
            return
        url = streamer.peer.transport.given_url
        log.warning("%s offers no stream clone, so this is an ordinary one", url)
    may_stream = stream is None and await streamer.would_match_a_pull(hgrc)
    if hgrc.get_bool("ui", "clonebundles", default=True):
        fallback = hgrc.get_bool("ui", "clonebundlefallback", default=True)
        if await _from_clone_bundle(streamer, may_stream, fallback):
            return
    if may_stream and not streamer.was_unfit and await streamer.is_better():
        await streamer.from_server()


async def _from_clone_bundle(streamer: Streamer, may_stream: bool, fallback: bool) -> bool:
    """Apply the first usable bundle that the server lists. Returns whether one was applied."""
    peer = streamer.peer
    if "clonebundles" not in await peer.capabilities():
        return False
    try:
        for url, needs in _listed(await peer.ask(Query("clonebundles", {}, bytes))):
            if needs is None:
                where = streamer.repository, streamer.limits, streamer.reporter
                await peer.transport.retrying(partial(_apply, peer, url, *where))
                return True
            if may_stream and not streamer.was_unfit and streamer.suits(needs):
                await streamer.from_url(url)
                if streamer.has_copied:
                    return True
    except (RemoteError, BundleError, ConfigError, UnsupportedError) as error:
        if not fallback:
            raise RefusedError(
                f"the server's clone bundle failed, and ui.clonebundlefallback is off: {error}"
            ) from None
        log.warning("the server's clone bundle was not used: %s", error)
    return streamer.has_copied


def _listed(manifest: bytes) -> list[tuple[str, list[str] | None]]:
    """The bundles of kinds that we read, and for a stream its requirements."""
    found: list[tuple[str, list[str] | None]] = []
    for url, *attributes in filter(None, map(str.split, manifest.decode("latin-1").splitlines())):
        spec = next((unquote(a[11:]) for a in attributes if a.startswith("BUNDLESPEC=")), "none-v2")
        kind, *parameters = spec.split(";")
        engine, _, version = kind.partition("-")
        if not url.startswith(("http://", "https://")) or "@" in url or engine not in BY_NAME:
            continue
        values = dict(unquote(item).partition("=")[::2] for item in parameters)
        if version == "v2" and values.get("stream") == "v2":
            found.append((url, values.get("requirements", "").split(",")))
        elif version in ("v1", "v2") and "stream" not in values:
            found.append((url, None))
    return found


async def _apply(
    peer: Peer, url: str, repository: Repository, limits: Limits, reporter: Reporter
) -> None:
    async with AsyncExitStack() as stack:
        async with peer.transport.download(url) as stream:
            blocks = reporter.counted("download", fetch.bounded(stream.blocks, limits), stream.size)
            file = await stack.enter_async_context(spooled(blocks, repository.path / ".hg"))
        content = fetch.Download(file, stream.compression).blocks(reporter)
        await pull.apply(
            repository,
            pull.Incoming(peer.url, ()),
            content,
            pull.Intake.over(peer, repository, limits),
        )
