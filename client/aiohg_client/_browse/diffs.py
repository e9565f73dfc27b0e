"""Diffs, made here from both sides of each file, whatever the site's `[diff]` settings."""

import asyncio
from collections.abc import AsyncGenerator, Sequence

from aiohg_storage import (
    NULL_NODE,
    FileDiff,
    ManifestEntry,
    Node,
    RefusedError,
    UnknownRevisionError,
)
from aiohg_storage._query import FileChange, file_diff, path_test

from .._base.threads import paced
from . import copies, files, history
from .site import Site

_FLAGS = {"file": b"", "executable": b"x", "symlink": b"l"}


class _Tree:
    """A changeset's files, listed a folder at a time. Their own nodes are not known."""

    def __init__(self, site: Site, node: Node) -> None:
        self._site = site
        self._node = node
        self._folders: dict[bytes, dict[bytes, str]] = {}

    async def entry(self, path: bytes) -> ManifestEntry | None:
        if (name := path.rpartition(b"/")[0]) not in self._folders:
            try:
                listed = await files.folder(self._site, self._node, name)
            except UnknownRevisionError:
                listed = []
            self._folders[name] = {one.path: one.kind for one in listed if one.kind != "folder"}
        kind = self._folders[name].get(path)
        return None if kind is None else ManifestEntry(NULL_NODE, _FLAGS[kind])


async def diff(
    site: Site, base: Node | None, node: Node, paths: Sequence[bytes] | None, context: int
) -> AsyncGenerator[FileDiff, None]:
    if context < 0:
        raise RefusedError("a diff's context cannot be negative")
    changeset = await history.changeset(site, node)
    parents = changeset.parents or (NULL_NODE,)
    base = parents[0] if base is None else base
    touched, undone = set(changeset.files), set[bytes]()
    if parents != (base,):
        touched, undone = await _touched(site, node, base), await _touched(site, base, node)
    names = await asyncio.to_thread(sorted, touched | undone)
    wanted = None if paths is None else path_test(paths)
    old, new, changes = _Tree(site, base), _Tree(site, node), []
    async for path in paced(names):
        if wanted is None or wanted(path):
            changes.append(FileChange(path, path, await old.entry(path), await new.entry(path)))
    if base != NULL_NODE and any(change.new and not change.old for change in changes):
        forward = await copies.lineage(site, node, [base]) if touched else {}
        backward = await copies.lineage(site, base, [node]) if undone else {}
        changes = await _with_copies(changes, old, forward, backward)
    async for change in paced(changes):
        before = await files.read(site, base, change.old_path) if change.old else b""
        after = await files.read(site, node, change.path) if change.new else b""
        if found := await asyncio.to_thread(file_diff, change, before, after, context):
            yield found


async def _touched(site: Site, head: Node, common: Node) -> set[bytes]:
    found: set[bytes] = set()
    async for changeset in history.log(site, [head], [common]):
        found.update(changeset.files)
    return found


async def _with_copies(
    changes: list[FileChange], old: _Tree, forward: copies.Lineage, backward: copies.Lineage
) -> list[FileChange]:
    """Undo the renames from the base down to the common ancestor, then follow copies up."""
    renamed = {}
    async for path in paced(backward):
        source = copies.earlier_name(backward, path)
        if source != path and await old.entry(path) and not await old.entry(source):
            renamed[source] = path
    removed = {change.path for change in changes if change.old and not change.new}
    found, moved = [], set()
    async for change in paced(changes):
        if change.new and not change.old:
            source = copies.earlier_name(forward, change.path)
            source = renamed.get(source, source)
            if entry := await old.entry(source):
                is_rename = source in removed and source not in moved
                found.append(FileChange(change.path, source, entry, change.new, is_rename))
                if is_rename:
                    moved.add(source)
                continue
        found.append(change)
    return [change for change in found if change.path not in moved]
