"""The checks and hooks of one push, in order. All of it runs in the push's thread."""

import asyncio
import threading
from collections.abc import Iterator

from aiohg_storage import RefusedError, Snapshot
from aiohg_storage._base import AbandonedError, decode_name
from aiohg_storage._exchange import Applied
from aiohg_storage._history import State, Transaction

from .._base.caller import Caller
from .._base.output import Say, as_line
from .._site.hooks.runner import log_skipped
from .._site.served import Served
from . import embedded
from .changes import moved_bookmarks
from .embedded import Hooks, PushEvent, PushHook

_SEE_PENDING = ("pretxnchangegroup", "pretxnclose", "pretxnclose-bookmark")


class PushHooks:
    def __init__(
        self, caller: Caller, repository: Served, own: Hooks, timeout: float, say: Say
    ) -> None:
        self._user = caller.user
        self._repository = repository
        self._config = repository.policy.hooks
        self._own = own
        self._timeout = timeout
        self._runner = repository.hook_runner(caller, timeout, say)
        self._loop = asyncio.get_running_loop()
        self._pushed_variables: dict[str, str] = {}

    def at_start(self, abandoned: threading.Event) -> None:
        self._runner.guard("pretxnopen", abandoned)

    def before_changegroup(self, applied: Applied, abandoned: threading.Event) -> None:
        self.note_bundle(applied)
        self._runner.guard("prechangegroup", abandoned)

    def note_bundle(self, applied: Applied) -> None:
        variables = self._runner.variables
        if applied.is_bundle2:
            variables["HG_BUNDLE2"] = "1"
        self._pushed_variables = {
            decode_name(k): decode_name(v) for k, v in applied.variables.items()
        }
        for name, value in self._pushed_variables.items() if self._config.pass_variables else ():
            if not {"=", "\0"} & set(name):
                variables["HG_USERVAR_" + name.upper()] = value

    def before_commit(self, transaction: Transaction, abandoned: threading.Event) -> None:
        before, after, guard = transaction.base, transaction.state, self._runner.guard
        self._runner.variables |= _change_variables(before, after)
        if self._repository.policy.single_head is not None:
            self._repository.policy.single_head.check_push(before, after)
        if any(kind in self._config.by_type for kind in _SEE_PENDING):
            transaction.show_pending()
            pending = {"HG_PENDING": self._repository.hosted.path}
            if transaction.added:
                guard("pretxnchangegroup", abandoned, **pending)
            for variables in _bookmark_variables(before, after):
                guard("pretxnclose-bookmark", abandoned, **pending, **variables)
            guard("pretxnclose", abandoned, **pending)
        for hook in self._own.before_push:
            if failure := self._call(hook, before, after, abandoned):
                raise RefusedError(failure)

    @property
    def has_work_after_commit(self) -> bool:
        return bool(self._config.by_type or self._config.skipped_on_push or self._own.after_push)

    def after_commit(self, before: State, after: State, out_of_time: threading.Event) -> None:
        """The push stands, whatever these do. They outlast the pusher, but not the server."""
        log_skipped(self._repository.name, self._config.skipped_on_push)
        try:
            self._give_notice(before, after, out_of_time)
        except AbandonedError:
            self._runner.warn("the server stopped before the hooks that follow a push had finished")

    def _give_notice(self, before: State, after: State, abandoned: threading.Event) -> None:
        notify = self._runner.notify
        for variables in _bookmark_variables(before, after):
            notify("txnclose-bookmark", abandoned, **variables)
        notify("txnclose", abandoned)
        added = range(before.count, after.count)
        if added:
            notify("changegroup", abandoned)
        for rev in added if "incoming" in self._config.by_type else ():
            notify("incoming", abandoned, HG_NODE=after.everything.node(rev).hex())
        for hook in self._own.after_push:
            if failure := self._call(hook, before, after, abandoned):
                self._runner.warn(failure)

    def _call(
        self, hook: PushHook, before: State, after: State, abandoned: threading.Event
    ) -> str | None:
        event = PushEvent(
            repository=self._repository.name,
            user=self._user,
            changesets=tuple(map(after.everything.node, range(before.count, after.count))),
            bookmarks=moved_bookmarks(before, after),
            variables=self._pushed_variables,
            snapshot=Snapshot(after.visible),
            say=lambda line: self._runner.say(as_line(line)),
        )
        return embedded.call(hook, event, self._loop, self._timeout, abandoned)


def _change_variables(before: State, after: State) -> dict[str, str]:
    variables = {}
    if after.count > before.count:
        variables["HG_NODE"] = after.everything.node(before.count).hex()
        variables["HG_NODE_LAST"] = after.everything.node(after.count - 1).hex()
    if after.bookmarks != before.bookmarks:
        variables["HG_BOOKMARK_MOVED"] = "1"
    if not after.phases.by_rev.startswith(before.phases.by_rev):
        variables["HG_PHASES_MOVED"] = "1"
    return variables


def _bookmark_variables(before: State, after: State) -> Iterator[dict[str, str]]:
    for name, node in moved_bookmarks(before, after).items():
        old = before.bookmarks.get(name, b"")
        yield {"HG_BOOKMARK": name, "HG_NODE": (node or b"").hex(), "HG_OLDNODE": old.hex()}
