"""The settings of hg's `topic` extension that restrict or publish what a transaction brings."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

from .._base.errors import RefusedError, quoted
from .._base.node import Rev
from .._config.hgrc import Hgrc
from .phases import Phase
from .single_head import SingleHead
from .topics import FullName
from .transaction import Transaction
from .view import State, View

_EVERY_HEAD = SingleHead(with_closed=True, only_public=False, topics=True)


class TopicRules(NamedTuple):
    gated: bool  # only clients with the extension are offered topics
    publish_bare: bool
    bare_mode: str  # what to do about a pushed draft with no topic
    may_publish: bool
    one_head: bool
    no_namespaces: bool

    @classmethod
    def read(cls, hgrc: Hgrc) -> Self | None:
        if not hgrc.has_extension("topic"):
            return None
        mode = hgrc.get("experimental", "topic-mode.server")

        def flag(key: str, default: bool = False) -> bool:
            return hgrc.get_bool("experimental", key, default=default)

        return cls(
            gated=flag("topic.server-gate-topic-changesets"),
            publish_bare=flag("topic.publish-bare-branch"),
            bare_mode="ignore" if mode is None else mode,
            may_publish=flag("topic.allow-publish", default=True),
            one_head=flag("enforce-single-head"),
            no_namespaces=flag("tns-reject-push"),
        )

    @property
    def restricts_pulls(self) -> bool:
        return self.one_head or self.no_namespaces or not self.may_publish

    def finish_push(self, transaction: Transaction, warn: Callable[[str], None]) -> None:
        """Publish what the rules publish, and refuse what they forbid."""
        view = transaction.state.visible
        bare = [rev for rev in _new_drafts(transaction.base, view) if rev not in view.topics]
        if self.bare_mode == "ignore":  # with any other, hg publishes nothing
            if self.publish_bare:
                transaction.lower_phase(bare, Phase.PUBLIC)
        elif bare:
            fault = f"draft changesets without a topic: {_some(view, bare)}"
            if self.bare_mode == "enforce":
                raise RefusedError(f"experimental.topic-mode.server forbids {fault}")
            warn(f"warning: the push has {fault}")
            if self.bare_mode != "warning":
                warn(f"warning: experimental.topic-mode.server cannot be {quoted(self.bare_mode)}")
        if self.one_head:
            _EVERY_HEAD.check_push(transaction.base, transaction.state)
        self._check_contents(transaction.base, transaction.state, received=True)

    def check_local(self, before: State, after: State, received: bool) -> None:
        """In a user's own repository. `received` is for a pull or a bundle."""
        for name, _ in _EVERY_HEAD.crowded(after.visible) if self.one_head else ():
            raise RefusedError(
                f"{quoted(name)} would have several heads, which "
                "experimental.enforce-single-head forbids"
            )
        self._check_contents(before, after, received)

    def _check_contents(self, before: State, after: State, received: bool) -> None:
        view = after.visible
        if not self.may_publish:
            others = (*before.phases.at_least(Phase.DRAFT), *range(before.count, after.count))
            if published := [rev for rev in others if not after.phases.of(rev)]:
                raise RefusedError(
                    f"experimental.topic.allow-publish forbids publishing {_some(view, published)}"
                )
        if self.no_namespaces and received:
            revs = _new_drafts(before, view)
            parsed = zip(revs, view.changesets(revs), strict=True)
            if named := [rev for rev, found in parsed if b"topic-namespace" in found.extra]:
                raise RefusedError(
                    "experimental.tns-reject-push forbids draft changesets with a topic "
                    f"namespace: {_some(view, named)}"
                )


def check_bare_heads(before: State, after: State) -> None:
    """Publishing a topic can give its branch a head that the pusher's own check did not count."""
    old = before.served.with_topics.named_heads.by_branch
    for name, heads in sorted(after.served.with_topics.named_heads.by_branch.items()):
        known = old.get(name, frozenset())
        if not FullName.parse(name).topic and len(heads) > max(len(known), 1):
            raise RefusedError(
                f"the push creates new heads on branch {quoted(name)} "
                f"({_some(after.served, sorted(heads - known))}): merge first, or force it"
            )


def _new_drafts(before: State, view: View) -> list[Rev]:
    revs = range(before.count, view.count)
    return [rev for rev in revs if view.phases.of(rev) and rev not in view.excluded]


def _some(view: View, revs: Sequence[Rev]) -> str:
    return view.node(revs[0]).short + (f" and {len(revs) - 1} more" if revs[1:] else "")
