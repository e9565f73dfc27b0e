"""What a changeset itself did to files, as opposed to what it took from a parent.

Some repositories store this as side-data:

    u32 count; for each name in order, u8 bits, u32 end of the name, u32 number of its copy source;
    the names, joined

`bits & 3` is 2 for a copy from the first parent and 3 from the second. `bits >> 2 & 7` is the
action, or 0 for a name that is only a copy's source.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from struct import Struct
from typing import Any, Self

from .._base.errors import CorruptError
from .._base.node import NULL_REV, Rev
from . import graph
from .manifest import ManifestEntry
from .view import View

SIDEDATA_KEY = 12
_ITEM = Struct(">BII")
_ACTIONS = {"added": 1, "merged": 2, "removed": 3, "salvaged": 4, "touched": 5}
_FROM_P1, _FROM_P2 = 2, 3


@dataclass(frozen=True, kw_only=True)
class ChangedFiles:
    """A path is in at most one of the sets. Copies map the new path to its source.

    A *salvaged* file was removed on one side of a merge and kept by it. A *touched* one was
    changed in any other way.
    """

    added: frozenset[bytes] = frozenset()
    merged: frozenset[bytes] = frozenset()
    removed: frozenset[bytes] = frozenset()
    salvaged: frozenset[bytes] = frozenset()
    touched: frozenset[bytes] = frozenset()
    copied_from_p1: Mapping[bytes, bytes] = field(default_factory=dict)
    copied_from_p2: Mapping[bytes, bytes] = field(default_factory=dict)

    def encode(self) -> bytes:
        """The changed-files block, as Mercurial stores it in side-data."""
        actions = {path: code for name, code in _ACTIONS.items() for path in getattr(self, name)}
        copies = {path: (_FROM_P2, source) for path, source in self.copied_from_p2.items()}
        copies |= {path: (_FROM_P1, source) for path, source in self.copied_from_p1.items()}
        names = sorted({*actions, *copies, *(source for _, source in copies.values())})
        numbers = {name: number for number, name in enumerate(names)}
        items, end = [], 0
        for name in names:
            end += len(name)
            kind, source = copies.get(name, (0, names[0]))
            items.append(_ITEM.pack(actions.get(name, 0) << 2 | kind, end, numbers[source]))
        return b"".join([len(names).to_bytes(4), *items, *names])

    @classmethod
    def decode(cls, block: bytes) -> Self:
        """The opposite of `encode`. Raises `CorruptError` for a malformed block."""
        start = 4 + int.from_bytes(block[:4]) * _ITEM.size
        items = list(_ITEM.iter_unpack(block[4:start])) if start <= len(block) else []
        ends = [0, *(end for _, end, _ in items)]
        sound = all(
            bits >> 2 & 7 <= 5 and bits & 3 != 1 and (not bits & 3 or source < len(items))
            for bits, _, source in items
        )
        if not sound or ends != sorted(ends) or start + ends[-1] != len(block):
            raise CorruptError("a block of changed files is malformed")
        names = [block[start + a : start + b] for a, b in pairwise(ends)]
        rows = [(name, bits, source) for name, (bits, _, source) in zip(names, items, strict=True)]
        fields = _fields(
            {name: bits >> 2 & 7 for name, bits, _ in rows},
            {name: (bits & 3, names[source]) for name, bits, source in rows if bits & 3},
        )
        return cls(**fields)


def changed_files(view: View, rev: Rev) -> ChangedFiles:
    if rev == NULL_REV:
        return ChangedFiles()
    stored = view.changelog().sidedata(rev).get(SIDEDATA_KEY)
    return compute(view, rev) if stored is None else ChangedFiles.decode(stored)


def compute(view: View, rev: Rev) -> ChangedFiles:
    """Whether a merge chose a parent's version or only inherited it shows in its list of files."""
    manifests = view.manifests()
    parents = list(dict.fromkeys(view.index.parents(rev))) or [NULL_REV]
    own = view.manifest(rev, manifests)
    sides = [view.manifest(parent, manifests) for parent in parents]
    bases = []
    if len(parents) == 2:
        ancestors = graph.common_ancestor_heads(view.index, *parents)
        bases = [view.manifest(ancestor, manifests) for ancestor in ancestors]
    # Converted histories may list too few files, so versions that no parent has are added.
    unlike = [
        {path for path, _ in side.items() ^ own.items() if _node(side, path) != _node(own, path)}
        for side in sides
    ]
    actions, copies = {}, {}
    for path in set.intersection(*unlike).union(view.changeset(rev).files):
        entry, before = own.get(path), [side[path].node for side in sides if path in side]
        if entry is None:
            if before:
                actions[path] = _ACTIONS["removed"]
            continue
        is_new = entry.node not in before
        copied_again = len(sides) == 1 and sides[0].get(path) == entry  # which gives the same node
        source = view.copy_source(path, entry.node) if is_new or copied_again else None
        if not before:
            action = "added"
        elif len(before) < len(sides):
            # One side lacks it. A copy that lands on the other side's change is no rescue.
            was = [base[path].node for base in bases if path in base]
            overwritten = source and path not in sides[0] and before[0] not in was
            action = "salvaged" if was and not overwritten else "touched"
        elif is_new and len(sides) == 2 and _has_two_parents(view, path, entry):
            action = "merged"
        else:
            action = "touched"
        actions[path] = _ACTIONS[action]
        for kind, side in zip((_FROM_P1, _FROM_P2), sides, strict=False):
            if source and source[0] in side:
                copies[path] = kind, source[0]
                break
    return ChangedFiles(**_fields(actions, copies))


def _fields(
    actions: Mapping[bytes, int], copies: Mapping[bytes, tuple[int, bytes]]
) -> dict[str, Any]:
    def having(action: str) -> frozenset[bytes]:
        return frozenset(path for path, code in actions.items() if code == _ACTIONS[action])

    return {
        "added": having("added"),
        "merged": having("merged"),
        "removed": having("removed"),
        "salvaged": having("salvaged"),
        "touched": having("touched"),
        "copied_from_p1": {new: old for new, (kind, old) in copies.items() if kind == _FROM_P1},
        "copied_from_p2": {new: old for new, (kind, old) in copies.items() if kind == _FROM_P2},
    }


def _node(files: Mapping[bytes, ManifestEntry], path: bytes) -> bytes | None:
    return files[path].node if path in files else None


def _has_two_parents(view: View, path: bytes, entry: ManifestEntry) -> bool:
    filelog = view.filelog(path)
    return len(filelog.index.parents(filelog.rev(entry.node))) == 2
