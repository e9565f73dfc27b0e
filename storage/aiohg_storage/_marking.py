"""Bookmarks, phases and tags, changed without a working directory."""

from contextlib import AbstractContextManager

from ._authoring import Date
from ._base.errors import RefusedError, UnknownRevisionError, UnsupportedError, quoted
from ._base.node import NULL_REV, Node, Rev
from ._config.hooks import Hooks
from ._history import graph, manifest, tags
from ._history.commit import Change, Signature
from ._history.engine import Engine
from ._history.names import Revision, Revisions, resolve, resolve_all
from ._history.phases import Phase
from ._history.transaction import Transaction
from ._history.view import View
from ._policy.committer import Committer
from ._policy.preferences import Preferences
from ._policy.tagging import TagChange, check_label
from ._policy.transaction_hooks import hooked_transaction

_PHASES = {phase.name.lower(): phase for phase in (Phase.PUBLIC, Phase.DRAFT, Phase.SECRET)}


def _transaction(engine: Engine, timeout: float, name: str) -> AbstractContextManager[Transaction]:
    hgrc = Preferences.for_action(engine.root, "mark").hgrc
    return hooked_transaction(engine, timeout, hgrc, name)


def set_bookmark(engine: Engine, lock_timeout: float, name: str, revision: Revision) -> Node:
    with _transaction(engine, lock_timeout, "bookmark") as transaction:
        view = transaction.base.visible
        if name not in view.bookmarks:
            check_label(name, "bookmark")
        node = view.node(resolve(view, revision))
        transaction.set_bookmark(name, node)
    return node


def delete_bookmark(engine: Engine, lock_timeout: float, name: str) -> None:
    with _transaction(engine, lock_timeout, "bookmark") as transaction:
        if name not in transaction.bookmarks:
            raise UnknownRevisionError(f"there is no bookmark {quoted(name)}")
        transaction.set_bookmark(name, None)


def set_phase(
    engine: Engine, lock_timeout: float, revisions: Revisions, phase: Phase | str, force: bool
) -> tuple[Node, ...]:
    name = phase.name.lower() if isinstance(phase, Phase) else str(phase)
    if (target := _PHASES.get(name)) is None:
        raise RefusedError(f"the phase must be public, draft or secret: {quoted(name)}")
    with _transaction(engine, lock_timeout, "phase") as transaction:
        view = transaction.base.visible
        revs = resolve_all(view, revisions)
        for rev in revs:
            if view.phases.of(rev) < target and rev == NULL_REV:
                raise RefusedError("the null revision is always public")
            if view.phases.of(rev) < target and not force:
                was = Phase(view.phases.of(rev)).name.lower()
                raise RefusedError(f"{view.node(rev).short} is {was}; force it to become {name}")
        transaction.lower_phase(revs, target)
        transaction.raise_phase(revs, target)
        pairs = enumerate(zip(view.phases.by_rev, transaction.phases.by_rev, strict=True))
        return tuple(view.node(rev) for rev, (old, new) in pairs if old != new)


def tag(
    engine: Engine,
    lock_timeout: float,
    name: str,
    revision: Revision | None,
    user: str,
    parent: Revision | None,
    message: str | None,
    date: Date | None,
    force: bool,
    bookmark: str | None,
) -> Node:
    if "largefiles" in engine.store.requirements:
        raise UnsupportedError("committing to a repository with 'largefiles' is not supported")
    preferences = Preferences.for_action(engine.root, "author")
    hooks = Hooks(preferences.hgrc, engine.root)
    with Committer(engine.root, preferences) as committer:
        with engine.transaction("commit", lock_timeout) as transaction:
            view = transaction.base.visible
            rev = None if revision is None else resolve(view, revision)
            change = TagChange.plan(view, name, rev, force)
            if parent is not None:
                onto = resolve(view, parent)
            else:
                onto = _head_above(view, view.rev(change.old or b"") if rev is None else rev)
            entry = manifest.find(view.manifest_text(onto), tags.PATH)
            content = change.applied_to(view.file_content(tags.PATH, entry.node) if entry else b"")
            changes = {tags.PATH: Change(lambda: content, entry.flag if entry else b"")}
            signature = Signature.make(user, message or change.message, date)
            hooks.guard("pretag", **change.variables)
            node = committer.commit(transaction, [onto], changes, signature)
            if bookmark is not None:
                transaction.set_bookmark(bookmark, node)
            committer.approve(transaction)
        hooks.notify("tag", **change.variables)
    return node


def _head_above(view: View, rev: Rev) -> Rev:
    """The one open head of its branch that descends from it."""
    if rev == NULL_REV:
        raise RefusedError("the tagged changeset is not here: name the parent")
    branch, known = view.changeset(rev).branch, view.branch_heads
    above = graph.descendants(view.index, [rev], view.count)
    heads = (known.by_branch[branch] - known.closed) & above
    if len(heads) != 1:
        raise RefusedError(
            f"branch {quoted(branch)} has {len(heads)} open heads that descend from "
            f"{view.node(rev).short}: name the parent"
        )
    return min(heads)
