"""Where copies and renames take uncommitted changes in an update."""

from typing import NamedTuple

from .._base.errors import RefusedError, quoted
from .._history.commit import Manifest
from .._merge import renames
from .workspace import Status, Workspace


class Route(NamedTuple):
    """The names of a three-way merge's versions: in the parent, on disk and in the target."""

    base: bytes
    ours: bytes
    theirs: bytes


def routes(
    workspace: Workspace, status: Status, new: Manifest, leftovers: set[bytes]
) -> dict[bytes, Route]:
    """The files that must be merged with one of another name. `leftovers` hold no work."""
    view, old = workspace.view, workspace.manifest
    if old == new or not (status.modified or status.added):
        return {}
    here = {p: source for p, source in status.copies.items() if p not in old and source in old}
    there = renames.copies_since(view, old, new)
    for path, source in renames.copies_since(view, new, old).items():
        if source not in old:  # going back undoes a rename
            there.setdefault(source, path)
    _refuse_moved_folders(status, old, new, here, there)
    found = {}
    for path, source in here.items():
        changed = source in new and new[source] != old[source]
        alone = path in status.added and path not in new and source not in there.values()
        if changed and alone and renames.related(view, source, new[source].node, old[source].node):
            found[path] = Route(source, path, source)
    for path, source in there.items():
        if source in status.modified and source not in leftovers and source not in here.values():
            found[path] = Route(source, source, path)
    return found


def _refuse_moved_folders(
    status: Status,
    old: Manifest,
    new: Manifest,
    here: dict[bytes, bytes],
    there: dict[bytes, bytes],
) -> None:
    """hg takes a new file along with its folder, if the other side has renamed that."""
    tracked = {*old, *status.added}.difference(status.removed)
    for added, moved in (
        (set(status.added) - new.keys(), renames.moved_folders(new, there)),
        (new.keys() - old.keys() - tracked, renames.moved_folders(tracked, here)),
    ):
        for path in sorted(added) if moved else ():
            if target := renames.moved_path(path, moved):
                raise RefusedError(
                    f"the new file {quoted(path)} would have to follow its renamed directory to "
                    f"{quoted(target)}: commit first, and then merge"
                )
