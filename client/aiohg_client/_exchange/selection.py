"""Which heads to exchange, and what their names mean to the repository that sends them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from aiohg_storage import Node, UnknownRevisionError
from aiohg_storage._base import Rev, quoted
from aiohg_storage._history import View, resolve

from .._protocol.queries import Query
from .._transport.peer import Peer


@dataclass(frozen=True)
class Selection:
    """With nothing chosen, all heads, unless the choice was made and came out `empty`."""

    revisions: Sequence[bytes | str] = ()
    branches: Sequence[str] = ()
    bookmarks: Sequence[str] = ()
    fragment: str = ""  # after a URL's `#`: a branch if there is one, or else any revision
    empty: bool = False

    def __bool__(self) -> bool:
        return bool(
            self.revisions or self.branches or self.bookmarks or self.fragment or self.empty
        )


class Chosen(NamedTuple):
    heads: list[Node]
    bookmarks: dict[str, Node]  # as they stood
    checkout: Node | None  # the first revision named, or else the first branch's newest head


async def choose_remotely(peer: Peer, selection: Selection) -> Chosen:
    heads = await peer.lookup_all(selection.revisions)
    branchmap: dict[str, list[Node]] = {}
    if selection.branches or (selection.fragment and "branchmap" in await peer.capabilities()):
        await peer.require("branchmap", "list its branches")
        branchmap = await peer.ask(Query.branchmap())
    for name in selection.branches:
        if name not in branchmap:
            raise UnknownRevisionError(f"{peer.url} has no branch {quoted(name)}")
        heads += reversed(branchmap[name])
    if name := selection.fragment:
        heads += reversed(branchmap.get(name) or await peer.lookup_all([name]))
    listed = await peer.ask(Query.bookmarks()) if selection.bookmarks else {}
    return _with_bookmarks(peer.url, heads, listed, selection)


def choose_locally(source: str, served: View, selection: Selection) -> Chosen:
    heads = [served.node(rev) for rev in named_heads(served, selection)]
    return _with_bookmarks(source, heads, served.shared_bookmarks, selection)


def named_heads(view: View, selection: Selection) -> list[Rev]:
    """All but the bookmarks. A branch stands for its heads once secret changesets are left out."""
    heads = [resolve(view, revision) for revision in selection.revisions]
    if not (selection.branches or selection.fragment):
        return heads
    by_branch = view.state.served.for_user.named_heads.by_branch
    for name in selection.branches:
        if name not in by_branch:
            raise UnknownRevisionError(f"there is no branch {quoted(name)}")
        heads += sorted(by_branch[name], reverse=True)
    if name := selection.fragment:
        heads += sorted(by_branch.get(name) or [resolve(view, name)], reverse=True)
    return heads


def _with_bookmarks(
    source: str, heads: list[Node], listed: dict[str, Node], selection: Selection
) -> Chosen:
    for name in selection.bookmarks:
        if name not in listed:
            raise UnknownRevisionError(f"{source} has no bookmark {quoted(name)}")
    marks = {name: listed[name] for name in selection.bookmarks}
    return Chosen(list(dict.fromkeys([*heads, *marks.values()])), marks, next(iter(heads), None))
