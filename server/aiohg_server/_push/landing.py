"""One landing, from its request to its transaction. It all blocks, under the lock."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import IO

from aiohg_client._base import until_abandoned
from aiohg_storage import (
    BundleError,
    LimitError,
    Node,
    Phase,
    PushRaceError,
    RefusedError,
    UnknownRevisionError,
)
from aiohg_storage._base import NULL_REV, Rev, encode_name, quoted
from aiohg_storage._exchange import Acceptance, Applied, Origin, Unbundler, keys, read_blocks
from aiohg_storage._history import Engine, Signature, Transaction, View, graph, lookup
from aiohg_storage._merge import Method, Replayed, Target, landing

from .._site.policy import Policy

_MAX_REBASED = 256 << 20  # of files, which are held between the trial and the landing


@dataclass(frozen=True, kw_only=True)
class Request:
    head: str | None  # None for the bundle's only head
    onto: str
    method: Method
    publish: bool
    user: str | None  # for a merge, and for markers
    message: str | None


@dataclass(frozen=True)
class Landed:
    head: Node
    method: Method | None  # None if it had been landed already
    changesets: tuple[Node, ...]  # that are new to the target


class _Tried(Exception):
    """Ends a trial's transaction, so that nothing of it stays."""


class Landing:
    def __init__(
        self, request: Request, upload: IO[bytes] | None, policy: Policy, acceptance: Acceptance
    ) -> None:
        self._request = request
        self._upload = upload
        self._policy = policy
        self._acceptance = acceptance
        self._replays: list[Replayed] | None = None  # in place of the bundle
        self.applied = Applied(is_bundle2=True)

    def try_out(self, engine: Engine, abandoned: threading.Event) -> None:
        """A bundle that has to be rebased is never stored: only what comes of it is."""
        if self._upload is None or self._request.method is not Method.REBASE:
            return
        try:
            with engine.transaction_in_lock("serve", abandoned) as trial:
                head, target = self._ends(trial, self._unbundle(trial, abandoned).revs)
                view = trial.state.everything
                if target.has(view, head):
                    is_itself = head in graph.Ancestors(view.index, [target.rev])
                    self._replays = None if is_itself else []
                elif not target.can_advance_to(view, head):
                    self._replays = _held(landing.rebase(trial, head, target.rev)[1])
                raise _Tried
        except _Tried:
            pass

    def apply(
        self,
        transaction: Transaction,
        before_changesets: Callable[[Applied], None],
        abandoned: threading.Event,
    ) -> Landed:
        before_changesets(self.applied)
        if self._replays is not None:
            target = self._target(transaction, None)
            new, method = target.rev, Method.REBASE if self._replays else None
            for replayed in self._replays:
                new = landing.replay(transaction, replayed, new)
            originals = [replayed.source.node for replayed in self._replays]
        else:
            if self._upload is not None:
                self.applied = self._unbundle(transaction, abandoned)
            head, target = self._ends(transaction, self.applied.revs)
            new, method, originals = self._integrate(transaction, head, target)
        view = transaction.state.everything
        landed = graph.missing(view.index, [new], [target.rev])
        if method is not None:
            self._settle(transaction, target, new, landed, originals)
        return Landed(view.node(new), method, tuple(map(view.node, landed)))

    def _unbundle(self, transaction: Transaction, abandoned: threading.Event) -> Applied:
        assert self._upload is not None
        self._upload.seek(0)
        unbundler = Unbundler(transaction, Origin.LANDING, self._acceptance)
        return unbundler.apply(until_abandoned(read_blocks(self._upload), abandoned))

    def _target(self, transaction: Transaction, head: Rev | None) -> Target:
        view = transaction.base.served
        view = view.with_topics if self._policy.topics else view
        pushed = None if head is None or head >= view.count or head in view.excluded else head
        return Target.find(view, self._request.onto, pushed, self._request.publish)

    def _ends(self, transaction: Transaction, bundled: list[Rev]) -> tuple[Rev, Target]:
        view, name = transaction.state.everything, self._request.head
        tops = graph.childless(view.index, bundled)
        if name is None and len(tops) != 1:
            raise BundleError(f"the bundle has {len(tops)} heads, and a landing takes one")
        head = max(tops) if name is None else self._named(transaction, name, bundled)
        if tops - {head}:
            raise BundleError(
                f"the bundle holds more than the ancestors of {view.node(head).short}"
            )
        target = self._target(transaction, head)
        if not graph.common_ancestor_heads(view.index, head, target.rev):
            raise RefusedError(
                f"changeset {view.node(head).short} is unrelated to {quoted(target.name)}"
            )
        return head, target

    def _named(self, transaction: Transaction, name: str, bundled: list[Rev]) -> Rev:
        state = transaction.state
        try:
            rev = lookup(state.served.with_topics if self._policy.topics else state.served, name)
        except UnknownRevisionError:
            # A draft that an earlier try has rebased is no longer served.
            hidden = state.everything.find(Node.from_hex(name)) if len(name) == 40 else None
            with suppress(PushRaceError, UnknownRevisionError):
                if hidden is not None and (
                    hidden in bundled
                    or self._target(transaction, None).has(state.everything, hidden)
                ):
                    return hidden
            raise UnknownRevisionError(f"unknown revision {quoted(name)}") from None
        if rev == NULL_REV:
            raise UnknownRevisionError("the null revision cannot be landed")
        return rev

    def _integrate(
        self, transaction: Transaction, head: Rev, target: Target
    ) -> tuple[Rev, Method | None, list[Node]]:
        """The target's new head, how it came about, and the originals of what was rebased."""
        view, method = transaction.state.everything, self._request.method
        if target.has(view, head):
            if transaction.added:
                raise PushRaceError(f"{view.node(head).short} was landed before, by rebase")
            return target.rev, None, []
        if target.can_advance_to(view, head):
            return head, Method.FAST_FORWARD, []
        if method is Method.REBASE:
            new, replays = landing.rebase(transaction, head, target.rev)
            return new, method, [replayed.source.node for replayed in replays]
        if method is Method.MERGE:
            signature = self._signature(view, head)
            return landing.merge(transaction, head, target.rev, signature), method, []
        raise PushRaceError(
            f"{quoted(target.name)} is at {view.node(target.rev).short}, and cannot be "
            f"fast-forwarded to {view.node(head).short}: rebase or merge"
        )

    def _signature(self, view: View, head: Rev) -> Signature:
        request = self._request
        message = request.message or f"Merge {view.node(head).short} into {request.onto}"
        return Signature.make(request.user or view.changeset(head).user, message, None)

    def _settle(
        self,
        transaction: Transaction,
        target: Target,
        new: Rev,
        landed: list[Rev],
        originals: list[Node],
    ) -> None:
        """Move the bookmarks and phases. A topic is on its branch only once it is public."""
        view, policy = transaction.state.everything, self._policy
        moved = [name for name, node in view.shared_bookmarks.items() if node in originals[-1:]]
        for name in dict.fromkeys([target.name] * target.is_bookmark + moved):
            old, node = (one.hex().encode() for one in (view.bookmarks[name], view.node(new)))
            pushed = keys.Pushed(b"bookmarks", encode_name(name), old, node, by_pushkey=False)
            self.applied.keys_pushed.append(pushed)
            transaction.set_bookmark(name, view.node(new))
        has_topic = (
            policy.topics and not target.is_bookmark and not view.topics.keys().isdisjoint(landed)
        )
        is_public = policy.publishing or self._request.publish or has_topic
        transaction.lower_phase([new], Phase.PUBLIC if is_public else Phase.DRAFT)
        user = encode_name(self._request.user or "aiohg") if self._acceptance.markers else None
        landing.retire(transaction, originals, new, user)


def _held(replays: list[Replayed]) -> list[Replayed]:
    """The same, no longer reading from the transaction that they were made in."""
    held, size = [], 0
    for replayed in replays:
        changes = dict(replayed.changes)
        for path, change in changes.items():
            if change is not None:
                content = change.read()
                changes[path] = change._replace(read=content.__bytes__)
                if (size := size + len(content)) > _MAX_REBASED:
                    raise LimitError("over 256 MiB of files is too much to rebase here: merge it")
        held.append(replace(replayed, changes=changes))
    return held
