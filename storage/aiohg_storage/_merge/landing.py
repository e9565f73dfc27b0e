"""Putting a line of changesets on a branch or a bookmark: by fast-forward, rebase or merge."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

from .._base.errors import (
    ConflictError,
    NothingToCommitError,
    PushRaceError,
    RefusedError,
    UnknownRevisionError,
    quoted,
)
from .._base.node import NULL_REV, Node, Rev
from .._history import graph
from .._history.commit import Change, Signature, commit
from .._history.phases import Phase
from .._history.transaction import Transaction
from .._history.view import View
from .._revlog import FLAG_EXTERNAL
from .plan import Step, plan_merge
from .replay import Replayed, plan_replay, rebased_before


class Method(StrEnum):
    """Each is a fast-forward where that will do."""

    FAST_FORWARD = "fast-forward"
    REBASE = "rebase"
    MERGE = "merge"


@dataclass(frozen=True)
class Target:
    name: str
    rev: Rev
    is_bookmark: bool

    @classmethod
    def find(cls, view: View, name: str, head: Rev | None, public: bool) -> "Target":
        """`view` is from before any bundle, and has `head` if that was pushed earlier.

        With `public`, a branch is where its public changesets end, and its drafts are proposals.
        """
        if name in view.bookmarks:
            return cls(name, view.rev(view.bookmarks[name]), True)
        line = view.state.public if public else view
        heads = line.named_heads.by_branch.get(name, frozenset())
        found = heads - line.named_heads.closed
        if not found and head is not None and head in heads:  # its landing closed the branch
            return cls(name, head, False)
        if not found:
            what = "public open branch" if public else "open branch"
            raise UnknownRevisionError(f"there is no bookmark or {what} {quoted(name)}")
        if head is not None and len(found) > 1 and view.phases.of(head):
            found = found - graph.descendants(view.index, [head], view.count) or found
        if len(found) > 1:
            hint = "" if public else ", or publish, which lands on its last public changeset"
            raise PushRaceError(
                f"branch {quoted(name)} has {len(found)} heads to choose from: "
                f"land on a bookmark{hint}"
            )
        return cls(name, max(found), False)

    def has(self, view: View, head: Rev) -> bool:
        """Whether it has been landed before, in any way."""
        if head in graph.Ancestors(view.index, [self.rev]):
            return True
        done = rebased_before(view, self.rev, [head])
        if view.node(head).hex().encode() in done:
            return True
        # A draft that its rebase left empty has no copy to show for it, and is no longer served.
        return head in view.state.served.excluded and all(
            view.node(rev).hex().encode() in done or self._has_change(view, rev)
            for rev in graph.missing(view.index, [head], [self.rev])
        )

    def _has_change(self, view: View, rev: Rev) -> bool:
        if view.index.p2[rev] != NULL_REV:
            return False
        files = view.manifest(self.rev)
        for path, step in plan_replay(view, rev, self.rev, follow_copies=True).items():
            change, entry = step.change, files.get(path)
            if step.conflict or change is None or entry is None or change.flag != entry.flag:
                return False
            if not view.file_holds(path, entry.node, change.read()):
                return False
        return True

    def can_advance_to(self, view: View, head: Rev) -> bool:
        is_ahead = self.rev in graph.Ancestors(view.index, [head])
        return is_ahead and (self.is_bookmark or view.changeset(head).branch == self.name)


def rebase(transaction: Transaction, head: Rev, onto: Rev) -> tuple[Rev, list[Replayed]]:
    """Returns the new head, and how to make each changeset again without its original."""
    view = transaction.state.everything
    done, made = rebased_before(view, onto, [head]), []
    for rev in graph.missing(view.index, [head], [onto]):
        if view.node(rev).hex().encode() not in done:
            view = transaction.state.everything
            _check_rebasable(view, rev)
            steps = plan_replay(view, rev, onto, follow_copies=True)
            made.append(Replayed.of(view, rev, onto, _changes(steps, view.node(rev))))
            onto = replay(transaction, made[-1], onto)
    return onto, made


def _check_rebasable(view: View, rev: Rev) -> None:
    name = f"changeset {view.node(rev).short}"
    if view.phases.of(rev) == Phase.PUBLIC:
        raise RefusedError(f"{name} is public, and cannot be rebased: merge instead")
    files = view.manifest(rev)
    for path in filter(files.__contains__, view.changeset(rev).files):
        filelog = view.filelog(path)
        # Its new revision would hold the content itself, in every clone and for good.
        if filelog.index.entry(filelog.rev(files[path].node)).flags & FLAG_EXTERNAL:
            raise RefusedError(
                f"{name} has the large file {quoted(path)}, and cannot be rebased: merge instead"
            )


def replay(transaction: Transaction, replayed: Replayed, onto: Rev) -> Rev:
    try:
        return commit(
            transaction, [onto], replayed.changes, replayed.signature, extra=replayed.rebase_extra
        )
    except NothingToCommitError:
        return onto


def merge(transaction: Transaction, head: Rev, onto: Rev, signature: Signature) -> Rev:
    view = transaction.state.everything
    changes = _changes(plan_merge(view, onto, head, follow_copies=True), view.node(head))
    return commit(transaction, [onto, head], changes, signature)


def _changes(steps: Mapping[bytes, Step], source: Node) -> dict[bytes, Change | None]:
    if paths := sorted(path for path, step in steps.items() if step.conflict):
        raise ConflictError.unresolved(paths, source)
    return {path: step.change for path, step in steps.items()}


def retire(
    transaction: Transaction, originals: Sequence[Node], head: Rev, marker_user: bytes | None
) -> None:
    """Stop serving drafts that were rebased: with markers, or else by making them secret.

    Without markers, those that something else still needs are left as they are.
    """
    view = transaction.state.everything
    drafts = [rev for rev in view.known_revs(originals) if view.phases.of(rev) == Phase.DRAFT]
    if not drafts:
        return
    copies = rebased_before(view, head, drafts)
    replaced = {node: copies.get(node.hex().encode()) for node in map(view.node, drafts)}
    if marker_user is not None:
        transaction.mark_replaced(replaced, "rebase", marker_user)
        return
    others = set(view.heads).difference(drafts).union(view.known_revs([*view.bookmarks.values()]))
    needed = graph.Ancestors(view.index, others - {NULL_REV})
    transaction.raise_phase([rev for rev in drafts if rev not in needed], Phase.SECRET)
