"""The user's hooks and rules around one local transaction, in hg's order."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from .._base.node import encode_name
from .._config.hgrc import Hgrc
from .._config.hooks import Hooks, Value
from .._history.engine import Engine
from .._history.phases import Phase
from .._history.single_head import check_single_head
from .._history.topic_rules import TopicRules
from .._history.transaction import Transaction
from .._history.view import State
from .._store import disk
from . import events

_SEE_PENDING = ("pretxnchangegroup", "pretxnclose-bookmark", "pretxnclose-phase", "pretxnclose")

Variables = dict[str, Value]


class TransactionHooks:
    """A transaction that changes nothing runs no hook, since hg would not have opened it.

    Call `after_commit` and `after_abort` once the locks are let go: such hooks often run hg.
    """

    def __init__(
        self, hgrc: Hgrc, root: str | os.PathLike[str], name: str, url: str | None = None
    ) -> None:
        self._hgrc, self._root = hgrc, os.fspath(root)
        self._identity: Variables = {**events.opening(name)}
        self._variables = self._identity | ({} if url is None else {"source": name, "url": url})
        self.pushed_keys: list[Variables] = []  # for the `pushkey` hooks
        self._moves: Variables = {}
        self._opened = self._received = False
        self._change: tuple[State, State] | None = None

    @property
    def has_notices(self) -> bool:
        return self._opened and bool(self._hgrc.section("hooks") or self._hgrc.untrusted)

    def _hooks(self, abandoned: threading.Event | None) -> Hooks:
        return Hooks(self._hgrc, self._root, abandoned=abandoned)

    def open(self, abandoned: threading.Event | None = None) -> None:
        if not self._opened:
            self._hooks(abandoned).guard("pretxnopen", **self._identity)
            self._opened = True

    def before_changegroup(self, abandoned: threading.Event | None, in_bundle2_file: bool) -> None:
        hooks = self._hooks(abandoned)
        hooks.check("prechangegroup", "pretxnchangegroup", "pretxnclose")
        self.open(abandoned)
        self._received = True
        if in_bundle2_file:
            self._variables["bundle2"] = True
        hooks.guard("prechangegroup", **self._variables)

    def before_commit(self, transaction: Transaction, abandoned: threading.Event | None) -> None:
        if transaction.is_empty and not self._opened:
            return
        self.open(abandoned)
        before, after = self._change = transaction.base, transaction.state
        self._note_changes(before, after)
        check_single_head(self._hgrc, after)
        if topics := TopicRules.read(self._hgrc):
            topics.check_local(before, after, received=self._received)
        hooks = self._hooks(abandoned)
        if not hooks.has("prepushkey", *_SEE_PENDING):
            return
        pending: Variables = {}
        if not transaction.is_empty:
            transaction.show_pending()
            pending["pending"] = hooks.root
        if transaction.added and self._received:
            hooks.guard("pretxnchangegroup", **self._variables, **pending)
        for key in self.pushed_keys:
            hooks.guard("prepushkey", **self._variables, **key, **pending)
        for type, variables in self._closing(hooks, "pretxnclose", before, after):
            hooks.guard(type, **variables, **pending)

    def after_commit(self, abandoned: threading.Event | None = None) -> None:
        if self._change is None:
            return
        hooks, (before, after) = self._hooks(abandoned), self._change
        for key in self.pushed_keys:
            hooks.notify("pushkey", **self._variables, **key)
        for type, variables in self._closing(hooks, "txnclose", before, after):
            hooks.notify(type, **variables)
        if after.count > before.count and self._received:
            hooks.notify("changegroup", **self._variables)
            each = {name: value for name, value in self._variables.items() if name != "node_last"}
            for rev in range(before.count, after.count) if hooks.has("incoming") else ():
                hooks.notify("incoming", **each | {"node": after.everything.node(rev).hex()})

    def after_abort(self, abandoned: threading.Event | None = None) -> None:
        if self._opened:
            self._hooks(abandoned).notify("txnabort", **self._variables)

    def _note_changes(self, before: State, after: State) -> None:
        if after.count > before.count:
            self._variables["node"] = after.everything.node(before.count).hex()
            self._variables["node_last"] = after.everything.node(after.count - 1).hex()
        if after.bookmarks != before.bookmarks:
            self._moves["bookmark_moved"] = True
        # To hg, a changeset that arrives public was a draft for a moment.
        arrived = after.phases.by_rev[before.count :]
        if after.phases.roots != before.phases.roots or Phase.PUBLIC in arrived:
            self._moves["phases_moved"] = True

    def _closing(
        self, hooks: Hooks, type: str, before: State, after: State
    ) -> Iterator[tuple[str, Variables]]:
        shared = self._variables | self._moves
        for move in events.bookmark_moves(before.bookmarks, after.bookmarks):
            yield f"{type}-bookmark", shared | move
        for move in events.phase_moves(before, after) if hooks.has(f"{type}-phase") else ():
            yield f"{type}-phase", shared | move
        yield type, shared


@contextmanager
def hooked_transaction(
    engine: Engine, lock_timeout: float, hgrc: Hgrc, name: str
) -> Iterator[Transaction]:
    """One that brings no changesets. A bookmark that it deletes is no longer active."""
    hooks = TransactionHooks(hgrc, engine.root, name)
    try:
        with engine.locked(lock_timeout):
            with engine.transaction_in_lock(name) as transaction:
                yield transaction
                hooks.before_commit(transaction, None)
            active = engine.store.working_dir + b"/bookmarks.current"
            gone = transaction.base.bookmarks.keys() - transaction.bookmarks.keys()
            if disk.read(active).partition(b"\n")[0] in map(encode_name, gone):
                disk.remove(active)
    except Exception:
        hooks.after_abort()
        raise
    hooks.after_commit()
