"""What the new changesets call for: their manifests, file revisions and copy sources.

A changegroup brings these in that order, so each is known to be needed before it arrives.
"""

from collections import defaultdict
from struct import Struct

from .._base.errors import IntegrityError, quoted
from .._base.node import NULL_NODE, Rev, short
from .._history import manifest
from .._history.transaction import Transaction
from .._revlog import layout
from .blemishes import Blemishes
from .changegroup import Revision

_WANT = Struct("20si")  # a file's node, and a changeset that uses it
_MIN_WANTS_TO_TIDY = 1 << 18


class Fault(ValueError):
    """Something wrong with the revision in hand, which the message will name."""


class Needs:
    def __init__(self, transaction: Transaction, blemishes: Blemishes, unsafe_paths: bool) -> None:
        self._transaction = transaction
        self._blemishes = blemishes
        self._takes_unsafe_paths = unsafe_paths
        self._changelog = transaction.changelog
        self._first_new = len(transaction.changelog)
        self._manifest_of: list[bytes] = []  # of each new changeset
        self._listed: dict[bytes, list[Rev]] = {}  # new changesets naming a path
        self._wanted: dict[bytes, bytearray] = {}  # packed, since there is one for each revision
        self._wants, self._tidy_at = 0, _MIN_WANTS_TO_TIDY
        self._unsafe: set[bytes] = set()
        self.manifest_users: dict[bytes, Rev] = {}  # the first new changeset with each
        self.copies: dict[bytes, list[tuple[bytes, str, Rev]]] = defaultdict(list)

    def name(self, rev: Rev) -> str:
        return f"changeset {short(self._changelog.index.node(rev))}"

    def new_changeset(self, node: bytes) -> Rev | None:
        rev = self._changelog.index.find(node)
        return None if rev is None or rev < self._first_new else rev

    def manifest_of(self, rev: Rev) -> bytes:
        return self._manifest_of[rev - self._first_new]

    def uses(self, rev: Rev, path: bytes, node: bytes) -> bool:
        manifests = self._transaction.manifests
        return _has_file(manifests.text(manifests.rev(self.manifest_of(rev))), path, node)

    def check_path(self, path: bytes, inherited: bool | None = None) -> None:
        """An unsafe path that history holds already may go on standing, or be removed."""
        if manifest.is_safe_path(path):
            return
        self._unsafe.add(path)
        try:
            name = self._transaction.store.filelog_name(path)
        except IntegrityError:
            raise Fault(f"names the unsafe path {quoted(path)}, which cannot be stored") from None
        if self._takes_unsafe_paths:
            self._blemishes.accept(f"the unsafe path {quoted(path)} can never be checked out")
        elif not (self._transaction.files.size(name) if inherited is None else inherited):
            raise Fault(f"names the unsafe path {quoted(path)} (see allow-unsafe-paths)")

    def note_changeset(self, rev: Rev, manifest_node: bytes, paths: list[bytes]) -> None:
        self._manifest_of.append(manifest_node)
        self.manifest_users.setdefault(manifest_node, rev)
        for path in paths:
            if (users := self._listed.get(path)) is None:
                self.check_path(path)
                self._listed[path] = [rev]
            else:
                users.append(rev)

    def note_manifest(self, revision: Revision, change: bytes, linkrev: Rev) -> None:
        """The files that its delta writes are needed."""
        wanted, lines = self._wanted, manifest.lines_written(change)
        for path, node in lines:
            packed = wanted.get(path)
            if path in self._unsafe or (packed is None and path not in self._listed):
                inherited = not manifest.is_safe_path(path) and self._inherits(revision, path, node)
                self.check_path(path, inherited)
            if packed is None:
                wanted[path] = bytearray(_WANT.pack(node, linkrev))
            else:
                packed += _WANT.pack(node, linkrev)
        self._wants += len(lines)
        if self._wants > self._tidy_at:
            self._drop_repeats()

    def _inherits(self, revision: Revision, path: bytes, node: bytes) -> bool:
        manifests = self._transaction.manifests
        parents = map(manifests.rev, (revision.p1, revision.p2))
        return any(_has_file(manifests.text(parent), path, node) for parent in parents)

    def _drop_repeats(self) -> None:
        """Deltas that go to and fro between branches write the same lines again and again."""
        self._wants = 0
        for path, packed in self._wanted.items():
            nodes = self.wanted(path)
            self._wants += len(nodes)
            if len(nodes) * _WANT.size < len(packed):
                packed[:] = b"".join(_WANT.pack(*want) for want in nodes.items())
        self._tidy_at = max(2 * self._wants, _MIN_WANTS_TO_TIDY)

    def wanted(self, path: bytes) -> dict[bytes, Rev]:
        """Each node that a file must have, with the first changeset to use it."""
        packed = self._wanted.get(path, b"")
        nodes = dict(_WANT.iter_unpack(packed))
        if len(nodes) * _WANT.size < len(packed):
            for node, rev in _WANT.iter_unpack(packed):
                nodes[node] = min(nodes[node], rev)
        return nodes

    def listed(self, path: bytes) -> set[Rev]:
        return set(self._listed.get(path, ()))

    def satisfy(self, path: bytes) -> None:
        self._wanted.pop(path, None)
        self._listed.pop(path, None)

    def finish_manifests(self) -> None:
        find = self._transaction.manifests.index.find
        for node, rev in self.manifest_users.items():
            if find(node) is None:
                raise IntegrityError(f"{self.name(rev)} needs missing manifest {short(node)}")
        self.manifest_users.clear()

    def finish_files(self) -> None:
        for path in self._wanted.keys() | self._listed.keys() | self.copies.keys():
            self._check_file_complete(path)

    def _check_file_complete(self, path: bytes) -> None:
        name = self._transaction.store.filelog_name(path)
        index = layout.load(self._transaction.files, name).index
        for node, rev in self.wanted(path).items():
            if node == NULL_NODE or index.find(node) is None:
                used = short(self.manifest_of(rev))
                raise IntegrityError(
                    f"manifest {used} of {self.name(rev)} needs missing revision "
                    f"{short(node)} of {quoted(path)}"
                )
        if path in self._listed and not len(index):
            user = self.name(self._listed[path][0])
            self._blemishes.accept(f"{user} lists {quoted(path)}, which is missing from history")
        for node, copy, _ in self.copies.get(path, ()):
            if index.find(node) is None or not len(index):
                self._blemishes.accept(
                    f"revision {copy} is a copy of missing revision {short(node)} of {quoted(path)}"
                )


def _has_file(text: bytes, path: bytes, node: bytes) -> bool:
    entry = manifest.find(text, path)
    return entry is not None and entry.node == node
