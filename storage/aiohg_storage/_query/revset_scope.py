"""What a revset's functions work with: the view, the limits, and their arguments."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache

from .._base.errors import UnknownRevisionError, quoted
from .._base.node import NULL_REV, Rev
from .._history.changeset import Changeset
from .._history.names import lookup
from .._history.view import View
from .deadline import Deadline, QueryLimitError
from .revset_sets import Filtered, Listed, Revs
from .revset_syntax import RevsetError, Tree

_READ_TOGETHER = 64
_MAX_HELD = 3_000_000  # revisions in all the sets that one query writes out


class Scope:
    """A function takes the scope and then its arguments as trees."""

    def __init__(
        self, view: View, deadline: Deadline, functions: Mapping[str, Callable[..., Revs]]
    ) -> None:
        self.view = view
        self.deadline = deadline
        self._functions = functions
        self._held = 0
        self._block: dict[Rev, Changeset] = {}
        self.all = self.shown(range(view.count))

    def revs(self, tree: Tree) -> Revs:
        self.deadline.check()
        if tree.kind != "call":
            return Listed([lookup(self.view, tree.text)])
        function = self._functions.get(tree.text)
        if function is None:
            raise RevsetError(f"the revset function {quoted(tree.text)} is not supported")
        try:
            _signature(function).bind(self, *tree.arguments)
        except TypeError:
            count = len(tree.arguments)
            raise RevsetError(f"{quoted(tree.text)} does not take {count} arguments") from None
        return function(self, *tree.arguments)

    def is_name(self, word: str) -> bool:
        try:
            lookup(self.view, word)
        except UnknownRevisionError:
            return False
        return True

    def shown(self, revs: range) -> Revs:
        excluded = self.view.excluded
        if not excluded:
            return Listed(revs)
        return Filtered(Listed(revs), lambda rev: rev not in excluded, self.deadline)

    def listed(self, revs: Iterable[Rev]) -> Revs:
        """In the order given, less those outside the view."""
        kept = [rev for rev in revs if rev not in self.view.excluded]
        self.hold(len(kept))
        return Listed(kept)

    def hold(self, count: int) -> None:
        self._held += count
        if self._held > max(_MAX_HELD, 4 * self.view.count):
            raise QueryLimitError("this revset needs too much memory")

    def ascending(self, revs: Iterable[Rev]) -> Revs:
        return self.listed(sorted(revs))

    def where(self, test: Callable[[Rev], object]) -> Revs:
        return Filtered(self.all, test, self.deadline)

    def having(self, test: Callable[[Changeset], object]) -> Revs:
        return Filtered(self.all, lambda rev: test(self.changeset(rev)), self.deadline, slow=True)

    def changeset(self, rev: Rev) -> Changeset:
        """Its neighbours are read with it, since they are mostly wanted next."""
        self.deadline.check()
        if rev == NULL_REV:
            return self.view.changeset(rev)
        if rev not in self._block:
            start = rev - rev % _READ_TOGETHER
            revs = range(start, min(start + _READ_TOGETHER, self.view.count))
            self._block = dict(zip(revs, self.view.changesets(revs), strict=True))
        return self._block[rev]


_signature = lru_cache(maxsize=None)(inspect.signature)


def text_of(tree: Tree) -> str:
    if tree.kind == "call":
        raise RevsetError(f"a word or a quoted text is needed in place of {quoted(tree.text)}")
    if tree.text.startswith("re:"):
        raise RevsetError("regular expressions are not supported in revsets")
    return tree.text


def literal_of(tree: Tree) -> str:
    return text_of(tree).removeprefix("literal:")


def number_of(tree: Tree | None, default: int = 1) -> int:
    if tree is None:
        return default
    if not re.fullmatch(r"[0-9]{1,18}", text_of(tree)):
        raise RevsetError(f"a whole number is needed in place of {quoted(tree.text)}")
    return int(tree.text)
