"""Moving the working directory to another changeset, without losing a change.

Everything is decided first, and refused then if need be. Only after that is any file touched.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

from .._base.errors import ConflictError, RefusedError, quoted
from .._base.node import NULL_NODE, NULL_REV, Node, Rev, encode_name
from .._history import graph, manifest
from .._history.changeset import DEFAULT_BRANCH
from .._history.commit import Lineage
from .._history.manifest import SYMLINK, ManifestEntry
from .._merge.plan import Sides, Version, refuse_subrepositories
from .._merge.text import is_binary, merge_text
from .._merge.tools import tool_for
from .._policy.preferences import Preferences
from . import copies, dirstate
from .copies import Route
from .dirstate import Item
from .mergestate import MergeState
from .workspace import INTERRUPTED_UPDATE, Workspace


@dataclass(frozen=True, kw_only=True)
class UpdateResult:
    """The new parent, and the paths that were written, merged with local changes, and removed."""

    node: Node
    updated: list[bytes]
    merged: list[bytes]
    removed: list[bytes]


def default_target(workspace: Workspace, clean: bool) -> tuple[Rev, str | None]:
    """Where hg would go, and the bookmark to have active there."""
    view, parent = workspace.view.state.visible, workspace.parents[0]
    active = workspace.active_bookmark
    if active is not None and (marked := view.rev(view.bookmarks[active])) != parent:
        return marked, active
    branch = workspace.view.changeset(parent).branch if clean else workspace.branch
    if parent == NULL_REV and (tip := view.tip) != NULL_REV:
        newest = view.changeset(tip)  # usually the answer, without reading every changeset
        if newest.branch == branch and not newest.closes_branch:
            return tip, active
    known = view.branch_heads
    heads = known.by_branch.get(branch, frozenset())
    if parent != NULL_REV:
        heads &= graph.descendants(view.index, [parent], view.count)
    elif not heads and branch == DEFAULT_BRANCH:
        heads = frozenset[Rev]().union(*known.by_branch.values())
    return max(heads - known.closed or heads, default=parent), active


def update(
    workspace: Workspace,
    target: Rev,
    preferences: Preferences,
    approve: Callable[[Rev], None],
    clean: bool,
    merge: bool = False,
) -> UpdateResult:
    """`approve` has the last word, once we know of no reason to refuse."""
    workspace.refuse_unfinished(updating=True)
    if not clean and len(workspace.parents) > 1:
        raise RefusedError("a merge is not yet committed: commit it, or discard it with --clean")
    if not clean and (unresolved := workspace.merge_state.unresolved()):
        raise ConflictError.unresolved(unresolved)
    plan = _Plan(workspace, target, preferences, clean, merge)
    approve(target)
    plan.carry_out()
    return UpdateResult(
        node=workspace.view.node(target),
        updated=sorted(plan.writes),
        merged=sorted(plan.merges),
        removed=sorted(plan.removals),
    )


class _Plan:
    def __init__(
        self, workspace: Workspace, target: Rev, preferences: Preferences, clean: bool, merge: bool
    ) -> None:
        self._preferences = preferences
        self._check, self._setting = ("none", "") if clean or merge else preferences.update_check
        self._workspace = workspace
        self._target = target
        self._clean = clean
        self._old, self._new = workspace.manifest, workspace.view.manifest(target)
        refuse_subrepositories(self._old, self._new)
        self.writes: set[bytes] = set()
        self.removals: set[bytes] = set()
        self._sides: dict[bytes, tuple[Sides, bytes]] = {}  # with the content before the merge
        self.merges: dict[bytes, tuple[bytes, bytes]] = {}
        self._settled: set[bytes] = set()  # already on disk as they are to be
        self._dropped: set[bytes] = set()  # no longer tracked, and left alone
        status = workspace.status(untracked=False)
        dirty = set(status.changed)
        differing = {path for path, _ in self._old.items() ^ self._new.items()}
        if clean:
            differing |= dirty | (workspace.dirstate.items.keys() - self._new.keys())
        leftovers = self._leftovers()
        self._check_changes(bool(dirty - leftovers))
        routes = {}
        if preferences.follows_copies and not clean:
            routes = copies.routes(workspace, status, self._new, leftovers)
        renamed = {route.base for route in routes.values()}.intersection(status.removed)
        self.writes |= leftovers & self._new.keys()
        self.removals |= leftovers - self._new.keys()
        for path in sorted(differing - leftovers - renamed):
            self._decide(path, path in dirty)
        for path, route in sorted(routes.items()):
            if path in self._new and path not in self.writes:
                raise self._refusal(route.ours, f"is copied there onto {quoted(path)}")
            self.merges[path] = self._carried_over(route)
        tracked = {path for path, item in workspace.dirstate.items.items() if item.state != b"r"}
        for path in manifest.clashes({*self._new, *(tracked - self.removals - self._dropped)}):
            raise RefusedError(f"{quoted(path)} would be both a file and a directory")
        workspace.refuse_obstacles(sorted(self.writes), self.removals)
        self.writes -= self.merges.keys()

    def _check_changes(self, dirty: bool) -> None:
        workspace, view = self._workspace, self._workspace.view
        if dirty and self._check == "abort":
            raise RefusedError(f"there are uncommitted changes, and {self._setting} is abort")
        ends = workspace.parents[0], self._target
        if self._check != "linear" or NULL_REV in ends:
            return
        pending = dirty or workspace.branch != view.changeset(ends[0]).branch
        if pending and min(ends) not in graph.Ancestors(view.index, [max(ends)]):
            raise RefusedError(
                f"there are uncommitted changes, and {view.node(self._target).short} is on another "
                "line of history: commit them, take them along with --merge, or discard them with "
                "--clean"
            )

    def _leftovers(self) -> set[bytes]:
        """Paths that are as an interrupted update left them, and so hold no work of the user's."""
        workspace, items = self._workspace, self._workspace.dirstate.items
        recorded = workspace.read(INTERRUPTED_UPDATE).strip()
        if not re.fullmatch(rb"[0-9a-f]{40}", recorded):
            return set()
        if (rev := workspace.view.find(bytes.fromhex(recorded.decode()))) is None:
            return set()
        aim = workspace.view.manifest(rev)
        return {
            path
            for path, _ in self._old.items() ^ aim.items()
            if path not in items or items[path].state == b"n"
            if (
                workspace.matches(path, aim[path]) if path in aim else not workspace.tree.stat(path)
            )
        }

    def _decide(self, path: bytes, dirty: bool) -> None:
        workspace, new = self._workspace, self._new.get(path)
        item = workspace.dirstate.items.get(path)
        on_disk = workspace.tree.stat(path) is not None
        untracked = item is None or item.state == b"r"
        if new is None:
            if untracked or not on_disk or (item and item.state == b"a"):
                self._dropped.add(path)
            elif dirty and not self._clean:
                raise self._refusal(path, "is removed there")
            else:
                self.removals.add(path)
        elif item is not None and item.state == b"r" and not self._clean:
            raise self._refusal(path, "is changed there")
        elif not on_disk or not (dirty or untracked):
            self.writes.add(path)
        elif workspace.matches(path, new) and not (dirty and self._check == "noconflict"):
            self._settled.add(path)
        elif item is None and not self._clean:
            raise self._preferences.untracked_in_the_way(path)
        elif self._clean:
            self.writes.add(path)
        else:
            self.merges[path] = self._carried_over(Route(path, path, path))

    def _carried_over(self, route: Route) -> tuple[bytes, bytes]:
        workspace, path = self._workspace, route.ours
        old, new = self._old.get(route.base), self._new[route.theirs]
        if self._check == "noconflict":
            raise self._refusal(path, f"would need a merge, which {self._setting} forbids")
        if not (tool := tool_for(self._preferences.hgrc, path)).merges_text:
            raise tool.refusal(path)
        info = workspace.tree.stat(path)
        if old is not None and info is not None:
            flag, read = workspace.flag(path, info), workspace.view.file_content
            texts = (
                read(route.base, old.node),
                workspace.tree.read(path),
                read(route.theirs, new.node),
            )
            if SYMLINK not in (flag, old.flag, new.flag) and not any(map(is_binary, texts)):
                content, clean = merge_text(*texts)
                if clean:
                    ours = Version(path, ManifestEntry(old.node, flag))
                    sides = Sides(Version(route.base, old), ours, Version(route.theirs, new))
                    self._sides[path if route.theirs == route.base else route.theirs] = (
                        sides,
                        texts[1],
                    )
                    return content, new.flag if flag == old.flag else flag
        raise self._refusal(path, "is changed there in a way that conflicts")

    def _refusal(self, path: bytes, cause: str) -> RefusedError:
        target = self._workspace.view.node(self._target).short
        return RefusedError(
            f"cannot update to {target}: {quoted(path)} has uncommitted changes, and {cause}; "
            "commit them, or discard them with --clean"
        )

    def carry_out(self) -> None:
        workspace = self._workspace
        view, tree, state = workspace.view, workspace.tree, workspace.dirstate
        before, node = view.node(workspace.parents[0]), view.node(self._target)
        workspace.write(INTERRUPTED_UPDATE, node.hex().encode())
        for path in self.removals:
            tree.remove(path)
        written = {}
        for path in sorted(self.writes):
            entry = self._new[path]
            written[path] = tree.write(path, view.file_content(path, entry.node), entry.flag)
        for path, (content, flag) in self.merges.items():
            tree.write(path, content, flag, precious=True)
        merged = self.merges.keys() & self._new.keys()  # the others are copies, and stay added
        for path in (*self.removals, *self._dropped, *self._settled, *merged, *written):
            state.forget(path)
        state.items |= dict.fromkeys((*self._settled, *merged), dirstate.UNSURE)
        now = workspace.clock()
        for path, info in written.items():
            # Its time is worth recording once that second is over, if nobody has touched it since.
            later = tree.stat(path) if info.st_mtime < now else None
            untouched = later is not None and later.st_mtime_ns == info.st_mtime_ns
            state.items[path] = Item.clean(info, now if untouched else 0)
        state.copies = {new: old for new, old in state.copies.items() if old in self._new}
        # A branch that was named and not yet committed survives an update that goes nowhere.
        if self._clean or self._target != workspace.parents[0]:
            workspace.write(b"branch", encode_name(view.changeset(self._target).branch) + b"\n")
        state.parents = node, NULL_NODE
        workspace.save()
        record = MergeState(workspace.folder + b"/merge")
        record.clear()
        if self._sides:  # so that `hg resolve` can bring back the files as they were
            record.start(before, node)
            for path, (sides, local) in sorted(self._sides.items()):
                record.add_file(path, sides, None, local)
                record.add_notes(path, Lineage.OURS, before)
            record.write()
        workspace.write(INTERRUPTED_UPDATE, None)
