"""Checking many hashes on two cores.

Large texts are gathered, and then hashed by this thread and a helper together. A helper working
behind our back instead would wait for the interpreter lock after every text.
"""

from typing import Generic, TypeVar

from .._base import parallel
from .._base.node import hash_revision

T = TypeVar("T")

_WORTH_SHARING = 16 << 10
_BATCH_SIZE = 3 << 20  # the texts are still in the revlog's cache, so this holds nothing extra


class HashChecker(Generic[T]):
    """Each method returns the label of a text that does not match, if it finds one."""

    def __init__(self) -> None:
        self._waiting: list[tuple[bytes, bytes, bytes, bytes, T]] = []
        self._size = 0

    def add(self, text: bytes, p1: bytes, p2: bytes, node: bytes, label: T) -> T | None:
        if len(text) < _WORTH_SHARING:
            return None if hash_revision(text, p1, p2) == node else self.finish() or label
        self._waiting.append((text, p1, p2, node, label))
        self._size += len(text)
        return self.finish() if self._size >= _BATCH_SIZE else None

    def finish(self) -> T | None:
        jobs, size, self._waiting, self._size = self._waiting, self._size, [], 0
        queue = iter(list(enumerate(jobs)))  # both threads draw from it, which is atomic
        wrong = []

        def work() -> None:
            for number, (text, p1, p2, node, _) in queue:
                if hash_revision(text, p1, p2) != node:
                    wrong.append(number)

        helper = parallel.submit(work) if len(jobs) > 1 and size >= _BATCH_SIZE else None
        work()
        if helper is not None and not helper.cancel():
            helper.result()
        return jobs[min(wrong)][-1] if wrong else None
