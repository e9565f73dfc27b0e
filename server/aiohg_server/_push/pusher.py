"""The server's way into the write path, whichever front a change arrives by."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, TypeAlias, TypeVar

from aiohg_client._base import run_to_end, until_abandoned
from aiohg_storage import AiohgError
from aiohg_storage._base import disk_errors, printable
from aiohg_storage._exchange import Applied, Origin, Unbundler, keys, read_blocks
from aiohg_storage._history import State, Transaction, View
from aiohg_storage._lfs import Blobs
from aiohg_storage._store import requirements

from .._base import record
from .._base.caller import Caller
from .._base.errors import AccessError, Fault, fault_of
from .._base.metrics import Metrics
from .._base.output import Say, as_line
from .._base.settings import Settings
from .._base.threads import HeavyQueue, Pool
from .._site.hooks.runner import refuse_if_unguarded
from .._site.rights import Right, Rights, is_listed
from .._site.served import Served
from . import log as pushlog
from .embedded import Hooks
from .hooks import PushHooks
from .landing import Landed, Landing, Request
from .outbox import Outbox

T = TypeVar("T")
_Change: TypeAlias = Callable[[Transaction, threading.Event], T]
log = logging.getLogger("aiohg.server")

# Why a push failed, as one of a few words that can label a metric.
_REASONS = {
    Fault.FORBIDDEN: "policy",
    Fault.MALFORMED: "invalid",
    Fault.MISSING: "invalid",
    Fault.UNSOUND: "invalid",
    Fault.CONFLICT: "race",
    Fault.TOO_LARGE: "limit",
}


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


class Pusher:
    """Its callers `admit` first, before they take an upload. `say` gets the pusher's messages."""

    def __init__(
        self, settings: Settings, rights: Rights, hooks: Hooks, outbox: Outbox, metrics: Metrics
    ) -> None:
        heavy = settings.max_heavy_requests
        self._settings = settings
        self._rights = rights
        self._own_hooks = hooks
        self._outbox = outbox
        self._metrics = metrics
        self._queue = HeavyQueue(settings, "pushes", heavy, threads=heavy)
        self._notices = Pool("push-hook", 32)
        self._out_of_time = threading.Event()

    def give_up(self) -> None:
        """Stop the hooks that follow pushes, as the server can wait no longer."""
        self._out_of_time.set()

    async def close(self) -> None:
        await self._notices.close()
        await self._queue.pool.close()

    def admit(self, caller: Caller, repository: Served) -> None:
        try:
            self._rights.require_writable(caller, repository.name)
            self._rights.require(caller, repository.policy, Right.PUSH)
        except AccessError:  # and not a challenge, which is only how hg logs in
            self._metrics.refused_pushes.labels("access").inc()
            raise

    def admit_blobs(self, caller: Caller, repository: Served) -> None:
        self.admit(caller, repository)
        refuse_if_unguarded(repository.policy.hooks.push_blockers, "pushes")
        requirements.check_writable(repository.state.store.requirements)

    async def blob(self, repository: Served, oid: str, upload: IO[bytes]) -> None:
        def store(abandoned: threading.Event) -> None:
            Blobs(repository.state.store).add(oid, until_abandoned(read_blocks(upload), abandoned))

        async with self._queue.turn():
            with disk_errors("store the large file"):
                await run_to_end(store, self._queue.pool)

    async def bundle(
        self,
        caller: Caller,
        repository: Served,
        upload: IO[bytes],
        say: Say,
        check: Callable[[View], None] | None = None,
    ) -> Pushed:
        """Apply an uploaded bundle. `check` may refuse it, and runs under the lock."""
        policy = repository.policy
        censored = is_listed(caller.user, self._settings.allow_censored)
        acceptance = replace(policy.acceptance, censored=censored)
        hooks = self._hooks(caller, repository, say, "serve")

        def apply(transaction: Transaction, abandoned: threading.Event) -> Pushed:
            if upload.read(3) != b"HG2":
                policy.offer.check_bundle1(transaction.store, "push")
            upload.seek(0)
            if check is not None:
                check(transaction.base.served)
            before = partial(hooks.before_changegroup, abandoned=abandoned)
            unbundler = Unbundler(transaction, Origin.PUSH, acceptance, policy.publishing, before)
            applied = unbundler.apply(until_abandoned(read_blocks(upload), abandoned))
            hooks.after_bundle(transaction, applied, abandoned)
            return Pushed(applied, len(transaction.added))

        def report(pushed: Pushed) -> None:
            self._warn(repository, pushed.applied, say)
            if pushed.applied.revs:
                say(as_line(pushed.summary))

        return await self._transact(caller, repository, hooks, apply, report)

    async def land(
        self,
        caller: Caller,
        repository: Served,
        request: Request,
        upload: IO[bytes] | None,
        say: Say,
    ) -> Landed:
        """A push whose changesets and bookmarks are worked out under the lock."""
        policy = repository.policy
        censored = is_listed(caller.user, self._settings.allow_censored)
        landing = Landing(request, upload, policy, replace(policy.acceptance, censored=censored))
        hooks = self._hooks(caller, repository, say, "serve")

        def apply(transaction: Transaction, abandoned: threading.Event) -> Landed:
            before = partial(hooks.before_changegroup, abandoned=abandoned)
            landed = landing.apply(transaction, before, abandoned)
            hooks.after_bundle(transaction, landing.applied, abandoned)
            return landed

        def report(landed: Landed) -> None:
            self._warn(repository, landing.applied, say)

        first = partial(landing.try_out, repository.hosted.engine)
        return await self._transact(caller, repository, hooks, apply, report, first)

    def _warn(self, repository: Served, applied: Applied, say: Say) -> None:
        for warning in map(printable, applied.warnings):
            log.warning("%s: %s", repository.name, warning)
            say(as_line(f"warning: {warning}"))

    async def key(self, caller: Caller, repository: Served, say: Say, key: keys.Pushed) -> bool:
        name = "pushkey-phase" if key.namespace == b"phases" else "bookmarks"
        hooks = self._hooks(caller, repository, say, name)

        def change(transaction: Transaction, abandoned: threading.Event) -> bool:
            done = keys.push_key(transaction, key.namespace, key.key, key.old, key.new)
            hooks.note_key(key._replace(done=done))
            return done

        first = partial(hooks.before_key, key)
        return await self._transact(caller, repository, hooks, change, first=first)

    def _hooks(self, caller: Caller, repository: Served, say: Say, name: str) -> PushHooks:
        return PushHooks(
            caller, repository, self._own_hooks, self._settings.hook_timeout, say, name
        )

    async def _transact(
        self,
        caller: Caller,
        repository: Served,
        hooks: PushHooks,
        change: _Change[T],
        report: Callable[[T], None] = lambda result: None,
        first: Callable[[threading.Event], None] = lambda abandoned: None,
    ) -> T:
        settings, engine = self._settings, repository.hosted.engine
        landed: tuple[State, State] | None = None
        aborted = True

        def work(deadline: float, abandoned: threading.Event) -> T:
            nonlocal landed, aborted
            with engine.locked(max(deadline - time.monotonic(), 0), abandoned):
                self._metrics.lock_wait.observe(time.monotonic() - deadline + settings.lock_timeout)
                first(abandoned)
                with engine.transaction_in_lock("serve", abandoned) as transaction:
                    hooks.at_start(abandoned)
                    result = change(transaction, abandoned)
                    if not transaction.is_empty:
                        self._outbox.expect(repository.hosted)
                        pushlog.record(transaction, caller.user, caller.address)
                        hooks.before_commit(transaction, abandoned)
                aborted = False
                repository.refresh()
            if transaction.files.committed:
                landed = transaction.base, repository.state
            report(result)
            return result

        try:
            refuse_if_unguarded(repository.policy.hooks.push_blockers, "pushes")
            async with (
                repository.hosted.push_turn(settings.lock_timeout) as deadline,
                self._queue.turn(),
            ):
                return await run_to_end(partial(work, deadline), self._queue.pool)
        except AiohgError as error:
            self._metrics.refused_pushes.labels(_REASONS.get(fault_of(error), "unavailable")).inc()
            record.current().error = str(error)
            raise
        finally:  # even if the pusher has gone
            if landed is not None:
                self._metrics.pushes.inc()
                self._outbox.notify(repository.hosted)
            if hooks.has_notices:
                notices = partial(hooks.afterwards, landed, aborted, self._out_of_time)
                await run_to_end(lambda _: notices(), self._notices)
