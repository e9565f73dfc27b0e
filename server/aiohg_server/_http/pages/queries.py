"""The pages that may take seconds: search, annotate and compare. Each function blocks."""

from collections.abc import Iterable
from itertools import groupby, islice
from typing import Any, NamedTuple

from aiohttp import web
from markupsafe import Markup

from aiohg_storage import UnknownRevisionError
from aiohg_storage._base import NULL_REV, Rev, quoted
from aiohg_storage._history import View, manifest, real_files
from aiohg_storage._query import (
    Deadline,
    DiffOptions,
    FileChange,
    QueryLimitError,
    RevsetError,
    annotate,
    file_changes,
    search,
)

from ..._base.errors import fault_of
from ..._browse import changesets, diffs, files, log
from ..._browse.text import link, readable
from .. import parameters
from ..errors import HttpError
from . import frame
from .address import Asked
from .render import respond
from .repository import RepositoryPages

_SPACES = ("ignorews", "ignorewsamount", "ignorewseol")


def search_page(asked: Asked, deadline: Deadline) -> web.Response:
    view, query = asked.repository.view, asked.address.query
    wanted, skip = parameters.text(query, "rev"), parameters.number(query, "skip", 0)
    count = frame.revcount(asked, asked.repository.policy.web.max_changes)
    revs: list[Rev] = []
    mode, problem, status = "", "", 200
    try:
        mode, found = search(view, wanted, deadline)
        for rev in islice((rev for rev in found if rev != NULL_REV), skip, skip + count + 1):
            revs.append(rev)  # one at a time, to keep those found before the time is up
    except QueryLimitError as error:
        problem, status = str(error), fault_of(error).value
    except RevsetError as error:
        problem, status = str(error), 400
    body = frame.page(
        asked,
        "search.html",
        wanted=readable(wanted),
        address=f"?rev={link(wanted)}&revcount=",
        mode=mode,
        problem=problem,
        found=log.summaries(view, revs[:count]),
        count=count,
        skip=skip,
        more=len(revs) > count,
    )
    return respond(body, status)


class _Run(NamedTuple):
    """Neighbouring lines from one changeset."""

    changeset: log.Summary
    link: str  # the file's path then
    lines: list[tuple[int, int, Markup]]  # its number now, its number then, and its text


def annotate_page(asked: Asked, deadline: Deadline) -> web.Response:
    view, address, path = asked.repository.view, asked.address, asked.address.path
    file = files.at(view, rev := log.find(view, address.revision), path)
    if isinstance(file, files.Folder) or real_files.tracked_path(view, rev, path) != path:
        return respond(RepositoryPages(asked).file_or_folder())
    runs = []
    if file.text:
        language = "" if file.kind == "symlink" else file.path.rpartition("/")[2]
        lines = asked.highlighter.lines(language, file.text)
        spaces: dict[str, Any] = {key: _is_on(asked, key) for key in _SPACES}
        options = DiffOptions(**spaces)
        origins = annotate(view, rev, path, options, deadline)[: len(lines)]
        revs = sorted({line.origin.rev for line in origins})
        summaries = dict(zip(revs, log.summaries(view, revs), strict=True))
        for origin, run in groupby(enumerate(origins), lambda pair: pair[1].origin):
            shown = [(at + 1, line.number, lines[at]) for at, line in run]
            runs.append(_Run(summaries[origin.rev], link(origin.path), shown))
    values = {"node": file.node, "crumbs": frame.crumbs(path), "file": file, "runs": runs}
    return respond(frame.page(asked, "annotate.html", **values))


def _is_on(asked: Asked, key: str) -> bool:
    return parameters.text(asked.address.query, key).lower() not in ("", "0", "no", "false", "off")


def compare_page(asked: Asked, deadline: Deadline) -> web.Response:
    """`compare/OLD..NEW/PATH`, or the form's `compare?from=OLD&to=NEW`."""
    view, address = asked.repository.view, asked.address
    names = [parameters.text(address.query, key).strip() for key in ("from", "to")]
    if address.node:
        names = address.node.replace("...", "..").split("..")
        if len(names) != 2 or not all(names):
            raise HttpError(400, f"a comparison is written OLD..NEW, not {quoted(address.node)}")
    values: dict[str, object] = {"names": names, "path": address.path, "ends": None}
    if all(names):
        old, new = (changesets.find_real(view, name) for name in names)
        diff, truncated = diffs.bounded(view, new, _pairs(view, old, new, address.path, deadline))
        values |= {"ends": log.summaries(view, [old, new]), "diff": diff, "truncated": truncated}
    return respond(frame.page(asked, "compare.html", **values))


def file_diff_page(asked: Asked, deadline: Deadline) -> web.Response:
    """What one changeset did to one file."""
    view, path = asked.repository.view, asked.address.path
    rev = changesets.find_real(view, asked.address.revision)
    pairs = list(_pairs(view, view.index.p1[rev], rev, path, deadline))
    if not pairs and not manifest.find(view.manifest_text(rev), path):
        raise UnknownRevisionError(f"there is no file {quoted(path)} in this revision")
    return respond(RepositoryPages(asked).changeset(pairs))


def _pairs(view: View, old: Rev, new: Rev, path: bytes, deadline: Deadline) -> Iterable[FileChange]:
    def is_wanted(name: bytes) -> bool:
        return not path or (name + b"/").startswith(path + b"/")

    for change in file_changes(view, old, new, is_wanted, deadline=deadline):
        deadline.check()
        yield change
