"""What a push changed, from the states before and after it."""

from aiohg_storage import Node
from aiohg_storage._history import State


def moved_bookmarks(before: State, after: State) -> dict[str, Node | None]:
    names = sorted(before.bookmarks.keys() | after.bookmarks.keys())
    return {
        n: after.bookmarks.get(n)
        for n in names
        if after.bookmarks.get(n) != before.bookmarks.get(n)
    }
