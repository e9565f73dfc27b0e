"""Tags, bookmarks and branches in hgweb's order, worked out once for each view."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

from aiohg_storage._base import Rev
from aiohg_storage._history import FullName, View

from ..._browse.text import readable


class Name(NamedTuple):
    rev: Rev
    text: str
    status: str = ""  # of a branch


class Names:
    def __init__(self, view: View) -> None:
        self.tags = _newest_first(view, {**view.tags, "tip": view.node(view.tip)})
        self.bookmarks = _newest_first(view, {**view.bookmarks})
        self.tags_at, self.bookmarks_at = _by_rev(self.tags), _by_rev(self.bookmarks)


_known: WeakKeyDictionary[View, Names] = WeakKeyDictionary()


def of(view: View) -> Names:
    if (found := _known.get(view)) is None:
        found = _known[view] = Names(view)
    return found


def _newest_first(view: View, named: dict[str, bytes]) -> list[Name]:
    found = (Name(view.rev(node), readable(name)) for name, node in named.items())
    return sorted(found, reverse=True)


def _by_rev(names: list[Name]) -> dict[Rev, list[str]]:
    found: dict[Rev, list[str]] = {}
    for name in reversed(names):
        found.setdefault(name.rev, []).append(name.text)
    return found


def branches(view: View) -> list[Name]:
    """The closed ones come last."""
    known, heads, found = view.named_heads, set(view.heads), []
    for name, revs in known.by_branch.items():
        tip = max(revs - known.closed or revs)
        status = "closed" if tip in known.closed else "open" if tip in heads else "inactive"
        # hgweb lists each topic too, under the name of its branch.
        branch = FullName.parse(name).branch if view.has_topics else name
        found.append(Name(tip, readable(branch), status))
    return sorted(found, key=lambda name: (name.status == "closed", -name.rev))
