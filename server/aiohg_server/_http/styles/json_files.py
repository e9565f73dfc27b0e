"""Files and folders as JSON. Each page blocks, and a list in it may be an iterator."""

from collections.abc import Iterator

from aiohg_storage import RefusedError, UnknownRevisionError
from aiohg_storage._base import Rev, decode_name
from aiohg_storage._merge import is_binary
from aiohg_storage._query import file_log, file_parents

from ..._browse.text import readable
from ..errors import HttpError
from ..pages import line_ranges
from . import comparison, contents, json_history, logs, names
from .folders import Folder
from .json_history import Json, date, entries
from .question import Question
from .versions import Version


def file(q: Question) -> Json:
    found = contents.file_or_folder(q)
    if not isinstance(found, Version):
        return _folder(q, *found)
    if is_binary(content := found.content()):
        content = b"(binary:%s)" % contents.media_type(found.path)
    return next(entries(q.view, [found.rev])) | {
        "path": decode_name(found.path),
        "parents": logs.nodes(q.view, found.parents()),
        "lines": ({"line": decode_name(line)} for line in content.splitlines(keepends=True)),
    }


def folder(q: Question) -> Json:
    return _folder(q, *contents.folder(q))


def _folder(q: Question, rev: Rev, listed: Folder) -> Json:
    known, changeset = names.of(q.view), q.view.changeset(rev)
    above = "/" + decode_name(listed.prefix)
    return {
        "node": changeset.node.hex(),
        "abspath": above,
        "directories": (
            {
                "abspath": above + decode_name(name),
                "basename": decode_name(name),
                "emptydirs": decode_name(lone),
            }
            for name, lone in listed.folders
        ),
        "files": (
            {
                "abspath": decode_name(version.path),
                "basename": decode_name(version.path.removeprefix(listed.prefix)),
                "date": date(changeset),
                "size": version.size(),
                "flags": version.flag.decode(),
            }
            for version in listed.files
        ),
        "bookmarks": known.bookmarks_at.get(rev, ()),
        "tags": known.tags_at.get(rev, ()),
    }


def log(q: Question) -> Json:
    return filelog(q) if q.asked.address.path else json_history.log(q)


def filelog(q: Question) -> Json:
    view, path, rev = q.view, q.path(), q.file_rev()
    count = q.count(q.web.max_short_changes)
    try:
        if "linerange" in q.query:
            versions = line_ranges.versions(q.asked, rev, path, count)
        else:
            versions = file_log(view, rev, path, count)
    except UnknownRevisionError:
        raise q.not_there(rev, path) from None
    except RefusedError as error:
        raise HttpError(403, str(error)) from None

    def listed() -> Iterator[Json]:
        for version, entry in zip(versions, entries(view, [v.rev for v in versions]), strict=True):
            parents = (parent.rev for parent in file_parents(view, version))
            yield entry | {"parents": logs.nodes(view, parents)}

    return {"entries": listed()}


def _about(q: Question, rev: Rev, version: Version | None) -> Json:
    view, changeset = q.view, q.view.changeset(rev)
    return {
        "node": changeset.node.hex(),
        "date": date(changeset),
        "desc": readable(changeset.raw_description),
        "author": readable(changeset.raw_user),
        "parents": logs.nodes(view, version.parents() if version else view.index.parents(rev)),
        "children": logs.nodes(view, version.children() if version else logs.children(view, rev)),
    }


def diff(q: Question) -> Json:
    rev, path, version = contents.changed_file(q)
    blocks = json_history.diff(contents.diff(q, q.first_parent(rev), rev, path))
    return {"path": decode_name(path), **_about(q, rev, version), "diff": blocks}


def compared(q: Question) -> Json:
    rev, path = q.rev(), q.path()
    parent = q.first_parent(rev)
    before, after = q.version_at(parent, path), q.version_at(rev, path)
    if not (before or after):
        raise q.not_there(parent, path)
    is_whole = q.query.get("context") == b"full"
    context = -1 if is_whole else q.number("context", q.web.comparison_context)
    return {
        "path": decode_name(path),
        **_about(q, rev, after),
        "leftnode": q.view.node(parent).hex(),
        "rightnode": q.view.node(rev).hex(),
        "comparison": comparison.blocks(before, after, context, q.deadline()),
    }


def annotate(q: Question) -> Json:
    version = q.version()
    lines = contents.annotated(q, version)
    origins = {
        rev: {
            "node": changeset.node.hex(),
            "author": readable(changeset.raw_user),
            "desc": readable(changeset.raw_description),
            "revdate": date(changeset),
        }
        for rev, changeset in logs.read(q.view, sorted({line.origin.rev for line in lines}))
    }
    return {
        "abspath": decode_name(version.path),
        **_about(q, version.rev, version),
        "permissions": version.flag.decode(),
        "annotate": (
            {
                **origins[origin.rev],
                "abspath": decode_name(origin.path),
                "targetline": then,
                "line": decode_name(text),
                "lineno": now,
            }
            for now, (origin, then, text) in enumerate(lines, 1)
        ),
    }
