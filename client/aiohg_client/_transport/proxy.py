"""Which proxy a request goes through: `[http_proxy]`, and else the environment's."""

import os
from urllib.parse import quote, urlsplit

from aiohg_storage import ConfigError
from aiohg_storage._base import encode_name
from aiohg_storage._config import Hgrc

_LOOPBACK = ("localhost", "127.0.0.1")


def proxy_for(url: str, hgrc: Hgrc) -> str | None:
    """Its URL, with its password."""
    configured = hgrc.get("http_proxy", "host")
    if not configured and not any(name.lower().endswith("_proxy") for name in os.environ):
        return None
    from urllib.request import getproxies, proxy_bypass  # slow to import

    parts, proxies = urlsplit(url), getproxies()
    for_scheme = None if configured else proxies.get(parts.scheme) or proxies.get("all")
    proxy = configured or for_scheme or proxies.get("http")  # which hg uses for HTTPS too
    if proxy is None or proxy_bypass(parts.netloc):
        return None
    if not hgrc.get_bool("http_proxy", "always", default=False):
        exempt = [*hgrc.get_list("http_proxy", "no"), *proxies.get("no", "").split(",")]
        exempt += () if for_scheme else _LOOPBACK
        if any(_covers(entry.strip().lower(), parts.hostname or "") for entry in exempt):
            return None
    scheme, _, address = proxy.partition("://") if "://" in proxy else ("http", "", proxy)
    if scheme.lower() not in ("http", "https"):
        source = "http_proxy.host" if configured else "the environment"
        raise ConfigError(f"the proxy that {source} names is not an HTTP proxy")
    if "@" not in address and (user := hgrc.get("http_proxy", "user")):
        login = user, hgrc.get("http_proxy", "passwd") or ""
        address = ":".join(quote(encode_name(part), safe="") for part in login) + "@" + address
    return f"{scheme}://{address}"


def _covers(entry: str, host: str) -> bool:
    """`.example.com` and `*.example.com` cover that host and all below it."""
    if entry.startswith((".", "*.")):
        return f".{host}".endswith(entry.removeprefix("*"))
    return entry == host
