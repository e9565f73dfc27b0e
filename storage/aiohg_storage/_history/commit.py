"""Making a changeset. Every choice here goes into a hash, and so must be the one that hg makes."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import Enum
from typing import NamedTuple, Self

from .._base.errors import NothingToCommitError, RefusedError, quoted
from .._base.limits import LARGEST_REVISION
from .._base.node import NULL_NODE, NULL_REV, Node, Rev, encode_name, hash_revision
from . import changeset, filetext, graph, manifest
from .manifest import ManifestEntry
from .phases import Phase
from .transaction import Transaction
from .view import View

Manifest = Mapping[bytes, ManifestEntry]


class Lineage(Enum):
    """In a merge, which parent's version of a file the new one follows, if both have it."""

    OURS = "ours"
    THEIRS = "theirs"
    BOTH = "both"


class Change(NamedTuple):
    """A file as it is to be. Its content is fetched only when its turn comes."""

    read: Callable[[], bytes]
    flag: bytes = b""
    copied_from: bytes | None = None
    lineage: Lineage = Lineage.BOTH


@dataclass(frozen=True)
class Signature:
    user: bytes
    time: int
    zone: int
    description: bytes

    @classmethod
    def make(cls, user: str, message: str, date: datetime | tuple[int, int] | None) -> Self:
        if not isinstance(date, tuple):
            moment = datetime.now() if date is None else date
            offset = moment.utcoffset() if moment.tzinfo else moment.astimezone().utcoffset()
            date = int(moment.timestamp()), -int(offset.total_seconds() if offset else 0)
        time, zone = map(int, date)
        if not (-(2**31) <= time < 2**31 and -50400 <= zone <= 43200):
            raise RefusedError("the date or its time zone is outside what Mercurial can store")
        name = encode_name(user).strip()
        if not name or b"\n" in name or b"\r" in name:
            raise RefusedError("the user name must be one line, and not empty")
        lines = [line.rstrip() for line in encode_name(message).splitlines()]
        if not (description := b"\n".join(lines).strip(b"\n")):
            raise RefusedError("the commit message is empty")
        return cls(name, time, zone, description)


def check_branch_name(name: str) -> None:
    reserved = name in ("", "tip", ".", "null") or re.fullmatch(r"[-+]?\d+", name)
    if reserved or name != name.strip() or set(name) & set(":\0\r\n"):
        raise RefusedError(f"{quoted(name)} cannot be used as a branch name")


def commit(
    transaction: Transaction,
    parents: Sequence[Rev],
    changes: Mapping[bytes, Change | None],
    signature: Signature,
    branch: str | None = None,
    close: bool = False,
    allow_empty: bool = False,
    phase: Phase = Phase.DRAFT,
    extra: Mapping[bytes, bytes] | None = None,
) -> Rev:
    """`changes` are relative to the first parent; None removes a file."""
    view = transaction.state.everything
    p1, p2 = [*dict.fromkeys(rev for rev in parents if rev != NULL_REV), NULL_REV, NULL_REV][:2]
    first = view.changeset(p1)
    branch = first.branch if branch is None else branch
    if branch != first.branch:
        check_branch_name(branch)
    maker = _Maker(transaction, view, p1, p2)
    listed = [path for path, change in sorted(changes.items()) if maker.apply(path, change)]
    eventful = listed or p2 != NULL_REV or close or branch != first.branch
    if not (eventful or allow_empty):
        raise NothingToCommitError("nothing changed")
    manifest_node: bytes = first.manifest
    if listed or maker.files != maker.ours:
        manifest_node = maker.write_manifest(first.manifest, view.changeset(p2).manifest)
    extra = {**(extra or {}), **({b"close": b"1"} if close else {})}
    if branch != changeset.DEFAULT_BRANCH:
        extra[b"branch"] = encode_name(branch)
    text = changeset.build(
        manifest_node,
        signature.user,
        signature.time,
        signature.zone,
        extra,
        listed,
        signature.description,
    )
    changelog = transaction.changelog
    node = hash_revision(text, view.node(p1), view.node(p2))
    if (rev := changelog.index.find(node)) is None:
        rev = changelog.add(node, p1, p2, len(changelog), text)
        transaction.set_phase_of_new(phase)
    return rev


