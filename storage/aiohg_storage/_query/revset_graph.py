"""The revset operators, and the functions that look only at the graph or at order."""

from collections import Counter
from collections.abc import Callable
from itertools import islice
from typing import Any

from .._base.errors import UnknownRevisionError, quoted
from .._base.node import NULL_REV, Rev, encode_name
from .._history import graph
from .._history.changeset import Changeset
from .diffs import common_ancestor
from .revset_scope import Scope, number_of, text_of
from .revset_sets import Filtered, Joined, Listed, Reversed, Revs
from .revset_syntax import ABSENT, RevsetError, Tree

_SORT_KEYS: dict[str, Callable[[Changeset], Any]] = {
    "branch": lambda changeset: encode_name(changeset.branch),
    "desc": lambda changeset: changeset.raw_description,
    "user": lambda changeset: changeset.raw_user,
    "author": lambda changeset: changeset.raw_user,
    "date": lambda changeset: changeset.time,
    "node": lambda changeset: changeset.node,
}


def _real(scope: Scope, tree: Tree) -> list[Rev]:
    return [rev for rev in scope.revs(tree) if rev != NULL_REV]


def _both(scope: Scope, left: Tree, right: Tree) -> Revs:
    first, second = scope.revs(left), scope.revs(right)
    return Filtered(first, second.__contains__, scope.deadline, second.slow)


def _without(scope: Scope, base: Revs, tree: Tree) -> Revs:
    unwanted = scope.revs(tree)
    return Filtered(base, lambda rev: rev not in unwanted, scope.deadline, unwanted.slow)


def _range(scope: Scope, left: Tree, right: Tree) -> Revs:
    start = 0 if left is ABSENT else next(scope.revs(left).walk(), None)
    end = scope.view.tip if right is ABSENT else next(scope.revs(right).walk(True), None)
    if start is None or end is None or not scope.view.count:
        return Listed(())
    step = 1 if start <= end else -1
    return scope.shown(range(start, end + step, step))


