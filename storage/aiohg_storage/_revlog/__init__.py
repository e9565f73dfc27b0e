"""Revlogs: the append-only files that hold every revision of one thing."""

from . import delta
from .diff import changed_ranges, diff_sorted, split_lines
from .index import FLAG_EXTERNAL

__all__ = ["FLAG_EXTERNAL", "changed_ranges", "delta", "diff_sorted", "split_lines"]
