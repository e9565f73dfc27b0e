"""A repository's pages. Each method blocks, and returns HTML."""

import shlex
from collections.abc import Iterator
from typing import NamedTuple

from aiohg_storage._history import View

from ..._browse import changesets, files, log
from ..._browse.diffs import Hunk
from ..._browse.text import link, readable
from ..._push.log import push_of
from ..._site.served import Served
from .. import parameters
from ..visit import Visit
from . import graph
from .highlight import Highlighter
from .render import render

_PAGE_SIZE = 60
_NAMES_IN_BRIEF = 8
_MAX_NAMES = 5000
_LINE_STYLES = {" ": "same", "-": "del", "+": "ins"}


class RepositoryPages:
    def __init__(self, visit: Visit, repository: Served) -> None:
        self._visit = visit
        self._repository = repository
        self._view = repository.view

    def _render(self, template: str, **values: object) -> bytes:
        visit, hosted, policy = self._visit, self._repository.hosted, self._repository.policy
        return render(
            template,
            base=visit.base,
            user=visit.caller.user,
            repo=visit.path_of(hosted.name),
            name=readable(hosted.name or hosted.path.rpartition("/")[2]),
            is_root=not hosted.name,
            can_pull=policy.allow_pull,
            archives=policy.offer.archives if policy.allow_pull else (),
            **values,
        )

    def overview(self, start: str) -> bytes:
        page = log.page(self._view, start, _PAGE_SIZE)
        return self._render(
            "overview.html",
            description=readable(self._repository.policy.description),
            url=shlex.quote(self._visit.url_of(self._repository.name)),
            names=_names(self._view, _NAMES_IN_BRIEF),
            rows=list(zip(page.changesets, graph.draw(self._view, page.revs), strict=True)),
            page=page,
        )

    def names(self, kind: str) -> bytes:
        listed, total = _names(self._view, _MAX_NAMES)[kind]
        return self._render("names.html", kind=kind, listed=listed, total=total)

    def changeset(self, name: str) -> bytes:
        rev = changesets.find_real(self._view, name)
        found = changesets.details(self._view, rev, push_of(self._view, rev))
        return self._render("changeset.html", c=found.changeset, details=found, numbered=_numbered)

    def file_or_folder(self, name: str, path: bytes, highlighter: Highlighter) -> bytes:
        after, crumbs = self._visit.query.get("after", b""), _crumbs(path)
        found = files.at(self._view, log.find(self._view, name), path, after)
        if isinstance(found, files.Folder):
            return self._render("folder.html", node=found.node, crumbs=crumbs, folder=found)
        language = "" if found.kind == "symlink" else found.path.rpartition("/")[2]
        lines = highlighter.lines(language, found.text) if found.text else []
        return self._render("file.html", node=found.node, crumbs=crumbs, file=found, lines=lines)

    def file_history(self, name: str, path: bytes) -> bytes:
        rev = log.find(self._view, name)
        skip = parameters.number(self._visit.query, "skip", 0)
        found = log.file_history(self._view, rev, path, skip, _PAGE_SIZE + 1)
        return self._render(
            "history.html",
            node=self._view.node(rev).hex(),
            crumbs=_crumbs(path),
            changes=found[:_PAGE_SIZE],
            older=skip + _PAGE_SIZE if found[_PAGE_SIZE:] else None,
            newer=max(skip - _PAGE_SIZE, 0) if skip else None,
        )


class _Name(NamedTuple):
    text: str
    node: str
    closed: bool = False


def _names(view: View, limit: int) -> dict[str, tuple[list[_Name], int]]:
    """Of each kind, the newest few and how many there are."""
    known = view.branch_heads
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


def _numbered(hunk: Hunk) -> Iterator[tuple[str, int | str, int | str, str]]:
    old, new = hunk.old_start, hunk.new_start
    for line in hunk.lines:
        sign = line[0]
        yield _LINE_STYLES[sign], "" if sign == "+" else old, "" if sign == "-" else new, line
        old, new = old + (sign != "+"), new + (sign != "-")


def _crumbs(path: bytes) -> list[tuple[str, str]]:
    parts = path.split(b"/") if path else []
    return [(readable(part), link(b"/".join(parts[: n + 1]))) for n, part in enumerate(parts)]
