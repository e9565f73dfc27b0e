"""Who sent a request, from where, and whether over TLS."""

import ipaddress
import re
from base64 import b64decode

from aiohttp import web

from aiohg_storage._base import decode_name, encode_name

from .._base.caller import Caller
from .._base.errors import LoginError, RequestError
from .._base.settings import Settings
from .._site.users.passwords import Passwords

_MAX_CREDENTIALS_SIZE = 1024
# A browser adds one of these to every POST that a page can cause, and a page cannot remove them.
_BROWSER_HEADERS = ("Origin", "Sec-Fetch-Site", "Referer")


class Identifier:
    def __init__(self, settings: Settings) -> None:
        self._user_header = settings.user_header
        self._proxies = [ipaddress.ip_network(network) for network in settings.trusted_proxy]
        self._passwords = None
        if settings.htpasswd is not None:
            self._passwords = Passwords(
                settings.htpasswd, settings.max_login_failures, settings.workers
            )

    def close(self) -> None:
        if self._passwords is not None:
            self._passwords.close()

    def is_proxy(self, address: str | None) -> bool:
        if not self._proxies:
            return False
        try:
            parsed = ipaddress.ip_address((address or "").removeprefix("::ffff:"))
        except ValueError:
            return False
        return any(parsed in network for network in self._proxies)

    async def identify(self, request: web.Request) -> Caller:
        headers, address, secure = request.headers, request.remote or "", request.secure
        user = None
        if self.is_proxy(address):
            # Each proxy appends its peer. What stands left of the first stranger is hearsay.
            hops = ",".join(headers.getall("X-Forwarded-For", ())).replace(",", " ").split()
            while hops and self.is_proxy(address):
                address = _bare(hops.pop())
            if scheme := headers.get("X-Forwarded-Proto"):
                secure = scheme.rpartition(",")[2].strip().lower() == "https"
            named = headers.getall(self._user_header, []) if self._user_header else []
            if len(named) > 1:
                raise RequestError(f"the request has more than one {self._user_header} header")
            user = named[0].strip() or None if named else None
        if user is None and self._passwords is not None and "Authorization" in headers:
            user, password = _basic_credentials(headers["Authorization"])
            if not await self._passwords.check(address, user, password):
                raise LoginError("wrong user name or password")
        return Caller(user, address, "https" if secure else "http", _is_browser(request))


def _is_browser(request: web.Request) -> bool:
    headers = request.headers
    has_type = "Content-Type" in headers  # which spares most requests the parsing
    return any(map(headers.__contains__, _BROWSER_HEADERS)) or (
        has_type and request.content_type == "text/plain"
    )


def _bare(hop: str) -> str:
    """Some proxies add the client's port, or write an IPv4 address in IPv6 form."""
    if match := re.fullmatch(r"\[(.+)\](?::\d+)?|([\d.]+):\d+", hop):
        hop = match[1] or match[2]
    return hop.lower().removeprefix("::ffff:") if "." in hop else hop


def _basic_credentials(header: str) -> tuple[str, bytes]:
    scheme, _, token = header.strip().partition(" ")
    try:
        if scheme.lower() != "basic" or len(token) > _MAX_CREDENTIALS_SIZE:
            raise ValueError
        user, password = b64decode(encode_name(token.strip()), validate=True).split(b":", 1)
    except ValueError:
        raise LoginError("only Basic authentication is understood") from None
    return decode_name(user), password
