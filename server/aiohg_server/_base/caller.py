"""Who is asking, as a front has established it."""

from dataclasses import dataclass

from .output import Say


@dataclass(frozen=True, slots=True)
class Caller:
    user: str | None
    address: str
    scheme: str  # ssh, or http or https as the client came to us or to a trusted proxy
    is_browser: bool = False  # which any page may have put up to it
    say: Say | None = None  # if the front can show them lines apart from its answers

    @property
    def secure(self) -> bool:
        return self.scheme != "http"
