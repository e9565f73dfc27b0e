"""One repository on a server, by both its wire commands and its pages."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple
from urllib.parse import quote

from aiohg_storage import (
    ContentUnavailableError,
    Limits,
    Node,
    UnknownRevisionError,
    UnsupportedError,
)
from aiohg_storage._base import quoted

from .._base.errors import HttpStatusError
from .._transport.http.pages import Pages
from .._transport.http.transport import HttpTransport
from .._transport.peer import Peer


class Site(NamedTuple):
    peer: Peer
    pages: Pages
    limits: Limits

    @classmethod
    async def of(cls, peer: Peer, limits: Limits) -> "Site":
        if not isinstance(peer.transport, HttpTransport):
            raise UnsupportedError(
                f"reading without a clone needs the server's HTTP address, not {peer.url}"
            )
        await peer.capabilities()  # which finds the login, and where the repository has moved
        return cls(peer, peer.transport.pages(), limits)


def at(page: str, node: Node, path: bytes) -> str:
    return f"{page}/{node.hex()}/{quote(path)}"


def not_there(kind: str, node: Node, path: bytes) -> UnknownRevisionError:
    return UnknownRevisionError(f"there is no {kind} {quoted(path)} in {node.short}")


@contextmanager
def finding(kind: str, node: Node, path: bytes) -> Iterator[None]:
    """The changeset has been looked up, so what is not found is the path."""
    parts = path.split(b"/")
    if {b"", b".", b".."} & set(parts) and (path or kind != "folder"):
        raise not_there(kind, node, path)  # a server would tidy it into another path
    if parts[0].lower() == b".hg" or any(byte in path for byte in b"\0\r\n"):
        raise not_there(kind, node, path)
    try:
        yield
    except HttpStatusError as error:
        if error.status == 404:
            raise not_there(kind, node, path) from None
        if error.status == 410:
            raise ContentUnavailableError(str(error)) from None
        raise
