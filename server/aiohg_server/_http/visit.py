"""One request, once its sender is known."""

from dataclasses import dataclass
from urllib.parse import quote

from aiohttp import web

from aiohg_client._protocol import Arguments
from aiohg_storage._base import encode_name

from .._base.caller import Caller
from .addresses import base_path, origin
from .responder import Responder


@dataclass(slots=True)
class Visit:
    request: web.Request
    query: Arguments
    caller: Caller
    from_proxy: bool  # one that we trust
    responder: Responder

    @property
    def base(self) -> str:
        return base_path(self.request, self.from_proxy)

    @property
    def origin(self) -> str:
        return origin(self.request, self.caller.scheme)

    def path_of(self, repository: str) -> str:
        """A repository's address on this host, with no final slash."""
        return f"{self.base}/{quote(encode_name(repository))}".rstrip("/")

    def url_of(self, repository: str) -> str:
        return self.origin + self.path_of(repository)
