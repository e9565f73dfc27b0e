"""The working directory as one side of a diff."""

import time
from collections.abc import Callable, Iterator

from .._base.node import NULL_NODE, Rev, short
from .._history.manifest import ManifestEntry
from .._merge.plan import refuse_subrepositories
from .._query.diffs import FileChange, file_changes
from .._query.lines import DiffOptions
from .._query.patches import FilePatch, Sides, date_of, date_text, patches_of
from .workspace import Status, Workspace


def working_patches(
    workspace: Workspace,
    old: Rev,
    wanted: Callable[[bytes], object],
    options: DiffOptions,
    reverse: bool = False,
) -> Iterator[FilePatch]:
    """From a revision to the files on disk, or back. As in hg, a missing file is left out."""
    view = workspace.view
    refuse_subrepositories(workspace.dirstate.items)
    status = workspace.status(untracked=False)
    before = workspace.manifest if old == workspace.parents[0] else view.manifest(old)
    after = dict(workspace.manifest)
    for path in status.removed:
        after.pop(path, None)
    for path in (*status.modified, *status.added):
        if info := workspace.tree.stat(path):  # with no node, as it is in no filelog yet
            after[path] = ManifestEntry(NULL_NODE, workspace.flag(path, info))
    paths = (before.keys() | after.keys()).difference(status.missing)
    paths = {path for path in paths if before.get(path) != after.get(path) and wanted(path)}
    sources = _sources(workspace, status, old) if options.git else {}
    if reverse:  # which undoes renames, and deletes copies
        before, after = after, before
        sources = {source: path for path, source in sorted(sources.items()) if path not in after}
    removed = paths - after.keys()
    changes = []
    for path in sorted(paths):
        source = path if path in before or sources.get(path) not in before else sources[path]
        renamed = source != path and source in removed
        changes.append(FileChange(path, source, before.get(source), after.get(path), renamed))
        if renamed:
            removed.remove(source)

    def read(path: bytes, node: bytes) -> bytes:
        return workspace.tree.read(path) if node == NULL_NODE else view.file_content(path, node)

    now = date_text(int(time.time()), -time.localtime().tm_gmtoff)
    dates = (now, date_of(view, old)) if reverse else (date_of(view, old), now)
    return patches_of(Sides(f"-r {short(view.node(old))}".encode(), dates, read), changes, options)


def _sources(workspace: Workspace, status: Status, old: Rev) -> dict[bytes, bytes]:
    """The copies that were committed since `old`, and then those that are not yet."""
    committed = {}
    for change in file_changes(workspace.view, old, workspace.parents[0]):
        if change.old_path != change.path:
            committed[change.path] = change.old_path
    return committed | {path: committed.get(at, at) for path, at in status.copies.items()}
