"""One changeset in full."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from aiohg_storage import UnknownRevisionError
from aiohg_storage._base import NULL_REV, Rev
from aiohg_storage._history import View
from aiohg_storage._query import FileChange

from . import diffs, log
from .diffs import FileDiff
from .log import Summary


@dataclass(slots=True)
class Pushed:
    id: int
    user: str | None
    time: str


@dataclass(slots=True)
class Details:
    changeset: Summary
    push: Pushed | None  # None if it came some other way
    diff: list[FileDiff]
    truncated: bool


def find_real(view: View, name: str) -> Rev:
    if (rev := log.find(view, name)) == NULL_REV:
        raise UnknownRevisionError("the null revision is not a changeset")
    return rev


def details(
    view: View, rev: Rev, entry: Mapping[str, Any] | None, pairs: Iterable[FileChange] | None = None
) -> Details:
    """`entry` is the push log's, for the push that brought it."""
    push = Pushed(entry["id"], entry["user"], entry["time"]) if entry else None
    return Details(log.summaries(view, [rev])[0], push, *diffs.bounded(view, rev, pairs))
