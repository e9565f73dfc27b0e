"""Taking changesets out of a store, after saving them in a bundle.

Each revlog that they, or later changesets, wrote to is built anew without them, and all are
swapped in by one transaction. What stays is decided by what the survivors use, never by linkrevs
alone: a revision that a dropped changeset brought may be a survivor's too.
"""

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping, Set
from contextlib import suppress

from .._base.errors import AiohgError, UnsupportedError, quoted
from .._base.node import NULL_REV, Node, Rev
from .._history import bookmarks, graph
from .._history.phases import Phases
from .._history.view import State, View
from .._revlog.diff import diff, diff_sorted
from .._revlog.reader import Revlog
from .._revlog.subset import Subset
from .._store import disk, encoding, requirements
from .._store.store import PHASEROOTS, Place, Store
from .._store.transaction import FileTransaction
from . import files, stream
from .compression import BY_NAME
from .outgoing import Outgoing, Selection

_CACHES = (b"branch2", b"branch3", b"branchheads", b"rbc-", b"tags", b"hgtagsfnodes")


def strip(state: State, dropped: Set[Rev], marks: Mapping[str, Node]) -> None:
    """The caller holds the locks. `dropped` is closed under descent; `marks` are the bookmarks."""
    store, view = state.store, state.everything
    requirements.check_writable(store.requirements)
    if "revlogv1" not in store.requirements:
        raise UnsupportedError("changesets cannot be stripped from version 0 revlogs")
    contents = dict(_revlogs(view, dropped))
    emptied = {name for name, content in contents.items() if not content}
    places = {Place(b"", name): content for name, content in contents.items()}
    if gone := {name for name in emptied if name.startswith(b"data/")}:
        if store.has_file_index:
            raise UnsupportedError(
                f"aiohg cannot take the path {quoted(min(gone)[len(b'data/') : -2])} out of a "
                f"repository with '{requirements.FILE_INDEX}'; {requirements.WAY_OUT}"
            )
        if store.has_fncache:
            listed = (encoding.encode_directories(n) for n in store.fncache() if n not in gone)
            places[Place(b"", b"fncache")] = b"".join(name + b"\n" for name in listed)
    roots = {rev: phase for rev, phase in view.phases.roots.items() if rev not in dropped}
    places[PHASEROOTS] = Phases(roots).serialize(view.index)
    if marks != state.bookmarks:
        places[store.bookmarks] = bookmarks.serialize(marks)
    _back_up(view, dropped)
    _remove_caches(store)
    transaction = FileTransaction(store, b"%d\nstrip\n" % state.count)
    try:
        transaction.rewrite(places)
    except BaseException:
        with suppress(OSError, AiohgError):  # the journal stays, for the next writer
            transaction.abort()
        raise
    with suppress(OSError):  # an empty revlog means the same as none
        for name in emptied:
            disk.remove(store.path(name))


def _selection(view: View, heads: Set[Rev], common: Set[Rev]) -> tuple[Selection, dict[Rev, Rev]]:
    outgoing = Outgoing(view, heads, common)
    selection = Selection(outgoing)
    stream.read_changesets(view.changelog(), outgoing.revs, selection)
    return selection, selection.manifests()


def _revlogs(view: View, dropped: Set[Rev]) -> Iterator[tuple[bytes, bytes]]:
    """The name and the new content of each file that changes."""
    survivors = [rev for rev in range(view.count) if rev not in dropped]
    numbers = {rev: number for number, rev in enumerate(survivors)}
    later, _ = _selection(view, set(view.heads), graph.childless(view.index, range(min(dropped))))
    needs, manifests = _selection(view, graph.childless(view.index, survivors), set())
    touched = stream.by_revlog(view.state.store, later.paths())
    for name, paths in stream.by_revlog(view.state.store, needs.paths()).items():
        if name in touched:
            touched[name] += paths
    for paths in touched.values():
        filelog, used = view.filelog(paths[0], in_bulk=True), dict[Rev, Rev]()
        for path in paths:
            used |= needs.file_revisions(path, filelog)
        yield from _rebuilt(filelog, _links(filelog, used, numbers), diff)
    revlog = view.manifests()
    yield from _rebuilt(revlog, _links(revlog, manifests, numbers), diff_sorted)
    yield from _rebuilt(view.changelog(), numbers, diff)


def _links(revlog: Revlog, used: Mapping[Rev, Rev], numbers: Mapping[Rev, Rev]) -> dict[Rev, Rev]:
    """The revisions that stay, with their new linkrevs."""
    links = {rev: numbers[user] for rev, user in used.items()}
    index = revlog.index
    for rev in reversed(range(len(revlog))):
        if index.linkrevs[rev] in numbers:
            links[rev] = numbers[index.linkrevs[rev]]
        for parent in (index.p1[rev], index.p2[rev]) if rev in links else ():
            if parent != NULL_REV:
                links.setdefault(parent, links[rev])
    return links


def _rebuilt(
    revlog: Revlog, links: Mapping[Rev, Rev], differ: Callable[[bytes, bytes], bytes]
) -> Iterator[tuple[bytes, bytes]]:
    if links == dict(enumerate(revlog.index.linkrevs)):
        return
    if links:
        for file in Subset(revlog, b"", links, differ).files(revlog.files):
            yield file.name, b"".join(file.blocks)
        return
    yield revlog.index.name, b""
    if revlog.layout.inline is None:
        yield revlog.layout.data_name, b""


def _back_up(view: View, dropped: Set[Rev]) -> None:
    """Under the name that hg gives it, and with the phases."""
    store, heads = view.state.store, graph.childless(view.index, dropped)
    outgoing = Outgoing(view, heads, graph.frontier(view.index, heads, dropped))
    digest = hashlib.sha1(usedforsecurity=False)
    digest.update(b"".join(sorted(view.node(rev).hex().encode() for rev in dropped)))
    folder, mode = store.working_dir + b"/strip-backup", store.creation_mode()
    name = f"/{view.node(min(dropped)).short}-{digest.hexdigest()[:8]}-backup.hg".encode()
    version, scratch = files.plainest_version(store), folder + b"/unfinished"
    disk.make_directories(folder, mode)
    blocks = files.bundle_file(outgoing, version, BY_NAME["gzip"], with_phases=True)
    disk.create(scratch, blocks, mode)
    disk.sync([scratch])
    os.rename(scratch, folder + name)
    disk.sync([folder, store.working_dir])


def _remove_caches(store: Store) -> None:
    """Those that go by revision number. hg makes them again."""
    for folder in {store.source_dir + b"/cache", store.working_dir + b"/cache"}:
        for name in os.listdir(folder) if os.path.isdir(folder) else ():
            if name.startswith(_CACHES):
                disk.remove(folder + b"/" + name)
    names = [
        n for n in os.listdir(store.directory) if n.startswith((b"00changelog", b"00manifest"))
    ]
    for suffix in (b".n", b".nd"):  # a persistent nodemap's docket goes before its data
        if found := [name for name in names if name.endswith(suffix)]:
            for name in found:
                disk.remove(store.directory + b"/" + name)
            disk.sync([store.directory])
