"""A repository's pages. Each method blocks, and returns HTML."""

import shlex
from collections.abc import Iterable
from typing import NamedTuple

from markupsafe import Markup

from aiohg_storage._base import Rev
from aiohg_storage._history import DEFAULT_BRANCH, FullName, View, branch_tip, manifest, real_files
from aiohg_storage._query import FileChange, file_log

from ..._browse import changesets, files, log
from ..._browse.text import link, readable
from ..._push.log import push_of
from .. import parameters
from . import frame, graph, line_ranges, readme
from .address import Asked

_NAMES_IN_BRIEF = 8
_MAX_NAMES = 5000
_OF_LINES = ("linerange", "descend")


class RepositoryPages:
    def __init__(self, asked: Asked) -> None:
        self._asked = asked
        self._address = asked.address
        self._view = asked.repository.view
        self._web = asked.repository.policy.web

    def log(self) -> bytes:
        return self._file_history() if self._address.path else self._overview()

    def _overview(self) -> bytes:
        asked, address, web = self._asked, self._address, self._web
        is_long = address.command in ("log", "changelog")
        count = frame.revcount(asked, web.max_changes if is_long else web.max_short_changes)
        page = log.page(self._view, address.revision, count)
        is_home = address.command in ("", "summary") and bool(page.revs)
        return frame.page(
            asked,
            "overview.html",
            indexed=address.command in ("", "summary"),
            description=readable(asked.repository.policy.description),
            contact=readable(web.contact),
            topics=web.labels,
            readme=self._readme(self._main_head(page.revs[0]), b"") if is_home else None,
            url=shlex.quote(asked.visit.url_of(asked.repository.name)),
            names=_names(self._view, _NAMES_IN_BRIEF),
            rows=list(zip(page.changesets, graph.draw(self._view, page.revs), strict=True)),
            page=page,
            paging="" if count == web.max_short_changes else f"?revcount={count}",
        )

    def _main_head(self, otherwise: Rev) -> Rev:
        """What a clone checks out."""
        if node := self._view.shared_bookmarks.get("@"):
            return self._view.rev(node)
        tip = branch_tip(self._view, DEFAULT_BRANCH)
        return otherwise if tip is None else tip

    def _readme(self, rev: Rev, folder: bytes) -> readme.Readme | None:
        repo = self._asked.visit.path_of(self._asked.repository.name)
        return readme.find(self._view, rev, folder, repo, self._asked.highlighter)

    def names(self) -> bytes:
        kind = self._address.command
        listed, total = _names(self._view, _MAX_NAMES)[kind]
        feed = "log" if kind == "topics" else kind
        values = {"kind": kind, "feed": feed, "listed": listed, "total": total}
        return frame.page(self._asked, "names.html", indexed=True, **values)

    def changeset(self, pairs: Iterable[FileChange] | None = None) -> bytes:
        """With `pairs`, only those of its changes."""
        rev = changesets.find_real(self._view, self._address.revision)
        found = changesets.details(self._view, rev, push_of(self._view, rev), pairs)
        first, _, rest = found.changeset.description.strip().partition("\n")
        return frame.page(
            self._asked,
            "changeset.html",
            c=found.changeset,
            details=found,
            first=self._substituted(first),
            rest=self._substituted(rest.strip("\n")),
            only="" if pairs is None else readable(self._address.path),
        )

    def _substituted(self, text: str) -> str:
        if not (text and self._web.websub):
            return text
        rules = [
            (pattern.pattern.decode("latin-1"), pattern.flags, replacement.decode("latin-1"))
            for pattern, replacement in self._web.websub
        ]
        html = self._asked.highlighter.ask("substituted", text, rules)
        return text if html is None else Markup(html)

    def file_or_folder(self) -> bytes:
        asked, path = self._asked, self._address.path
        rev = log.find(self._view, self._address.revision)
        found = files.at(self._view, rev, path, self._address.query.get("after", b""))
        is_tip = self._address.revision == "tip"
        values = {"node": found.node, "crumbs": frame.crumbs(path), "indexed": is_tip}
        if isinstance(found, files.Folder):
            about = self._readme(rev, path)
            return frame.page(asked, "folder.html", folder=found, readme=about, **values)
        language = "" if found.kind == "symlink" else found.path.rpartition("/")[2]
        lines = asked.highlighter.lines(language, found.text) if found.text else []
        return frame.page(asked, "file.html", file=found, lines=lines, **values)

    def _file_history(self) -> bytes:
        rev, path = log.find(self._view, self._address.revision), self._address.path
        skip = parameters.number(self._address.query, "skip", 0)
        count = frame.revcount(self._asked, self._web.max_short_changes)
        tracked, query = real_files.tracked_path(self._view, rev, path), self._address.query
        if not manifest.find(self._view.manifest_text(rev), tracked):
            rev = file_log(self._view, rev, tracked, 1)[0].rev  # the last before it was removed
        kept = "".join(f"&{key}={link(query[key])}" for key in _OF_LINES if key in query)
        if "linerange" in query:
            versions = line_ranges.versions(self._asked, rev, tracked, skip + count + 1)
            found = log.described(self._view, [(v.rev, v.path) for v in versions[skip:]])
        else:
            found = log.file_history(self._view, rev, tracked, skip, count + 1)
        return frame.page(
            self._asked,
            "history.html",
            node=self._view.node(rev).hex(),
            crumbs=frame.crumbs(path),
            feed=f"log/{link(self._address.revision).replace('/', '%252F')}/{link(path)}",
            changes=found[:count],
            older=skip + count if found[count:] else None,
            newer=max(skip - count, 0) if skip else None,
            paging=kept if count == self._web.max_short_changes else f"{kept}&revcount={count}",
            lines=readable(query.get("linerange", b"")).replace(":", " to "),
        )


class _Name(NamedTuple):
    text: str
    node: str
    closed: bool = False


def _names(view: View, limit: int) -> dict[str, tuple[list[_Name], int]]:
    """Of each kind, the newest few and how many there are."""
    known = view.named_heads
    tips = {name: max(revs - known.closed or revs) for name, revs in known.by_branch.items()}
    topics = {}
    if view.has_topics:
        parsed = {FullName.parse(name): rev for name, rev in tips.items()}
        topics = {str(name): rev for name, rev in parsed.items() if name.topic}
        tips = {name.branch: rev for name, rev in parsed.items() if not name.topic}
    found = {}
    for kind, revs in {
        "branches": tips,
        "topics": topics,
        "bookmarks": {name: view.rev(node) for name, node in view.shared_bookmarks.items()},
        "tags": {name: view.rev(node) for name, node in view.tags.items()},
    }.items():
        closed = known.closed if kind in ("branches", "topics") else frozenset()
        newest = sorted(revs.items(), key=lambda item: (item[1] in closed, -item[1]))[:limit]
        listed = [_Name(readable(n), view.node(rev).hex(), rev in closed) for n, rev in newest]
        found[kind] = listed, len(revs)
    return found
