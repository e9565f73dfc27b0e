"""Addresses, credentials, and carrying commands to a peer. The server may use the names below."""

from typing import TYPE_CHECKING

from aiohg_storage._base import lazy

if TYPE_CHECKING:
    from .connector import Connector
    from .endpoint import split_credentials
    from .http.api import Api
    from .peer import Peer
else:
    __getattr__ = lazy.exports(
        __name__,
        {
            ".connector": ["Connector"],
            ".endpoint": ["split_credentials"],
            ".http.api": ["Api"],
            ".peer": ["Peer"],
        },
    )

__all__ = ["Api", "Connector", "Peer", "split_credentials"]
