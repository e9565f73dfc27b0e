"""What the successive views of one growing history remember for each other."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from .._base.node import Rev
from .heads import BranchHeads, Heads
from .topics import FullName, NamedHeads


@dataclass
class HeadsMemo:
    """The latest answers. Each is replaced, and never changed."""

    heads: Heads = field(default_factory=Heads)
    branches: BranchHeads = field(default_factory=BranchHeads)
    named: NamedHeads = field(default_factory=NamedHeads)
    drafts: Mapping[Rev, FullName] = field(default_factory=dict)


@dataclass(frozen=True)
class Memos:
    """One for each way of leaving revisions out."""

    everything: HeadsMemo = field(default_factory=HeadsMemo)
    visible: HeadsMemo = field(default_factory=HeadsMemo)
    served: HeadsMemo = field(default_factory=HeadsMemo)
    public: HeadsMemo = field(default_factory=HeadsMemo)

    def fork(self) -> Self:
        """A copy for a transaction, whose revisions may never come to exist."""
        return type(self)(*map(replace, vars(self).values()))
