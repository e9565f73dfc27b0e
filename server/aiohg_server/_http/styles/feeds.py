"""Atom and RSS feeds. It all blocks.

Entries have the ids and links that hgweb gives them, so that a reader shows none of them again
after a move.
"""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from email.utils import format_datetime
from html import escape
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

from aiohg_storage import Changeset
from aiohg_storage._base import Rev
from aiohg_storage._history import DEFAULT_BRANCH, View

from ..._browse.text import link, readable

MEDIA_TYPES = {"atom": "application/atom+xml; charset=UTF-8", "rss": "text/xml; charset=UTF-8"}
_NOT_IN_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_MAX_FILES = 100
_MAX_DESCRIPTION = 16 << 10


class Item(NamedTuple):
    title: str
    id: str  # below the repository's address, as the link is
    link: str
    text: str
    changeset: Changeset


class Feed(NamedTuple):
    title: str
    page: str  # that it follows, below the repository's address
    items: Sequence[Item]
    id: str = ""


def _of_changeset(changeset: Changeset, title: str, page: str) -> Item:
    lines = [readable(changeset.raw_description)[:_MAX_DESCRIPTION], ""]
    lines += map(readable, changeset.files[:_MAX_FILES])
    text = "\n".join(lines).strip()
    return Item(title, f"#changeset-{changeset.node.hex()}", page, text, changeset)


def _subject(changeset: Changeset) -> str:
    return next(iter(readable(changeset.raw_description).strip().splitlines()), "")


def _title(view: View, changeset: Changeset) -> str:
    """It names the branch, but the default branch only at its tip."""
    if changeset.branch == DEFAULT_BRANCH:
        heads = view.branch_heads
        some = heads.by_branch[DEFAULT_BRANCH]
        if view.rev(changeset.node) != max(some - heads.closed or some):
            return _subject(changeset)
    return f"[{readable(changeset.branch)}] {_subject(changeset)}"


def of_log(view: View, name: str, revs: Iterable[Rev]) -> Feed:
    items = []
    for changeset in map(view.changeset, revs):
        title = _title(view, changeset)
        items.append(_of_changeset(changeset, title, f"rev/{changeset.node.short}"))
    return Feed(f"{name} Changelog", "", items)


def of_file(view: View, name: str, path: bytes, revs: Iterable[Rev], style: str) -> Feed:
    items = []
    for changeset in map(view.changeset, revs):
        title, page = _subject(changeset), f"log/{changeset.node.short}/{link(path)}"
        if style == "atom":
            title, page = _title(view, changeset), f"rev/{changeset.node.short}"
        items.append(_of_changeset(changeset, title, page))
    page = f"log/tip/{link(path)}"
    return Feed(f"{name}: {readable(path)} history", page, items, f"atom-{page}")


def of_names(view: View, name: str, kind: str, limit: int) -> Feed:
    """`kind` is tags, branches or bookmarks. The newest come first."""
    if kind == "branches":
        heads = view.branch_heads
        revs = {label: max(some - heads.closed or some) for label, some in heads.by_branch.items()}
    else:
        named = view.tags if kind == "tags" else view.shared_bookmarks
        revs = {label: view.rev(node) for label, node in named.items()}
    one = {"tags": "tag", "branches": "branch", "bookmarks": "bookmark"}[kind]
    items = []
    for rev, label in sorted(((rev, label) for label, rev in revs.items()), reverse=True)[:limit]:
        changeset, text = view.changeset(rev), readable(label)
        where = f"#{one}-{changeset.node.hex()}", f"rev/{changeset.node.short}"
        items.append(Item(text, *where, text, changeset))
    return Feed(f"{name}: {kind}", kind, items)


def _add(parent: Element, tag: str, text: str | None = None, **attributes: str) -> Element:
    child = SubElement(parent, tag, attributes)
    child.text = text and _NOT_IN_XML.sub("\ufffd", text)
    return child


def _person(changeset: Changeset) -> tuple[str, str]:
    user = readable(changeset.raw_user)
    name, _, address = user.partition("<")
    return name.strip().strip('"') or user, address.partition(">")[0]


def atom(feed: Feed, url: str, own_url: str) -> bytes:
    """`url` is the repository's, with a final slash."""
    root = Element("feed", xmlns="http://www.w3.org/2005/Atom")
    _add(root, "id", url + feed.id)
    _add(root, "link", rel="self", href=own_url)
    _add(root, "link", rel="alternate", href=url + feed.page)
    _add(root, "title", feed.title)
    newest = feed.items[0].changeset.date if feed.items else datetime.fromtimestamp(0, UTC)
    _add(root, "updated", newest.isoformat())
    for item in feed.items:
        entry = _add(root, "entry")
        _add(entry, "title", item.title)
        _add(entry, "id", url + item.id)
        _add(entry, "link", rel="alternate", href=url + item.link)
        author, (name, address) = _add(entry, "author"), _person(item.changeset)
        _add(author, "name", name)
        if address:
            _add(author, "email", address)
        for tag in ("updated", "published"):
            _add(entry, tag, item.changeset.date.isoformat())
        _add(entry, "content", item.text, type="text")
    return _document(root)


def rss(feed: Feed, url: str) -> bytes:
    root = Element("rss", version="2.0")
    channel = _add(root, "channel")
    _add(channel, "link", url)
    _add(channel, "title", feed.title)
    _add(channel, "description", feed.title)
    for item in feed.items:
        entry = _add(channel, "item")
        _add(entry, "title", item.title)
        if not feed.page:  # elsewhere two items may share a link
            _add(entry, "guid", url + item.link, isPermaLink="true")
        _add(entry, "link", url + item.link)
        _add(entry, "description", escape(item.text).replace("\n", "<br/>"))  # which is HTML
        _add(entry, "author", readable(item.changeset.raw_user))
        _add(entry, "pubDate", format_datetime(item.changeset.date))
    return _document(root)


def _document(root: Element) -> bytes:
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, "unicode").encode() + b"\n"
