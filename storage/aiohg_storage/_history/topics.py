"""Topics: names that changesets carry until they become public.

With hg's `topic` extension, heads are counted for each full name, `BRANCH//NAMESPACE/TOPIC`.
A changeset with no topic is *bare*, and its full name is its branch's.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from .._base.node import Rev
from .._revlog.reader import Revlog
from .changeset import DEFAULT_BRANCH, Changeset
from .heads import BranchHeads, Heads, read_branches

NO_NAMESPACE = "none"


class FullName(NamedTuple):
    branch: str
    namespace: str = ""
    topic: str = ""

    @classmethod
    def of(cls, changeset: Changeset) -> Self:
        """As long as it is not public."""
        return cls(changeset.branch, changeset.topic_namespace or "", changeset.topic or "")

    @classmethod
    def parse(cls, text: str) -> Self:
        if "//" not in text:
            return cls(text)
        branch, _, rest = text.rpartition("//")
        namespace, topic = rest.split("/", 1) if "/" in rest else ("", rest)
        return cls(branch or DEFAULT_BRANCH, "" if namespace == NO_NAMESPACE else namespace, topic)

    def __str__(self) -> str:
        rest = f"{self.namespace}/{self.topic}" if self.namespace else self.topic
        # A branch with `//` in its own name ends in another, so as not to read as a topic.
        return f"{self.branch}//{rest}" if rest or "//" in self.branch else self.branch


@dataclass(frozen=True)
class NamedHeads:
    """Heads by full name, with what makes them quick to extend."""

    heads: BranchHeads = field(default_factory=BranchHeads)
    topical: frozenset[Rev] = frozenset()
    below: BranchHeads = field(default_factory=BranchHeads)  # up to the first topic

    def updated(self, changelog: Revlog, heads: Heads, topics: Mapping[Rev, FullName]) -> Self:
        def labels(revs: Sequence[Rev]) -> Iterator[tuple[str, bool]]:
            for rev, (branch, closes) in zip(revs, read_branches(changelog, revs), strict=True):
                if rev in topics or "//" in branch:
                    branch = str(topics.get(rev) or FullName(branch))
                yield branch, closes

        known, below, index = self.heads, self.below, changelog.index
        same_names = self.topical == {rev for rev in topics if rev < known.count}
        if not (known.count and same_names and known.grows_into(heads.count, heads.excluded)):
            first = min(topics, default=heads.count)
            start = Heads(first, frozenset(rev for rev in heads.excluded if rev < first))
            known = below = below.extended(index, start, labels)
        return type(self)(known.extended(index, heads, labels), frozenset(topics), below)
