"""One changeset in full."""

from dataclasses import dataclass

from aiohg_storage import DiskError, UnknownRevisionError
from aiohg_storage._history.view import View
from aiohg_storage._node import NULL_REV, Rev

from .._pushlog.log import PushLog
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


def details(view: View, rev: Rev) -> Details:
    try:
        entry = PushLog(view.state.store).push_of(view.node(rev))
    except DiskError:  # on a read-only disk, say, which is no reason to withhold the rest
        entry = None
    push = Pushed(entry["id"], entry["user"], entry["time"]) if entry else None
    return Details(log.summaries(view, [rev])[0], push, *diffs.bounded(view, rev))
