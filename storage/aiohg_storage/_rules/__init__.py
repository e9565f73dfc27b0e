"""What aiohg does about each of Mercurial's settings."""

from typing import TYPE_CHECKING

from .._base import lazy

if TYPE_CHECKING:
    from .check import (
        enabled_extensions,
        extension_rule,
        objections,
        plain_value,
        refuse_unsupported,
        rule_for,
    )
    from .table import FILTER_DRAFTS, SETTINGS, UNKNOWN_EXTENSION, Verdict
else:
    __getattr__ = lazy.exports(
        __name__,
        {
            ".check": [
                "enabled_extensions",
                "extension_rule",
                "objections",
                "plain_value",
                "refuse_unsupported",
                "rule_for",
            ],
            ".table": ["FILTER_DRAFTS", "SETTINGS", "UNKNOWN_EXTENSION", "Verdict"],
        },
    )

__all__ = [
    "FILTER_DRAFTS",
    "SETTINGS",
    "UNKNOWN_EXTENSION",
    "Verdict",
    "enabled_extensions",
    "extension_rule",
    "objections",
    "plain_value",
    "refuse_unsupported",
    "rule_for",
]
