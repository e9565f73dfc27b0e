"""From what a person types to a revision, in hg's order of preference."""

import re
from collections.abc import Iterable
from itertools import islice
from typing import TypeAlias

from .._base.errors import UnknownRevisionError, quoted
from .._base.node import NULL_REV, Node, Rev
from .topics import FullName
from .view import View

# A node, or text as hg takes it: `tip`, a number, hex digits, or a name such as a branch's.
Revision: TypeAlias = bytes | str
Revisions: TypeAlias = Revision | Iterable[Revision]


_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,9}")
_HEX = re.compile(r"[0-9a-fA-F]{1,40}")


def lookup(view: View, key: str) -> Rev:
    for resolve in (_by_keyword, _by_number, _by_node, _by_name, by_prefix, _by_unheeded_topic):
        if (rev := resolve(view, key)) is not None:
            return rev
    raise UnknownRevisionError(f"unknown revision {quoted(key)}")


def _by_keyword(view: View, key: str) -> Rev | None:
    if key == ".":
        parents = view.state.working_parents
        return view.find(parents[0]) if parents else NULL_REV
    return {"tip": view.tip, "null": NULL_REV}.get(key)


def _by_number(view: View, key: str) -> Rev | None:
    if not _NUMBER.fullmatch(key) or not -view.count <= int(key) < view.count:
        return None
    rev = int(key) % view.count
    if rev in view.excluded:  # reading it as a prefix instead would name another changeset
        raise UnknownRevisionError(f"unknown revision {quoted(key)}")
    return rev


def _by_node(view: View, key: str) -> Rev | None:
    return view.find(bytes.fromhex(key)) if len(key) == 40 and _HEX.fullmatch(key) else None


def _by_name(view: View, key: str) -> Rev | None:
    if node := view.bookmarks.get(key) or view.tags.get(key):
        return view.find(node)
    view = view.for_user
    tip = branch_tip(view, key)
    return _by_topic(view, key) if tip is None and view.has_topics else tip


def _by_topic(view: View, key: str) -> Rev | None:
    newest = max((rev for rev, name in view.topics.items() if name.topic == key), default=None)
    return branch_tip(view, str(FullName(key))) if newest is None else newest


def _by_unheeded_topic(view: View, key: str) -> Rev | None:
    """A user needs no extension to name a topic, where the name means nothing else."""
    if view.state.store.server_hgrc is not None or not view.phases.roots:
        return None
    tip = branch_tip(view.with_topics, key)
    return _by_topic(view.with_topics, key) if tip is None else tip


def branch_tip(view: View, branch: str) -> Rev | None:
    """The newest head of a branch, preferring open ones."""
    heads = view.named_heads.by_branch.get(branch)
    return max(heads - view.named_heads.closed or heads) if heads else None


def by_prefix(view: View, key: str) -> Rev | None:
    if not _HEX.fullmatch(key):
        return None
    prefix = key.lower()
    candidates = view.index.starting_with(bytes.fromhex(prefix[: len(prefix) // 2 * 2]))
    matches = (
        rev
        for rev in candidates
        if rev < view.count
        and rev not in view.excluded
        and view.index.node(rev).hex().startswith(prefix)
    )
    found = list(islice(matches, 2)) + ([] if prefix.strip("0") else [NULL_REV])
    if len(found) > 1:
        raise UnknownRevisionError(f"revision {quoted(key)} is ambiguous")
    return found[0] if found else None


def resolve(view: View, revision: Revision) -> Rev:
    if isinstance(revision, bytes):
        return view.rev(Node.parse(revision))
    return lookup(view, revision)


def resolve_all(view: View, revisions: Revisions) -> list[Rev]:
    named = [revisions] if isinstance(revisions, str | bytes) else revisions
    return [resolve(view, revision) for revision in named]
