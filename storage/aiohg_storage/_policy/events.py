"""The variables that tell hooks about a transaction, and about what moved in it."""

import os
from collections.abc import Iterator, Mapping

from .._history.phases import Phase
from .._history.view import State


def opening(name: str) -> dict[str, str]:
    return {"txnname": name, "txnid": f"TXN:{os.urandom(20).hex()}"}


def bookmark_moves(
    before: Mapping[str, bytes], after: Mapping[str, bytes]
) -> Iterator[dict[str, str]]:
    for name in sorted({name for name, _ in before.items() ^ after.items()}):
        old, new = (marks.get(name, b"").hex() for marks in (before, after))
        yield {"bookmark": name, "node": new, "oldnode": old}


def phase_move(node: bytes, old: int | None, new: int) -> dict[str, str]:
    """A new changeset has no old phase."""
    was = "" if old is None else Phase(old).name.lower()
    return {"node": node.hex(), "phase": Phase(new).name.lower(), "oldphase": was}


def phase_moves(before: State, after: State) -> Iterator[dict[str, str]]:
    old, new = before.phases.by_rev, after.phases.by_rev
    for rev in range(len(old) if new.startswith(old) else 0, after.count):
        was = old[rev] if rev < len(old) else None
        if was != new[rev]:
            yield phase_move(after.everything.node(rev), was, new[rev])
