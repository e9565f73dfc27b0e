"""Choosing which manifest and file revisions go with a set of changesets.

Only manifests are believed. A changeset's list of files may be incomplete, and a revision's linkrev
names at best the first changeset that used it here, which may be secret or not asked for. In an
old repository it may name any changeset at all.
"""

from binascii import unhexlify
from collections.abc import Collection, Sequence
from operator import itemgetter
from re import Match

from .._history import graph, manifest
from .._history.view import View
from .._memory import SizedCache
from .._node import NULL_NODE, NULL_REV, Rev
from .._revlog import delta
from .._revlog.diff import diff_sorted
from .._revlog.reader import Revlog
from .._store import requirements

# Whether a changeset holds a revision, by their nodes. Small pulls ask the same again and again.
_true_links = SizedCache[tuple[bytes, bytes | None, bytes], bool](4 << 20)
_LINK_SIZE = 400


class Outgoing:
    """The ancestors of `heads` that a repository holding `common` lacks."""

    def __init__(self, view: View, heads: Collection[Rev], common: Collection[Rev]) -> None:
        requirements.check_servable(view.state.store.requirements)
        self.view = view
        self.heads = heads
        self.common = common
        self.is_whole_store = not common and set(heads).issuperset(view.state.everything.heads)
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
        self._common = graph.Ancestors(view.index, outgoing.common)
        self._manifests = view.manifests()
        self._manifest_of: list[bytes] = []  # in hex, for each outgoing changeset
        self._file_users: dict[bytes, dict[bytes, Rev]] = {}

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
        if linkrev < 0 or linkrev not in self._common:
            return False
        key = self._view.index.node(linkrev), path, revlog.index.node(rev)
        if (is_true := _true_links.get(key)) is None:
            is_true = self._holds(linkrev, path, key[2])
            _true_links.put(key, is_true, _LINK_SIZE)
        return is_true

    def _holds(self, changeset: Rev, path: bytes | None, node: bytes) -> bool:
        manifests, used = self._manifests, self._view.changeset(changeset).manifest
        if path is None or used == NULL_NODE:
            return used == node
        rev, entry, chunk = next(manifests.chunks([manifests.rev(used)]))
        if manifests.delta_base(rev, entry) is not None and manifest.writes(chunk, path, node):
            return True
        found = manifest.find(manifests.text_from(rev, entry, chunk), path)
        return found is not None and found.node == node

    def _used_manifests(self) -> dict[Rev, Rev]:
        users: dict[bytes, Rev] = {}
        for rev, node in zip(self._revs, self._manifest_of, strict=True):
            users.setdefault(unhexlify(node), rev)
        return self._lacking(None, self._manifests, users)

    def _read_file_users(self, links: dict[Rev, Rev]) -> None:
        revlog = self._manifests
        for rev, entry, chunk in revlog.chunks(sorted(links)):
            base, link = revlog.delta_base(rev, entry), links[rev]
            try:
                # Whatever the base holds reaches the receiver with an earlier changeset, provided
                # that the base is a parent or is itself sent with one.
                if base is None or not (
                    base in (entry.p1, entry.p2) or links.get(base, link) < link
                ):
                    base = entry.p1
                    chunk = diff_sorted(revlog.text(base), revlog.text_from(rev, entry, chunk))
                for _, _, start, end in delta.parse(chunk, revlog.text_size(base)):
                    for path, node, _ in manifest.lines_in(chunk, start, end):
                        users = self._file_users.setdefault(path, {})
                        if users.setdefault(node, link) > link:
                            users[node] = link
            except (delta.DeltaError, manifest.ManifestError) as error:
                raise revlog.damaged(rev, str(error)) from None

    def _lacking(
        self, path: bytes | None, revlog: Revlog, users: dict[bytes, Rev]
    ) -> dict[Rev, Rev]:
        used = {revlog.rev(node): user for node, user in users.items()}
        links = {
            rev: user
            for rev, user in used.items()
            if rev != NULL_REV and not self.receiver_has(path, revlog, rev)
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
