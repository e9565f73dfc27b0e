"""Carrying out a merge in the working directory."""

import os
from collections.abc import Callable

from .._base.errors import RefusedError, quoted
from .._base.node import NULL_REV, Rev
from .._history import graph
from .._history.commit import Lineage
from .._merge.plan import ConflictKind, Step, plan_merge
from .._merge.tools import apply_tools
from .._policy.preferences import Preferences
from .._store import disk
from . import dirstate
from .workspace import INTERRUPTED_UPDATE, Workspace


def default_other(workspace: Workspace) -> Rev:
    """The one other head: with the active bookmark's divergent copy, or else of this branch."""
    view, parent = workspace.view.state.visible, workspace.parents[0]
    marks = {name: view.rev(node) for name, node in view.bookmarks.items()}
    if (active := workspace.active_bookmark) is not None:
        stem = active.partition("@")[0]
        others = {rev for name, rev in marks.items() if name.partition("@")[0] == stem} - {parent}
    else:
        known = view.branch_heads
        heads = known.by_branch.get(workspace.branch, frozenset()) - known.closed
        if len(heads) == 1:
            return min(heads)  # for which the merge will say that there is nothing to do
        if parent not in heads:
            raise RefusedError("the working directory is not at a head: update, or name a revision")
        others = set(heads) - {parent, *marks.values()}
    if len(others) != 1:
        raise RefusedError(f"there are {len(others)} heads to choose from: name one to merge with")
    return others.pop()


def merge(
    workspace: Workspace,
    other: Rev,
    preferences: Preferences,
    approve: Callable[[Rev, Rev], None],
    originals: bool,
) -> dict[bytes, Step]:
    workspace.refuse_unfinished()
    if len(workspace.parents) > 1 or workspace.merge_state.unresolved():
        raise RefusedError("a merge is not yet committed: commit it, or abort it")
    if changed := workspace.status(untracked=False).changed:
        raise RefusedError(f"{quoted(changed[0])} has uncommitted changes: commit them first")
    view, tree, state = workspace.view, workspace.tree, workspace.dirstate
    steps = plan_merge(view, workspace.parents[0], other, preferences.follows_copies)
    apply_tools(view, preferences.hgrc, steps, in_memory=False)
    parents = view.node(workspace.parents[0]), view.node(other)
    aside = _set_aside(workspace, steps, other)
    changes = {aside.get(path, path): step.change for path, step in steps.items() if step.change}
    removals = workspace.manifest.keys() & {*aside, *(p for p in steps if not steps[p].change)}
    workspace.refuse_obstacles(changes, removals)
    for path, change in changes.items():
        if path not in state.items and tree.stat(path) and tree.read(path) != change.read():
            raise preferences.untracked_in_the_way(path)
    approve(workspace.parents[0], other)

    workspace.write(INTERRUPTED_UPDATE, parents[1].hex().encode())
    record, theirs = workspace.merge_state, view.manifest(other)
    record.start(*parents)
    bases = graph.common_ancestor_heads(view.index, workspace.parents[0], other)
    ancestor = view.node(max(bases, default=NULL_REV))
    for path, step in sorted(steps.items()):
        if path in aside:
            record.add_clash(path, aside[path], path in workspace.manifest)
        elif step.sides is not None:
            ours = step.sides.ours
            local = view.file_content(ours.path, ours.entry.node) if ours else None
            record.add_file(path, step.sides, step.conflict, local)
            marked = originals and step.conflict and step.change and step.change.read() != local
            if marked and ours and local is not None and step.sides.theirs:
                _keep_original(workspace, preferences, path, local, ours.entry.flag)
        if step.change is not None:
            record.add_notes(path, step.change.lineage, ancestor if step.sides else None)
    for path in removals:
        tree.remove(path)
        state.items[path] = dirstate.REMOVED
    for path, change in changes.items():
        tree.write(path, change.read(), change.flag)
        if path in workspace.manifest:
            kept = change.lineage is Lineage.OURS
            state.items[path] = dirstate.UNSURE if kept else dirstate.MERGED
        else:
            state.items[path] = dirstate.TAKEN if path in theirs else dirstate.ADDED
        if change.copied_from is not None:
            state.copies[path] = change.copied_from
    state.copies |= {moved: path for path, moved in aside.items()}
    state.parents = parents
    if record.files() or record.lineages():
        record.write()  # first, so that no crash leaves a merge that could be committed unresolved
    else:
        record.clear()
    workspace.save()
    workspace.write(INTERRUPTED_UPDATE, None)
    return steps


def _keep_original(
    workspace: Workspace, preferences: Preferences, path: bytes, content: bytes, flag: bytes
) -> None:
    """Our side of a conflict stays beside it as `PATH.orig`, unless that name is tracked."""
    if folder := preferences.hgrc.get("ui", "origbackuppath"):
        backup = os.path.join(workspace.view.state.store.root, os.fsencode(folder), path)
        disk.make_directories(os.path.dirname(backup), None)
        disk.create(backup, [content], None)
    elif (backup := path + b".orig") not in workspace.dirstate.items:
        workspace.tree.write(backup, content, flag)


def _set_aside(workspace: Workspace, steps: dict[bytes, Step], other: Rev) -> dict[bytes, bytes]:
    """A file that stands where the other side has a directory is moved to `PATH~NODE`."""
    return {
        path: b"%s~%s" % (path, workspace.view.node(owner).short.encode())
        for path, step in steps.items()
        if step.conflict is ConflictKind.FILE_DIRECTORY
        for owner in [workspace.parents[0] if path in workspace.manifest else other]
    }
