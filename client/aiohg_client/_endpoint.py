"""Where a repository is and how to get in: URL, credentials, TLS and proxy.

The password lives here and in one request header, and nowhere else.
"""

import os
import re
from base64 import b64encode
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote, urlsplit

from aiohg_storage import ConfigError, Repository
from aiohg_storage._errors import printable, quoted
from aiohg_storage._hgrc import Hgrc
from aiohg_storage._node import encode_name
from aiohg_storage._store.store import hgrc_files

if TYPE_CHECKING:
    import ssl

FilePath = str | os.PathLike[str]
_DEFAULT_PORTS = {"http": 80, "https": 443}


def origin(url: str) -> tuple[str, str | None, int | None]:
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


def proxy_for(url: str) -> str | None:
    if not any(name.lower().endswith("_proxy") for name in os.environ):
        return None
    from urllib.request import getproxies, proxy_bypass  # slow to import

    parts, proxies = urlsplit(url), getproxies()
    proxy = proxies.get(parts.scheme) or proxies.get("all")
    if proxy is None or proxy_bypass(parts.netloc):
        return None
    if "://" not in proxy:
        return "http://" + proxy
    if not proxy.lower().startswith(("http://", "https://")):
        raise ConfigError("the proxy that the environment names is not an HTTP proxy")
    return proxy


class Endpoint:
    """Arguments win over the URL, and the URL over hgrc."""

    def __init__(
        self,
        url: str,
        hgrc: Hgrc,
        auth: tuple[str, str] | None = None,
        ca_file: FilePath | None = None,
        client_certificate: FilePath | tuple[FilePath, FilePath] | None = None,
    ) -> None:
        self.url, self._url_user, password = split_credentials(url)
        self._hgrc_sources = hgrc.sources
        group = _auth_group(hgrc, self.url, auth[0] if auth else self._url_user)
        self.user = self._url_user or group.get("username")
        self._password = group.get("password") if password is None else password
        if auth is not None:
            self.user, self._password = auth
        self._ca_file = ca_file or _expand(hgrc.get("web", "cacerts"))
        if client_certificate is None:
            self._certificate = _expand(group.get("cert")), _expand(group.get("key"))
        elif isinstance(client_certificate, tuple):
            self._certificate = os.fspath(client_certificate[0]), os.fspath(client_certificate[1])
        else:
            self._certificate = os.fspath(client_certificate), None

    def settings_for(self, repository: Repository) -> Hgrc:
        """The user's hgrc files, and then a local repository's."""
        return Hgrc([*self._hgrc_sources, *hgrc_files(repository.path)])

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
        if self.user is None or self._password is None or origin(url) != origin(self.url):
            return {}
        token = b64encode(encode_name(f"{self.user}:{self._password}")).decode()
        return {"Authorization": f"Basic {token}"}

    def redacted(self, text: str) -> str:
        """A server's words, which may echo the request, without the password."""
        token = self.headers_for(self.url).get("Authorization", "").removeprefix("Basic ")
        for secret in filter(None, (token, self._password)):
            text = text.replace(secret, "***")
        return text

    def tls_context(self) -> "ssl.SSLContext | None":
        """None if the system's defaults will do. Blocks."""
        certificate, key = self._certificate
        if self._ca_file is None and certificate is None:
            return None
        import ssl

        loading = self._ca_file
        try:
            context = ssl.create_default_context(cafile=self._ca_file)
            if certificate is not None:
                loading = certificate
                context.load_cert_chain(certificate, key, password="")
        except OSError as error:
            name = printable(os.fspath(loading or ""))
            raise ConfigError(f"cannot load {name} for TLS: {error.strerror or error}") from None
        return context


def _expand(path: str | None) -> str | None:
    return os.path.expanduser(os.path.expandvars(path)) if path else None


def _auth_group(hgrc: Hgrc, url: str, user: str | None) -> dict[str, str]:
    """The `[auth]` group with the longest prefix that matches. By default it is for HTTPS only."""
    groups: dict[str, dict[str, str]] = {}
    for name, value in hgrc.section("auth").items():
        group, _, setting = name.rpartition(".")
        groups.setdefault(group, {})[setting] = value
    scheme, _, address = url.partition("://")
    best: tuple[int, bool] = (0, False)
    found: dict[str, str] = {}
    for settings in groups.values():
        own_scheme, _, prefix = settings.get("prefix", "").rpartition("://")
        host, slash, path = prefix.partition("/")
        prefix_user, _, host = host.rpartition("@")
        prefix = (host + slash + path).rstrip("/")
        group_user = settings.get("username") or prefix_user
        # Stricter than hg: `example.com` must not match `example.com.evil.test`.
        rest = address.removeprefix(prefix)
        matches = prefix == "*" or (rest != address and (bool(path) or rest[:1] in ("", "/", ":")))
        schemes = [own_scheme] if own_scheme else settings.get("schemes", "https").split()
        rank = (len(prefix), bool(group_user))
        if matches and scheme in schemes and rank > best and (not user or group_user in ("", user)):
            best, found = rank, ({"username": group_user} if group_user else {}) | settings
    return found
