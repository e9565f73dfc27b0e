"""Choosing which manifest and file revisions go with a set of changesets.

Only manifests are believed. A changeset's list of files may be incomplete, and a revision's linkrev
names at best the first changeset that used it here, which may be secret or not asked for. In an
old repository it may name any changeset at all.
"""

from binascii import unhexlify
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from operator import itemgetter
from re import Match

from .._base.errors import CorruptError
from .._base.memory import SizedCache
from .._base.node import NULL_NODE, NULL_REV, Rev
from .._history import graph, manifest
from .._history.view import View
from .._revlog.diff import diff_sorted
from .._revlog.index import Entry
from .._revlog.reader import Revlog
from .._store import requirements

# Small pulls ask the same again and again. Both are keyed by nodes, and so can never go stale.
_manifest_changes = SizedCache[bytes, bytes](4 << 20)
_true_links = SizedCache[tuple[bytes, bytes | None, bytes], bool](4 << 20)
_LINK_SIZE = 400


class Outgoing:
    """The ancestors of `heads` that a repository holding `common` lacks."""

    def __init__(self, view: View, heads: Collection[Rev], common: Collection[Rev]) -> None:
        requirements.check_servable(view.state.store.requirements)
        self.view = view
        self.heads = heads
        self.common = common
        self.completes_receiver = {*heads, *common}.issuperset(view.state.everything.heads)
        self.is_whole_store = self.completes_receiver and not common
        self.revs = (
            range(view.count) if self.is_whole_store else graph.missing(view.index, heads, common)
        )


def select(outgoing: Outgoing) -> "Selection":
    return _WholeStore(outgoing) if outgoing.is_whole_store else Selection(outgoing)


