"""One commit under the user's settings, with its hooks in hg's order.

with Committer(...) as committer:      outside the locks, as hooks that come afterwards are
    with the transaction:
        committer.commit(...)
        move bookmarks and the dirstate
        committer.approve(transaction)
"""

from collections.abc import Mapping, Sequence
from typing import Self

from .._base.errors import NothingToCommitError, RefusedError
from .._base.node import NULL_NODE, NULL_REV, Node, Rev
from .._config.hooks import Hooks
from .._history import commit as making
from .._history.commit import Change, Signature
from .._history.phases import Phase
from .._history.single_head import check_single_head
from .._history.topic_rules import TopicRules
from .._history.transaction import Transaction
from .._store import disk
from . import events
from .preferences import Preferences


class Committer:
    def __init__(self, root: str, preferences: Preferences) -> None:
        self.preferences = preferences
        self._root = root
        self._hooks = Hooks(preferences.hgrc, root)
        self._changeset: dict[str, str] = {}
        self._made: list[dict[str, str]] = []
        self._transaction: dict[str, str] = {}  # empty until it is open
        self._events: list[tuple[str, dict[str, str]]] = []  # a hook's suffix, and its variables

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is None:
            for suffix, variables in self._events:
                self._hooks.notify(f"txnclose{suffix}", **self._transaction, **variables)
            for changeset in self._made:
                self._hooks.notify("commit", **changeset)
        elif self._transaction:
            self._hooks.notify("txnabort", **self._transaction)

    def commit(
        self,
        transaction: Transaction,
        parents: Sequence[Rev],
        changes: Mapping[bytes, Change | None],
        signature: Signature,
        branch: str | None = None,
        close: bool = False,
        allow_empty: bool = False,
        extra: Mapping[bytes, bytes] | None = None,
        phase: Phase | None = None,
    ) -> Node:
        view = transaction.state.everything
        phase = self.preferences.new_phase if phase is None else phase
        nodes = [view.node(rev).hex() for rev in parents if rev != NULL_REV]
        self._refuse_mq_patches(transaction.store.working_dir, nodes)
        first = view.changeset(parents[0] if parents else NULL_REV)
        eventful = changes or len(nodes) > 1 or close or branch not in (None, first.branch)
        if not (eventful or allow_empty):
            raise NothingToCommitError("nothing changed")
        self._changeset = {
            "parent1": nodes[0] if nodes else NULL_NODE.hex(),
            "parent2": "".join(nodes[1:]),
        }
        self._hooks.guard("precommit", **self._changeset)
        if not self._transaction:
            opening = events.opening("commit")
            self._hooks.guard("pretxnopen", **opening)
            self._transaction = opening
        rev = making.commit(
            transaction, parents, changes, signature, branch, close, allow_empty, phase, extra
        )
        node = Node(transaction.changelog.index.node(rev))
        self._changeset["node"] = node.hex()
        self._made.append(self._changeset)
        self._guard_pending(transaction, "pretxncommit", self._changeset)
        return node

    def approve(self, transaction: Transaction) -> None:
        check_single_head(self.preferences.hgrc, transaction.state)
        if topics := TopicRules.read(self.preferences.hgrc):
            topics.check_local(transaction.base, transaction.state, received=False)
        for move in events.bookmark_moves(transaction.base.bookmarks, transaction.bookmarks):
            self._events.append(("-bookmark", move))
            self._transaction["bookmark_moved"] = "1"
        for rev in transaction.added:
            node, phase = transaction.changelog.index.node(rev), transaction.phases.of(rev)
            self._events.append(("-phase", events.phase_move(node, None, phase)))
        self._events.append(("", {}))
        for suffix, variables in self._events:
            self._guard_pending(transaction, f"pretxnclose{suffix}", self._transaction | variables)

    def _guard_pending(self, transaction: Transaction, hook: str, values: dict[str, str]) -> None:
        if self._hooks.has(hook):
            transaction.show_pending()
            self._hooks.guard(hook, pending=self._root, **values)

    def _refuse_mq_patches(self, folder: bytes, parents: list[str]) -> None:
        if not self.preferences.hgrc.has_extension("mq"):
            return
        queue = disk.read(folder + b"/patches.queue").strip()
        status = disk.read(folder + b"/patches" + (b"-" + queue if queue else b"") + b"/status")
        applied = {line.partition(b":")[0] for line in status.splitlines()}
        if any(parent.encode() in applied for parent in parents):
            raise RefusedError("the parent is an applied mq patch: finish or pop it with hg first")