class _Maker:
    def __init__(self, transaction: Transaction, view: View, p1: Rev, p2: Rev) -> None:
        self._transaction = transaction
        self._view = view
        self._linkrev = len(transaction.changelog)
        self._is_merge = p2 != NULL_REV
        self.ours, self._theirs = view.manifest(p1), view.manifest(p2)
        bases = graph.common_ancestor_heads(view.index, p1, p2) or [NULL_REV]
        self._bases = [view.manifest(rev) for rev in bases]
        self.files = dict(self.ours)

    def apply(self, path: bytes, change: Change | None) -> bool:
        """Returns whether the changeset lists the path."""
        if change is None:
            self.files.pop(path, None)
            return self._is_own_removal(path)
        if not manifest.is_safe_path(path):
            raise RefusedError(f"{quoted(path)} cannot be a path in a repository")
        content = change.read()
        if len(content) > LARGEST_REVISION - 4096:
            raise RefusedError(f"{quoted(path)} is too large for a revlog")
        p1, p2, source = self._ancestry(path, change)
        changed = p1 == NULL_NODE or p2 != NULL_NODE or not self._view.file_holds(path, p1, content)
        node = self._write_file(path, filetext.build(content, source), p1, p2) if changed else p1
        self.files[path] = ManifestEntry(Node(node), change.flag)
        return changed or (path in self.ours and self.ours[path].flag != change.flag)

    def _is_own_removal(self, path: bytes) -> bool:
        """A merge does not list a removal that it merely takes from one side."""
        held = [side[path] for side in (self.ours, self._theirs) if path in side]
        if not self._is_merge or len(held) != 1:
            return bool(held)
        return any(base.get(path) != held[0] for base in self._bases)

    def _ancestry(
        self, path: bytes, change: Change
    ) -> tuple[bytes, bytes, tuple[bytes, bytes] | None]:
        """The new file revision's parents, and what it is a copy of."""
        ours, theirs = (
            side[path].node if path in side else NULL_NODE for side in (self.ours, self._theirs)
        )
        source = change.copied_from
        if source is not None and source != path:
            # The source takes the place of one parent, and the other side's version stays one.
            if source in self._theirs and (theirs == NULL_NODE or source not in self.ours):
                return NULL_NODE, ours, (source, self._theirs[source].node)
            if source in self.ours:
                return NULL_NODE, theirs, (source, self.ours[source].node)
            return ours, theirs, None
        if NULL_NODE in (ours, theirs):
            return max(ours, theirs), NULL_NODE, None
        if change.lineage is not Lineage.BOTH:
            return theirs if change.lineage is Lineage.THEIRS else ours, NULL_NODE, None
        filelog = self._view.filelog(path)
        revs = filelog.rev(ours), filelog.rev(theirs)
        tops = graph.maxima(filelog.index, revs)
        return (
            (ours, theirs, None)
            if len(tops) == 2
            else (filelog.index.node(max(tops)), NULL_NODE, None)
        )

    def _write_file(self, path: bytes, text: bytes, p1: bytes, p2: bytes) -> bytes:
        filelog, node = self._transaction.filelog(path), hash_revision(text, p1, p2)
        if text.startswith(filetext.MARKER) and p2 == NULL_NODE:
            p1, p2 = p2, p1  # so that hg looks for the header
        if filelog.index.find(node) is None:
            filelog.add(node, filelog.rev(p1), filelog.rev(p2), self._linkrev, text)
        return node

    def write_manifest(self, p1: bytes, p2: bytes) -> bytes:
        if clash := next(iter(manifest.clashes(self.files)), None):
            raise RefusedError(f"{quoted(clash)} would be both a file and a directory")
        manifests = self._transaction.manifests
        text = b"".join(manifest.line(*item) for item in sorted(self.files.items()))
        node = hash_revision(text, p1, p2)
        if manifests.index.find(node) is None:
            manifests.add(node, manifests.rev(p1), manifests.rev(p2), self._linkrev, text)
        return node
