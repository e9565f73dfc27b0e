"""Where a repository is and how to get in: URL, credentials, TLS and proxy.

The password lives here and in one request header, and nowhere else.
"""

import math
import os
import re
from base64 import b64encode
from contextlib import suppress
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote, urlsplit

from aiohg_storage import ConfigError
from aiohg_storage._base import encode_name, printable, quoted
from aiohg_storage._config import Hgrc, user_hgrc

from .expansion import expand
from .proxy import proxy_for
from .ssh_address import Address, is_ssh

if TYPE_CHECKING:
    import ssl
    from http.cookiejar import CookieJar

    from .tls import Policy

FilePath = str | os.PathLike[str]
Origin = tuple[str, str | None, int | None]
_DEFAULT_PORTS = {"http": 80, "https": 443}


def origin(url: str) -> Origin:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port or _DEFAULT_PORTS.get(parts.scheme)


def split_credentials(url: str) -> tuple[str, str | None, str | None]:
    """The URL without credentials, query or final slash; then the user and the password."""
    try:
        parts = urlsplit(url.strip())
        scheme, host, _ = origin(url.strip())
        (host or "").encode("idna")
    except ValueError:  # whose message may quote part of a password
        raise ConfigError("the URL is malformed; percent-encode a password's symbols") from None
    if scheme not in _DEFAULT_PORTS or not host:
        found = f", not {quoted(scheme + '://')}" if "://" in url and host else ""
        raise ConfigError(f"the URL must start with http:// or https:// and a host{found}")
    # In `user:12/34@host`, the start of the password reads as a port, and its end as a path.
    spilled = "@" in parts.fragment or re.search("[^/]@|^/@[^/]*[.:]", parts.path)
    if spilled and re.fullmatch(r"[^@.\[]*:\d*", parts.netloc) and host != "localhost":
        raise ConfigError("the URL is ambiguous; percent-encode a password's symbols, or the '@'")
    if parts.query:
        raise ConfigError("a repository's URL has no query")
    path = quote(encode_name(parts.path.rstrip("/")), safe="/%:@!$&'()*+,;=")
    user, password = (part and unquote(part) for part in (parts.username, parts.password))
    return f"{scheme}://{parts.netloc.rpartition('@')[2]}{path}", user or None, password


def plain_url(url: str) -> str:
    """A repository's HTTP or SSH address, as it is shown and compared."""
    if is_ssh(url):
        return Address.parse(url).url
    if not url.strip().lower().startswith(("http://", "https://")):
        scheme = re.match(r"[A-Za-z][\w+.-]*://", url.strip())
        found = f", not {quoted(scheme[0])}" if scheme else ""
        raise ConfigError(f"the URL must start with http:// or https:// or ssh://{found}")
    return split_credentials(url)[0]


