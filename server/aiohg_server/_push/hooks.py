"""The checks and hooks of one push, in hg's order. All of it runs in the push's threads."""

import asyncio
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from aiohg_storage import RefusedError, Snapshot
from aiohg_storage._base import AbandonedError, decode_name
from aiohg_storage._exchange import Applied, keys
from aiohg_storage._history import State, Transaction, check_bare_heads
from aiohg_storage._policy import events

from .._base.caller import Caller
from .._base.output import Say, as_line
from .._site.hooks.acl import Acl
from .._site.hooks.runner import Variables, log_skipped, url_of
from .._site.served import Served
from . import embedded
from .changes import moved_bookmarks
from .embedded import Hooks, PushEvent, PushHook

_CLOSING = ("pretxnclose-bookmark", "pretxnclose-phase", "pretxnclose")


class PushHooks:
    def __init__(
        self, caller: Caller, repository: Served, own: Hooks, timeout: float, say: Say, name: str
    ) -> None:
        """`name` is the transaction's."""
        self._user = caller.user
        self._repository = repository
        self._config = repository.policy.hooks
        self._own = own
        self._timeout = timeout
        self._runner = repository.hook_runner(caller, timeout, say)
        self._loop = asyncio.get_running_loop()
        self._identity = events.opening(name)
        self._variables: dict[str, str] = {**self._identity, "source": "serve"}
        self._variables["url"] = url_of(caller)
        self._moves: dict[str, str] = {}
        self._pushed_variables: dict[str, str] = {}
        self._keys: list[keys.Pushed] = []
        self._opened = self._checked_heads = self._is_closing = False

    def before_key(self, key: keys.Pushed, abandoned: threading.Event) -> None:
        """For a key that comes alone, ahead of the transaction."""
        self._guard_keys([key], {"source": "serve", "url": self._variables["url"]}, abandoned)

    def note_key(self, key: keys.Pushed) -> None:
        self._keys.append(key)

    def at_start(self, abandoned: threading.Event) -> None:
        self._runner.guard("pretxnopen", [self._identity], abandoned)
        self._opened = True

    def before_changegroup(self, applied: Applied, abandoned: threading.Event) -> None:
        self._note_bundle(applied)
        self._runner.guard("prechangegroup", [self._variables], abandoned)

    def _note_bundle(self, applied: Applied) -> None:
        if applied.is_bundle2:
            self._variables["bundle2"] = "1"
        self._pushed_variables = {
            decode_name(k): decode_name(v) for k, v in applied.variables.items()
        }
        for name, value in self._pushed_variables.items() if self._config.pass_variables else ():
            if not {"=", "\0"} & set(name):
                self._variables["USERVAR_" + name.upper()] = value

    def after_bundle(
        self, transaction: Transaction, applied: Applied, abandoned: threading.Event
    ) -> None:
        """hg runs these as it meets each part, and so before it has moved any bookmark."""
        self._note_bundle(applied)
        self._checked_heads = applied.checked_heads
        compatible = self._config.hgrc.get_bool("server", "bookmarks-pushkey-compat", default=True)
        self._keys += (key for key in applied.keys_pushed if compatible or key.by_pushkey)
        view, added = transaction.state.everything, transaction.added
        if added:
            self._variables["node"] = view.node(added[0]).hex()
            self._variables["node_last"] = view.node(added[-1]).hex()
            if "pretxnchangegroup" in self._config.acl_types:
                Acl(self._config.hgrc, self._user or "").check_changesets(view, added)
        self._note_moves(transaction.base, transaction.state)
        types = ["pretxnchangegroup"] * bool(added) + ["prepushkey"] * bool(self._keys)
        with self._pending(transaction, types, with_bookmarks=False):
            self._runner.guard("pretxnchangegroup", [self._variables] * bool(added), abandoned)
            self._guard_keys(self._keys, self._before_bookmarks, abandoned)

    @property
    def _before_bookmarks(self) -> dict[str, str]:
        return self._variables | {k: v for k, v in self._moves.items() if k != "bookmark_moved"}

    def _guard_keys(
        self, pushed: Sequence[keys.Pushed], shared: Variables, abandoned: threading.Event
    ) -> None:
        calls = [_key_variables(key) for key in pushed]
        for call in calls if "prepushkey" in self._config.acl_types else ():
            if call["namespace"] == "bookmarks":
                Acl(self._config.hgrc, self._user or "").check_bookmark(call["key"], call["new"])
        self._runner.guard("prepushkey", ({**shared, **call} for call in calls), abandoned)

    def before_commit(self, transaction: Transaction, abandoned: threading.Event) -> None:
        policy, self._is_closing = self._repository.policy, True
        if policy.topics is not None:
            policy.topics.finish_push(transaction, lambda line: self._runner.say(as_line(line)))
            if self._checked_heads and not policy.publishing:
                check_bare_heads(transaction.base, transaction.state)
        before, after = transaction.base, transaction.state
        self._note_moves(before, after)
        if policy.single_head is not None:
            policy.single_head.check_push(before, after)
        with self._pending(transaction, _CLOSING, with_bookmarks=True):
            for kind, calls in self._closing("pretxnclose", before, after):
                self._runner.guard(kind, calls, abandoned)
        for hook in self._own.before_push:
            if failure := self._call(hook, before, after, abandoned):
                raise RefusedError(failure)

    @contextmanager
    def _pending(
        self, transaction: Transaction, types: Iterable[str], with_bookmarks: bool
    ) -> Iterator[None]:
        """Within this, an hg that a hook of these types starts sees the push."""
        config = self._config
        if not transaction.is_empty and any(
            t in config.shell or t in config.hg_types for t in types
        ):
            transaction.show_pending(with_bookmarks)
            self._runner.environment["HG_PENDING"] = self._repository.hosted.path
        try:
            yield
        finally:
            self._runner.environment.pop("HG_PENDING", None)

    def _note_moves(self, before: State, after: State) -> None:
        if after.bookmarks != before.bookmarks:
            self._moves["bookmark_moved"] = "1"
        if not after.phases.by_rev.startswith(before.phases.by_rev):
            self._moves["phases_moved"] = "1"
        if new_markers := len(after.markers) - len(before.markers):
            self._moves["new_obsmarkers"] = str(new_markers)

    def _closing(
        self, stem: str, before: State, after: State
    ) -> Iterator[tuple[str, Iterable[Variables]]]:
        shared = self._variables | self._moves
        bookmarks = events.bookmark_moves(before.bookmarks, after.bookmarks)
        yield f"{stem}-bookmark", (shared | move for move in bookmarks)
        yield f"{stem}-phase", (shared | move for move in events.phase_moves(before, after))
        yield stem, [{**shared, "changes": {"origrepolen": before.count}}]

    @property
    def has_notices(self) -> bool:
        return self._opened and (self._config.follows_pushes or bool(self._own.after_push))

    def afterwards(
        self, change: tuple[State, State] | None, aborted: bool, out_of_time: threading.Event
    ) -> None:
        """Once the lock is free. The outcome stands, whatever these do.

        They outlast the pusher, but not the server. `change` is None unless something has landed.
        """
        try:
            if aborted:
                said = self._variables | self._moves if self._is_closing else self._before_bookmarks
                self._runner.notify("txnabort", [said], out_of_time)
            else:
                self._give_notice(change, out_of_time)
        except AbandonedError:
            self._runner.warn("the server stopped before the hooks that follow a push had finished")

    def _give_notice(self, change: tuple[State, State] | None, stop: threading.Event) -> None:
        notify, shared = self._runner.notify, self._before_bookmarks
        in_bundle = (shared | _key_variables(key) for key in self._keys if not key.by_pushkey)
        notify("pushkey", in_bundle, stop)
        alone = [{**_key_variables(k), "ret": k.done} for k in self._keys if k.by_pushkey]
        if "bundle2" in shared:
            notify("pushkey", alone, stop)
        if change is not None:
            log_skipped(self._repository.name, self._config.skipped_on_push)
            self._tell_of_change(*change, stop)
        if "bundle2" not in shared:
            notify("pushkey", alone, stop)

    def _tell_of_change(self, before: State, after: State, stop: threading.Event) -> None:
        notify, added = self._runner.notify, range(before.count, after.count)
        for kind, calls in self._closing("txnclose", before, after):
            notify(kind, calls, stop)
        notify("changegroup", [self._variables] * bool(added), stop)
        each = {name: value for name, value in self._variables.items() if name != "node_last"}
        notify("incoming", (each | {"node": after.everything.node(r).hex()} for r in added), stop)
        for hook in self._own.after_push:
            if failure := self._call(hook, before, after, stop):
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


def _key_variables(pushed: keys.Pushed) -> dict[str, str]:
    named = zip(("namespace", "key", "old", "new"), map(decode_name, pushed[:4]), strict=True)
    return dict(named) | ({} if pushed.by_pushkey else {"pushkeycompat": "1"})
