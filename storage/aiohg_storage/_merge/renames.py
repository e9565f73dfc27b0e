"""Which copies and renames since the base matter to a merge."""

import posixpath
from collections.abc import Mapping
from dataclasses import dataclass, field

from .._history import manifest
from .._history.commit import Manifest
from .._history.file_history import versions
from .._history.view import View
from .._node import Rev


@dataclass
class Side:
    rev: Rev
    files: Manifest
    copies: dict[bytes, bytes] = field(default_factory=dict)  # all of them: new path to source
    followed: dict[bytes, bytes] = field(default_factory=dict)  # those to merge with their source
    moved_folders: dict[bytes, bytes] = field(default_factory=dict)
    displaced: dict[bytes, bytes] = field(default_factory=dict)  # new here, in a folder moved there


def trace(view: View, base: Manifest, base_rev: Rev | None, ours: Side, theirs: Side) -> None:
    """Fill in both sides. `base_rev` is None if the base is not one changeset."""
    for side in (ours, theirs):
        side.copies = _copies(view, base, side, view.index.parents(side.rev) == [base_rev])
    for side, other in ((ours, theirs), (theirs, ours)):
        copied_there = set(other.copies.values())
        for path, source in side.copies.items():
            if source in copied_there:
                alike = (source in side.files) == (source in other.files)
                follow = alike and other.copies.get(path) == source
            else:
                now, then = other.files.get(source), base[source]
                follow = (
                    now is not None and now != then and _related(view, source, now.node, then.node)
                )
            if follow:
                side.followed[path] = source
        side.moved_folders = _moved_folders(side)
    for side, other in ((ours, theirs), (theirs, ours)):
        for path in (
            side.files.keys() - base.keys() - other.files.keys() if other.moved_folders else ()
        ):
            if (target := moved_path(path, other.moved_folders)) and target not in other.followed:
                side.displaced[path] = target


def moved_path(path: bytes, folders: Mapping[bytes, bytes]) -> bytes | None:
    """Where a path belongs if one of its folders has moved. The deepest one counts."""
    for folder in reversed(list(manifest.folders_of(path))):
        if folder in folders:
            return posixpath.join(folders[folder], path[len(folder) + 1 :])
    return None


def _copies(view: View, base: Manifest, side: Side, is_child: bool) -> dict[bytes, bytes]:
    found = {}
    for path, entry in sorted(side.files.items() - base.items()):
        source = None
        if is_child:  # hg then also sees a copy that overwrites a file
            if path not in base or base[path].node != entry.node:
                source = (view.copy_source(path, entry.node) or (None,))[0]
        elif path not in base:
            past = versions(view, path, entry.node)
            source = next(
                (old for old, node in past if old in base and base[old].node == node), None
            )
        if source is not None and source != path and source in base:
            found[path] = source
    return found


def _related(view: View, path: bytes, new: bytes, old: bytes) -> bool:
    """False if the file was removed, and something else was later added under its name."""
    if (path, old) in versions(view, path, new):
        return True
    return not set(versions(view, path, old)).isdisjoint(versions(view, path, new))


def _moved_folders(side: Side) -> dict[bytes, bytes]:
    """A folder has moved if it is gone, and all that was copied out of it went to one place."""
    targets: dict[bytes, set[bytes]] = {}
    for path, source in side.copies.items():
        targets.setdefault(posixpath.dirname(source), set()).add(posixpath.dirname(path))
    remaining = manifest.folders(side.files) if targets else set()
    gone = (
        (folder, found) for folder, found in targets.items() if folder and folder not in remaining
    )
    return {folder: found.pop() for folder, found in gone if len(found) == 1}
