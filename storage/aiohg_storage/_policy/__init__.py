"""The user's preferences and hooks, applied around a local commit or transaction."""

from typing import TYPE_CHECKING

from .._base import lazy

if TYPE_CHECKING:
    from . import events
    from .preferences import Preferences, is_plain, warn
    from .tagging import check_label
    from .transaction_hooks import TransactionHooks
else:
    __getattr__ = lazy.exports(
        __name__,
        {
            ".preferences": ["Preferences", "is_plain", "warn"],
            ".tagging": ["check_label"],
            ".transaction_hooks": ["TransactionHooks"],
        },
    )

__all__ = ["Preferences", "TransactionHooks", "check_label", "events", "is_plain", "warn"]
