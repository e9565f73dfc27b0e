"""`json-pushes`: the push log as Mozilla's pushlog extension gives it. It blocks."""

import re
import time
from datetime import UTC, datetime
from typing import Any

from aiohg_client._protocol import Arguments
from aiohg_storage import Node, UnknownRevisionError
from aiohg_storage._base import Rev, quoted
from aiohg_storage._history import View, lookup

from ..._base.errors import RequestError
from ..._browse.text import readable
from ..._push.log import PushLog, Wanted
from ..._site.served import Served
from .. import parameters

_NEWEST = 10  # when nothing is asked for
_MAX_PUSHES = 10_000
_AGO = re.compile(r"(\d{1,6})\s*(second|minute|hour|day|week|month|year)s?\s+ago")
_DAY = 86400
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": _DAY, "week": 7 * _DAY}
_SECONDS |= {"month": 30 * _DAY, "year": 365 * _DAY}


def pushes(repository: Served, query: Arguments) -> dict[str, Any]:
    """A push none of whose changesets is served is left out."""
    version = parameters.number(query, "version", 1, 1, 2)
    log = PushLog(repository.state.store)
    wanted = _wanted(repository.view, log, query)
    limit = _NEWEST if wanted == Wanted() else _MAX_PUSHES + 1
    entries, last = log.search(wanted, limit)
    if len(entries) > _MAX_PUSHES:
        raise RequestError(
            f"more than {_MAX_PUSHES} pushes match: narrow it with startID and endID"
        )
    repository.refresh()  # which is then no older than the log
    view, found = repository.view, {}
    for entry in entries:
        revs = view.known_revs(list(map(Node.from_hex, entry["changesets"])))
        revs = revs[-1:] if "tipsonly" in query else revs
        if revs:
            found[str(entry["id"])] = {
                "changesets": [_changeset(view, rev, "full" in query) for rev in revs],
                "date": int(datetime.fromisoformat(entry["time"]).timestamp()),
                "user": entry["user"] or "",
            }
    return {"lastpushid": last or "", "pushes": found} if version == 2 else found


def _wanted(view: View, log: PushLog, query: Arguments) -> Wanted:
    def push_of(name: str) -> int | None:
        if not (key := parameters.text(query, name)):
            return None
        if (entry := log.push_of(view.node(lookup(view, key)))) is None:
            raise UnknownRevisionError(f"no recorded push brought {quoted(key)}")
        return int(entry["id"])

    def number(name: str) -> int | None:
        return parameters.number(query, name, 0) if query.get(name) else None

    after, until = number("startID"), number("endID")
    if (only := push_of("changeset")) is not None:
        after, until = only - 1, only
    after, until = push_of("fromchange") or after, push_of("tochange") or until
    times = _time(query, "startdate"), _time(query, "enddate")
    return Wanted(after, until, *times, parameters.text(query, "user") or None)


def _time(query: Arguments, name: str) -> float | None:
    if not (text := parameters.text(query, name).strip().lower()):
        return None
    if ago := _AGO.fullmatch({"now": "0 days ago", "yesterday": "1 day ago"}.get(text, text)):
        return time.time() - int(ago[1]) * _SECONDS[ago[2]]
    try:
        moment = datetime.fromisoformat(text.upper())
    except ValueError:
        raise RequestError(
            f"{name} must be like '2024-05-01 12:00:00' or '2 weeks ago', not {quoted(text)}"
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _changeset(view: View, rev: Rev, full: bool) -> object:
    if not full:
        return view.node(rev).hex()
    changeset = view.changeset(rev)
    tags = sorted(readable(name) for name, node in view.tags.items() if node == changeset.node)
    return {
        "author": readable(changeset.raw_user),
        "branch": readable(changeset.branch),
        "desc": readable(changeset.raw_description),
        "files": list(map(readable, changeset.files)),
        "node": changeset.node.hex(),
        "parents": [node.hex() for node in changeset.parents or [bytes(20)]],
        "tags": tags + ["tip"] * (rev == view.tip),
    }
