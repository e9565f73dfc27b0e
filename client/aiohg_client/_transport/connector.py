"""From an address to a peer: the one place that chooses a transport."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import aiohttp

from aiohg_storage import ConfigError
from aiohg_storage._config import Hgrc

from .config import hgrc_paths
from .endpoint import Endpoint, FilePath, plain_url
from .http.client import DEFAULT_TIMEOUT, HttpClient
from .http.transport import HttpTransport
from .peer import Peer
from .ssh_address import Address, Command, is_ssh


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
    ssh: str | None = None
    remotecmd: str | None = None
    on_output: Callable[[str], None] | None = None  # hears the stderr of ssh

    def endpoint(self, url: str, settings: Hgrc | None = None) -> Endpoint:
        """`settings` stand in for the `hgrc` files."""
        settings = Hgrc(self.hgrc) if settings is None else settings
        return Endpoint(url, settings, self.auth, self.ca_file, self.client_certificate)

    def client(self, endpoint: Endpoint) -> HttpClient:
        return HttpClient(endpoint, self.session, self.timeout, self.retries)

    def peer(self, endpoint: Endpoint, bundle2: bool = True) -> Peer:
        return Peer(HttpTransport(self.client(endpoint)), bundle2)

    def peer_at(self, url: str, settings: Hgrc | None = None, bundle2: bool = True) -> Peer:
        """Over HTTP or SSH, as the URL says."""
        plain_url(url)  # which refuses any other
        if not is_ssh(url):
            return self.peer(self.endpoint(url, settings), bundle2)
        from .ssh.transport import SshTransport

        if self.auth is not None:
            raise ConfigError("`auth` is for HTTP: put the user in an ssh:// URL, and use a key")
        settings = Hgrc(self.hgrc) if settings is None else settings
        client = self.client(Endpoint(None, settings, None, self.ca_file))
        command = Command.read(settings, self.ssh, self.remotecmd)
        transport = SshTransport(Address.parse(url), command, client, self.timeout, self.on_output)
        return Peer(transport, bundle2)
