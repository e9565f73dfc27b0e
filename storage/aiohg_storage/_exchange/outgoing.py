"""Choosing which manifest and file revisions go with a set of changesets.

A revision's linkrev names only the first changeset that used it here, which may be secret or
simply not asked for. So linkrevs select only when the receiver will end up with every changeset
that we have. Otherwise we read what each outgoing manifest adds.
"""

from binascii import unhexlify
from collections.abc import Collection, Sequence
from itertools import compress
from operator import itemgetter
from re import Match
from typing import Protocol

from .._history import graph, manifest
from .._history.view import View
from .._node import NULL_REV, Rev
from .._revlog import delta
from .._revlog.diff import diff_sorted
from .._revlog.reader import Revlog
from .._store import requirements


class Outgoing:
    """The ancestors of `heads` that a repository holding `common` lacks."""

    def __init__(self, view: View, heads: Collection[Rev], common: Collection[Rev]) -> None:
        requirements.check_servable(view.state.store.requirements)
        self.view = view
        self.heads = heads
        self.common = common
        self.completes_receiver = {*heads, *common}.issuperset(view.state.everything.heads)
        everything = self.completes_receiver and not common
        self.revs = range(view.count) if everything else graph.missing(view.index, heads, common)


class Selection(Protocol):
    """Told of each outgoing changeset in order, and then asked for the rest, in order too."""

    def note(self, revs: Sequence[Rev], headers: Sequence[Match[bytes]]) -> None: ...

    def manifests(self, revlog: Revlog) -> dict[Rev, Rev]:
        """The revisions to send, each with the changeset that it is to be linked to."""

    def paths(self) -> list[bytes]: ...

    def file_revisions(self, path: bytes, revlog: Revlog) -> dict[Rev, Rev]: ...

    def receiver_has(self, linkrev: Rev) -> bool: ...


def select(outgoing: Outgoing) -> Selection:
    return _ByLinkrev(outgoing) if outgoing.completes_receiver else _ByManifest(outgoing)


class _ByLinkrev:
    def __init__(self, outgoing: Outgoing) -> None:
        self._count = outgoing.view.count
        self._first = outgoing.revs[0] if outgoing.revs else 0
        self._revs = frozenset(outgoing.revs)
        self._manifests: set[bytes] = set()
        self._paths: set[bytes] = set()

    def note(self, revs: Sequence[Rev], headers: Sequence[Match[bytes]]) -> None:
        self._manifests.update(map(itemgetter("manifest"), headers))
        self._paths.update(b"".join(map(itemgetter("files"), headers)).split(b"\n")[:-1])

    def manifests(self, revlog: Revlog) -> dict[Rev, Rev]:
        linkrevs = revlog.index.linkrevs
        if len(self._manifests) > len(revlog) // 8:  # then a scan is quicker than looking each up
            links = self._linked(revlog)
            if len(links) >= len(self._manifests):
                return links
        nodes = map(unhexlify, self._manifests)
        revs = (rev for rev in map(revlog.rev, nodes) if rev != NULL_REV)
        return {rev: linkrevs[rev] for rev in revs if linkrevs[rev] in self._revs}

    def paths(self) -> list[bytes]:
        return sorted(self._paths)

    def file_revisions(self, path: bytes, revlog: Revlog) -> dict[Rev, Rev]:
        if not len(revlog):
            raise revlog.missing()
        return self._linked(revlog)

    def _linked(self, revlog: Revlog) -> dict[Rev, Rev]:
        start = revlog.index.first_linked_from(self._first) if self._first else 0
        linkrevs = revlog.index.linkrevs[start:]
        return dict(compress(enumerate(linkrevs, start), map(self._revs.__contains__, linkrevs)))

    def receiver_has(self, linkrev: Rev) -> bool:
        return linkrev < self._count and linkrev not in self._revs


class _ByManifest:
    def __init__(self, outgoing: Outgoing) -> None:
        self._common = graph.Ancestors(outgoing.view.index, outgoing.common)
        self._first_users: dict[bytes, Rev] = {}
        self._file_users: dict[bytes, dict[bytes, Rev]] = {}

    def note(self, revs: Sequence[Rev], headers: Sequence[Match[bytes]]) -> None:
        for rev, header in zip(revs, headers, strict=True):
            self._first_users.setdefault(unhexlify(header["manifest"]), rev)

    def manifests(self, revlog: Revlog) -> dict[Rev, Rev]:
        links = self._lacking(revlog, self._first_users)
        for rev, entry, chunk in revlog.chunks(sorted(links)):
            base = revlog.delta_base(rev, entry)
            try:
                # Whatever the base holds reaches the receiver with an earlier changeset, provided
                # that the base is a parent or is itself sent with one.
                if base is None or not (
                    base in (entry.p1, entry.p2) or links.get(base, links[rev]) < links[rev]
                ):
                    base = entry.p1
                    chunk = diff_sorted(revlog.text(base), revlog.text_from(rev, entry, chunk))
                for _, _, start, end in delta.parse(chunk, revlog.text_size(base)):
                    for path, node, _ in manifest.lines_in(chunk, start, end):
                        users = self._file_users.setdefault(path, {})
                        users[node] = min(users.get(node, links[rev]), links[rev])
            except (delta.DeltaError, manifest.ManifestError) as error:
                raise revlog.damaged(rev, str(error)) from None
        return links

    def paths(self) -> list[bytes]:
        return sorted(self._file_users)

    def file_revisions(self, path: bytes, revlog: Revlog) -> dict[Rev, Rev]:
        return self._lacking(revlog, self._file_users.pop(path))

    def receiver_has(self, linkrev: Rev) -> bool:
        return linkrev in self._common

    def _lacking(self, revlog: Revlog, users: dict[bytes, Rev]) -> dict[Rev, Rev]:
        linkrevs = revlog.index.linkrevs
        links = ((revlog.rev(node), user) for node, user in users.items())
        return {
            rev: user
            for rev, user in links
            if rev != NULL_REV and linkrevs[rev] not in self._common
        }
