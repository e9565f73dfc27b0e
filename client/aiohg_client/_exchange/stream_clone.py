"""Starting a clone from a copy of the server's files, every hash of which is checked."""

import logging
import threading
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractAsyncContextManager, ExitStack
from dataclasses import dataclass
from functools import partial
from typing import IO

from aiohg_storage import (
    BundleError,
    CorruptError,
    IntegrityError,
    LimitError,
    Limits,
    Node,
    Repository,
    UnsupportedError,
)
from aiohg_storage._base import disk_errors
from aiohg_storage._config import Hgrc, Hooks
from aiohg_storage._exchange import (
    PeerAbortError,
    StreamCopy,
    bundle,
    is_readable,
    read_blocks,
    read_parts,
)
from aiohg_storage._history import TopicRules, engine_of
from aiohg_storage._store import nameless_file

from .._base.errors import NetworkError, RemoteError, ServerError
from .._base.progress import Reporter
from .._base.threads import run_to_end, until_abandoned
from .._protocol.queries import Query
from .._transport.interface import Stream
from .._transport.peer import Peer
from . import fetch, pull

log = logging.getLogger("aiohg.client")

TRANSACTION_HOOKS = (
    "pretxnopen",
    *("pretxnclose", "pretxnclose-bookmark", "pretxnclose-phase"),
    *("txnclose", "txnclose-bookmark", "txnclose-phase"),
)
_OTHER_HOOKS = ("prechangegroup", "pretxnchangegroup", "changegroup", "incoming", "txnabort")
_NODES_PER_QUESTION = 200


