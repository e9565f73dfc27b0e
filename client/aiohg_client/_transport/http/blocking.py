"""One command by the standard library's client, for when loading aiohttp would cost more."""

import ssl
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from urllib.parse import urlsplit

from ..._protocol import wire
from ..._protocol.wire import Arguments
from ..endpoint import Endpoint, origin
from . import messages

_TIMEOUT = 2.0
_MAX_ANSWER = 16 << 20


def call(endpoint: Endpoint, name: str, arguments: Arguments) -> bytes | None:
    """A whole answer, or None. Proxies, redirects and refusals are left to the full transport."""
    if endpoint.proxy_for(endpoint.url) is not None:
        return None
    url, own, _ = messages.command_request(endpoint.url, name, wire.encode_form(arguments), {})
    headers = messages.headers_for(endpoint, url, own) | endpoint.cookies_for(url)
    parts = urlsplit(url)
    try:
        with closing(_connection(endpoint)) as connection:
            connection.request("GET", f"{parts.path or '/'}?{parts.query}", headers=headers)
            with connection.getresponse() as reply:
                if reply.status != 200:
                    return None
                messages.check_type(
                    endpoint.url, messages.media_type(reply.getheader("Content-Type", ""))
                )
                answer = reply.read(_MAX_ANSWER)
                is_whole = reply.isclosed() if reply.chunked else reply.length == 0
                return answer if is_whole else None
    except (OSError, HTTPException):
        return None


def _connection(endpoint: Endpoint) -> HTTPConnection:
    scheme, host, port = origin(endpoint.url)
    timeout = min(endpoint.timeout or _TIMEOUT, _TIMEOUT)
    if scheme == "http":
        return HTTPConnection(host or "", port, timeout)
    policy = endpoint.tls_policy(endpoint.url)
    # Named here, since the default of `http.client` can be told to check nothing.
    context = endpoint.tls_context(policy) if policy else ssl.create_default_context()
    return HTTPSConnection(host or "", port, timeout=timeout, context=context)
