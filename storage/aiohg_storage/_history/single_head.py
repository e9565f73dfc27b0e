"""`experimental.single-head-per-branch`, in a user's own repository."""

from .._errors import RefusedError, quoted
from .._hgrc import Hgrc
from .view import State

_KEY = "single-head-per-branch"


def check_single_head(hgrc: Hgrc, state: State) -> None:
    if not hgrc.get_bool("experimental", _KEY, default=False):
        return
    with_closed = hgrc.get_bool("experimental", f"{_KEY}:account-closed-heads", default=False)
    only_public = hgrc.get_bool("experimental", f"{_KEY}:public-changes-only", default=False)
    known = (state.public if only_public else state.visible).branch_heads
    for branch, heads in sorted(known.by_branch.items()):
        if len(heads if with_closed else heads - known.closed) > 1:
            raise RefusedError(
                f"branch {quoted(branch)} would have several heads, "
                f"which experimental.{_KEY} forbids"
            )
