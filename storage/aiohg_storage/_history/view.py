"""An immutable view of a repository: a changelog length, phases, bookmarks, and what is left out.

Views are shared between threads. Everything derived is computed on first use and then kept.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, cast

from .._base.errors import (
    ContentUnavailableError,
    RepositoryChangedError,
    UnknownRevisionError,
    quoted,
)
from .._base.node import NULL_NODE, NULL_REV, Node, Rev, hash_revision, short
from .._config.hgrc import user_hgrc
from .._lfs.blobs import Blobs, Pointer, PointerError, parse_pointer
from .._revlog import layout
from .._revlog.index import ENTRY_SIZE, FLAG_CENSORED, FLAG_EXTERNAL, FLAG_METADATA
from .._revlog.layout import Files, Layout
from .._revlog.reader import Revlog
from .._store import disk
from .._store.requirements import NARROW
from .._store.store import Store
from . import bookmarks, changeset, filetext, graph, manifest, tags
from .changeset import Changeset
from .filelogs import load_recent
from .heads import BranchHeads, Heads
from .manifest import ManifestEntry
from .memos import HeadsMemo, Memos
from .obsolete import Marker
from .phases import Phase, Phases
from .topics import FullName

T = TypeVar("T")

_BLOCK_SIZE = 1 << 18


class once(Generic[T]):
    """`cached_property` without Python 3.11's lock, which all instances would queue behind."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> T:
        if instance is None:
            return cast(T, self)
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value


@dataclass(frozen=True)
class State:
    """What the repository holds, before anything is left out."""

    store: Store
    files: Files
    changelog: Layout
    count: int
    open_manifests: Callable[[], Revlog]
    latest: Callable[[], "State"]
    phases: Phases
    bookmarks: dict[str, Node]
    markers: Sequence[Marker]
    marker_version: int
    local_tags: dict[str, Node]
    working_parents: tuple[bytes, ...]
    memos: Memos

    def rev(self, node: bytes) -> Rev | None:
        rev = self.changelog.index.find(node)
        return rev if rev is not None and rev < self.count else None

    def check_not_stripped(self) -> None:
        """Fail unless the repository still holds this history, and at most has added to it."""
        if self.latest().changelog.index is not self.changelog.index:
            raise RepositoryChangedError("history was rewritten while it was being read: try again")

    def check_still_there(self) -> None:
        """The same, but whatever came after this history may have gone again."""
        latest, size = self.latest(), self.count * ENTRY_SIZE
        ours, theirs = self.changelog.index, latest.changelog.index
        if ours is not theirs and (
            latest.files is not latest.store or ours.raw[:size] != theirs.raw[:size]
        ):
            self.check_not_stripped()

    @once
    def everything(self) -> "View":
        return View(self, frozenset(), self.memos.everything)

    @once
    def visible(self) -> "View":
        """What `hg log` shows."""
        return View(self, self._hidden, self.memos.visible) if self._hidden else self.everything

    @once
    def served(self) -> "View":
        """What other repositories may learn of."""
        secret = self.phases.at_least(Phase.SECRET)
        return View(self, self._hidden.union(secret), self.memos.served) if secret else self.visible

    @once
    def public(self) -> "View":
        drafts = self.phases.at_least(Phase.DRAFT)
        return View(self, frozenset(drafts), self.memos.public) if drafts else self.everything

    @once
    def user_has_topics(self) -> bool:
        """Whether the user's hgrc enables the extension. A server goes by its own settings."""
        if self.store.server_hgrc is not None:
            return False
        return user_hgrc(os.path.dirname(os.fsdecode(self.store.working_dir))).has_extension(
            "topic"
        )

    @once
    def obsolete(self) -> frozenset[Rev]:
        revs = (self.rev(marker.predecessor) for marker in self.markers)
        return frozenset(rev for rev in revs if rev is not None and self.phases.of(rev))

    @once
    def _hidden(self) -> frozenset[Rev]:
        hidden = {*self.obsolete, *self.phases.at_least(Phase.ARCHIVED)}
        if hidden:
            pins = (*self.bookmarks.values(), *self.local_tags.values(), *self.working_parents)
            hidden.difference_update(map(self.rev, pins))
            index = self.changelog.index
            for rev in range(self.count - 1, min(hidden, default=self.count), -1):
                if rev not in hidden:
                    hidden.discard(index.p1[rev])
                    hidden.discard(index.p2[rev])
        return frozenset(hidden)


