"""What a push tells its pusher, whatever carries it there."""

from collections import deque
from collections.abc import Callable
from typing import TypeAlias

# Takes whole lines, as they come. It is called from any thread, and must not block.
Say: TypeAlias = Callable[[bytes], None]


def as_line(text: str) -> bytes:
    return text.encode("utf-8", "replace").removesuffix(b"\n") + b"\n"


class Backlog:
    """Holds lines until they can be sent, unless there is a way to send them `at_once`."""

    def __init__(self, at_once: Say | None = None) -> None:
        self._lines: deque[bytes] = deque()
        self._say = at_once or self._lines.append

    def __call__(self, lines: bytes) -> None:
        self._say(lines)

    def take(self) -> bytes:
        return b"".join(self._lines.popleft() for _ in range(len(self._lines)))
