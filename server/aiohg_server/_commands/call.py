"""One command as it arrives, and what it may ask of the front that it came through."""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from typing import IO, Protocol

from aiohg_client._protocol import Arguments, wire
from aiohg_storage import Node, UnknownRevisionError

from .._base.caller import Caller
from .._base.errors import RequestError
from .._site.offer import Offer
from .._site.served import Served


class Channel(Protocol):
    @property
    def has_fallback(self) -> bool:
        """Whether a proxy will ask the primary if this mirror declines."""

    @property
    def has_begun(self) -> bool:
        """Whether `kept_alive` has sent its opening. The answer is then only what follows it."""

    def capabilities(self, offer: Offer) -> list[str]:
        """Those of the transport."""

    def check_writing(self, command: str) -> None:
        """Raise if the request is not of a kind that may change anything."""

    def upload(self) -> AbstractAsyncContextManager[IO[bytes]]:
        """The bundle that follows the arguments, whole, so that no lock waits for a client."""

    def kept_alive(
        self, opening: bytes, filler: Callable[[], bytes], sparingly: bool = False
    ) -> AbstractAsyncContextManager[None]:
        """During slow work the front may begin the answer, and pad it.

        `sparingly` is for padding that some clients cannot read, but that beats losing the work.
        """


@dataclass(slots=True)
class Call:
    caller: Caller
    repository: Served
    channel: Channel
    arguments: Arguments
    in_batch: bool = False

    def required(self, name: str) -> bytes:
        if name not in self.arguments:
            raise RequestError(f"the argument '{name}' is missing")
        return self.arguments[name]

    def nodes(self, name: str, optional: bool = False) -> list[Node]:
        return parse_nodes(self.arguments.get(name, b"") if optional else self.required(name), name)

    def flag(self, name: str, default: bool = False) -> bool:
        return self.arguments[name] not in (b"0", b"") if name in self.arguments else default

    def listed(self, name: str) -> list[bytes]:
        return self.arguments.get(name, b"").split(b",")


def parse_nodes(text: bytes, name: str) -> list[Node]:
    try:
        return wire.decode_nodes(text)
    except UnknownRevisionError as error:
        raise RequestError(f"in the argument '{name}', {error}") from None
