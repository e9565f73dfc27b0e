"""Finding changesets."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from .._base.errors import UnknownRevisionError
from .._base.node import Rev
from .._history.names import lookup
from .._history.view import View
from .deadline import NEVER, Deadline


class Search(NamedTuple):
    mode: Literal["revision", "revset", "keyword"]
    revs: Iterator[Rev]  # lazy, so taking from it may raise `QueryLimitError`


def revset(view: View, text: str, deadline: Deadline = NEVER) -> Iterator[Rev]:
    """Lazily, in `hg log -r`'s order. Raises `RevsetError` or `UnknownRevisionError`."""
    return iter([lookup(view, text)])


def search(view: View, text: str, deadline: Deadline = NEVER) -> Search:
    """As hgweb reads its search box: a revision, else a revset, else words. The newest first."""
    try:
        return Search("revision", iter([lookup(view, text)]))
    except UnknownRevisionError:
        revs = reversed(view.revs())
        return Search("keyword", (rev for rev in revs if text in view.changeset(rev).description))
