"""Phases and bookmarks as the protocol's key-value namespaces, and in bundle parts."""

from collections.abc import Collection
from typing import NamedTuple

from .._base.errors import RefusedError, UnknownRevisionError, quoted
from .._base.node import NULL_REV, Node, Rev, decode_name, encode_name
from .._history import bookmarks
from .._history.phases import Phase
from .._history.transaction import Transaction
from .._history.view import View


class Pushed(NamedTuple):
    """A key that a peer asked to set, for hooks."""

    namespace: bytes
    key: bytes
    old: bytes
    new: bytes
    by_pushkey: bool = True  # and not in a `bookmarks` part
    done: bool = True


def list_keys(
    view: View, namespace: bytes, publishing: bool, evolving: bool = False
) -> dict[bytes, bytes]:
    if namespace == b"namespaces":
        # hg pushes no markers, even as a bundle part, unless `obsolete` is listed.
        extra = (b"obsolete",) if evolving else ()
        return dict.fromkeys((b"bookmarks", b"namespaces", *extra, b"phases"), b"")
    if namespace == b"bookmarks":
        marks = view.shared_bookmarks
        return {encode_name(name): node.hex().encode() for name, node in marks.items()}
    if namespace == b"phases":
        # A publishing server lists its drafts too, and pushers echo them in `check:phases`.
        # Hidden roots count: a peer makes public whatever it shares that no root covers.
        roots = sorted(rev for rev in view.phases.roots if view.phases.of(rev) == Phase.DRAFT)
        keys = {view.index.node(rev).hex().encode(): b"1" for rev in roots}
        return keys | {b"publishing": b"True"} if publishing else keys
    return {}


def phase_heads(view: View, heads: Collection[Rev], publishing: bool) -> list[tuple[int, bytes]]:
    """What a `phase-heads` part says about the ancestors of `heads`."""
    real = {rev for rev in heads if rev != NULL_REV}
    if publishing:
        return [(Phase.PUBLIC, view.index.node(rev)) for rev in real]
    everything = real == set(view.heads)  # as for nearly every pull, so the answer is kept
    revs = real | (
        view.public_frontier if everything else view.phases.public_frontier(view.index, real)
    )
    return [(view.phases.of(rev), view.index.node(rev)) for rev in revs]


def push_key(
    transaction: Transaction, namespace: bytes, key: bytes, old: bytes, new: bytes
) -> bool:
    """Compare and set. Already being at `new` is success, so a repeated request does no harm."""
    try:
        if namespace == b"bookmarks":
            return _push_bookmark(transaction, decode_name(key), old, new)
        if namespace == b"phases" and old in (b"0", b"1", b"2") and new in (b"0", b"1", b"2"):
            return _push_phase(transaction, Node.from_hex(key), int(old), int(new))
    except UnknownRevisionError:
        pass
    return False


def push_bookmark(transaction: Transaction, name: str, node: Node | None) -> None:
    """Move a bookmark for a peer, which may not point it at what it cannot see."""
    if bookmarks.is_divergent(name):
        raise RefusedError(f"divergent bookmark {quoted(name)} cannot be pushed")
    if node is not None:
        rev = transaction.changelog.index.find(node)
        if rev is None or transaction.phases.of(rev) >= Phase.SECRET:
            raise UnknownRevisionError(
                f"bookmark {quoted(name)} points to unknown revision {node.short}"
            )
    transaction.set_bookmark(name, node)


def _push_bookmark(transaction: Transaction, name: str, old: bytes, new: bytes) -> bool:
    current = transaction.state.everything.bookmarks.get(name, b"").hex().encode()
    if current not in (old, new):
        return False
    push_bookmark(transaction, name, Node.from_hex(new) if new else None)
    return True


def _push_phase(transaction: Transaction, node: Node, old: int, new: int) -> bool:
    rev = transaction.state.everything.rev(node)
    current = transaction.phases.of(rev)
    if current == old and new < old and current < Phase.SECRET:
        transaction.lower_phase([rev], new)
        return True
    return current == new
