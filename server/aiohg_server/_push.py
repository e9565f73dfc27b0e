"""The server's way into the write path, whichever route a change arrives by."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO, TypeVar

from aiohg_client._threads import run_to_end, until_abandoned
from aiohg_storage import Limits, Node
from aiohg_storage._exchange import keys
from aiohg_storage._exchange.files import read_blocks
from aiohg_storage._exchange.unbundle import Applied, Origin, Unbundler
from aiohg_storage._history.transaction import Transaction
from aiohg_storage._history.view import View

from ._visit import Visit

T = TypeVar("T")


@dataclass(frozen=True)
class Pushed:
    applied: Applied
    changesets: list[Node]

    @property
    def summary(self) -> str:
        applied = self.applied
        heads = f" ({applied.head_change:+d} heads)" if applied.head_change else ""
        return (
            f"added {len(self.changesets)} changesets with {applied.file_revisions} changes to "
            f"{len(applied.paths)} files{heads}\n"
        )


class Push:
    """One attempt to change a repository. `output` is for the pusher, whatever the outcome."""

    def __init__(self, visit: Visit) -> None:
        self._visit = visit
        self.output = b""

    async def bundle(
        self, upload: IO[bytes], check: Callable[[View], None] | None = None
    ) -> Pushed:
        """Apply an uploaded bundle. `check` may refuse it, and runs under the lock."""

        def apply(transaction: Transaction, abandoned: threading.Event) -> Pushed:
            if check is not None:
                check(transaction.base.served)
            unbundler = Unbundler(transaction, Origin.PUSH, Limits(), self._visit.policy.publishing)
            applied = unbundler.apply(until_abandoned(read_blocks(upload), abandoned))
            added = map(transaction.changelog.index.node, transaction.added)
            return Pushed(applied, list(map(Node, added)))

        pushed = await self._transact(apply)
        if pushed.applied.revs:
            self.output = pushed.summary.encode() + self.output
        return pushed

    async def key(self, namespace: bytes, key: bytes, old: bytes, new: bytes) -> bool:
        return await self._transact(
            lambda transaction, _: keys.push_key(transaction, namespace, key, old, new)
        )

    async def _transact(self, change: Callable[[Transaction, threading.Event], T]) -> T:
        visit = self._visit
        timeout = visit.services.settings.lock_timeout

        def work(abandoned: threading.Event) -> T:
            with visit.hosted.engine.transaction("serve", timeout, abandoned) as transaction:
                return change(transaction, abandoned)

        async with visit.hosted.push_turn:
            result = await run_to_end(work, visit.services.push_pool)
        visit.state = await visit.services.light(visit.hosted.load_state)
        return result
