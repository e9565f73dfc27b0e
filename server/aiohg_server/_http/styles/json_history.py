"""Changesets and names as JSON. Each page blocks, and a list in it may be an iterator."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

from aiohg_storage import Changeset, Phase
from aiohg_storage._base import NULL_REV, Rev, decode_name
from aiohg_storage._history import View, manifest

from ..._browse.text import readable
from . import contents, logs, names
from .names import Name
from .question import Question

Json: TypeAlias = dict[str, Any]

_IN_SUMMARY = 10
_PHASES = {int(phase): phase.name.lower() for phase in Phase}
_ARCHIVES = {".zip": "zip", ".tar.gz": "gz", ".tar.bz2": "bz2"}


def date(changeset: Changeset) -> tuple[float, int]:
    return changeset.time, changeset.zone


def entries(view: View, revs: Sequence[Rev]) -> Iterator[Json]:
    known = names.of(view)
    for rev, changeset in logs.read(view, revs):
        yield {
            "node": changeset.node.hex(),
            "date": date(changeset),
            "desc": readable(changeset.raw_description),
            "branch": readable(changeset.branch),
            "bookmarks": known.bookmarks_at.get(rev, ()),
            "tags": known.tags_at.get(rev, ()),
            "user": readable(changeset.raw_user),
            "phase": "public" if rev == NULL_REV else _PHASES[view.phases.of(rev)],
            "parents": [parent.hex() for parent in changeset.parents],
        }


def log(q: Question) -> Json:
    view = q.view
    if contents.is_search(q):
        found = entries(view, contents.found(q)[1])
        query = decode_name(q.query["rev"])
        return {"node": view.node(view.tip).hex(), "query": query, "entries": found}
    is_short = q.asked.address.command in ("", "shortlog")
    top, revs = contents.log(q, q.web.max_short_changes if is_short else q.web.max_changes)
    return _run(view, top, entries(view, revs))


def _run(view: View, top: Rev, changesets: Iterator[Json]) -> Json:
    return {"node": view.node(top).hex(), "changeset_count": view.count, "changesets": changesets}


def graph(q: Question) -> Json:
    top, revs = contents.log(q, q.web.max_short_changes)

    def rows() -> Iterator[Json]:
        placed = zip(entries(q.view, revs), logs.places(q.view, revs), strict=True)
        for row, (entry, place) in enumerate(placed):
            edges = [
                {"bcolor": "", "col": column, "color": colour, "nextcol": below, "width": -1}
                for column, below, colour in place.edges
            ]
            yield entry | {"col": place.column, "row": row, "color": place.colour, "edges": edges}

    return _run(q.view, top, rows())


def diff(files: Iterator[list[bytes]]) -> Iterator[Json]:
    for block, (_, *lines) in enumerate(files, 1):
        numbered = [
            {"t": chr(line[0]) if line[0] in b"+-@" else "", "n": number, "l": decode_name(line)}
            for number, line in enumerate(lines, 1)
        ]
        if numbered:
            yield {"blockno": block, "lines": numbered}


def changeset(q: Question) -> Json:
    view, rev = q.view, q.rev()
    return next(entries(view, [rev])) | {
        "children": logs.nodes(view, logs.children(view, rev)),
        "files": _files(view, rev),
        "diff": diff(contents.diff(q, q.base(rev), rev)),
    }


def _files(view: View, rev: Rev) -> Iterator[Json]:
    if not (paths := view.changeset(rev).files):
        return
    manifests = view.manifests()
    *before, own = (view.manifest_text(r, manifests) for r in (*view.index.parents(rev), rev))
    for path in paths:
        status = "modified" if any(manifest.find(text, path) for text in before) else "added"
        yield {
            "file": decode_name(path),
            "status": status if manifest.find(own, path) else "removed",
        }


def _named(view: View, kind: str, listed: list[Name]) -> Iterator[Json]:
    changesets = logs.read(view, [name.rev for name in listed])
    for name, (_, found) in zip(listed, changesets, strict=True):
        entry = {kind: name.text, "node": found.node.hex(), "date": date(found)}
        yield entry | {"status": name.status} if name.status else entry


def _real_tags(view: View) -> list[Name]:
    return [name for name in names.of(view).tags if name.text != "tip"]


def tags(q: Question) -> Json:
    return {
        "node": q.view.node(q.view.tip).hex(),
        "tags": _named(q.view, "tag", _real_tags(q.view)),
    }


def bookmarks(q: Question) -> Json:
    listed = _named(q.view, "bookmark", names.of(q.view).bookmarks)
    return {"node": q.view.node(q.view.tip).hex(), "bookmarks": listed}


def branches(q: Question) -> Json:
    return {"branches": _named(q.view, "branch", names.branches(q.view))}


def summary(q: Question) -> Json:
    view, repository = q.view, q.asked.repository
    tip, url = view.changeset(view.tip), q.asked.visit.url_of(repository.name)
    recent = range(view.count - 1, max(view.count - 1 - q.web.max_changes, NULL_REV), -1)
    return {
        "node": tip.node.hex(),
        "lastchange": date(tip),
        "bookmarks": _named(view, "bookmark", names.of(view).bookmarks[:_IN_SUMMARY]),
        "branches": _named(view, "branch", names.branches(view)[:_IN_SUMMARY]),
        "shortlog": entries(view, [rev for rev in recent if rev not in view.excluded]),
        "tags": _named(view, "tag", _real_tags(view)[:_IN_SUMMARY]),
        "archives": [
            {"node": "tip", "extension": ending, "type": kind, "url": f"{url}/archive/tip{ending}"}
            for ending, kind in _ARCHIVES.items()
            if ending in repository.policy.offer.archives
        ],
        "labels": [readable(label) for label in q.web.labels],
    }
