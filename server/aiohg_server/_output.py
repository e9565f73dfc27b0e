"""What a push tells its pusher, whatever carries it there."""

from collections.abc import Callable
from typing import TypeAlias

# Takes whole lines, as they come. It is called from any thread, and must not block.
Sink: TypeAlias = Callable[[bytes], None]


def as_line(text: str) -> bytes:
    return text.encode("utf-8", "replace").removesuffix(b"\n") + b"\n"
