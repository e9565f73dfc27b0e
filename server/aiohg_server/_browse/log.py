"""Changesets in brief, and pages of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from weakref import WeakKeyDictionary

from aiohg_storage import Changeset, Phase, UnknownRevisionError
from aiohg_storage._base import NULL_REV, Rev
from aiohg_storage._history import View, file_changesets, lookup

from .text import link, readable

_MAX_USER = 1000
_MAX_DESCRIPTION = 64 << 10
_PHASE_NAMES = {int(phase): phase.name.lower() for phase in Phase}

_Names = dict[bytes, list[str]]
_names: WeakKeyDictionary[View, tuple[_Names, _Names]] = WeakKeyDictionary()


@dataclass(slots=True)
class Summary:
    node: str
    parents: list[str]
    branch: str
    phase: str
    user: str
    date: str
    description: str
    bookmarks: list[str]
    tags: list[str]
    topic: str | None
    topic_namespace: str | None


@dataclass(slots=True)
class FileChange:
    """A changeset in a file's history, with the name that the file then had."""

    changeset: Summary
    path: str
    link: str


def find(view: View, name: str) -> Rev:
    try:
        return lookup(view, name)
    except UnknownRevisionError:
        if "%2F" not in name:
            raise
        return lookup(view, name.replace("%2F", "/"))  # hgweb encodes a name's slashes twice


def _names_by_node(view: View) -> tuple[_Names, _Names]:
    if (found := _names.get(view)) is None:
        found = ({}, {})
        for by_node, named in zip(found, (view.shared_bookmarks, view.tags), strict=True):
            for name, node in sorted(named.items()):
                by_node.setdefault(node, []).append(readable(name))
        _names[view] = found
    return found


def summaries(view: View, revs: Sequence[Rev]) -> list[Summary]:
    """In the order given."""
    bookmarks, tags = _names_by_node(view)

    def summary(rev: Rev, changeset: Changeset) -> Summary:
        is_heeded = view.has_topics and view.phases.of(rev)
        topic = changeset.topic if is_heeded else None
        namespace = changeset.topic_namespace if is_heeded else None
        return Summary(
            changeset.node.hex(),
            [parent.hex() for parent in changeset.parents],
            readable(changeset.branch),
            _PHASE_NAMES[view.phases.of(rev)],
            readable(changeset.raw_user)[:_MAX_USER],
            changeset.date.isoformat(),
            readable(changeset.raw_description)[:_MAX_DESCRIPTION],
            bookmarks.get(changeset.node, []),
            tags.get(changeset.node, []),
            topic and readable(topic),
            namespace and readable(namespace),
        )

    ordered = sorted(set(revs))
    by_rev = dict(zip(ordered, map(summary, ordered, view.changesets(ordered)), strict=True))
    return [by_rev[rev] for rev in revs]


def _served(view: View, revs: Iterable[Rev], limit: int) -> list[Rev]:
    return list(islice((rev for rev in revs if rev not in view.excluded), limit))


@dataclass(slots=True)
class Page:
    revs: list[Rev]
    changesets: list[Summary]
    older: str | None  # the node with which that page starts
    newer: str | None


def page(view: View, start: str, limit: int) -> Page:
    """Changesets by falling number, as hgweb lists them."""
    top = find(view, start)
    revs = _served(view, range(top, NULL_REV, -1), limit + 1)
    above = _served(view, range(top + 1, view.count), limit)
    older, newer = (view.node(some[-1]).hex() if some else None for some in (revs[limit:], above))
    return Page(revs[:limit], summaries(view, revs[:limit]), older, newer)


def file_history(view: View, rev: Rev, path: bytes, skip: int, limit: int) -> list[FileChange]:
    """The newest first, through renames."""
    return described(view, list(islice(file_changesets(view, rev, path), skip, skip + limit)))


def described(view: View, found: Sequence[tuple[Rev, bytes]]) -> list[FileChange]:
    in_brief = summaries(view, [number for number, _ in found])
    return [
        FileChange(summary, readable(name), link(name))
        for summary, (_, name) in zip(in_brief, found, strict=True)
    ]
