"""Heads and branch heads, extended as history grows rather than computed again."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

from .._base.node import NULL_REV, Rev
from .._revlog.index import Index
from .._revlog.reader import Revlog
from . import changeset, graph


@dataclass(frozen=True)
class _Coverage:
    """The first `count` revisions, less the excluded ones."""

    count: int = 0
    excluded: frozenset[Rev] = frozenset()

    def grows_into(self, count: int, excluded: frozenset[Rev]) -> bool:
        return self.count <= count and self.excluded == {r for r in excluded if r < self.count}

    def new_revs(self, count: int, excluded: frozenset[Rev]) -> range | list[Rev]:
        revs = range(self.count, count)
        return [rev for rev in revs if rev not in excluded] if excluded else revs


@dataclass(frozen=True)
class Heads(_Coverage):
    revs: frozenset[Rev] = frozenset()

    def updated(self, index: Index, count: int, excluded: frozenset[Rev]) -> Self:
        known = self if self.grows_into(count, excluded) else type(self)()
        candidates = [*known.revs, *known.new_revs(count, excluded)]
        return type(self)(count, excluded, frozenset(graph.childless(index, candidates)))


def read_branches(changelog: Revlog, revs: Sequence[Rev]) -> Iterator[tuple[str, bool]]:
    for rev, _, text in changelog.texts(revs):
        try:
            yield changeset.branch_of(text)
        except changeset.ChangesetError as error:
            raise changelog.damaged(rev, str(error)) from None


@dataclass(frozen=True)
class BranchHeads(_Coverage):
    """A branch head has no descendant on its branch, even by way of another branch."""

    by_branch: dict[str, frozenset[Rev]] = field(default_factory=dict)
    closed: frozenset[Rev] = frozenset()

    def updated(self, changelog: Revlog, heads: Heads) -> Self:
        return self.extended(changelog.index, heads, lambda revs: read_branches(changelog, revs))

    def extended(
        self,
        index: Index,
        heads: Heads,
        labels: Callable[[Sequence[Rev]], Iterable[tuple[str, bool]]],
    ) -> Self:
        """`labels` gives the branch of each revision, and whether it closes it."""
        count, excluded = heads.count, heads.excluded
        known = self if self.grows_into(count, excluded) else type(self)()
        candidates: dict[str, set[Rev]] = {}
        entrances: dict[str, list[Rev]] = {}  # parents through which an old head may be hiding
        closed = set(known.closed)
        new = known.new_revs(count, excluded)
        for rev, (branch, closes) in zip(new, labels(new), strict=True):
            if branch not in candidates:
                candidates[branch], entrances[branch] = set(known.by_branch.get(branch, ())), []
            revs = candidates[branch]
            for parent in (index.p1[rev], index.p2[rev]):
                if parent in revs:
                    revs.remove(parent)
                elif parent != NULL_REV:
                    entrances[branch].append(parent)
            revs.add(rev)
            if closes:
                closed.add(rev)
        by_branch = dict(known.by_branch)
        for branch, revs in candidates.items():
            doubtful = revs - heads.revs - {max(revs)}
            if doubtful:
                above = graph.Ancestors(index, entrances[branch])
                revs -= {rev for rev in doubtful if rev in above}
            by_branch[branch] = frozenset(revs)
        return type(self)(count, excluded, by_branch, frozenset(closed))
