"""A push as an event for NATS or a webhook, shrunk to the room that there is."""

import json

from aiohg_storage import Node
from aiohg_storage._history import View

from .log import Entry

_MAX_CHANGESETS = 1000
_MAX_BOOKMARKS = 250
_ESSENTIAL = ("version", "repository", "id", "uid", "complete")


def as_served(entry: Entry, view: View) -> Entry:
    """Less what has since been stripped, hidden or made secret. Blocks."""

    def served(node: str | None) -> bool:
        return node is None or view.find(Node.from_hex(node)) is not None

    return entry | {
        "changesets": list(filter(served, entry["changesets"])),
        "bookmarks": {name: node for name, node in entry["bookmarks"].items() if served(node)},
    }


def encode(repository: str, entry: Entry, room: int) -> bytes | None:
    """None if there is not even room to say which push it was."""
    changesets = entry["changesets"][-_MAX_CHANGESETS:]
    bookmarks = list(entry["bookmarks"].items())[:_MAX_BOOKMARKS]
    whole = len(entry["changesets"]) + len(entry["bookmarks"])
    while True:
        event = {
            "version": 1,
            "repository": repository,
            **entry,
            "changesets": changesets,
            "bookmarks": dict(bookmarks),
            "complete": len(changesets) + len(bookmarks) == whole,
        }
        if len(encoded := json.dumps(event).encode()) <= room:
            return encoded
        if len(json.dumps(bookmarks)) > len(json.dumps(changesets)):
            bookmarks = bookmarks[: len(bookmarks) * 3 // 4]
        elif changesets:
            changesets = changesets[len(changesets) // 4 + 1 :]
        else:
            break
    event |= {"user": None, "complete": False}
    for shorter in (event, {key: event[key] for key in _ESSENTIAL}):
        if len(encoded := json.dumps(shorter, separators=(",", ":")).encode()) <= room:
            return encoded
    return None