class Endpoint:
    """Arguments win over the URL, and the URL over hgrc. With no URL, every origin is another's."""

    def __init__(
        self,
        url: str | None,
        hgrc: Hgrc,
        auth: tuple[str, str] | None = None,
        ca_file: FilePath | None = None,
        client_certificate: FilePath | tuple[FilePath, FilePath] | None = None,
    ) -> None:
        self.url, self._url_user, password = (
            ("", None, None) if url is None else split_credentials(url)
        )
        self._hgrc = hgrc
        self._group = _auth_group(hgrc, self.url, auth[0] if auth else self._url_user)
        self.user = self._url_user or self._group.get("username")
        self._password = self._group.get("password") if password is None else password
        if auth is not None:
            self.user, self._password = auth
        self.timeout = _timeout(hgrc)
        self._ca_file = os.fspath(ca_file) if ca_file else None
        self._certificate: tuple[str, str | None] | None = None
        if isinstance(client_certificate, tuple):
            self._certificate = os.fspath(client_certificate[0]), os.fspath(client_certificate[1])
        elif client_certificate is not None:
            self._certificate = os.fspath(client_certificate), None
        self._anonymous = False
        self._logins: dict[Origin, tuple[str, str]] = {}  # of other origins that asked for one
        self._contexts: dict[Policy, ssl.SSLContext] = {}
        self._cookies: CookieJar | None = None

    def beside(self, url: str, hgrc: Hgrc) -> "Endpoint":
        """Another address that the user named. Only in our own origin has it our login."""
        other = Endpoint(url, hgrc, None, self._ca_file)
        other._certificate = self._certificate
        if self._is_own(other.url) and not other.credentials and other.user in (None, self.user):
            other.user, other._password = self.user, self._password
        return other

    def forget_logins(self) -> None:
        """Connect as a stranger would, but still by the rules for TLS and proxies."""
        self._anonymous, self._group = True, {}
        self.user = self._password = self._certificate = None

    def settings_at(self, root: FilePath) -> Hgrc:
        """The user's hgrc files, and then a local repository's."""
        return user_hgrc(root, self._hgrc.paths)

    @property
    def credentials(self) -> tuple[str, str] | None:
        return None if self.user is None or self._password is None else (self.user, self._password)

    @property
    def saved_url(self) -> str:
        """For a clone's hgrc: with the user that the URL named, and never a password."""
        if self._url_user is None:
            return self.url
        return self.url.replace("://", f"://{quote(self._url_user, safe='')}@", 1)

    def headers_for(self, url: str) -> dict[str, str]:
        """Credentials go with the first request, but only to the origin they were given for."""
        login = self.credentials if self._is_own(url) else self._logins.get(origin(url))
        return {} if login is None else {"Authorization": f"Basic {_token(*login)}"}

    def find_login(self, url: str) -> bool:
        """Another origin wants a login. Whether an `[auth]` group that names it has a new one."""
        if self._is_own(url):
            return False
        group = self._group_for(url)
        if group.get("prefix", "*").endswith("*") or not {"username", "password"} <= set(group):
            return False
        known = self._logins.get(origin(url))
        self._logins[origin(url)] = login = group["username"], group["password"]
        return login != known

    def redacted(self, text: str) -> str:
        """A server's words, which may echo the request, without the passwords."""
        proxy = self._hgrc.get("http_proxy", "user"), self._hgrc.get("http_proxy", "passwd")
        for user, password in [(self.user, self._password), proxy, *self._logins.values()]:
            if password is not None:
                for secret in filter(None, (_token(user or "", password), password)):
                    text = text.replace(secret, "***")
        return text

    def proxy_for(self, url: str) -> str | None:
        return proxy_for(url, self._hgrc)

    @property
    def has_cookies(self) -> bool:
        return not self._anonymous and bool(self._hgrc.get("auth", "cookiefile"))

    def cookies_for(self, url: str) -> dict[str, str]:
        """The header for those in `auth.cookiefile` that match. Blocks."""
        if not self.has_cookies:
            return {}
        from urllib.request import Request  # slow to import

        if self._cookies is None:
            self._cookies = _read_cookies(expand(self._hgrc.get("auth", "cookiefile")) or "")
        self._cookies.add_cookie_header(request := Request(url))
        return dict(request.unredirected_hdrs)

    def tls_policy(self, url: str) -> "Policy | None":
        """None if the system's defaults will do."""
        from .tls import Policy  # slow to import

        group = self._group_for(url)
        certificate, key = self._certificate or map(expand, (group.get("cert"), group.get("key")))
        policy = Policy.read(self._hgrc, origin(url)[1] or "", self._ca_file)
        if certificate is not None:
            policy = policy._replace(certificate=certificate, key=key)
        return None if policy == Policy() else policy

    def tls_context(self, policy: "Policy") -> "ssl.SSLContext":
        """Blocks."""
        if policy not in self._contexts:
            self._contexts[policy] = policy.context()
        return self._contexts[policy]

    def _is_own(self, url: str) -> bool:
        return origin(url) == origin(self.url)

    def _group_for(self, url: str) -> dict[str, str]:
        if self._anonymous or self._is_own(url):
            return self._group
        return _auth_group(self._hgrc, url.partition("?")[0], None)


def _token(user: str, password: str) -> str:
    return b64encode(encode_name(f"{user}:{password}")).decode()


def _timeout(hgrc: Hgrc) -> float | None:
    if not (text := hgrc.get("http", "timeout")):
        return None
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise ConfigError(f"http.timeout must be a positive number of seconds: {quoted(text)}")


def _read_cookies(path: str) -> "CookieJar":
    """As in hg, a file that cannot be read gives a warning and no cookies."""
    import logging
    import warnings
    from http.cookiejar import MozillaCookieJar

    jar = MozillaCookieJar()
    try:
        with warnings.catch_warnings(action="ignore"):  # it prints a traceback for a bad line
            jar.load(path)
    except (OSError, ValueError) as error:  # whose message may quote a cookie
        cause = getattr(error, "strerror", None) or "it is not in the format of cookies.txt"
        log = logging.getLogger("aiohg.client")
        log.warning("no cookies are sent from %s (auth.cookiefile): %s", printable(path), cause)
        jar.clear()
    return jar


def _auth_group(hgrc: Hgrc, url: str, user: str | None) -> dict[str, str]:
    """The `[auth]` group with the longest prefix that matches. By default it is for HTTPS only."""
    groups: dict[str, dict[str, str]] = {}
    for name, value in hgrc.section("auth").items():
        group, _, setting = name.rpartition(".")
        groups.setdefault(group, {})[setting] = (
            expand(value) or "" if setting == "username" else value
        )
    scheme, _, address = f"{url}/".partition("://")  # a repository's URL has lost its final slash
    best: tuple[int, bool] = (0, False)
    found: dict[str, str] = {}
    for settings in groups.values():
        own_scheme, _, prefix = settings.get("prefix", "").rpartition("://")
        host, slash, path = prefix.partition("/")
        prefix_user, _, host = host.rpartition("@")
        prefix = host + slash + path
        group_user = settings.get("username") or prefix_user
        # Stricter than hg: `example.com` must not match `example.com.evil.test`.
        rest = address.removeprefix(prefix)
        matches = prefix == "*" or (rest != address and (bool(slash) or rest[:1] in ("/", ":")))
        schemes = [own_scheme] if own_scheme else settings.get("schemes", "https").split()
        rank = (len(prefix), bool(group_user))
        if matches and scheme in schemes and rank > best and (not user or group_user in ("", user)):
            best, found = rank, ({"username": group_user} if group_user else {}) | settings
    return found
