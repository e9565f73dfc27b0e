"""From a path to its page. hgweb's other names lead to the nearest one."""

from collections.abc import Callable, Sequence
from functools import partial

from aiohttp import web

from aiohg_client._protocol import Arguments
from aiohg_storage import RepositoryNotFoundError
from aiohg_storage._base import encode_name, quoted

from ..._base import record
from ..._browse.browser import Browser
from ..._site.rights import Right, Rights
from ..._site.served import Served
from .. import parameters
from ..errors import only
from ..visit import Visit
from . import downloads
from .highlight import Highlighter
from .render import respond
from .repository import RepositoryPages

_LOGS = ("", "summary", "shortlog", "log", "changelog", "graph", "filelog")
_CHANGESETS = ("rev", "changeset", "diff", "filediff", "comparison")
_FILES = ("file", "manifest", "annotate")
_NAMES = ("branches", "bookmarks", "tags")
_PATCHES = ("raw-rev", "raw-changeset", "raw-diff", "raw-filediff")
_WORDS = {*_LOGS, *_CHANGESETS, *_FILES, *_NAMES, *_PATCHES, "archive", "raw-file"}


def is_old_address(query: Arguments) -> bool:
    """hgweb's first addresses were `?cmd=changeset&node=NODE`. `branches` is a wire command."""
    return parameters.text(query, "cmd") in _WORDS - {"", "branches"}


class Pages:
    def __init__(self, rights: Rights, browser: Browser) -> None:
        self._rights = rights
        self._browser = browser
        self._highlighter = Highlighter()

    def close(self) -> None:
        self._highlighter.close()

    async def handle(
        self, visit: Visit, repository: Served, below: Sequence[str]
    ) -> web.StreamResponse:
        query, view = visit.query, repository.view
        word, name, *rest = *below, *[""] * (2 - len(below))
        word = word or parameters.text(query, "cmd")
        if word not in _WORDS:
            raise RepositoryNotFoundError(f"there is nothing at {quoted(visit.request.path)}")
        only(visit.request, "GET")
        name = name or parameters.text(query, "node") or parameters.text(query, "rev", "tip")
        path = encode_name("/".join(rest)) or query.get("file", b"")
        noted, raw = record.current(), query.get("style") == b"raw"
        noted.command = "download"
        if word == "archive":
            self._rights.require(visit.caller, repository.policy, Right.PULL)
            download = await self._browser.read(partial(downloads.archive, repository, name, path))
        elif word == "raw-file" or (raw and word == "file"):
            download = downloads.raw_file(view, name, path)
        elif word in _PATCHES or (raw and f"raw-{word}" in _PATCHES):
            download = downloads.raw_changeset(view, name, path if word.endswith("diff") else b"")
        else:
            noted.command = "page"
            page = self._page(RepositoryPages(visit, repository), word, name, path)
            return respond(await self._browser.read(page))
        return await visit.responder.flow(self._browser.download(download.blocks), download.headers)

    def _page(
        self, pages: RepositoryPages, word: str, name: str, path: bytes
    ) -> Callable[[], bytes]:
        if word in _LOGS:
            return (
                partial(pages.file_history, name, path) if path else partial(pages.overview, name)
            )
        if word in _CHANGESETS:
            return partial(pages.changeset, name)
        if word in _FILES:
            return partial(pages.file_or_folder, name, path, self._highlighter)
        return partial(pages.names, word)
