"""`.hg/merge`: an unfinished merge, in the form that lets stock hg carry on with it.

`state2` is records `type, u32 size, fields joined by NUL`. Types other than L, O and F are wrapped
in a `t` record. `state` repeats the local parent and the F records, for old versions.

    L, O  the two parents in hex
    F, C  path, u or r, name of the saved local version, local path, base path, base node,
          other path, other node, flag   (C: one side lacks the file)
    P     path, pu or pr, where the file was moved, l or r
    l     what conflict markers call the two sides and the base
    f     path, then keys and values, which tell a commit which parent a file follows
"""

import shutil
from dataclasses import dataclass, field
from hashlib import sha1
from typing import Self

from .._base.errors import CorruptError, UnsupportedError, quoted
from .._base.node import NULL_NODE
from .._history.commit import Lineage
from .._merge.plan import ConflictKind, Sides
from .._store import disk

_ABSENT = NULL_NODE.hex().encode()
_FILE_RECORDS = (b"F", b"C", b"P")
_EXTRAS = {Lineage.THEIRS: (b"filenode-source", b"other"), Lineage.BOTH: (b"merged", b"yes")}


@dataclass
class MergeState:
    folder: bytes
    records: list[tuple[bytes, list[bytes]]] = field(default_factory=list)

    @classmethod
    def read(cls, hg_dir: bytes) -> Self:
        state = cls(hg_dir + b"/merge")
        content, at = disk.read(state.folder + b"/state2"), 0
        while at < len(content):
            end = at + 5 + int.from_bytes(content[at + 1 : at + 5])
            kind, body, at = content[at : at + 1], content[at + 5 : end], end
            kind, body = (body[:1], body[1:]) if kind == b"t" else (kind, body)
            if end > len(content) or (kind in _FILE_RECORDS and b"\0" not in body):
                raise CorruptError("the merge state is damaged")
            if kind.isupper() and kind not in (b"L", b"O", *_FILE_RECORDS):
                raise UnsupportedError(f"the merge state has unknown record {quoted(kind)}")
            state.records.append((kind, body.split(b"\0")))
        return state

    def files(self) -> dict[bytes, bool]:
        """The files that needed merging, and whether each is resolved."""
        found = (fields for kind, fields in self.records if kind in _FILE_RECORDS)
        return {path: mark.endswith(b"r") for path, mark, *_ in sorted(found)}

    def unresolved(self) -> list[bytes]:
        return [path for path, resolved in self.files().items() if not resolved]

    def mark(self, path: bytes, resolved: bool) -> None:
        for kind, fields in self.records:
            if kind in _FILE_RECORDS and fields[0] == path:
                fields[1] = fields[1][:-1] + (b"r" if resolved else b"u")

    def lineages(self) -> dict[bytes, Lineage]:
        found = {}
        for path, *extras in (fields for kind, fields in self.records if kind == b"f"):
            pairs = set(zip(extras[::2], extras[1::2], strict=False))
            found[path] = next(
                (key for key, pair in _EXTRAS.items() if pair in pairs), Lineage.OURS
            )
        return found

    def start(self, ours: bytes, theirs: bytes) -> None:
        self.clear()
        disk.make_directories(self.folder, None)
        self.records = [(b"L", [ours.hex().encode()]), (b"O", [theirs.hex().encode()])]
        self.records.append((b"l", [b"working copy", b"merge rev", b"common ancestor"]))

    def add_notes(self, path: bytes, lineage: Lineage, ancestor: bytes | None) -> None:
        """A file with a record needs its `ancestor`: hg damages the state if it has no note."""
        notes = [*_EXTRAS.get(lineage, ())]
        if ancestor is not None:
            notes += b"ancestorlinknode", ancestor.hex().encode()
        if notes:
            self.records.append((b"f", [path, *notes]))

    def add_file(
        self, path: bytes, sides: Sides, conflict: ConflictKind | None, local: bytes | None
    ) -> None:
        """`local` is our content, which `hg resolve` starts from again."""
        saved = _ABSENT
        if sides.ours is not None and local is not None:
            saved = sha1(sides.ours.path, usedforsecurity=False).hexdigest().encode()
            disk.create(self.folder + b"/" + saved, [local], None)
        fields = [path, b"u" if conflict else b"r", saved, sides.ours.path if sides.ours else path]
        for version in (sides.base, sides.theirs):
            fields += (
                (version.path, version.entry.node.hex().encode()) if version else (path, _ABSENT)
            )
        fields.append(sides.ours.entry.flag if sides.ours else b"")
        self.records.append((b"F" if sides.ours and sides.theirs else b"C", fields))

    def add_clash(self, path: bytes, moved_to: bytes, is_ours: bool) -> None:
        self.records.append((b"P", [path, b"pu", moved_to, b"l" if is_ours else b"r"]))

    def write(self) -> None:
        new, old = [], []
        for kind, fields in self.records:
            body = b"\0".join(fields)
            outer, inner = (kind, body) if kind in b"LOF" else (b"t", kind + body)
            new.append(outer + len(inner).to_bytes(4) + inner)
            if kind in b"LF":  # the old format has no other node
                old.append(b"\0".join(fields[:7] + fields[8:]) + b"\n")
        disk.replace(self.folder + b"/state", b"".join(old))
        disk.replace(self.folder + b"/state2", b"".join(new))

    def clear(self) -> None:
        self.records = []
        shutil.rmtree(self.folder, ignore_errors=True)
