"""Phases: how freely a changeset may be shared.

`store/phaseroots` has lines `PHASE NODE-HEX`. A changeset's phase is the highest among the roots
in its ancestry. Each change here recomputes only the revisions that it can affect.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Self

from .._base.errors import CorruptError, UnknownRevisionError, quoted
from .._base.node import NULL_REV, Node, Rev
from .._revlog.index import Index


class Phase(IntEnum):
    """A changeset's phase. From `SECRET` up, it is never sent."""

    PUBLIC = 0
    DRAFT = 1
    SECRET = 2
    ARCHIVED = 32
    INTERNAL = 96


KNOWN_PHASES = frozenset(map(int, Phase))


def parse_roots(content: bytes, index: Index, count: int) -> dict[Rev, int]:
    roots: dict[Rev, int] = {}
    for line in filter(bytes.strip, content.splitlines()):
        try:
            number, node = line.split()
            phase, rev = Phase(int(number)), index.find(Node.from_hex(node))
        except (ValueError, UnknownRevisionError):
            # Skipping the line could publish a secret.
            raise CorruptError(f"phaseroots is damaged: bad line {quoted(line)}") from None
        if rev is not None and 0 <= rev < count and phase > roots.get(rev, 0):
            roots[rev] = phase
    return roots


@dataclass(frozen=True, slots=True)
class Phases:
    roots: dict[Rev, int] = field(default_factory=dict)
    by_rev: bytes = b""

    def of(self, rev: Rev) -> int:
        return 0 if rev == NULL_REV else self.by_rev[rev]

    def at_least(self, phase: int) -> list[Rev]:
        by_rev = self.by_rev
        start = min((rev for rev, root in self.roots.items() if root >= phase), default=len(by_rev))
        return [rev for rev in range(start, len(by_rev)) if by_rev[rev] >= phase]

    def with_roots(self, index: Index, count: int, roots: dict[Rev, int]) -> Self:
        """The phases of a history that has grown to `count`, under new roots."""
        if not roots:
            return type(self)(roots, bytes(count))
        start = min([len(self.by_rev), *(rev for rev, _ in roots.items() ^ self.roots.items())])
        phases = bytearray(self.by_rev[:start]) + bytes(count - start + 1)  # null's is the last
        p1, p2 = index.p1, index.p2
        for rev in range(max(start, min(roots)), count):
            phases[rev] = max(phases[p1[rev]], phases[p2[rev]], roots.get(rev, 0))
        return type(self)(roots, bytes(phases[:count]))

    def extended(self, index: Index, count: int, phase: int) -> Self:
        """Give new revisions this phase, or their parents' if that is higher."""
        phases = bytearray(self.by_rev) + bytes(count - len(self.by_rev) + 1)
        roots = dict(self.roots)
        p1, p2 = index.p1, index.p2
        for rev in range(len(self.by_rev), count):
            inherited = max(phases[p1[rev]], phases[p2[rev]])
            if phase > inherited:
                roots[rev] = inherited = phase
            phases[rev] = inherited
        return type(self)(roots, bytes(phases[:count]))

    def lowered(self, index: Index, revs: Iterable[Rev], phase: int) -> Self:
        """Bring these revisions and their ancestors down to `phase`. Nothing is ever raised."""
        count = len(self.by_rev)
        phases = bytearray(self.by_rev) + b"\0"
        p1, p2 = index.p1, index.p2
        start = count
        waiting = list(revs)
        while waiting:
            rev = waiting.pop()
            if phases[rev] > phase:
                phases[rev] = phase
                start = min(start, rev)
                waiting += (p1[rev], p2[rev])
        if start == count:
            return self
        roots = {rev: root for rev, root in self.roots.items() if rev < start}
        for rev in range(start, count):
            if phases[rev] and phases[rev] > max(phases[p1[rev]], phases[p2[rev]]):
                roots[rev] = phases[rev]
        return type(self)(roots, bytes(phases[:count]))

    def raised(self, index: Index, revs: Iterable[Rev], phase: int) -> Self:
        """Bring these revisions and their descendants up to `phase`. Nothing is ever lowered."""
        new = {rev: phase for rev in revs if rev != NULL_REV and self.by_rev[rev] < phase}
        if not new:
            return self
        after = self.with_roots(index, len(self.by_rev), self.roots | new)
        needed = (
            rev
            for rev in after.roots
            if after.of(rev) > max(map(after.of, (index.p1[rev], index.p2[rev])))
        )
        return type(self)({rev: after.of(rev) for rev in needed}, after.by_rev)

    def public_frontier(self, index: Index, heads: Collection[Rev]) -> set[Rev]:
        """Public revisions whose ancestors are exactly the public ancestors of `heads`."""
        found = {rev for rev in heads if rev != NULL_REV and not self.by_rev[rev]}
        drafts = [rev for rev in heads if self.of(rev)]
        seen = set(drafts)
        while drafts and 0 in self.by_rev:
            for parent in index.parents(drafts.pop()):
                if not self.by_rev[parent]:
                    found.add(parent)
                elif parent not in seen:
                    seen.add(parent)
                    drafts.append(parent)
        return found

    def serialize(self, index: Index) -> bytes:
        ordered = sorted((phase, rev) for rev, phase in self.roots.items())
        return b"".join(b"%d %s\n" % (p, index.node(rev).hex().encode()) for p, rev in ordered)