class View:
    has_topics = False  # whether names mean what they do to hg with the `topic` extension

    def __init__(self, state: State, excluded: frozenset[Rev], memo: HeadsMemo) -> None:
        self.state = state
        self.index = state.changelog.index
        self.count = state.count
        self.phases = state.phases
        self.excluded = excluded  # closed under descent
        self._memo = memo

    # The graph

    def find(self, node: bytes) -> Rev | None:
        rev = self.index.find(node)
        return None if rev is None or rev >= self.count or rev in self.excluded else rev

    def rev(self, node: bytes) -> Rev:
        rev = self.find(node)
        if rev is None:
            raise UnknownRevisionError(f"unknown revision {short(node)}")
        return rev

    def known_revs(self, nodes: Sequence[bytes]) -> list[Rev]:
        return [rev for rev in map(self.find, nodes) if rev is not None and rev != NULL_REV]

    def node(self, rev: Rev) -> Node:
        return Node(self.index.node(rev))

    def revs(self) -> Sequence[Rev]:
        revs = range(self.count)
        return [rev for rev in revs if rev not in self.excluded] if self.excluded else revs

    def public_start(self) -> "View":
        """The changesets that come before the first draft."""
        first = min(self.phases.roots.keys() - self.excluded, default=self.count)
        return View(self.state, self.excluded.union(range(first, self.count)), HeadsMemo())

    @once
    def _heads(self) -> Heads:
        heads = self._memo.heads = self._memo.heads.updated(self.index, self.count, self.excluded)
        return heads

    @once
    def heads(self) -> list[Rev]:
        """Newest first. Empty for an empty repository."""
        return sorted(self._heads.revs, reverse=True)

    @once
    def head_nodes(self) -> list[Node]:
        """As the protocol gives them: an empty repository has the null node."""
        return [self.node(rev) for rev in self.heads] or [NULL_NODE]

    @once
    def public_frontier(self) -> set[Rev]:
        return self.phases.public_frontier(self.index, self.heads)

    @property
    def tip(self) -> Rev:
        return self.heads[0] if self.heads else NULL_REV

    @once
    def branch_heads(self) -> BranchHeads:
        found = self._memo.branches = self._memo.branches.updated(self.changelog(), self._heads)
        return found

    @once
    def with_topics(self) -> "View":
        if self.has_topics:
            return self
        view = View(self.state, self.excluded, self._memo)
        view.has_topics, view.__dict__["_heads"] = True, self._heads
        return view

    @property
    def for_user(self) -> "View":
        return self.with_topics if self.phases.roots and self.state.user_has_topics else self

    @once
    def topics(self) -> dict[Rev, FullName]:
        """The changesets that are in a topic, oldest first."""
        revs = [rev for rev in self.phases.at_least(Phase.DRAFT) if rev not in self.excluded]
        known = self._memo.drafts
        unread = [rev for rev in revs if rev not in known]
        read = dict(zip(unread, map(FullName.of, self.changesets(unread)), strict=True))
        names = self._memo.drafts = {rev: known.get(rev) or read[rev] for rev in revs}
        return {rev: name for rev, name in names.items() if name.topic}

    @once
    def named_heads(self) -> BranchHeads:
        """Those of each full name if the view has topics, and else of each branch."""
        if not self.has_topics:
            return self.branch_heads
        found = self._memo.named.updated(self.changelog(), self._heads, self.topics)
        self._memo.named = found
        return found.heads

    @once
    def without_topics(self) -> "View":
        """Without what descends from them, too."""
        return self._without(graph.descendants(self.index, self.topics, self.count))

    def with_topics_below(self, heads: Sequence[Rev]) -> "View":
        """Without the topics that are not needed to reach `heads`."""
        wanted = graph.Ancestors(self.index, heads)
        unwanted = [rev for rev in self.topics if rev not in wanted]
        if len(unwanted) == len(self.topics):
            return self.without_topics
        return self._without(graph.descendants(self.index, unwanted, self.count))

    def _without(self, revs: set[Rev]) -> "View":
        return View(self.state, self.excluded | revs, HeadsMemo()) if revs else self

    @once
    def bookmarks(self) -> dict[str, Node]:
        marks = self.state.bookmarks
        return {name: node for name, node in marks.items() if self.find(node) is not None}

    @once
    def shared_bookmarks(self) -> dict[str, Node]:
        marks = sorted(self.bookmarks.items())
        return {name: node for name, node in marks if not bookmarks.is_divergent(name)}

    @once
    def recorded_tags(self) -> dict[str, Node]:
        """With those that were removed, or name what is not here."""
        return tags.combine(self._at_heads(tags.PATH))

    @once
    def tags(self) -> dict[str, Node]:
        named = self.recorded_tags | self.state.local_tags
        return {
            name: node
            for name, node in named.items()
            if node != NULL_NODE and self.find(node) is not None
        }

    def _at_heads(self, path: bytes) -> Iterator[bytes]:
        """The distinct versions of a file among the heads, oldest head first."""
        if not len(self.filelog(path)):
            return
        manifests = self.manifests()
        found = (manifest.find(self.manifest_text(r, manifests), path) for r in self.heads[::-1])
        for node in dict.fromkeys(entry.node for entry in found if entry):
            yield self.file_content(path, node)

    # Contents. Each revlog handle belongs to its caller's thread.

    def changelog(self) -> Revlog:
        return Revlog(self.state.files, self.state.changelog)

    def manifests(self) -> Revlog:
        return self.state.open_manifests()

    def filelog(self, path: bytes, in_bulk: bool = False) -> Revlog:
        """Pass `in_bulk` when going through many files once, to leave the cache alone."""
        files, name = self.state.files, self.state.store.filelog_name(path)
        if in_bulk or files is not self.state.store:
            return Revlog(files, layout.load(files, name))
        return Revlog(files, load_recent(self.state.store, name), checkpoints=True)

    def changeset(self, rev: Rev) -> Changeset:
        if rev == NULL_REV:
            text = changeset.build(NULL_NODE, b"", 0, 0, {}, (), b"")
            return changeset.parse(NULL_NODE, NULL_NODE, NULL_NODE, text)
        return next(self.changesets([rev]))

    def changesets(self, revs: Sequence[Rev]) -> Iterator[Changeset]:
        """Parse ascending revisions."""
        changelog, node_of = self.changelog(), self.index.node
        for rev, entry, text in changelog.texts(revs):
            changelog.check_hash(rev, entry, text)
            try:
                yield changeset.parse(entry.node, node_of(entry.p1), node_of(entry.p2), text)
            except changeset.ChangesetError as error:
                raise changelog.damaged(rev, str(error)) from None

    def manifest_text(self, rev: Rev, manifests: Revlog | None = None) -> bytes:
        """The manifest of a changeset. Pass one `manifests` when reading several."""
        manifests = self.manifests() if manifests is None else manifests
        return manifests.checked_text(manifests.rev(self.changeset(rev).manifest))

    def manifest(self, rev: Rev, manifests: Revlog | None = None) -> dict[bytes, ManifestEntry]:
        manifests = self.manifests() if manifests is None else manifests
        try:
            return manifest.parse(self.manifest_text(rev, manifests))
        except manifest.ManifestError as error:
            number = manifests.rev(self.changeset(rev).manifest)
            raise manifests.damaged(number, str(error)) from None

    def file_entry(self, rev: Rev, path: bytes) -> ManifestEntry:
        entry = manifest.find(self.manifest_text(rev), path)
        if entry is None:
            node = short(self.index.node(rev))
            raise UnknownRevisionError(f"there is no file {quoted(path)} in revision {node}")
        return entry

    def _file_revision(self, path: bytes, node: bytes) -> tuple[Revlog, Rev]:
        filelog = self.filelog(path)
        if not len(filelog) and NARROW in self.state.store.requirements:
            raise ContentUnavailableError(f"{quoted(path)} is outside this narrow repository")
        return filelog, filelog.rev(node)

    def _stored(self, path: bytes, node: bytes) -> bytes | Pointer:
        """The content, or the pointer to a large file's, checked against its hash."""
        filelog, rev = self._file_revision(path, node)
        entry, text = filelog.index.entry(rev), filelog.checked_text(rev)
        name = f"revision {short(node)} of {quoted(path)}" if entry.flags else ""
        try:
            if entry.flags & FLAG_CENSORED:
                raise ContentUnavailableError(f"{name} is censored")
            if not entry.flags & FLAG_EXTERNAL:
                return text[filetext.content_start(text) :]
            pointer, blobs = parse_pointer(text), Blobs(self.state.store)
        except (filetext.FileTextError, PointerError) as error:
            raise filelog.damaged(rev, str(error)) from None
        if blobs.size(pointer.oid) is None:
            raise ContentUnavailableError(f"{name} is a large file that has not been downloaded")
        if not blobs.matches(pointer, node, *map(filelog.index.node, (entry.p1, entry.p2))):
            raise filelog.damaged(rev, f"does not match its large file {pointer.oid}")
        return pointer

    def file_content(self, path: bytes, node: bytes) -> bytes:
        """Checked against its hash. Raises `ContentUnavailableError` if it is not here."""
        found = self._stored(path, node)
        return (
            found
            if isinstance(found, bytes)
            else disk.read(Blobs(self.state.store).path(found.oid))
        )

    def file_blocks(self, path: bytes, node: bytes) -> tuple[int, Iterator[bytes]]:
        """The same, as its size and a stream. A large file is never held whole."""
        found = self._stored(path, node)
        if isinstance(found, Pointer):
            return found.size, Blobs(self.state.store).blocks(found.oid)
        return len(found), (
            found[at : at + _BLOCK_SIZE] for at in range(0, len(found), _BLOCK_SIZE)
        )

    def file_size(self, path: bytes, node: bytes) -> int:
        """Without reading the content, and so counting a copy's metadata too."""
        filelog, rev = self._file_revision(path, node)
        if filelog.index.entry(rev).flags & FLAG_EXTERNAL:
            with suppress(PointerError):
                return parse_pointer(filelog.text(rev)).size
        return filelog.text_size(rev)

    def file_holds(self, path: bytes, node: bytes, content: bytes) -> bool:
        """Whether a file revision has this content. Hashing mostly spares us reading it."""
        filelog = self.filelog(path)
        entry = filelog.index.entry(filelog.rev(node))
        parents = map(filelog.index.node, (entry.p1, entry.p2))
        if hash_revision(filetext.build(content), *parents) == node:
            return True
        try:
            return bool(self.copy_source(path, node)) and self.file_content(path, node) == content
        except ContentUnavailableError:
            return False

    def copy_source(self, path: bytes, node: bytes) -> tuple[bytes, Node] | None:
        """The path and file node that this file revision was copied from."""
        filelog, rev = self._file_revision(path, node)
        entry = filelog.index.entry(rev)
        if entry.p1 != NULL_REV and not entry.flags & FLAG_METADATA:
            return None
        try:
            text = filelog.text(rev)
            return filetext.copy_source(
                parse_pointer(text).header if entry.flags & FLAG_EXTERNAL else text
            )
        except (filetext.FileTextError, PointerError) as error:
            raise filelog.damaged(rev, str(error)) from None
