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
_NAMES = ("branches", "bookmarks", "tags")
_PATCHES = ("raw-rev", "raw-changeset", "raw-diff", "raw-filediff")
_WORDS = {*_LOGS, *_CHANGESETS, *_FILES, *_NAMES, *_PATCHES, "archive", "raw-file"}


def is_old_address(query: Arguments) -> bool:
    """hgweb's first addresses were `?cmd=changeset&node=NODE`. `branches` is a wire command."""
    return parameters.text(query, "cmd") in _WORDS - {"", "branches"}


async def handle(visit: Visit, query: Arguments) -> web.StreamResponse:
    word, name, *rest = *visit.rest, *[""] * (2 - len(visit.rest))
    word = word or parameters.text(query, "cmd")
    if word not in _WORDS:
        raise RepositoryNotFoundError(f"there is nothing at {quoted(visit.request.path)}")
    only(visit.request, "GET")
    name = name or parameters.text(query, "node") or parameters.text(query, "rev", "tip")
    path = encode_name("/".join(rest)) or query.get("file", b"")
    noted, raw = record.current(), query.get("style") == b"raw"
    noted.command = "download"
    if word == "archive":
        return await downloads.archive(visit, name, path)
    if word == "raw-file" or (raw and word == "file"):
        return await downloads.raw_file(visit, name, path)
    if word in _PATCHES or (raw and f"raw-{word}" in _PATCHES):
        return await downloads.raw_changeset(visit, name, path if word.endswith("diff") else b"")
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
    else:
        work = partial(repository.names, visit, word)
    return respond(await visit.services.browse(work))
