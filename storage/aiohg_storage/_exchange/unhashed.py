"""Incoming file revisions that stand for other content: tombstones, pointers and standins."""

from typing import NamedTuple

from .._base.errors import IntegrityError, RefusedError, quoted
from .._base.node import short
from .._history import filetext
from .._history.transaction import Transaction
from .._lfs import blobs, standins
from .._lfs.blobs import Blobs, Pointer
from .._lfs.standins import Standins
from .._revlog.index import FLAG_CENSORED, FLAG_EXTERNAL
from .._store import disk
from .acceptance import Acceptance
from .changegroup import Revision


class _Large(NamedTuple):
    pointer: Pointer
    name: str
    nodes: tuple[bytes, bytes, bytes]


class Unhashed:
    def __init__(self, transaction: Transaction, acceptance: Acceptance) -> None:
        self._transaction = transaction
        self._acceptance = acceptance
        self._large: list[_Large] = []
        self._standins: dict[str, str] = {}  # a revision that names each hash

    def admit(self, path: bytes, revision: Revision, flags: int, text: bytes) -> bytes:
        """Check one, as far as can be done now. Returns the header of its real text."""
        name = f"revision {short(revision.node)} of {quoted(path)}"
        if flags == FLAG_CENSORED:
            if not filetext.is_bare_tombstone(text):
                raise IntegrityError(
                    f"{name} is marked as censored, but holds more than a tombstone"
                )
            if not self._acceptance.censored:
                raise RefusedError(
                    f"{name} is censored, so its hash cannot be checked; the server takes such "
                    "revisions only from the users in --allow-censored"
                )
            return b""
        if flags != FLAG_EXTERNAL:
            raise IntegrityError(f"{name} has flags {flags:#x}, which do not go together")
        if not self._acceptance.large_files:
            raise RefusedError(f"{name} is a large file, and lfs is turned off in this repository")
        pointer = blobs.parse_pointer(text)
        self._large.append(_Large(pointer, name, (revision.node, revision.p1, revision.p2)))
        return pointer.header

    def admit_standin(self, path: bytes, revision: Revision, text: bytes) -> None:
        if oid := standins.parse(text[filetext.content_start(text) :]):
            self._standins[oid] = f"revision {short(revision.node)} of {quoted(path)}"

    def finish(self) -> None:
        self._finish_standins()
        self._finish_pointers()

    def _finish_standins(self) -> None:
        """Only the store's own blobs count: a hash alone takes nothing from the shared cache."""
        way, store = self._acceptance.standins, self._transaction.store
        in_use = standins.REQUIREMENT in store.requirements
        if not self._standins or (way is Standins.PLAIN and not in_use):
            return
        held = Blobs(store)
        lacking = (oid for oid in self._standins if not blobs.is_sound(held.own_path(oid), oid))
        if way is Standins.WANTED:
            self._acceptance.fetch_blobs([Pointer(oid, 0, b"") for oid in lacking])
        elif way is not Standins.BARE and (oid := next(lacking, None)):
            raise IntegrityError(
                f"{self._standins[oid]} needs missing largefile {oid}; the largefiles extension "
                "must be enabled on both sides"
            )
        self._transaction.add_requirement(standins.REQUIREMENT)

    def _finish_pointers(self) -> None:
        """Check each large file's content against its node."""
        if not self._large:
            return
        store = Blobs(self._transaction.store, self._acceptance.hgrc)

        def is_held(pointer: Pointer) -> bool:
            return disk.exists(store.own_path(pointer.oid))

        doubtful = [
            item
            for item in self._large
            if not (is_held(item.pointer) and store.matches(item.pointer, *item.nodes))
        ]
        lacking = {}
        for pointer, _, nodes in doubtful:
            # The cache is other repositories' too, so a hash alone takes nothing from it.
            earned = is_held(pointer) or (
                store.cached_path(pointer.oid) and store.matches(pointer, *nodes)
            )
            if not (earned and store.secure(pointer.oid)):
                lacking[pointer.oid] = pointer
        if lacking:
            self._acceptance.fetch_blobs(list(lacking.values()))
        for pointer, name, nodes in doubtful:
            if is_held(pointer):
                if not store.matches(pointer, *nodes):
                    raise IntegrityError(f"{name} does not match its large file {pointer.oid}")
            elif not self._acceptance.blobs_elsewhere:
                raise IntegrityError(
                    f"{name} needs missing large file {pointer.oid}; if large files are kept on "
                    "another server, set lfs.url in the receiving repository's hgrc"
                )
        self._transaction.add_requirement(blobs.REQUIREMENT)
