"""Which function makes each page."""

from collections.abc import Awaitable, Callable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

from aiohttp import web

from ..._base import record
from ..errors import HttpError
from ..pages import downloads
from ..pages.address import Asked
from . import answers, contents, json_files, json_history, raw
from .json_history import Json
from .question import Question
from .versions import Version

_Handler: TypeAlias = Callable[[Asked], Awaitable[web.StreamResponse]]
_Answer: TypeAlias = Callable[[Question], Awaitable[web.StreamResponse]]


def _in_style(answer: _Answer) -> _Handler:
    async def handle(asked: Asked) -> web.StreamResponse:
        question = Question(asked)
        try:
            return await answer(question)
        except HttpError as error:
            return answers.refusal(error, asked.address.style, question.web.encoding)

    return handle


async def _send(page: Callable[[Question], Iterator[bytes]], q: Question) -> web.StreamResponse:
    is_costly = q.asked.address.command in ("annotate", "comparison") or contents.is_search(q)
    is_costly |= "linerange" in q.query
    return await answers.send(q.asked, partial(page, q), is_costly)


def _text(page: Callable[[Question], Iterator[bytes]]) -> _Handler:
    return _in_style(partial(_send, page))


def _json(page: Callable[[Question], Json]) -> _Handler:
    return _text(lambda question: answers.as_json(page(question)))


async def _download(q: Question, download: downloads.Download) -> web.StreamResponse:
    record.current().command = "download"
    return await q.asked.visit.responder.flow(
        q.asked.browser.download(download.blocks), download.headers
    )


async def _raw_file(q: Question) -> web.StreamResponse:
    found = await q.asked.browser.read(partial(contents.file_or_folder, q, real=True))
    if not isinstance(found, Version):
        return await _send(lambda _: raw.listing(found[1]), q)
    return await _download(q, downloads.raw_file(q.view, q.view.node(found.rev).hex(), found.path))


async def _raw_patch(q: Question) -> web.StreamResponse:
    """hgweb's patch loses branches, renames and binaries, so `?git` gives one that keeps them."""
    address = q.asked.address
    of_file = address.command.endswith("diff")
    if "git" not in q.query:
        return await _send(raw.diff if of_file else raw.changeset, q)
    path = address.path if of_file else b""
    return await _download(q, downloads.raw_changeset(q.view, address.revision, path))


async def _no_such_page(q: Question) -> web.StreamResponse:
    raise HttpError(400, "method not found")


_PAGES: list[tuple[list[str], _Handler, _Handler]] = [
    (["", "shortlog", "changelog"], _json(json_history.log), _text(raw.log)),
    (["log"], _json(json_files.log), _text(raw.log)),
    (["graph"], _json(json_history.graph), _text(raw.graph)),
    (["summary"], _json(json_history.summary), _text(raw.absent)),
    (["rev", "changeset"], _json(json_history.changeset), _in_style(_raw_patch)),
    (["tags"], _json(json_history.tags), _text(raw.tags)),
    (["bookmarks"], _json(json_history.bookmarks), _text(raw.bookmarks)),
    (["branches"], _json(json_history.branches), _text(raw.branches)),
    (["file"], _json(json_files.file), _in_style(_raw_file)),
    (["manifest"], _json(json_files.folder), _text(raw.folder)),
    (["filelog"], _json(json_files.filelog), _text(raw.absent)),
    (["diff", "filediff"], _json(json_files.diff), _in_style(_raw_patch)),
    (["comparison"], _json(json_files.compared), _text(raw.absent)),
    (["annotate"], _json(json_files.annotate), _text(raw.annotate)),
]
ROUTES: list[tuple[Sequence[str], Sequence[str], _Handler]] = [
    *((["json"], commands, handler) for commands, handler, _ in _PAGES),
    *((["raw"], commands, handler) for commands, _, handler in _PAGES),
]
UNKNOWN = dict.fromkeys(("json", "raw"), _in_style(_no_such_page))
