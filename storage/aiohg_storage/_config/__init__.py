"""What settings say: hgrc files, file patterns, and the hooks that they name."""

from typing import TYPE_CHECKING

from .._base import lazy
from .hgrc import Hgrc, as_value, parse_bool, user_hgrc, user_hgrc_paths

if TYPE_CHECKING:
    from . import patterns
    from .hooks import RUNS_INSIDE_HG, Hooks, ShellHook, Value, hook_variables, in_order, wait_for
else:
    __getattr__ = lazy.exports(
        __name__,
        {
            ".hooks": [
                "Hooks",
                "RUNS_INSIDE_HG",
                "ShellHook",
                "Value",
                "hook_variables",
                "in_order",
                "wait_for",
            ]
        },
    )

__all__ = [
    "RUNS_INSIDE_HG",
    "Hgrc",
    "Hooks",
    "ShellHook",
    "Value",
    "as_value",
    "hook_variables",
    "in_order",
    "parse_bool",
    "patterns",
    "user_hgrc",
    "user_hgrc_paths",
    "wait_for",
]
