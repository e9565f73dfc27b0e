"""The push log as JSON, at once or as a long poll."""

import time
from functools import partial

from aiohg_client._protocol import Arguments

from ..._base import record
from ..._base.errors import BusyError
from ..._browse.browser import Browser
from ..._browse.repositories import Json
from ..._push import event
from ..._push.log import PushLog
from ..._push.watch import Waiter, Watch
from ..._site.served import Served
from ..._site.site import Site
from .. import parameters
from ..errors import HttpError
from ..identity import Identifier
from ..visit import Visit

_LONGEST_WAIT = 50  # proxies commonly give up after a minute
_RIGHTS_INTERVAL = 5.0


class PushesRoute:
    def __init__(
        self, site: Site, identifier: Identifier, browser: Browser, watch: Watch, is_mirror: bool
    ) -> None:
        self._site = site
        self._identifier = identifier
        self._browser = browser
        self._watch = watch
        self._is_mirror = is_mirror

    async def answer(self, visit: Visit, repository: Served) -> Json:
        query = visit.query
        if "wait" not in query:
            return await self._browser.read(partial(_page, repository, query))
        record.current().command = "follow"
        deadline = time.monotonic() + min(parameters.number(query, "wait", 0), _LONGEST_WAIT)
        if self._is_mirror:  # a proxy sends followers here while the primary is down
            raise BusyError("a mirror has no push log: follow the primary")
        waiter = Waiter(repository.state.store)
        page = await self._read(waiter, repository, query)
        if page["pushes"] or time.monotonic() >= deadline:
            return page
        query = {**query, "after": b"%d" % page["last"]} if _is_from_now(query) else query
        segments = repository.name.split("/") if repository.name else []
        with self._watch.waiting(waiter):
            while not (page["pushes"] or self._watch.stopping):
                if (left := deadline - time.monotonic()) <= 0:
                    break
                woken = await waiter.sleep(min(left, _RIGHTS_INTERVAL))
                if self._watch.stopping:
                    break
                caller = await self._identifier.identify(visit.request)
                repository, rest = await self._site.open(caller, segments)
                if rest:
                    raise HttpError(404, "the repository is gone")
                if woken:
                    page = await self._read(waiter, repository, query)
        return page

    async def _read(self, waiter: Waiter, repository: Served, query: Arguments) -> Json:
        def read() -> tuple[object, Json]:
            return PushLog(repository.state.store).stamp(), _page(repository, query)

        waiter.seen, page = await self._browser.read(read)
        waiter.store = repository.state.store
        waiter.woken.clear()
        after = 0 if _is_from_now(query) else parameters.number(query, "after", 0)
        if after > page["last"]:
            cause = f"the push log ends at {page['last']}, before {after}"
            raise HttpError(409, f"{cause}: the repository may have been replaced")
        return page


def _is_from_now(query: Arguments) -> bool:
    return query.get("after") == b"last"


def _page(repository: Served, query: Arguments) -> Json:
    """Blocks."""
    log, limit = PushLog(repository.state.store), parameters.limit(query)
    entries = []
    if not _is_from_now(query):
        entries = log.entries(parameters.number(query, "after", 0), limit + 1)
    last = log.last_id(catch_up=True) if log.exists() else 0
    repository.refresh()  # which is then no older than the log
    return {
        "pushes": [event.as_served(entry, repository.view) for entry in entries[:limit]],
        "next": entries[limit - 1]["id"] if entries[limit:] else None,
        "last": last,
    }
