"""Two versions of a file side by side."""

from collections.abc import Iterator
from itertools import zip_longest

from aiohg_storage._base import decode_name
from aiohg_storage._merge import is_binary
from aiohg_storage._query import Deadline, side_by_side

from .contents import media_type
from .versions import Version


def _lines(version: Version | None) -> list[bytes]:
    if version is None:
        return []
    if is_binary(content := version.content()):
        about = media_type(version.path), version.node.hex().encode()
        return [b"(binary file %s, hash: %s)" % about]
    return content.splitlines()


def blocks(
    before: Version | None, after: Version | None, context: int, deadline: Deadline
) -> Iterator[object]:
    """A negative `context` gives the whole file."""
    left, right = _lines(before), _lines(after)
    around = None if context < 0 else context
    for group in side_by_side(left, right, around, deadline):
        lines = [
            {
                "t": kind,
                "ln": "" if old is None else old + 1,
                "ll": "" if old is None else decode_name(left[old]),
                "rn": "" if new is None else new + 1,
                "rl": "" if new is None else decode_name(right[new]),
            }
            for kind, start, end, new_start, new_end in group
            for old, new in zip_longest(range(start, end), range(new_start, new_end))
        ]
        yield {"lines": lines}
