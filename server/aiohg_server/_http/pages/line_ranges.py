"""A file's log with `?linerange=FIRST:LAST`, and with `descend` to look forwards. It blocks."""

from itertools import islice

from aiohg_storage import UnknownRevisionError
from aiohg_storage._base import Rev
from aiohg_storage._query import FileVersion, LineHistory, file_log, file_version

from ..errors import HttpError
from .address import Asked


def versions(asked: Asked, rev: Rev, path: bytes, limit: int) -> list[FileVersion]:
    view, query = asked.repository.view, asked.address.query
    deadline = asked.browser.deadline()
    try:
        start = file_version(view, rev, path, deadline)
    except UnknownRevisionError:
        start = file_log(view, rev, path, 1)[0]  # the last before it was removed
    history = LineHistory(view, asked.repository.policy.web.diff, deadline)
    walk = history.forwards if "descend" in query else history.backwards
    return list(islice(walk(start, _lines(query["linerange"])), limit))


def _lines(text: bytes) -> range:
    try:
        first, last = map(int, text.split(b":"))
    except ValueError:
        raise HttpError(400, "invalid linerange parameter") from None
    if last < first:
        raise HttpError(400, "line range must be positive")
    if first < 1:
        raise HttpError(400, "fromline must be strictly positive")
    return range(first - 1, last)
