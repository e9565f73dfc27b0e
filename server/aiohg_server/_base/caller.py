"""Who is asking, as a front has established it."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Caller:
    user: str | None
    address: str
    scheme: str  # http or https, as the client came to us or to a trusted proxy
    is_browser: bool = False  # which any page may have put up to it

    @property
    def secure(self) -> bool:
        return self.scheme != "http"
