"""What keeps work back from a push: the user's settings, mq, and rewritten history."""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterable

from aiohg_storage import NULL_NODE, UnknownRevisionError, UnsupportedError
from aiohg_storage._base import Rev, quoted
from aiohg_storage._config import Hgrc
from aiohg_storage._exchange import Outgoing
from aiohg_storage._history import State, View, graph, lookup, manifest
from aiohg_storage._policy import is_plain
from aiohg_storage._store import disk

from .._base.errors import PushRefusedError
from .._transport.paths import NamedPath
from .selection import Selection

log = logging.getLogger("aiohg.client")

_PLAIN_NAME = re.compile(r"[\w./@-]+")


def default_selection(hgrc: Hgrc, state: State, path: NamedPath | None) -> Selection:
    """What a push sends when it names nothing."""
    if path is not None and (name := path.push_revision):
        setting = quoted(f"paths.{path.name}:pushrev")
        if not _PLAIN_NAME.fullmatch(name):
            raise UnsupportedError(
                f"{setting} is a revset, which aiohg cannot evaluate: name the revisions to push"
            )
        try:
            return Selection([state.visible.node(lookup(state.visible, name))])
        except UnknownRevisionError as error:
            raise UnknownRevisionError(f"{setting} cannot be followed: {error}") from None
    if not is_plain() and hgrc.get_bool("commands", "push.require-revs", default=False):
        raise PushRefusedError("commands.push.require-revs is set: name the revisions to push")
    return Selection()


def has_bare_drafts(outgoing: Outgoing) -> bool:
    """Those without a topic, which some servers publish."""
    view = outgoing.view
    return any(view.phases.of(rev) and rev not in view.topics for rev in outgoing.revs)


def check(hgrc: Hgrc, root: str, outgoing: Outgoing, publishing: bool, force: bool) -> None:
    view = outgoing.view
    _check_subrepositories(view)
    if publishing and any(map(view.phases.of, outgoing.heads)):
        _check_publishing(hgrc)
    if force:
        return
    pushed = graph.Ancestors(view.index, outgoing.heads)
    for rev in view.known_revs(_applied_patches(root)):
        if rev in pushed:
            raise PushRefusedError(
                f"changeset {view.node(rev).short} is an applied mq patch: finish or pop it, "
                "or force the push"
            )
    if outgoing.revs and view.state.markers:
        _check_stability(view, graph.childless(view.index, outgoing.revs))


def _check_subrepositories(view: View) -> None:
    """hg pushes those of the working directory first, so that no changeset arrives broken."""
    for rev in view.known_revs(view.state.working_parents[:1]):
        if manifest.find(view.manifest_text(rev), b".hgsub") is not None:
            node = view.file_entry(rev, b".hgsub").node
            if view.file_content(b".hgsub", node).strip():
                raise UnsupportedError("aiohg cannot push the subrepositories that .hgsub lists")


def _check_publishing(hgrc: Hgrc) -> None:
    choice = hgrc.get("experimental", "auto-publish")
    if choice == "warn":
        log.warning("this push publishes draft changesets (experimental.auto-publish)")
    elif choice in ("abort", "confirm"):
        raise PushRefusedError(
            f"the push would publish draft changesets, and experimental.auto-publish is {choice}"
        )


def _applied_patches(root: str) -> list[bytes]:
    """Each line of the active queue's `status` is `NODE:NAME`."""
    folder = os.path.join(os.fsencode(root), b".hg")
    queue = disk.read(os.path.join(folder, b"patches.queue")).strip()
    name = b"patches-" + queue if queue else b"patches"
    status = disk.read(os.path.join(folder, name, b"status"))
    nodes = (bytes.fromhex(node.decode()) for node in re.findall(rb"(?m)^([0-9a-f]{40}):", status))
    return [node for node in nodes if node != NULL_NODE]


def _check_stability(view: View, heads: Iterable[Rev]) -> None:
    history = _Rewrites(view)
    orphans = graph.descendants(view.index, view.state.obsolete, view.count)
    for rev in sorted(heads):
        if rev in view.state.obsolete:
            fault: str | None = "obsolete"
        else:
            fault = "an orphan" if rev in orphans else history.divergence(rev)
        if fault:
            raise PushRefusedError(
                f"changeset {view.node(rev).short} is {fault}: settle that, or force the push"
            )


class _Rewrites:
    def __init__(self, view: View) -> None:
        self._view = view
        self._earlier: dict[bytes, set[bytes]] = defaultdict(set)
        self._later: dict[bytes, set[tuple[bytes, ...]]] = defaultdict(set)
        self._settled: set[bytes] = set()
        for marker in view.state.markers:
            self._later[marker.predecessor].add(marker.successors)
            for node in marker.successors:
                self._earlier[node].add(marker.predecessor)
            # Bit 0 of the flags says that the successors mend a divergence from a public one.
            if marker.record[15 if view.state.marker_version else 5] & 1:
                self._settled.update(marker.successors)

    def divergence(self, rev: Rev) -> str | None:
        view, node = self._view, self._view.node(rev)
        if not view.phases.of(rev):
            return None
        if not all(map(view.phases.of, view.known_revs(self._origins(node, self._settled)))):
            return "phase-divergent"
        for origin in self._origins(node, set()):
            outcomes = {self._outcome(successors) for successors in self._later[origin]}
            if len([one for one in outcomes if one and not any(one < o for o in outcomes)]) > 1:
                return "content-divergent"
        return None

    def _origins(self, node: bytes, stops: set[bytes]) -> list[bytes]:
        found: set[bytes] = set()
        waiting = [node]
        while waiting:
            if (later := waiting.pop()) not in stops:
                waiting += self._earlier[later] - found
                found |= self._earlier[later]
        return list(found)

    def _outcome(self, nodes: tuple[bytes, ...]) -> frozenset[bytes]:
        """The changesets here that these have become in the end."""
        seen, waiting = set(nodes), list(nodes)
        while waiting:
            for successors in self._later[waiting.pop()]:
                waiting += set(successors) - seen
                seen.update(successors)
        return frozenset(n for n in seen if not self._later[n] and self._view.find(n) is not None)
