"""Finding changesets."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Literal, NamedTuple

from .._base.errors import UnknownRevisionError
from .._base.node import NULL_REV, Rev, encode_name
from .._history.names import lookup
from .._history.view import View
from . import revset_facts, revset_graph
from .deadline import NEVER, Deadline
from .revset_scope import Scope
from .revset_syntax import RevsetError, parse

_FUNCTIONS = revset_graph.FUNCTIONS | revset_facts.FUNCTIONS


class Search(NamedTuple):
    mode: Literal["revision", "revset", "keyword"]
    revs: Iterator[Rev]  # lazy, so taking from it may raise `QueryLimitError`


def revset(view: View, text: str, deadline: Deadline = NEVER) -> Iterator[Rev]:
    """Lazily, in `hg log -r`'s order, and never the null revision.

    Raises `RevsetError` or `UnknownRevisionError` at once, and `QueryLimitError` at any time.
    """
    scope = Scope(view, deadline, _FUNCTIONS)
    return _real(scope.revs(parse(text, scope.is_name)).walk())


def search(view: View, text: str, deadline: Deadline = NEVER) -> Search:
    """As hgweb reads its search box: a revision, else a revset, else words.

    A revset is read backwards, which mostly puts the newest first. Words match if each is in the
    user, the description or the name of a file, in any case. A revision may be the null one.
    """
    with suppress(UnknownRevisionError):
        return Search("revision", iter([lookup(view, text)]))
    scope = Scope(view, deadline, _FUNCTIONS)
    with suppress(RevsetError, UnknownRevisionError):
        tree = parse(text, scope.is_name)
        if tree.depth:
            return Search("revset", _real(scope.revs(tree).walk(backwards=True)))
    words = [revset_facts.folded(word) for word in encode_name(text).split()]
    found = scope.having(lambda changeset: revset_facts.mentions(changeset, words))
    return Search("keyword", found.walk(backwards=True))


def _real(revs: Iterator[Rev]) -> Iterator[Rev]:
    return (rev for rev in revs if rev != NULL_REV)