@dataclass
class Streamer:
    """A stream that was not `asked` for is dropped unless it is just what a pull would give."""

    peer: Peer
    repository: Repository
    limits: Limits
    reporter: Reporter
    asked: bool
    has_copied: bool = False
    was_unfit: bool = False

    def suits(self, needs: Collection[str]) -> bool:
        readable = is_readable(needs, engine_of(self.repository).store)
        return readable and (self.asked or "generaldelta" in needs)

    async def is_offered(self) -> bool:
        capabilities = await self.peer.capabilities()
        needs = capabilities.values.get("streamreqs", "").split(",")
        return "v2" in (capabilities.bundle2 or {}).get("stream", ()) and self.suits(needs)

    async def would_match_a_pull(self, hgrc: Hgrc) -> bool:
        """As far as can be told beforehand."""
        capabilities = await self.peer.capabilities()
        is_hg = "remote-changegroup" in (capabilities.bundle2 or {})
        topics = TopicRules.read(hgrc)
        if topics is None and is_hg and "topics" in capabilities:
            return False  # hg streams even the topics that it gates
        if topics is not None and (
            topics.restricts_pulls or "tns-default-pull-namespaces" in hgrc.section("experimental")
        ):
            return False
        return not (
            Hooks(hgrc, str(self.repository.path)).has(*TRANSACTION_HOOKS, *_OTHER_HOOKS)
            or hgrc.get_bool("experimental", "single-head-per-branch", default=False)
            or "lfs-serve" in capabilities
            or (is_hg and "largefiles" in capabilities)  # its stream would not say if it has any
        )

    async def is_better(self) -> bool:
        """aiohg says when it is. hg seldom does, though it is slow to make a changegroup."""
        capabilities = await self.peer.capabilities()
        parts = capabilities.bundle2 or {}
        is_hg = "remote-changegroup" in parts  # which every hg lists, and aiohg does not
        # With markers, hg's stream most likely holds hidden changesets, and would be dropped.
        wanted = "stream-preferred" in capabilities or (is_hg and "obsmarkers" not in parts)
        return wanted and await self.is_offered()

    async def from_server(self) -> None:
        request = await fetch.getbundle_request(self.peer, None, (), stream=True, cg=False)
        try:
            await self._copy(partial(self.peer.stream, *request))
        except (RemoteError, BundleError, UnsupportedError) as error:
            # hg refuses if it holds markers, since we cannot check those in a stream.
            has_markers = "obsmarkers" in ((await self.peer.capabilities()).bundle2 or {})
            if self.asked and has_markers and isinstance(error, ServerError):
                log.warning("this is an ordinary clone, since %s", error)
                return
            if self.asked or isinstance(error, NetworkError):
                raise
            log.debug("the stream was not used: %s", error)

    async def from_url(self, url: str) -> None:
        await self._copy(partial(self.peer.transport.download, url))

    async def _copy(self, source: Callable[[], AbstractAsyncContextManager[Stream]]) -> None:
        try:
            await self.peer.transport.retrying(lambda: self._attempt(source()))
        except (IntegrityError, CorruptError, LimitError) as error:
            if self.asked:
                raise
            log.debug("the stream was not used: %s", error)  # and the pull will judge for itself
        self.was_unfit = not self.has_copied

    async def _attempt(self, source: AbstractAsyncContextManager[Stream]) -> None:
        if self.has_copied:  # and only the newer changesets failed, which the pull will bring
            return
        stack = ExitStack()
        own = ThreadPoolExecutor(1)  # it waits for the network, so it ties up no shared thread

        def receive(
            blocks: Iterator[bytes], abandoned: threading.Event
        ) -> tuple[StreamCopy, list[Node], IO[bytes]]:
            with disk_errors("write the clone"):
                copy = StreamCopy(engine_of(self.repository).store)
                stack.callback(copy.discard)
                newer = stack.enter_context(nameless_file(self.repository.path / ".hg"))
                self._read(until_abandoned(blocks, abandoned), copy, newer)
                return copy, copy.heads(), newer

        try:
            async with fetch.arriving(source, self.limits, self.reporter) as (blocks, _):
                copy, heads, newer = await run_to_end(partial(receive, blocks), own)
            if self.asked or await self._are_served(heads):
                self.has_copied = await run_to_end(partial(self._install, copy), own)
            if self.has_copied and newer.tell():
                await self._apply_newer(newer)
        finally:
            try:
                await run_to_end(lambda _: stack.close(), own)
            finally:
                own.shutdown(wait=False)

    def _read(self, blocks: Iterator[bytes], copy: StreamCopy, newer: IO[bytes]) -> None:
        """Changesets that follow the files are set aside in `newer`. The pull brings the rest."""
        try:
            for part, payload in read_parts(bundle.Decoder(self.limits), blocks):
                if part.type.startswith(b"error:"):
                    raise PeerAbortError(part)
                if part.type == b"stream2":
                    copy.take(part, payload, with_phases=self.asked)
                elif part.type == b"changegroup":
                    newer.writelines(bundle.stream_part(part, payload))
        except PeerAbortError as error:
            raise ServerError(f"{self.peer.url} says: {error}") from None

    async def _are_served(self, heads: list[Node]) -> bool:
        """hg streams its whole store, with whatever is hidden or secret in it."""
        for at in range(0, len(heads), _NODES_PER_QUESTION):
            if not all(await self.peer.ask(Query.known(heads[at : at + _NODES_PER_QUESTION]))):
                return False
        return True

    def _install(self, copy: StreamCopy, abandoned: threading.Event) -> bool:
        with disk_errors("write the clone"):
            report = copy.verify(self.limits, abandoned)
        if report.is_blemished:  # which the pull mends
            if self.asked:
                log.warning("the history has blemishes, so it is cloned in the ordinary way")
            return False
        if report.errors:
            raise IntegrityError(f"the files from {self.peer.url} are unsound: {report.errors[0]}")
        if report.is_unusual and not self.asked:
            return False
        with engine_of(self.repository).locked(self.repository.lock_timeout, abandoned):
            copy.install()
        return True

    async def _apply_newer(self, newer: IO[bytes]) -> None:
        def blocks() -> Iterator[bytes]:
            newer.seek(0)
            yield bundle.PLAIN_HEADER
            yield from read_blocks(newer)
            yield bundle.END

        intake = pull.Intake.over(self.peer, self.repository, self.limits)
        await pull.apply(self.repository, pull.Incoming(self.peer.url, ()), blocks(), intake)
