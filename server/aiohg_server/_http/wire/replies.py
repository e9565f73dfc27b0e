"""Sending history, with ranges and validators for what comes from the cache."""

import re
from collections.abc import Mapping
from contextlib import closing

from aiohttp import web

from ..._base.threads import Flow
from ..._pull.delivery import Delivery
from ..._pull.puller import Reply
from ..errors import HttpError
from ..visit import Visit

_RANGE = re.compile(r"bytes=(\d{1,18})?-(\d{1,18})?")


def resuming(request: web.Request) -> str | None:
    """None unless a range is asked for. Then the tag of the reply that it continues, or empty."""
    return request.headers.get("If-Range", "").strip('"') if "Range" in request.headers else None


async def send(
    visit: Visit, repository: str, reply: Reply, headers: Mapping[str, str]
) -> web.StreamResponse:
    if isinstance(reply, bytes):
        return await visit.responder.finish(reply, headers)
    if isinstance(reply, Flow):
        return await visit.responder.flow(reply, headers)
    with closing(reply):
        about = {"X-Cache": reply.outcome, "ETag": f'"{reply.tag}"', "Accept-Ranges": "bytes"}
        if reply.location:
            about["Link"] = f'<{visit.path_of(repository)}/{reply.location}>; rel="alternate"'
        return await _deliver(visit, reply, {**headers, **about})


async def _deliver(visit: Visit, delivery: Delivery, headers: dict[str, str]) -> web.StreamResponse:
    request = visit.request
    known = request.headers.get("If-None-Match", "")
    if request.method != "POST" and (headers["ETag"] in known or known == "*"):
        return web.Response(status=304, headers=headers)
    response = web.StreamResponse(headers=headers)
    start, end = 0, delivery.size
    if (total := end) is not None:
        if (wanted := _range(request, delivery, total)) is not None:
            start, end = wanted
            response.set_status(206)
            response.headers["Content-Range"] = f"bytes {start}-{end - 1}/{total}"
        response.content_length = wanted[1] - start if wanted else total
    return await visit.responder.from_files(response, lambda sink: delivery.send(sink, start, end))


def _range(request: web.Request, delivery: Delivery, total: int) -> tuple[int, int] | None:
    asked = _RANGE.fullmatch(request.headers.get("Range", "").strip())
    if asked is None or asked.lastindex is None:
        return None
    if asked[1] is None:
        start, end = max(total - int(asked[2]), 0), total
    else:
        start, end = int(asked[1]), min(int(asked[2] or total) + 1, total)
    known = request.headers.get("If-Range", delivery.tag).strip('"')
    if known != delivery.tag and not (end == total and delivery.continues(known, start)):
        return None
    if start >= end:
        raise HttpError(
            416, "the range lies outside the bundle", {"Content-Range": f"bytes */{total}"}
        )
    return start, end
