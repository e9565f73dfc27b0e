"""What `Remote` and `Server` have in common."""

from abc import ABC, abstractmethod
from typing import Self


class Connection(ABC):
    def __init__(self, url: str) -> None:
        self._url = url

    @property
    def url(self) -> str:
        """The URL as given, without credentials."""
        return self._url

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.url!r})"

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    @abstractmethod
    async def close(self) -> None: ...
