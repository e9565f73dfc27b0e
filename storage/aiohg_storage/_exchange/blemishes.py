"""Flaws that old histories have, and that stock hg carries along. None is damage.

What no hash covers is mended: a wrong link, or a revision that nothing uses. What a hash covers
can never be mended, and is let in with a warning.
"""

import os
from contextlib import ExitStack
from typing import IO, NamedTuple

from .._base.errors import IntegrityError, LimitError
from .._revlog.delta import replacement_header
from .._store.store import Store
from .acceptance import Acceptance
from .changegroup import Revision

_MAX_WARNINGS = 20
_IN_MEMORY = 1 << 20


class Blemishes:
    def __init__(self, acceptance: Acceptance) -> None:
        self._strict = acceptance.strict
        self._found: dict[str, None] = {}

    def mend(self, flaw: str) -> None:
        if self._strict:
            raise IntegrityError(f"{flaw} (refused by strict-history)")

    def accept(self, flaw: str) -> None:
        self.mend(flaw)
        self._found[flaw] = None

    @property
    def warnings(self) -> list[str]:
        found, more = list(self._found), len(self._found) - _MAX_WARNINGS
        return [*found[:_MAX_WARNINGS], f"and {more} more blemishes"] if more > 0 else found


class _Kept(NamedTuple):
    header: Revision
    offset: int
    size: int


class Unused:
    """Revisions that nothing has used so far. A later one may build on them, or copy from them.

    They are keyed by path, which is empty for manifests, and node.
    """

    def __init__(self, store: Store, max_size: int, closing: ExitStack) -> None:
        self.kept: dict[tuple[bytes, bytes], _Kept] = {}
        self._folder = os.fsdecode(store.directory)
        self._max_size = max_size
        self._closing = closing
        self._file: IO[bytes] | None = None

    def keep(self, path: bytes, revision: Revision, text: bytes) -> None:
        if self._file is None:
            from tempfile import SpooledTemporaryFile

            spool = SpooledTemporaryFile(_IN_MEMORY, dir=self._folder)  # noqa: SIM115
            self._file = self._closing.enter_context(spool)
        offset = self._file.seek(0, os.SEEK_END)
        if offset + len(text) > self._max_size:
            raise LimitError("the bundle's unused revisions exceed the limit (max_unpacked_size)")
        self._file.write(text + b"\0")  # so that offsets give the order of arrival
        self.kept[path, revision.node] = _Kept(revision._replace(delta=b""), offset, len(text))

    def text(self, path: bytes, node: bytes) -> bytes | None:
        if self._file is None or (kept := self.kept.get((path, node))) is None:
            return None
        self._file.seek(kept.offset)
        return self._file.read(kept.size)

    def ancestry(self, path: bytes, nodes: tuple[bytes, ...]) -> list[bytes]:
        """Those of these revisions and their ancestors that are kept here, parents first."""
        found: dict[bytes, int] = {}
        waiting = list(nodes)
        while waiting:
            node = waiting.pop()
            if node not in found and (kept := self.kept.get((path, node))):
                found[node] = kept.offset
                waiting += (kept.header.p1, kept.header.p2)
        return sorted(found, key=found.__getitem__)

    def take(self, path: bytes, node: bytes) -> Revision:
        text = self.text(path, node) or b""
        header = self.kept.pop((path, node)).header
        return header._replace(base=bytes(20), delta=replacement_header(0, len(text)) + text)
