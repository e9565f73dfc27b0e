"""Changing `.hgtags` on disk, for a commit of that file alone."""

from collections.abc import Iterator
from contextlib import contextmanager

from .._base.errors import RefusedError
from .._history.manifest import SYMLINK
from .._history.tags import PATH
from .._policy.tagging import TagChange
from . import dirstate
from .workspace import Workspace


def check(workspace: Workspace, force: bool) -> None:
    workspace.refuse_unfinished()
    if len(workspace.parents) > 1:
        raise RefusedError("a merge is in progress: commit it before tagging")
    known = workspace.view.state.visible.branch_heads
    heads = known.by_branch.get(workspace.branch, frozenset()) - known.closed
    if heads and workspace.parents[0] not in heads and not force:
        raise RefusedError(
            "the working directory is not at a head of its branch: force it to go on"
        )
    if entry := workspace.manifest.get(PATH):
        is_clean = PATH in workspace.status(untracked=False).clean and entry.flag != SYMLINK
    else:
        is_clean = PATH not in workspace.dirstate.items and not workspace.tree.stat(PATH)
    if not is_clean:
        raise RefusedError(".hgtags has uncommitted changes, or is no plain file: mend that first")
    workspace.refuse_obstacles([PATH], set())


@contextmanager
def written(workspace: Workspace, change: TagChange) -> Iterator[None]:
    """If the block fails, the file is put back."""
    tree, entry = workspace.tree, workspace.manifest.get(PATH)
    before, flag = (tree.read(PATH), entry.flag) if entry else (b"", b"")
    tree.write(PATH, change.applied_to(before), flag)
    workspace.dirstate.items[PATH] = dirstate.UNSURE if entry else dirstate.ADDED
    try:
        yield
    except BaseException:
        if entry:
            tree.write(PATH, before, flag)
        else:
            tree.remove(PATH)
        raise
