"""Which copies and renames since the base matter to a merge."""

import posixpath
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from .._history import manifest
from .._history.commit import Manifest
from .._history.file_history import versions
from .._history.view import View


@dataclass
class Side:
    files: Manifest
    copies: dict[bytes, bytes] = field(default_factory=dict)  # all of them: new path to source
    followed: dict[bytes, bytes] = field(default_factory=dict)  # those to merge with their source
    moved_folders: dict[bytes, bytes] = field(default_factory=dict)
    displaced: dict[bytes, bytes] = field(default_factory=dict)  # new here, in a folder moved there


def trace(
    view: View, base: Manifest, ours: Side, theirs: Side, fork: Manifest | None = None
) -> None:
    """Fill in both sides. `fork` is where ours and the base parted, if it is not our ancestor."""
    theirs.copies = copies_since(view, base, theirs.files)
    if fork is None:
        ours.copies = copies_since(view, base, ours.files)
    else:
        ours.copies = _copies_across(view, fork, base, ours.files)
    for side, other in ((ours, theirs), (theirs, ours)):
        copied_there = set(other.copies.values())
        for path, source in side.copies.items():
            if source in copied_there:
                alike = (source in side.files) == (source in other.files)
                follow = alike and other.copies.get(path) == source
            else:
                now, then = other.files.get(source), base[source]
                follow = (
                    now is not None and now != then and related(view, source, now.node, then.node)
                )
            if follow:
                side.followed[path] = source
        side.moved_folders = moved_folders(side.files, side.copies)
    for side, other in ((ours, theirs), (theirs, ours)):
        for path in (
            side.files.keys() - base.keys() - other.files.keys() if other.moved_folders else ()
        ):
            target = moved_path(path, other.moved_folders)
            if target is None or target in other.followed:
                continue
            # If this side has changes of its own at the target, moving there would lose them.
            if target not in side.files or side.files[target] == other.files.get(target):
                side.displaced[path] = target


def moved_path(path: bytes, folders: Mapping[bytes, bytes]) -> bytes | None:
    """Where a path belongs if one of its folders has moved. The deepest one counts."""
    for folder in reversed(list(manifest.folders_of(path))):
        if folder in folders:
            return posixpath.join(folders[folder], path[len(folder) + 1 :])
    return None


def copies_since(view: View, base: Manifest, files: Manifest) -> dict[bytes, bytes]:
    """As in hg, a copy onto a path that the base has counts only as a change to that file."""
    found = {}
    for path in sorted(files.keys() - base.keys()):
        for old, node in versions(view, path, files[path].node):
            if old in base and base[old].node == node:
                found[path] = old
                break
    return found


def _copies_across(
    view: View, fork: Manifest, base: Manifest, files: Manifest
) -> dict[bytes, bytes]:
    """From the base back to the fork, undoing its renames, and then on to `files`."""
    renamed = {old: new for new, old in copies_since(view, fork, base).items() if old not in base}
    origins = {old: old for old in renamed if old in files} | copies_since(view, fork, files)
    sources = {path: renamed.get(old, old) for path, old in origins.items() if path not in base}
    return {path: source for path, source in sources.items() if source in base}


def related(view: View, path: bytes, new: bytes, old: bytes) -> bool:
    """False if the file was removed, and something else was later added under its name."""
    if (path, old) in versions(view, path, new):
        return True
    return not set(versions(view, path, old)).isdisjoint(versions(view, path, new))


def moved_folders(files: Iterable[bytes], copies: Mapping[bytes, bytes]) -> dict[bytes, bytes]:
    """A folder has moved if it is gone, and all that was copied out of it went to one place."""
    targets: dict[bytes, set[bytes]] = {}
    for path, source in copies.items():
        targets.setdefault(posixpath.dirname(source), set()).add(posixpath.dirname(path))
    remaining = manifest.folders(files) if targets else set()
    gone = (
        (folder, found) for folder, found in targets.items() if folder and folder not in remaining
    )
    return {folder: found.pop() for folder, found in gone if len(found) == 1}
