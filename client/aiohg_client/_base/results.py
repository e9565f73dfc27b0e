"""What a `Remote` reports."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from aiohg_storage import Node


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    """What a server advertises. `"getbundle" in capabilities` tests for one."""

    values: Mapping[str, str]  # empty text for a capability without a value
    bundle2: Mapping[str, tuple[str, ...]] | None

    def __contains__(self, name: str) -> bool:
        return name in self.values


@dataclass(frozen=True, kw_only=True, slots=True)
class FolderEntry:
    """One thing in a folder. `path` is from the top of the repository. A folder has no `size`."""

    path: bytes
    kind: Literal["file", "executable", "symlink", "folder"]
    size: int | None


@dataclass(frozen=True, kw_only=True)
class RemotePhases:
    """Draft changesets are the descendants of `draft_roots`. To a publisher's peers, none are."""

    publishing: bool
    draft_roots: tuple[Node, ...]


@dataclass(frozen=True, kw_only=True)
class Progress:
    """Bytes done in a stage: `download`, `apply`, `bundle` or `upload`."""

    stage: str
    done: int
    total: int | None


ProgressCallback: TypeAlias = Callable[[Progress], object]


@dataclass(frozen=True, kw_only=True)
class PullResult:
    changesets: tuple[Node, ...]  # the new ones, parents first
    head_change: int
    bookmarks: Mapping[str, Node]  # those added or moved, divergent ones among them
    output: str  # what the server had to say


@dataclass(frozen=True, kw_only=True)
class PushResult:
    changesets: tuple[Node, ...]  # those sent, parents first
    head_change: int
    bookmarks: Mapping[str, Node | None]  # those moved on the server; None if deleted
    output: str  # what the server had to say


@dataclass(frozen=True, kw_only=True)
class LandResult:
    """Where the branch or bookmark now is, and the changesets that it gained, parents first.

    `method` is how they came there, or None if they had been landed already.
    """

    head: Node
    method: str | None
    changesets: tuple[Node, ...]
    output: str
