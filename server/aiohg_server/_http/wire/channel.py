"""What HTTP lends to a command: its arguments, its upload, and a way to stay connected."""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, nullcontext
from typing import IO

from aiohg_client._protocol import Arguments, wire

from ..._base.settings import Settings
from ..._site.offer import Offer
from .. import body
from ..errors import HttpError
from ..visit import Visit

HEADERS = {"Content-Type": wire.MEDIA_01, "Cache-Control": "no-store"}
# The answer to `heads` carries a digest of the repository's state. A proxy asks the primary for it
# and passes it on, and a mirror that holds anything else answers 409.
STATE_HEADER = "X-Aiohg-State"
_REQUIRED_STATE_HEADER = "X-Aiohg-Require-State"


class HttpChannel:
    def __init__(self, visit: Visit, settings: Settings) -> None:
        self._visit = visit
        self._settings = settings
        is_mirror = settings.mirror_of is not None
        self.required_state = is_mirror and visit.request.headers.get(_REQUIRED_STATE_HEADER)

    @property
    def has_fallback(self) -> bool:
        return bool(self.required_state)

    @property
    def has_begun(self) -> bool:
        return self._visit.responder.begun is not None

    async def arguments(self) -> Arguments:
        """From the query, the headers and the start of the body."""
        request, limit = self._visit.request, self._settings.max_argument_size
        form = wire.join_headers("X-HgArg", request.headers)
        declared = request.headers.get(wire.POST_ARGUMENTS_HEADER, "0")
        if not (declared.isascii() and declared.isdigit() and len(declared) < 19):
            raise HttpError(400, f"{wire.POST_ARGUMENTS_HEADER} must be a number")
        if len(request.raw_path) + len(form) + int(declared) > limit:
            raise body.too_large("the arguments are", limit, "max_argument_size")
        if int(declared):
            form += b"&" + await body.read_exactly(request, int(declared), self._settings)
        return {**self._visit.query, **wire.decode_form(form)}

    def capabilities(self, offer: Offer) -> list[str]:
        return [
            "aiohg-land",
            "compression=" + ",".join(engine.value for engine in offer.engines),
            f"httpheader={offer.header_size}",
            "httpmediatype=0.1rx,0.1tx,0.2tx",
            *(["httppostargs"] if offer.post_arguments else []),
        ]

    def check_writing(self, command: str) -> None:
        if self._visit.request.method != "POST":
            raise HttpError(405, f"the command '{command}' needs POST", {"Allow": "POST"})

    def upload(self) -> AbstractAsyncContextManager[IO[bytes]]:
        return body.upload(self._visit.request, self._settings)

    def kept_alive(
        self, opening: bytes, filler: Callable[[], bytes], sparingly: bool = False
    ) -> AbstractAsyncContextManager[None]:
        responder = self._visit.responder
        if sparingly and not responder.may_be_proxied:
            return nullcontext()
        return responder.kept_alive(HEADERS, opening, filler)
