"""Whether a pull would do nothing, found out in one request and without loading aiohttp.

Most pulls by scripts find nothing new, and importing asyncio and aiohttp takes several times as
long as asking. Anything but a plain "nothing new" is left to the real client.
"""

import socket
from urllib.parse import urlsplit

from aiohg_storage import AiohgError, Repository
from aiohg_storage._history import engine_of

from .._protocol import wire
from .._protocol.queries import Query
from .._transport.endpoint import Endpoint, origin
from . import sync

_TIMEOUT = 2.0
_MAX_ANSWER = 16 << 20


def nothing_to_pull(repository: Repository, endpoint: Endpoint, alias: str | None) -> bool:
    # Phases are asked for last, so that they cover the heads.
    marks, heads, phases = Query.bookmarks(), Query.heads(), Query.phases()
    batch = Query.batch([marks, heads, phases])
    try:
        answer = _get(endpoint, "cmd=batch&" + wire.encode_form(batch.arguments))
        if answer is None:
            return False
        answers = batch.parse(answer)
        view = engine_of(repository).state().everything
        nodes = heads.parse(answers[1])
        shared = view.known_revs(nodes)
        return (
            len(shared) == len(nodes)
            and not sync.bookmark_updates(view, marks.parse(answers[0]), (), alias)
            and sync.synced_phases(view, shared, phases.parse(answers[2])) is view.phases
        )
    except (OSError, ValueError, AiohgError):
        return False


def _get(endpoint: Endpoint, query: str) -> bytes | None:
    """HTTP/1.0, whose answer is never chunked. Only one with a matching length is believed."""
    url = endpoint.url
    if endpoint.proxy_for(url) is not None:
        return None
    (scheme, host, port), parts = origin(url), urlsplit(url)
    headers = {"Host": parts.netloc, "User-Agent": wire.USER_AGENT, **endpoint.headers_for(url)}
    headers |= endpoint.cookies_for(url)
    lines = [f"GET {parts.path or '/'}?{query} HTTP/1.0", *map(": ".join, headers.items()), "", ""]
    connection = socket.create_connection(
        (host, port or 0), min(endpoint.timeout or _TIMEOUT, _TIMEOUT)
    )
    try:
        if scheme == "https":
            import ssl

            policy = endpoint.tls_policy(url)
            context = endpoint.tls_context(policy) if policy else ssl.create_default_context()
            connection = context.wrap_socket(connection, server_hostname=host)
        connection.sendall("\r\n".join(lines).encode("ascii"))
        with connection.makefile("rb") as file:
            head, _, body = file.read(_MAX_ANSWER).partition(b"\r\n\r\n")
    finally:
        connection.close()
    status, *fields = head.decode("latin-1").lower().split("\r\n")
    expected = {f"content-type: {wire.MEDIA_01}", f"content-length: {len(body)}"}
    return body if status.split()[1:2] == ["200"] and expected.issubset(fields) else None
