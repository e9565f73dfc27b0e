"""The revset functions that look at what a changeset says, and at its names and phase."""

import re
from collections.abc import Callable, Mapping

from .._base.errors import ConfigError, UnknownRevisionError, quoted
from .._base.node import NULL_REV, Node, encode_name
from .._config import patterns
from .._history.changeset import Changeset
from .._history.names import by_prefix
from .._history.phases import Phase
from .dates import span
from .diffs import FileChange, file_changes
from .revset_scope import Scope, literal_of, number_of, text_of
from .revset_sets import Listed, Revs
from .revset_syntax import RevsetError, Tree

# A glob is matched by backtracking, which no deadline can interrupt.
_MAX_WILDCARDS = 4
_MAX_ALTERNATIVES = 8
_PATTERN_KINDS = ("glob", "rootglob", "relglob", "path", "relpath", "filepath", "rootfilesin")


def folded(raw: bytes) -> str:
    """For comparing without regard to case. What is not UTF-8 is read as Latin-1."""
    try:
        return raw.decode().lower()
    except UnicodeDecodeError:
        return raw.decode("latin-1").lower()


def mentions(changeset: Changeset, words: list[str]) -> bool:
    """Whether each folded word is in the user, the description or the name of a file."""
    parts = (changeset.raw_user, changeset.raw_description, b"\n".join(changeset.files))
    text = "\0".join(map(folded, parts))
    return all(word in text for word in words)


def _keyword(scope: Scope, tree: Tree) -> Revs:
    words = [folded(encode_name(text_of(tree)))]
    return scope.having(lambda changeset: mentions(changeset, words))


def _user(scope: Scope, tree: Tree) -> Revs:
    word = folded(encode_name(literal_of(tree)))
    return scope.having(lambda changeset: word in folded(changeset.raw_user))


def _description(scope: Scope, tree: Tree) -> Revs:
    word = folded(encode_name(literal_of(tree)))
    return scope.having(lambda changeset: word in folded(changeset.raw_description))


def _date(scope: Scope, tree: Tree) -> Revs:
    start, end = span(text_of(tree))
    return scope.having(lambda changeset: start <= changeset.time <= end)


def _extra(scope: Scope, key: Tree, value: Tree | None = None) -> Revs:
    name, wanted = encode_name(text_of(key)), value and encode_name(literal_of(value))

    def has(changeset: Changeset) -> bool:
        found = ({b"branch": encode_name(changeset.branch)} | dict(changeset.extra)).get(name)
        return found is not None and wanted in (None, found)

    return scope.having(has)


def _branch(scope: Scope, tree: Tree) -> Revs:
    if tree.kind != "call" and literal_of(tree) in scope.view.branch_heads.by_branch:
        names = {literal_of(tree)}
    else:
        names = {scope.changeset(rev).branch for rev in sorted(scope.revs(tree))}
    return scope.having(lambda changeset: changeset.branch in names)


def _path_test(scope: Scope, tree: Tree) -> Callable[[bytes], object]:
    kind, text = patterns.split(text_of(tree), "glob")
    if kind not in _PATTERN_KINDS:
        raise RevsetError(f"'{kind}:' patterns are not supported in revsets")
    if kind.endswith("glob") and (
        len(re.findall(r"\*\*?|\{", text)) > _MAX_WILDCARDS or text.count(",") > _MAX_ALTERNATIVES
    ):
        raise RevsetError(f"the pattern {quoted(text)} has too many wildcards")
    exact = encode_name(text)
    try:
        matches = patterns.matcher(kind, exact)
    except ConfigError as error:
        raise RevsetError(str(error)) from None

    def test(path: bytes) -> object:
        scope.deadline.check()
        return matches(path)

    return test


def _file(scope: Scope, tree: Tree) -> Revs:
    test = _path_test(scope, tree)
    return scope.having(lambda changeset: any(map(test, changeset.files)))


def _changing(how: Callable[[FileChange], object]) -> Callable[[Scope, Tree], Revs]:
    def function(scope: Scope, tree: Tree) -> Revs:
        view, test = scope.view, _path_test(scope, tree)

        def changes(changeset: Changeset) -> bool:
            if not any(map(test, changeset.files)):
                return False
            rev = view.rev(changeset.node)
            return any(map(how, file_changes(view, view.index.p1[rev], rev, test, copies=False)))

        return scope.having(changes)

    return function


def _named(scope: Scope, kind: str, names: Mapping[str, Node], tree: Tree | None) -> Revs:
    if tree is None:
        return scope.ascending(scope.view.known_revs(list(names.values())))
    if (name := literal_of(tree)) not in names:
        raise UnknownRevisionError(f"there is no {kind} {quoted(name)}")
    return Listed([scope.view.rev(names[name])])


def _tag(scope: Scope, tree: Tree | None = None) -> Revs:
    view = scope.view
    return _named(scope, "tag", view.tags | ({"tip": view.node(view.tip)} if tree else {}), tree)


def _id(scope: Scope, tree: Tree) -> Revs:
    try:
        rev = by_prefix(scope.view, text_of(tree))
    except UnknownRevisionError:
        rev = None
    return Listed([] if rev is None else [rev])


def _rev(scope: Scope, tree: Tree) -> Revs:
    rev = NULL_REV if tree.text == "-1" else number_of(tree)
    return scope.listed([rev] if rev < scope.view.count else [])


def _head(scope: Scope) -> Revs:
    return scope.ascending(set().union(*scope.view.named_heads.by_branch.values()))


FUNCTIONS: dict[str, Callable[..., Revs]] = {
    "adds": _changing(lambda change: not change.old),
    "author": _user,
    "bookmark": lambda scope, tree=None: _named(scope, "bookmark", scope.view.bookmarks, tree),
    "branch": _branch,
    "closed": lambda scope: scope.having(lambda changeset: changeset.closes_branch),
    "date": _date,
    "desc": _description,
    "draft": lambda scope: scope.where(lambda rev: scope.view.phases.of(rev) == Phase.DRAFT),
    "extra": _extra,
    "file": _file,
    "head": _head,
    "id": _id,
    "keyword": _keyword,
    "modifies": _changing(lambda change: change.old and change.new),
    "public": lambda scope: scope.where(lambda rev: scope.view.phases.of(rev) == Phase.PUBLIC),
    "removes": _changing(lambda change: not change.new),
    "rev": _rev,
    "tag": _tag,
    "tagged": _tag,
    "user": _user,
}
