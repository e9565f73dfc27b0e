"""What a folder holds."""

from collections.abc import Iterator
from typing import NamedTuple

from aiohg_storage import Node
from aiohg_storage._base import Rev
from aiohg_storage._history import View, manifest

from .versions import Version


class Folder(NamedTuple):
    prefix: bytes  # empty, or with a final slash
    folders: list[tuple[bytes, bytes]]  # a name, and the run of lone folders below it
    files: list[Version]


def read(view: View, rev: Rev, path: bytes) -> Folder | None:
    text = view.manifest_text(rev) if rev >= 0 else b""
    found = Folder(path + b"/" if path else b"", [], [])
    at = manifest.seek(text, found.prefix)
    while at < len(text) and text.startswith(found.prefix, at):
        first, node, flag = next(_lines(text, at))
        name, slash, below = first[len(found.prefix) :].partition(b"/")
        if not slash:
            found.files.append(Version(view, rev, first, Node(node), flag))
            at = text.index(b"\n", at) + 1
            continue
        at = manifest.seek(text, found.prefix + name + b"0")  # which follows "/" in byte order
        last = next(_lines(text, text.rfind(b"\n", 0, at - 1) + 1))[0]
        lone = below.rpartition(b"/")[0]
        while lone and not last.startswith(b"%s%s/%s/" % (found.prefix, name, lone)):
            lone = lone.rpartition(b"/")[0]
        found.folders.append((name, lone))
    found.folders.sort()
    return found if found.files or found.folders or not text else None


def _lines(text: bytes, at: int) -> Iterator[tuple[bytes, bytes, bytes]]:
    return manifest.lines_in(text, at, len(text))