def _ancestors(scope: Scope, tree: Tree) -> Revs:
    scope.hold(scope.view.count // 64)
    return scope.where(graph.Ancestors(scope.view.index, _real(scope, tree)).__contains__)


def _descendants(scope: Scope, tree: Tree) -> Revs:
    return scope.ascending(graph.descendants(scope.view.index, scope.revs(tree), scope.view.count))


def _between(scope: Scope, left: Tree, right: Tree) -> Revs:
    if left is ABSENT:
        return _ancestors(scope, right)
    if right is ABSENT:
        return _descendants(scope, left)
    index, tops = scope.view.index, _real(scope, right)
    below = graph.Ancestors(index, tops)
    above = graph.descendants(index, scope.revs(left), max(tops, default=NULL_REV) + 1)
    return scope.ascending(rev for rev in above if rev in below)


def _only(scope: Scope, wanted: Tree, unwanted: Tree | None = None) -> Revs:
    view, tops = scope.view, _real(scope, wanted)
    if unwanted is None:
        others = list(set(view.heads) - graph.descendants(view.index, tops, view.count))
    else:
        others = _real(scope, unwanted)
    return scope.listed(graph.missing(view.index, tops, others))


def _parent(scope: Scope, tree: Tree, which: Tree | None = None) -> Revs:
    index, number = scope.view.index, number_of(which)
    if number > 2:
        raise RevsetError("only 0, 1 or 2 can follow '^'")
    found = {(rev, index.p1[rev], index.p2[rev])[number] for rev in _real(scope, tree)}
    return scope.ascending(found - {NULL_REV})


def _forebear(scope: Scope, tree: Tree, steps: Tree) -> Revs:
    p1, found = scope.view.index.p1, set(_real(scope, tree))
    for _ in range(number_of(steps)):
        scope.deadline.check()
        if not (found := {p1[rev] for rev in found} - {NULL_REV}):
            break
    return scope.ascending(found)


def _parents(scope: Scope, tree: Tree) -> Revs:
    index = scope.view.index
    return scope.ascending({parent for rev in _real(scope, tree) for parent in index.parents(rev)})


def _children(scope: Scope, tree: Tree) -> Revs:
    index, parents = scope.view.index, scope.listed(scope.revs(tree))
    return scope.where(lambda rev: any(p in parents for p in index.parents(rev) or [NULL_REV]))


def _roots(scope: Scope, tree: Tree) -> Revs:
    index, revs = scope.view.index, set(_real(scope, tree))
    return scope.ascending(rev for rev in revs if revs.isdisjoint(index.parents(rev)))


def _branch_points(scope: Scope) -> Revs:
    index = scope.view.index
    children = Counter(parent for rev in scope.all for parent in index.parents(rev))
    return scope.ascending(rev for rev, count in children.items() if count > 1)


def _common_ancestors(scope: Scope, tree: Tree) -> Revs:
    index = scope.view.index
    tops = list(graph.childless(index, _real(scope, tree)))
    scope.hold(len(tops) * (scope.view.count // 64))
    below = [graph.Ancestors(index, [top]) for top in tops]
    return scope.where(lambda rev: below and all(rev in each for each in below))


def _present(scope: Scope, tree: Tree) -> Revs:
    try:
        return scope.revs(tree)
    except UnknownRevisionError:
        return Listed(())


def _ancestor(scope: Scope, *trees: Tree) -> Revs:
    found = None
    for tree in trees:
        for rev in scope.revs(tree):
            scope.deadline.check()
            found = rev if found is None else common_ancestor(scope.view, found, rev)
    return Listed([] if found is None or found == NULL_REV else [found])


def _limit(scope: Scope, tree: Tree, count: Tree | None = None, skip: Tree | None = None) -> Revs:
    start = number_of(skip, 0)
    return scope.listed(islice(scope.revs(tree), start, start + number_of(count)))


def _last(scope: Scope, tree: Tree, count: Tree | None = None) -> Revs:
    return Reversed(scope.listed(islice(scope.revs(tree).walk(True), number_of(count))))


def _sort(scope: Scope, tree: Tree, keys: Tree | None = None) -> Revs:
    revs = list(scope.revs(tree))
    for key in reversed(text_of(keys).split() if keys else ["rev"]):
        name, falling = key.removeprefix("-"), key.startswith("-")
        if name == "rev":
            scope.deadline.check()
            revs.sort(reverse=falling)
        elif name in _SORT_KEYS:
            values = {rev: _SORT_KEYS[name](scope.changeset(rev)) for rev in sorted(revs)}
            revs.sort(key=values.__getitem__, reverse=falling)
        else:
            raise RevsetError(f"sorting by {quoted(name)} is not supported")
    return scope.listed(revs)


FUNCTIONS: dict[str, Callable[..., Revs]] = {
    "&": _both,
    "+": lambda scope, *trees: Joined([scope.revs(tree) for tree in trees], scope.deadline),
    "-": lambda scope, left, right: _without(scope, scope.revs(left), right),
    "!": lambda scope, tree: _without(scope, scope.all, tree),
    ":": _range,
    "::": _between,
    "%": _only,
    "^": _parent,
    "~": _forebear,
    "all": lambda scope: scope.all,
    "ancestor": _ancestor,
    "ancestors": _ancestors,
    "branchpoint": _branch_points,
    "children": _children,
    "commonancestors": _common_ancestors,
    "descendants": _descendants,
    "first": _limit,
    "heads": lambda scope, x: scope.ascending(graph.childless(scope.view.index, _real(scope, x))),
    "last": _last,
    "limit": _limit,
    "max": lambda scope, tree: Listed(sorted(scope.revs(tree))[-1:]),
    "merge": lambda scope: scope.where(lambda rev: scope.view.index.p2[rev] != NULL_REV),
    "min": lambda scope, tree: Listed(sorted(scope.revs(tree))[:1]),
    "only": _only,
    "p1": lambda scope, tree: _parent(scope, tree),
    "p2": lambda scope, tree: _parent(scope, tree, Tree("symbol", "2")),
    "parents": _parents,
    "present": _present,
    "reverse": lambda scope, tree: Reversed(scope.revs(tree)),
    "roots": _roots,
    "sort": _sort,
}