class Selection:
    """Told of each outgoing changeset in order, and then asked for the rest, in order too.

    Each answer maps the revisions to send to the changesets that they are to be linked to.
    """

    def __init__(self, outgoing: Outgoing) -> None:
        self._view = view = outgoing.view
        self._revs = outgoing.revs
        self._is_common: Callable[[Rev], bool]
        if outgoing.completes_receiver:  # which spares a walk
            sent = outgoing.revs if outgoing.is_whole_store else frozenset(outgoing.revs)
            self._is_common = lambda rev: rev < view.count and rev not in sent
        else:
            self._is_common = graph.Ancestors(view.index, outgoing.common).__contains__
        self._changelog, self._manifests = view.changelog(), view.manifests()
        self._manifest_of: list[bytes] = []  # in hex, for each outgoing changeset
        self._file_users: dict[bytes, dict[bytes, Rev]] = defaultdict(dict)  # by hex node

    def note_changesets(self, headers: Sequence[Match[bytes]]) -> None:
        self._manifest_of += map(itemgetter("manifest"), headers)

    def note_manifests(self, chunks: Sequence[bytes]) -> None:
        """The stored chunks of the manifests, as they are sent."""

    def manifests(self) -> dict[Rev, Rev]:
        links = self._used_manifests()
        self._read_file_users(links)
        return links

    def paths(self) -> list[bytes]:
        return sorted(self._file_users)

    def file_revisions(self, path: bytes, revlog: Revlog) -> dict[Rev, Rev]:
        return self._lacking(path, revlog, self._file_users.pop(path, {}))

    def receiver_has(self, path: bytes | None, revlog: Revlog, rev: Rev) -> bool:
        """Whether it surely has this revision of a file, or with no path of the manifest."""
        linkrev = revlog.index.linkrevs[rev]
        if linkrev < 0 or not self._is_common(linkrev):
            return False
        key = self._view.index.node(linkrev), path, revlog.index.node(rev)
        if (is_true := _true_links.get(key)) is None:
            is_true = self._holds(linkrev, path, key[2])
            _true_links.put(key, is_true, _LINK_SIZE)
        return is_true

    def _holds(self, changeset: Rev, path: bytes | None, node: bytes) -> bool:
        manifests, used = self._manifests, unhexlify(self._changelog.text(changeset)[:40])
        if path is None or used == NULL_NODE:
            return used == node
        rev, entry, chunk = next(manifests.chunks([manifests.rev(used)]))
        if manifests.delta_base(rev, entry) is not None and manifest.writes(chunk, path, node):
            return True
        found = manifest.find(manifests.text_from(rev, entry, chunk), path)
        return found is not None and found.node == node

    def _used_manifests(self) -> dict[Rev, Rev]:
        users = dict(zip(reversed(self._manifest_of), reversed(self._revs), strict=True))
        return self._lacking(None, self._manifests, users)

    def _read_file_users(self, links: dict[Rev, Rev]) -> None:
        revlog = self._manifests
        for rev, entry, chunk in revlog.chunks(sorted(links)):
            base, link = revlog.delta_base(rev, entry), links[rev]
            # Whatever the base holds reaches the receiver with an earlier changeset, provided
            # that the base is a parent or is itself sent with one.
            if base is None or not (base in (entry.p1, entry.p2) or links.get(base, link) < link):
                chunk = self._against_parent(rev, entry, chunk)
            for path, node in manifest.nodes_written(chunk):
                users = self._file_users[path]
                if users.setdefault(node, link) > link:
                    users[node] = link

    def _against_parent(self, rev: Rev, entry: Entry, chunk: bytes) -> bytes:
        revlog = self._manifests
        key = entry.node + revlog.index.node(entry.p1)
        if (change := _manifest_changes.get(key)) is None:
            change = diff_sorted(revlog.text(entry.p1), revlog.text_from(rev, entry, chunk))
            _manifest_changes.put(key, change, _LINK_SIZE + len(change))
        return change

    def _lacking(
        self, path: bytes | None, revlog: Revlog, users: dict[bytes, Rev]
    ) -> dict[Rev, Rev]:
        try:
            used = dict(zip(map(revlog.rev, map(unhexlify, users)), users.values(), strict=True))
        except ValueError:
            raise CorruptError("a manifest is damaged: it names a malformed node") from None
        is_common, linkrevs = self._is_common, revlog.index.linkrevs
        links = {
            rev: user
            for rev, user in used.items()
            if rev != NULL_REV
            and not (is_common(linkrevs[rev]) and self.receiver_has(path, revlog, rev))
        }
        p1, p2 = revlog.index.p1, revlog.index.p2
        waiting = list(links)
        while waiting:  # a parent must go too, even if no changeset has ever used it
            rev = waiting.pop()
            for parent in (p1[rev], p2[rev]):
                settled = parent == NULL_REV or parent in links or parent in used
                if not settled and not self.receiver_has(path, revlog, parent):
                    links[parent] = links[rev]
                    waiting.append(parent)
        return links


class _WholeStore(Selection):
    """Whole revlogs go, with their stored links, which spares reading manifests line by line.

    At any sign that a revlog holds more than this history, that reading is done after all.
    """

    def __init__(self, outgoing: Outgoing) -> None:
        super().__init__(outgoing)
        self._paths: set[bytes] = set()
        self._has_file_users = False

    def note_manifests(self, chunks: Sequence[bytes]) -> None:
        self._paths.update(manifest.paths_written(b"".join(chunks)))

    def manifests(self) -> dict[Rev, Rev]:
        used = set(self._manifest_of) - {NULL_NODE.hex().encode()}
        links = self._stored_links(self._manifests)
        return links if links and len(links) == len(used) else self._used_manifests()

    def paths(self) -> list[bytes]:
        return sorted(self._paths)

    def file_revisions(self, path: bytes, revlog: Revlog) -> dict[Rev, Rev]:
        if not len(revlog):
            raise revlog.missing()
        if links := self._stored_links(revlog):
            return links
        if not self._has_file_users:
            self._has_file_users = True
            self._read_file_users(self._used_manifests())
        return super().file_revisions(path, revlog)

    def _stored_links(self, revlog: Revlog) -> dict[Rev, Rev] | None:
        linkrevs = revlog.index.linkrevs[:]
        in_range = linkrevs and min(linkrevs) >= 0 and max(linkrevs) < self._view.count
        return dict(enumerate(linkrevs)) if in_range else None
