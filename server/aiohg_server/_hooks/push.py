"""The checks and hooks of one push, in order. All of it runs in the push's thread."""

import asyncio
import logging
import os
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import wait
from typing import TYPE_CHECKING
from urllib.parse import quote

from aiohg_storage import RefusedError, Snapshot
from aiohg_storage._errors import AbandonedError, printable, quoted
from aiohg_storage._exchange.unbundle import Applied
from aiohg_storage._history.transaction import Transaction
from aiohg_storage._history.view import State
from aiohg_storage._node import Node, decode_name, encode_name

from .._output import Sink, as_line
from . import shell
from .embedded import PushEvent, PushHook

if TYPE_CHECKING:
    from .._visit import Visit

log = logging.getLogger("aiohg.server")

_SEE_PENDING = ("pretxnchangegroup", "pretxnclose", "pretxnclose-bookmark")
_MOVES = ("HG_BOOKMARK_MOVED", "HG_PHASES_MOVED")
# What hg has not yet learned when it prepares these hooks, and so does not tell them.
_WITHHELD = {
    "pretxnopen": ("HG_SOURCE", "HG_URL"),
    **dict.fromkeys(("pretxnchangegroup", "changegroup"), _MOVES),
    "incoming": (*_MOVES, "HG_NODE_LAST"),
}


def refuse_if_unguarded(blockers: Sequence[str], action: str) -> None:
    if blockers:
        raise RefusedError(
            f"this repository refuses {action} because it has a guard that the server cannot run: "
            f"{blockers[0]}. The operator can waive it with --waive-guards"
        )


def log_skipped(repository: str, problems: Sequence[str]) -> None:
    for problem in problems:
        log.warning("%s: %s, and was skipped", repository, problem)


def moved_bookmarks(before: State, after: State) -> dict[str, Node | None]:
    names = sorted(before.bookmarks.keys() | after.bookmarks.keys())
    return {
        n: after.bookmarks.get(n)
        for n in names
        if after.bookmarks.get(n) != before.bookmarks.get(n)
    }


