"""A repository's pages. Each function blocks, and returns HTML."""

import shlex
from collections.abc import Iterator
from typing import NamedTuple

from aiohg_client._wire import Arguments
from aiohg_storage._node import Rev

from .._api import query as parameters
from .._browse import changesets, files, log
from .._browse.diffs import Hunk
from .._browse.text import link, readable
from .._visit import Visit, base_path
from . import graph
from .render import render

_PAGE_SIZE = 60
_NAMES_IN_BRIEF = 8
_MAX_NAMES = 5000
_LINE_STYLES = {" ": "same", "-": "del", "+": "ins"}


class _Name(NamedTuple):
    text: str
    node: str
    closed: bool = False


def _render(visit: Visit, template: str, **values: object) -> bytes:
    return render(
        template,
        base=base_path(visit.request, visit.services),
        user=visit.who.user,
        repo=visit.url_path,
        name=readable(visit.hosted.name or visit.hosted.path.rpartition("/")[2]),
        is_root=not visit.hosted.name,
        can_pull=visit.policy.allow_pull,
        archives=visit.policy.offer.archives if visit.policy.allow_pull else (),
        **values,
    )


def _names(visit: Visit, limit: int) -> dict[str, tuple[list[_Name], int]]:
    """Of each kind, the newest few and how many there are."""
    view, known = visit.view, visit.view.branch_heads
    tips = {name: max(revs - known.closed or revs) for name, revs in known.by_branch.items()}
    found = {}
    for kind, revs in {
        "branches": tips,
        "bookmarks": {name: view.rev(node) for name, node in view.shared_bookmarks.items()},
        "tags": {name: view.rev(node) for name, node in view.tags.items()},
    }.items():
        closed = known.closed if kind == "branches" else frozenset()
        newest = sorted(revs.items(), key=lambda item: (item[1] in closed, -item[1]))[:limit]
        listed = [_Name(readable(n), view.node(rev).hex(), rev in closed) for n, rev in newest]
        found[kind] = listed, len(revs)
    return found


def overview(visit: Visit, start: str) -> bytes:
    page = log.page(visit.view, start, _PAGE_SIZE)
    return _render(
        visit,
        "overview.html",
        description=readable(visit.policy.description),
        url=shlex.quote(visit.url),
        names=_names(visit, _NAMES_IN_BRIEF),
        rows=list(zip(page.changesets, graph.draw(visit.view, page.revs), strict=True)),
        page=page,
    )


def names(visit: Visit, kind: str) -> bytes:
    listed, total = _names(visit, _MAX_NAMES)[kind]
    return _render(visit, "names.html", kind=kind, listed=listed, total=total)


def _numbered(hunk: Hunk) -> Iterator[tuple[str, int | str, int | str, str]]:
    old, new = hunk.old_start, hunk.new_start
    for line in hunk.lines:
        sign = line[0]
        yield _LINE_STYLES[sign], "" if sign == "+" else old, "" if sign == "-" else new, line
        old, new = old + (sign != "+"), new + (sign != "-")


def changeset(visit: Visit, name: str) -> bytes:
    found = changesets.details(visit.view, changesets.find_real(visit.view, name))
    return _render(visit, "changeset.html", c=found.changeset, details=found, numbered=_numbered)


def _crumbs(path: bytes) -> list[tuple[str, str]]:
    parts = path.split(b"/") if path else []
    return [(readable(part), link(b"/".join(parts[: n + 1]))) for n, part in enumerate(parts)]


def file_or_folder(visit: Visit, name: str, path: bytes, query: Arguments) -> bytes:
    found = files.at(visit.view, log.find(visit.view, name), path, query.get("after", b""))
    if isinstance(found, files.Folder):
        return _render(visit, "folder.html", node=found.node, crumbs=_crumbs(path), folder=found)
    language = "" if found.kind == "symlink" else found.path.rpartition("/")[2]
    lines = visit.services.highlighter.lines(language, found.text) if found.text else []
    return _render(
        visit, "file.html", node=found.node, crumbs=_crumbs(path), file=found, lines=lines
    )


def file_history(visit: Visit, name: str, path: bytes, query: Arguments) -> bytes:
    rev: Rev = log.find(visit.view, name)
    skip = parameters.number(query, "skip", 0)
    found = log.file_history(visit.view, rev, path, skip, _PAGE_SIZE + 1)
    return _render(
        visit,
        "history.html",
        node=visit.view.node(rev).hex(),
        crumbs=_crumbs(path),
        changes=found[:_PAGE_SIZE],
        older=skip + _PAGE_SIZE if found[_PAGE_SIZE:] else None,
        newer=max(skip - _PAGE_SIZE, 0) if skip else None,
    )
