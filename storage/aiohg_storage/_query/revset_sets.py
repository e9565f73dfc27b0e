"""Ordered sets of revisions that are worked out only as far as they are read, from either end."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence

from .._base.node import Rev
from .deadline import Deadline


class Revs(ABC):
    slow = False  # whether a test of membership reads the changeset

    @abstractmethod
    def __contains__(self, rev: Rev) -> bool: ...

    @abstractmethod
    def walk(self, backwards: bool = False) -> Iterator[Rev]: ...

    def __iter__(self) -> Iterator[Rev]:
        return self.walk()


class Listed(Revs):
    def __init__(self, revs: Iterable[Rev]) -> None:
        self._revs = revs if isinstance(revs, range) else dict.fromkeys(revs)

    def __contains__(self, rev: Rev) -> bool:
        return rev in self._revs

    def walk(self, backwards: bool = False) -> Iterator[Rev]:
        return reversed(self._revs) if backwards else iter(self._revs)


class Filtered(Revs):
    def __init__(
        self, base: Revs, test: Callable[[Rev], object], deadline: Deadline, slow: bool = False
    ) -> None:
        if isinstance(base, Filtered) and base.slow and not slow:  # the quick test goes first
            base, test, slow = Filtered(base.base, test, deadline), base.test, True
        self.base: Revs = base
        self.test: Callable[[Rev], object] = test
        self._deadline = deadline
        self.slow = slow or base.slow

    def __contains__(self, rev: Rev) -> bool:
        return rev in self.base and bool(self.test(rev))

    def walk(self, backwards: bool = False) -> Iterator[Rev]:
        for rev in self.base.walk(backwards):
            self._deadline.check()
            if self.test(rev):
                yield rev


class Reversed(Revs):
    def __init__(self, base: Revs) -> None:
        self.base = base
        self.slow = base.slow

    def __contains__(self, rev: Rev) -> bool:
        return rev in self.base

    def walk(self, backwards: bool = False) -> Iterator[Rev]:
        return self.base.walk(not backwards)


class Joined(Revs):
    """Each part in turn, less what an earlier one has."""

    def __init__(self, parts: Sequence[Revs], deadline: Deadline) -> None:
        self._parts = parts
        self._deadline = deadline
        self.slow = any(part.slow for part in parts)

    def __contains__(self, rev: Rev) -> bool:
        return any(rev in part for part in self._parts)

    def walk(self, backwards: bool = False) -> Iterator[Rev]:
        numbers = range(len(self._parts))
        for number in reversed(numbers) if backwards else numbers:
            earlier = self._parts[:number]
            for rev in self._parts[number].walk(backwards):
                self._deadline.check()
                if not any(rev in part for part in earlier):
                    yield rev
