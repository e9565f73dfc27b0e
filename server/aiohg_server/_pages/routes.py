"""From a path below a repository to its page. hgweb's other names lead to the nearest one."""

from collections.abc import Callable
from functools import partial

from aiohttp import web

from aiohg_client._wire import Arguments
from aiohg_storage import RepositoryNotFoundError
from aiohg_storage._errors import quoted
from aiohg_storage._node import encode_name

from .._api import query as parameters
from .._errors import only
from .._ops import record
from .._visit import Visit
from . import downloads, repository
from .render import respond

_LOGS = ("", "summary", "shortlog", "log", "changelog", "graph", "filelog")
_CHANGESETS = ("rev", "changeset", "diff", "filediff", "comparison")
_FILES = ("file", "manifest", "annotate")


async def handle(visit: Visit, query: Arguments) -> web.StreamResponse:
    only(visit.request, "GET")
    word, name, *rest = *visit.rest, *[""] * (2 - len(visit.rest))
    name, path = name or parameters.text(query, "rev", "tip"), encode_name("/".join(rest))
    noted, raw = record.current(), query.get("style") == b"raw"
    noted.command = "download"
    if word == "archive":
        return await downloads.archive(visit, name, path)
    if word == "raw-file" or (raw and word == "file"):
        return await downloads.raw_file(visit, name, path)
    if word == "raw-rev" or (raw and word == "rev"):
        return await downloads.raw_changeset(visit, name)
    noted.command = "page"
    work: Callable[[], bytes]
    if word in _LOGS and path:
        work = partial(repository.file_history, visit, name, path, query)
    elif word in _LOGS:
        work = partial(repository.overview, visit, name)
    elif word in _CHANGESETS:
        work = partial(repository.changeset, visit, name)
    elif word in _FILES:
        work = partial(repository.file_or_folder, visit, name, path, query)
    elif word in ("branches", "bookmarks", "tags"):
        work = partial(repository.names, visit, word)
    else:
        raise RepositoryNotFoundError(f"there is nothing at {quoted(visit.request.path)}")
    return respond(await visit.services.browse(work))