class HookRunner:
    def __init__(self, visit: "Visit", sink: Sink = lambda lines: None) -> None:
        self._sink = sink
        self._said = 0
        self._visit = visit
        self._config = visit.policy.hooks
        self._timeout = visit.services.settings.hook_timeout
        self._loop = asyncio.get_running_loop()
        self._pushed_variables: dict[str, str] = {}
        who = visit.who
        address, user = (quote(encode_name(part)) for part in (who.address, who.user or ""))
        self._variables = {
            "HG_SOURCE": "serve",
            "HG_URL": f"remote:{'https' if who.secure else 'http'}:{address}:{user}",
            "HG_TXNID": "TXN:" + os.urandom(20).hex(),
            "HG_TXNNAME": "serve",
            **({"REMOTE_USER": who.user} if who.user else {}),
        }

    def before_pull(self, abandoned: threading.Event) -> None:
        self._guard("preoutgoing", abandoned)

    def at_start(self, abandoned: threading.Event) -> None:
        self._guard("pretxnopen", abandoned)

    def before_changegroup(self, applied: Applied, abandoned: threading.Event) -> None:
        self.note_bundle(applied)
        self._guard("prechangegroup", abandoned)

    def note_bundle(self, applied: Applied) -> None:
        if applied.is_bundle2:
            self._variables["HG_BUNDLE2"] = "1"
        self._pushed_variables = {
            decode_name(k): decode_name(v) for k, v in applied.variables.items()
        }
        for name, value in self._pushed_variables.items() if self._config.pass_variables else ():
            if not {"=", "\0"} & set(name):
                self._variables["HG_USERVAR_" + name.upper()] = value

    def before_commit(self, transaction: Transaction, abandoned: threading.Event) -> None:
        before, after = transaction.base, transaction.state
        self._note_changes(before, after)
        if self._visit.policy.single_head is not None:
            self._visit.policy.single_head.check_push(before, after)
        if any(kind in self._config.by_type for kind in _SEE_PENDING):
            transaction.show_pending()
            pending = {"HG_PENDING": self._visit.hosted.path}
            if transaction.added:
                self._guard("pretxnchangegroup", abandoned, **pending)
            for variables in _bookmark_variables(before, after):
                self._guard("pretxnclose-bookmark", abandoned, **pending, **variables)
            self._guard("pretxnclose", abandoned, **pending)
        for hook in self._visit.services.hooks.before_push:
            if failure := self._call(hook, before, after, abandoned):
                raise RefusedError(failure)

    def after_commit(self, before: State, after: State) -> None:
        """The push stands, whatever these do. They outlast the pusher, but not the server."""
        log_skipped(self._visit.hosted.name, self._config.skipped_on_push)
        try:
            self._give_notice(before, after)
        except AbandonedError:
            self._warn("the server stopped before the hooks that follow a push had finished")

    def _give_notice(self, before: State, after: State) -> None:
        for variables in _bookmark_variables(before, after):
            self._notify("txnclose-bookmark", **variables)
        self._notify("txnclose")
        added = range(before.count, after.count)
        if added:
            self._notify("changegroup")
        for rev in added if "incoming" in self._config.by_type else ():
            self._notify("incoming", HG_NODE=after.everything.node(rev).hex())
        for hook in self._visit.services.hooks.after_push:
            if failure := self._call(hook, before, after, self._visit.services.out_of_time):
                self._warn(failure)

    @property
    def has_work_after_commit(self) -> bool:
        return bool(
            self._config.by_type
            or self._config.skipped_on_push
            or self._visit.services.hooks.after_push
        )

    def _note_changes(self, before: State, after: State) -> None:
        if after.count > before.count:
            self._variables["HG_NODE"] = after.everything.node(before.count).hex()
            self._variables["HG_NODE_LAST"] = after.everything.node(after.count - 1).hex()
        if after.bookmarks != before.bookmarks:
            self._variables["HG_BOOKMARK_MOVED"] = "1"
        if not after.phases.by_rev.startswith(before.phases.by_rev):
            self._variables["HG_PHASES_MOVED"] = "1"

    def _failures(
        self, kind: str, abandoned: threading.Event, extra: dict[str, str]
    ) -> Iterator[str]:
        for hook in self._config.by_type.get(kind, ()):
            folder, variables = self._visit.hosted.path, self._variables | extra
            for name in _WITHHELD.get(kind, ()):
                variables.pop(name, None)
            try:
                failure = shell.run(hook, folder, variables, self._timeout, abandoned, self._say)
            except OSError as error:
                failure = f"could not be started: {error.strerror}"
            if failure:
                yield f"{printable(hook.name)} hook {failure}"

    def _guard(self, kind: str, abandoned: threading.Event, **extra: str) -> None:
        for failure in self._failures(kind, abandoned, extra):
            raise RefusedError(failure)

    def _notify(self, kind: str, **extra: str) -> None:
        for failure in self._failures(kind, self._visit.services.out_of_time, extra):
            self._warn(failure)

    def _warn(self, failure: str) -> None:
        log.warning("%s: %s", self._visit.hosted.name, failure)
        self._say(as_line(f"warning: {failure}"))

    def _say(self, lines: bytes) -> None:
        if self._said < shell.MAX_OUTPUT:
            self._said += len(lines)
            self._sink(lines)

    def _call(
        self, hook: PushHook, before: State, after: State, abandoned: threading.Event
    ) -> str | None:
        """Run a Python hook on the event loop, and return what went wrong."""
        event = PushEvent(
            repository=self._visit.hosted.name,
            user=self._visit.who.user,
            changesets=tuple(map(after.everything.node, range(before.count, after.count))),
            bookmarks=moved_bookmarks(before, after),
            variables=self._pushed_variables,
            snapshot=Snapshot(after.visible),
            say=lambda line: self._say(as_line(line)),
        )
        name = f"the hook {quoted(getattr(hook, '__name__', type(hook).__name__))}"

        async def call() -> str | None:
            try:
                async with asyncio.timeout(self._timeout) as limit:
                    await hook(event)
            except RefusedError as error:
                return str(error) or f"{name} refused the push"
            except Exception as error:
                if limit.expired():
                    return f"{name} timed out after {self._timeout:g} seconds"
                log.exception("%s failed", name)
                return f"{name} failed ({type(error).__name__}); see the server's log"
            return None

        future = asyncio.run_coroutine_threadsafe(call(), self._loop)
        while not future.done():
            wait([future], 0.05)
            if abandoned.is_set():
                future.cancel()
                raise AbandonedError("the hook was abandoned")
        return f"{name} was cancelled" if future.cancelled() else future.result()


def _bookmark_variables(before: State, after: State) -> Iterator[dict[str, str]]:
    for name, node in moved_bookmarks(before, after).items():
        old = before.bookmarks.get(name, b"")
        yield {"HG_BOOKMARK": name, "HG_NODE": (node or b"").hex(), "HG_OLDNODE": old.hex()}
