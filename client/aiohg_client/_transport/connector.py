"""From an address to a peer: the one place that chooses a transport."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import aiohttp

from aiohg_storage._config import Hgrc

from .config import hgrc_paths
from .endpoint import Endpoint, FilePath
from .http.client import DEFAULT_TIMEOUT, HttpClient
from .http.transport import HttpTransport
from .peer import Peer


def chosen_hgrc(hgrc: Iterable[FilePath] | FilePath | None) -> Sequence[FilePath]:
    """The files that were named, or else the user's."""
    if hgrc is None:
        return hgrc_paths()
    return [hgrc] if isinstance(hgrc, str | os.PathLike) else [*hgrc]


@dataclass(frozen=True)
class Connector:
    """How to connect. The fields are the arguments of `Remote`."""

    hgrc: Sequence[FilePath] = field(default_factory=hgrc_paths)
    auth: tuple[str, str] | None = field(default=None, repr=False)
    session: aiohttp.ClientSession | None = None
    ca_file: FilePath | None = None
    client_certificate: FilePath | tuple[FilePath, FilePath] | None = None
    timeout: float = DEFAULT_TIMEOUT
    retries: int = 3

    def endpoint(self, url: str, settings: Hgrc | None = None) -> Endpoint:
        """`settings` stand in for the `hgrc` files."""
        settings = Hgrc(self.hgrc) if settings is None else settings
        return Endpoint(url, settings, self.auth, self.ca_file, self.client_certificate)

    def client(self, endpoint: Endpoint) -> HttpClient:
        return HttpClient(endpoint, self.session, self.timeout, self.retries)

    def peer(self, endpoint: Endpoint, bundle2: bool = True) -> Peer:
        return Peer(HttpTransport(self.client(endpoint)), bundle2)
