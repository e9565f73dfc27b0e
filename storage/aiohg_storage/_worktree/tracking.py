"""Choosing what the next commit holds: which files, and on which branch."""

from collections.abc import Collection

from .._base.errors import RefusedError, UnknownRevisionError, quoted
from .._base.node import decode_name, encode_name
from .._history import manifest
from .._policy.preferences import Preferences
from .._policy.tagging import check_label
from . import dirstate
from .workspace import Workspace

# A removed file's size tells what a merge had made of it.
_RESTORED = {dirstate.UNKNOWN: dirstate.MERGED, dirstate.FROM_P2: dirstate.TAKEN}


def add(workspace: Workspace, preferences: Preferences, paths: Collection[bytes]) -> None:
    items = workspace.dirstate.items
    tracked = {path for path, item in items.items() if item.state != b"r"}
    folded = {decode_name(path).lower() for path in items}
    folders = {folder for path in tracked for folder in manifest.folders_of(path)}
    for path in sorted(set(paths) - tracked):
        if b"\n" in path or b"\r" in path:
            raise RefusedError(f"{quoted(path)} cannot be tracked: its name has a line break")
        if workspace.tree.stat(path) is None:
            raise UnknownRevisionError(f"{quoted(path)} is not a file in the working directory")
        if path in folders or tracked.intersection(manifest.folders_of(path)):
            raise RefusedError(f"{quoted(path)} clashes with a tracked file: remove that first")
        preferences.check_new_path(path)
        if path in items:
            items[path] = _RESTORED.get(items[path].size, dirstate.UNSURE)
            continue
        if decode_name(path).lower() in folded:
            preferences.unportable(f"{quoted(path)} differs only in case from a tracked file")
        folded.add(decode_name(path).lower())
        items[path] = dirstate.ADDED
    workspace.save()


def remove(workspace: Workspace, paths: Collection[bytes], force: bool, keep: bool) -> None:
    status, state = workspace.status(untracked=False), workspace.dirstate
    changed, doomed = {*status.modified, *status.added}, []
    for path in sorted(set(paths)):
        if (item := state.items.get(path)) is None:
            raise UnknownRevisionError(f"{quoted(path)} is not tracked")
        if path in changed and not (force or keep):
            raise RefusedError(f"{quoted(path)} has uncommitted changes: force it to go on")
        if item.state == b"r":
            continue
        state.forget(path)
        if item.state != b"a":  # history has no copy of an added file, so it stays on disk
            size = dirstate.FROM_P2 if item.size == dirstate.FROM_P2 else 0
            size = dirstate.UNKNOWN if item.state == b"m" else size
            state.items[path] = dirstate.REMOVED._replace(size=size)
            doomed.append(path)
    for path in () if keep else doomed:
        workspace.tree.remove(path)
    workspace.save()


def set_branch(workspace: Workspace, name: str | None, force: bool) -> None:
    view = workspace.view.state.visible
    inherited = [workspace.view.changeset(rev).branch for rev in workspace.parents]
    if name is None:
        name = inherited[0]
    else:
        check_label(name, "branch")
        if name in view.branch_heads.by_branch and name not in inherited and not force:
            raise RefusedError(f"the branch {quoted(name)} exists: update to it, or force it")
    workspace.write(b"branch", encode_name(name) + b"\n")
