"""The server's way into the write path, whichever route a change arrives by."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, TypeVar

from aiohg_client._threads import run_to_end, until_abandoned
from aiohg_storage import AiohgError
from aiohg_storage._errors import printable
from aiohg_storage._exchange import keys
from aiohg_storage._exchange.files import read_blocks
from aiohg_storage._exchange.unbundle import Applied, Origin, Unbundler
from aiohg_storage._history.transaction import Transaction
from aiohg_storage._history.view import State, View

from ._auth import rights
from ._errors import refusal_reason
from ._hooks.push import HookRunner, refuse_if_unguarded
from ._ops import record
from ._output import Sink, as_line
from ._pushlog import log as pushlog
from ._visit import Visit

T = TypeVar("T")
log = logging.getLogger("aiohg.server")


@dataclass(frozen=True)
class Pushed:
    applied: Applied
    changesets: int

    @property
    def summary(self) -> str:
        applied = self.applied
        heads = f" ({applied.head_change:+d} heads)" if applied.head_change else ""
        return (
            f"added {self.changesets} changesets with {applied.file_revisions} changes to "
            f"{len(applied.paths)} files{heads}\n"
        )


class Push:
    """One attempt to change a repository. `sink` gets the words for the pusher as they come."""

    def __init__(self, visit: Visit, sink: Sink) -> None:
        self._visit = visit
        self._hooks = HookRunner(visit, sink)
        self._sink = sink
        self._pushed: Pushed | None = None
        self._landed: tuple[State, State] | None = None

    async def bundle(
        self, upload: IO[bytes], check: Callable[[View], None] | None = None
    ) -> Pushed:
        """Apply an uploaded bundle. `check` may refuse it, and runs under the lock."""
        visit, settings = self._visit, self._visit.services.settings
        censored = rights.is_listed(visit.who.user, settings.allow_censored)
        acceptance = replace(visit.policy.acceptance, censored=censored)

        def apply(transaction: Transaction, abandoned: threading.Event) -> Pushed:
            if upload.read(3) != b"HG2":
                visit.policy.offer.check_bundle1(transaction.store, "push")
            upload.seek(0)
            if check is not None:
                check(transaction.base.served)
            before = partial(self._hooks.before_changegroup, abandoned=abandoned)
            unbundler = Unbundler(
                transaction, Origin.PUSH, acceptance, visit.policy.publishing, before
            )
            applied = unbundler.apply(until_abandoned(read_blocks(upload), abandoned))
            self._hooks.note_bundle(applied)
            self._pushed = Pushed(applied, len(transaction.added))
            return self._pushed

        return await self._transact(apply)

    async def key(self, namespace: bytes, key: bytes, old: bytes, new: bytes) -> bool:
        return await self._transact(
            lambda transaction, _: keys.push_key(transaction, namespace, key, old, new)
        )

    async def _transact(self, change: Callable[[Transaction, threading.Event], T]) -> T:
        visit, services = self._visit, self._visit.services
        try:
            refuse_if_unguarded(visit.policy.hooks.push_blockers, "pushes")
            async with (
                visit.hosted.push_turn(services.settings.lock_timeout) as deadline,
                services.pushes.turn(),
            ):
                return await run_to_end(partial(self._work, change, deadline), services.pushes.pool)
        except AiohgError as error:
            services.metrics.refused_pushes.labels(refusal_reason(error)).inc()
            record.current().error = str(error)
            raise
        finally:
            # Even if the pusher has gone, what follows a push must happen.
            if self._landed is not None:
                services.metrics.pushes.inc()
                services.outbox.notify(visit.hosted)
            if self._landed is not None and self._hooks.has_work_after_commit:
                landed = self._landed
                await run_to_end(lambda _: self._hooks.after_commit(*landed), services.hook_pool)

    def _work(
        self,
        change: Callable[[Transaction, threading.Event], T],
        deadline: float,
        abandoned: threading.Event,
    ) -> T:
        visit, engine = self._visit, self._visit.hosted.engine
        with engine.locked(max(deadline - time.monotonic(), 0), abandoned):
            waited = time.monotonic() - deadline + visit.services.settings.lock_timeout
            visit.services.metrics.lock_wait.observe(waited)
            with engine.transaction_in_lock("serve", abandoned) as transaction:
                self._hooks.at_start(abandoned)
                result = change(transaction, abandoned)
                if not transaction.is_empty:
                    pushlog.record(transaction, visit.who.user, visit.who.address)
                    self._hooks.before_commit(transaction, abandoned)
            visit.state = visit.hosted.load_state()
        if transaction.files.committed:
            self._landed = transaction.base, visit.state
        if self._pushed is not None:
            self._report(self._pushed)
        return result

    def _report(self, pushed: Pushed) -> None:
        for warning in map(printable, pushed.applied.warnings):
            log.warning("%s: %s", self._visit.hosted.name, warning)
            self._sink(as_line(f"warning: {warning}"))
        if pushed.applied.revs:
            self._sink(as_line(pushed.summary))
