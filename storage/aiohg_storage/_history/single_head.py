"""`experimental.single-head-per-branch`."""

from collections.abc import Iterator
from typing import NamedTuple, Self

from .._base.errors import RefusedError, quoted
from .._base.node import Rev
from .._config.hgrc import Hgrc
from .view import State, View

_KEY = "single-head-per-branch"


class SingleHead(NamedTuple):
    with_closed: bool
    only_public: bool
    topics: bool  # each may have a head of its own

    @classmethod
    def read(cls, hgrc: Hgrc, default: bool = False) -> Self | None:
        if not hgrc.get_bool("experimental", _KEY, default=default):
            return None
        options = (
            "single-head-per-branch:account-closed-heads",
            "single-head-per-branch:public-changes-only",
        )
        closed, public = (hgrc.get_bool("experimental", key, default=False) for key in options)
        return cls(closed, public, hgrc.has_extension("topic"))

    def crowded(self, view: View) -> Iterator[tuple[str, list[Rev]]]:
        view = view.state.public if self.only_public else view
        known = (view.with_topics if self.topics else view).named_heads
        for branch, heads in sorted(known.by_branch.items()):
            if len(counted := sorted(heads if self.with_closed else heads - known.closed)) > 1:
                yield branch, counted

    def check_push(self, before: State, after: State) -> None:
        """Only branches that the push adds to, so that an old second head blocks no other work."""

        def joined(heads: list[Rev]) -> bool:
            """A topic's head becomes its branch's when it is published."""
            return self.topics and any(
                rev in before.served.topics and not after.phases.of(rev) for rev in heads
            )

        for branch, heads in self.crowded(after.served):
            new = heads[-1] >= before.count
            if new or (self.only_public and any(map(before.phases.of, heads))) or joined(heads):
                nodes = ", ".join(after.served.node(rev).short for rev in heads[-4:])
                raise RefusedError(
                    f"branch {quoted(branch)} would have {len(heads)} heads ({nodes}), and this "
                    "repository allows a single head per branch: pull and merge first"
                )


def check_single_head(hgrc: Hgrc, state: State) -> None:
    """In a user's own repository."""
    rule = SingleHead.read(hgrc)
    for branch, _ in rule.crowded(state.visible) if rule else ():
        raise RefusedError(
            f"branch {quoted(branch)} would have several heads, which experimental.{_KEY} forbids"
        )
