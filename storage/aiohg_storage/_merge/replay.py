"""Making a changeset's change again on another parent, as graft and rebase do.

The new changesets have the ids that hg would give them.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from .._base.errors import RefusedError
from .._base.node import NULL_REV, Node, Rev
from .._history import graph
from .._history.changeset import Changeset
from .._history.commit import Change, Signature
from .._history.view import View
from .plan import Step, plan_against

_KEPT_BY_REBASE = (b"source", b"intermediate-source", b"topic", b"topic-namespace")
_REBASE_SOURCE = b"rebase_source"


def plan_replay(view: View, rev: Rev, onto: Rev, follow_copies: bool) -> dict[bytes, Step]:
    if rev == NULL_REV or view.index.p2[rev] != NULL_REV:
        kind = "the null revision" if rev == NULL_REV else f"merge {view.node(rev).short}"
        raise RefusedError(f"{kind} cannot be grafted or rebased: merge instead")
    return plan_against(view, onto, rev, view.index.p1[rev], follow_copies)


@dataclass(frozen=True)
class Replayed:
    """What a new changeset takes from the old one."""

    source: Changeset
    changes: dict[bytes, Change | None]

    @classmethod
    def of(
        cls, view: View, rev: Rev, onto: Rev, changes: Mapping[bytes, Change | None]
    ) -> "Replayed":
        """With one parent, a file is a copy only of what that parent has."""
        source, ours, theirs = view.changeset(rev), view.manifest(onto), view.manifest(rev)
        kept = dict(changes)
        for path, change in changes.items():
            if change is not None:
                origins = [change.copied_from] if path not in ours else []
                if path in source.files and path in theirs:
                    origins += (view.copy_source(path, theirs[path].node) or ())[:1]
                origin = next((name for name in reversed(origins) if name in ours), None)
                kept[path] = change._replace(copied_from=origin)
        return cls(source, kept)

    @property
    def signature(self) -> Signature:
        source = self.source
        return Signature(source.raw_user, int(source.time), source.zone, source.raw_description)

    @property
    def graft_extra(self) -> dict[bytes, bytes]:
        node = self.source.node.hex().encode()
        if first := self.source.extra.get(b"source"):
            return {b"source": first, b"intermediate-source": node}
        return {b"source": node}

    @property
    def rebase_extra(self) -> dict[bytes, bytes]:
        kept = {key: value for key, value in self.source.extra.items() if key in _KEPT_BY_REBASE}
        return kept | {_REBASE_SOURCE: self.source.node.hex().encode()}


def rebased_before(view: View, onto: Rev, revs: Iterable[Rev]) -> dict[bytes, Node]:
    """By the hex of each original, what `onto` has of it, beyond the ancestors of `revs`."""
    later = view.changesets(graph.missing(view.index, [onto], list(revs)))
    return {one.extra[_REBASE_SOURCE]: one.node for one in later if _REBASE_SOURCE in one.extra}
