"""Addresses, credentials, and carrying commands to a server. Our server may use the name below."""

from typing import TYPE_CHECKING

from aiohg_storage._base import lazy

if TYPE_CHECKING:
    from .endpoint import split_credentials
else:
    __getattr__ = lazy.exports(__name__, {".endpoint": ["split_credentials"]})

__all__ = ["split_credentials"]
