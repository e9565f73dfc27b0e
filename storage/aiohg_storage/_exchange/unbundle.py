"""Applying a whole bundle in one transaction, part by part."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from enum import Enum

from .._base.errors import (
    AiohgError,
    BundleError,
    LimitError,
    PushRaceError,
    UnsupportedError,
    UnsupportedPartError,
    printable,
    quoted,
)
from .._base.node import NULL_NODE, Node, Rev, encode_name, short
from .._history.obsolete import Marker
from .._history.phases import KNOWN_PHASES, Phase
from .._history.transaction import Transaction
from . import bundle, keys, parts
from .acceptance import Acceptance
from .bundle import Interruption, Part
from .keys import Pushed
from .listed_keys import decode_keys
from .receiver import apply_changegroup

_MAX_SMALL_PART = 64 << 20
_MAX_PARTS = 100_000
_RACE = "the repository changed while pushing"


class Origin(Enum):
    """Who sent the bundle decides which parts it may hold, and what they do."""

    PUSH = "push"
    PULL = "pull"
    FILE = "unbundle"
    LANDING = "land"  # only its changesets count


class PeerAbortError(AiohgError):
    """The sender gave up, and said why in an error part."""

    def __init__(self, part: Part) -> None:
        message, hint = printable(part.get(b"message") or part.type), printable(part.get(b"hint"))
        super().__init__(f"{message} ({hint})" if hint else message)


class PushKeyError(PushRaceError):
    """A mandatory `pushkey` part failed."""

    def __init__(self, part: Part) -> None:
        super().__init__(
            f"{quoted(part.get(b'key'))} in {quoted(part.get(b'namespace'))} could not be updated"
        )
        self.part = part


@dataclass
class Applied:
    """What a bundle did and said."""

    is_bundle2: bool = False
    revs: list[Rev] = field(default_factory=list)  # every changeset named, new or not
    file_revisions: int = 0
    paths: set[bytes] = field(default_factory=set)
    head_change: int = 0
    checked_heads: bool = False  # as a push does unless it is forced
    replies: list[Part] = field(default_factory=list)
    variables: dict[bytes, bytes] = field(default_factory=dict)
    output: bytes = b""
    warnings: list[str] = field(default_factory=list)  # of blemishes that were let in
    keys_pushed: list[Pushed] = field(default_factory=list)
    # A pull merges these with its own, and so only records them.
    bookmarks: dict[str, Node | None] | None = None
    keys: dict[bytes, dict[bytes, bytes]] = field(default_factory=dict)
    has_phases: bool = False
    markers: list[Marker] = field(default_factory=list)  # all that were taken, new or not


def result_code(head_change: int) -> int:
    """How the protocol reports a changegroup that was applied. 0 is kept for failure."""
    return head_change + 1 if head_change >= 0 else head_change - 1


def read_parts(
    decoder: bundle.Decoder, blocks: Iterable[bytes]
) -> Iterator[tuple[Part, Iterator[bytes]]]:
    """Each part with its payload, which is skipped if left unread. Error parts interrupt."""

    def all_events() -> Iterator[bundle.Event]:
        for block in blocks:
            yield from decoder.feed(block)
        yield from decoder.close()

    def payload() -> Iterator[bytes]:
        for event in events:
            if isinstance(event, bytes):
                yield event
            elif not isinstance(event, Interruption):
                return
            elif event.part.type.startswith(b"error:"):
                raise PeerAbortError(event.part)
            elif event.part.mandatory and event.part.type != b"output":
                raise UnsupportedPartError(event.part.type)

    events = all_events()
    for number, event in enumerate(events):
        assert isinstance(event, Part)
        if number >= _MAX_PARTS:
            raise LimitError(f"the bundle has more than {_MAX_PARTS} parts")
        pieces = payload()
        yield event, pieces
        for _ in pieces:
            pass


def read_small(payload: Iterable[bytes]) -> bytes:
    gathered = bytearray()
    for piece in payload:
        gathered += piece
        if len(gathered) > _MAX_SMALL_PART:
            raise LimitError("a bundle part other than a changegroup is larger than 64 MiB")
    return bytes(gathered)


class Unbundler:
    def __init__(
        self,
        transaction: Transaction,
        origin: Origin,
        acceptance: Acceptance,
        publishing: bool = False,
        before_changegroup: Callable[[Applied], None] = lambda applied: None,
    ) -> None:
        self._before_changegroup = before_changegroup
        self.applied = Applied()
        self._transaction = transaction
        self._origin = origin
        self._acceptance = acceptance
        self._publishing = publishing

    def apply(self, blocks: Iterable[bytes]) -> Applied:
        decoder = bundle.Decoder(self._acceptance.limits)
        for part, payload in read_parts(decoder, blocks):
            self.applied.is_bundle2 = decoder.is_bundle2
            self._apply_part(part, payload)
        return self.applied

    def _apply_part(self, part: Part, payload: Iterator[bytes]) -> None:
        if part.type.startswith(b"error:"):
            raise PeerAbortError(part)
        if self._origin is Origin.LANDING and part.type in (b"phase-heads", b"obsmarkers"):
            return
        handler = _HANDLERS.get(part.type)
        if handler is None or self._origin not in handler.origins:
            if part.mandatory:
                raise UnsupportedPartError(part.type)
        elif unknown := tuple(name for name in part.required if name not in handler.parameters):
            if part.mandatory:
                raise UnsupportedPartError(part.type, unknown)
        else:
            handler.apply(self, part, payload)

    def _reply(self, part: Part, name: bytes, value: int) -> None:
        values = {b"in-reply-to": b"%d" % part.id, name: b"%d" % value}
        self.applied.replies.append(Part(b"reply:" + part.type, mandatory=False, advisory=values))

    def _changegroup(self, part: Part, payload: Iterator[bytes]) -> None:
        transaction, applied = self._transaction, self.applied
        phase = part.get(b"targetphase", b"1") if self._origin is Origin.FILE else b"1"
        if not phase.isdigit() or int(phase) not in KNOWN_PHASES:
            raise BundleError(f"the bundle asks for unknown phase {quoted(phase)}")
        self._before_changegroup(applied)
        heads_before = transaction.state.everything.heads
        version = printable(part.get(b"version", b"01"))
        received = apply_changegroup(transaction, payload, version, self._acceptance)
        transaction.set_phase_of_new(int(phase))
        if self._origin is Origin.PUSH:  # even what we held as secret, since the pusher has it
            transaction.lower_phase(
                received.revs, Phase.PUBLIC if self._publishing else Phase.DRAFT
            )
        view = transaction.state.everything
        new_heads = sorted(set(view.heads).difference(heads_before))
        closing = sum(changeset.closes_branch for changeset in view.changesets(new_heads))
        change = max(len(view.heads), 1) - max(len(heads_before), 1) - closing
        applied.revs += received.revs
        applied.file_revisions += received.file_revisions
        applied.warnings += received.warnings
        applied.paths |= received.paths
        applied.head_change += change
        self._reply(part, b"return", result_code(change))

    def _phase_heads(self, part: Part, payload: Iterator[bytes]) -> None:
        self.applied.has_phases = True
        view = self._transaction.state.everything
        by_phase: dict[int, list[Rev]] = {}
        for phase, node in parts.decode_phases(read_small(payload)):
            rev = view.rev(node)
            # Naming a secret changeset must not be enough for a pusher to have it served.
            if self._origin is not Origin.PUSH or view.phases.of(rev) < Phase.SECRET:
                by_phase.setdefault(phase, []).append(rev)
        for phase, revs in sorted(by_phase.items()):
            if phase not in KNOWN_PHASES:
                raise BundleError(f"the bundle asks for unknown phase {phase}")
            self._transaction.lower_phase(revs, phase)

    def _bookmarks(self, part: Part, payload: Iterator[bytes]) -> None:
        marks = parts.decode_bookmarks(read_small(payload))
        if self._origin is Origin.PULL:
            self.applied.bookmarks = marks
            return
        for name, node in marks.items():
            old, new = (
                x.hex().encode() for x in (self._transaction.bookmarks.get(name, b""), node or b"")
            )
            self.applied.keys_pushed.append(
                Pushed(b"bookmarks", encode_name(name), old, new, False)
            )
            keys.push_bookmark(self._transaction, name, node)

    def _obsmarkers(self, part: Part, payload: Iterator[bytes]) -> None:
        content, transaction = read_small(payload), self._transaction
        markers, new = parts.decode_markers(content), 0
        if any(NULL_NODE in (m.predecessor, *m.successors) for m in markers):
            raise BundleError("an obsolescence marker names the null node")
        if markers and self._acceptance.markers:  # otherwise they are dropped, as hg drops them
            if content[0] != transaction.base.marker_version:
                raise UnsupportedError(f"the repository keeps no version {content[0]} markers")
            new = transaction.add_markers(markers)
            self.applied.markers += markers
        self._reply(part, b"new", new)

    def _listkeys(self, part: Part, payload: Iterator[bytes]) -> None:
        self.applied.keys[part.get(b"namespace")] = decode_keys(read_small(payload))

    def _pushkey(self, part: Part, payload: Iterator[bytes]) -> None:
        namespace, key, old, new = map(part.get, _PUSHKEY_PARAMETERS)
        done = keys.push_key(self._transaction, namespace, key, old, new)
        self.applied.keys_pushed.append(Pushed(namespace, key, old, new, done=done))
        if not done and part.mandatory:
            raise PushKeyError(part)
        self._reply(part, b"return", done)

    def _check_heads(self, part: Part, payload: Iterator[bytes]) -> None:
        self.applied.checked_heads = True
        expected = parts.decode_nodes(read_small(payload))
        if set(expected) != set(self._transaction.state.served.head_nodes):
            raise PushRaceError(f"{_RACE} (its heads moved) - please try again")

    def _check_updated_heads(self, part: Part, payload: Iterator[bytes]) -> None:
        self.applied.checked_heads = True
        view = self._transaction.state.served
        view = view.with_topics if self._acceptance.topics else view
        heads = set(view.heads)
        for node in parts.decode_nodes(read_small(payload)):
            rev = view.find(node)
            if rev not in heads and not any(
                rev in revs for revs in view.named_heads.by_branch.values()
            ):
                raise PushRaceError(
                    f"{_RACE} ({short(node)} is no longer a head) - please try again"
                )

    def _check_bookmarks(self, part: Part, payload: Iterator[bytes]) -> None:
        current = self._transaction.state.everything.bookmarks
        for name, node in parts.decode_bookmarks(read_small(payload)).items():
            if current.get(name) != node:
                raise PushRaceError(
                    f"{_RACE} (bookmark {quoted(name, 80)} moved) - please try again"
                )

    def _check_phases(self, part: Part, payload: Iterator[bytes]) -> None:
        view = self._transaction.state.everything
        for phase, node in parts.decode_phases(read_small(payload)):
            rev = view.find(node)
            actual = None if rev is None else view.phases.of(rev)
            # A publishing server is about to publish it anyway, so another push may as well have.
            if actual != phase and not (self._publishing and actual == Phase.PUBLIC):
                raise PushRaceError(
                    f"{_RACE} (the phase of {short(node)} moved) - please try again"
                )

    def _pushvars(self, part: Part, payload: Iterator[bytes]) -> None:
        self.applied.variables |= part.advisory

    def _output(self, part: Part, payload: Iterator[bytes]) -> None:
        self.applied.output = read_small([self.applied.output, read_small(payload)])

    def _ignore(self, part: Part, payload: Iterator[bytes]) -> None:
        """A part that we know, and need nothing from."""


@dataclass(frozen=True)
class _Handler:
    apply: Callable[[Unbundler, Part, Iterator[bytes]], None]
    origins: tuple[Origin, ...] = tuple(Origin)
    parameters: tuple[bytes, ...] = ()


_PUSHKEY_PARAMETERS = (b"namespace", b"key", b"old", b"new")
_PUSH = (Origin.PUSH,)
_HANDLERS = {
    b"changegroup": _Handler(
        Unbundler._changegroup, parameters=(b"version", b"nbchanges", b"targetphase")
    ),
    b"phase-heads": _Handler(Unbundler._phase_heads),
    b"bookmarks": _Handler(Unbundler._bookmarks, (Origin.PUSH, Origin.PULL, Origin.FILE)),
    b"listkeys": _Handler(Unbundler._listkeys, parameters=(b"namespace",)),
    b"obsmarkers": _Handler(Unbundler._obsmarkers),
    b"output": _Handler(Unbundler._output),
    b"pushkey": _Handler(Unbundler._pushkey, _PUSH, _PUSHKEY_PARAMETERS),
    b"pushvars": _Handler(Unbundler._pushvars, _PUSH),
    b"check:heads": _Handler(Unbundler._check_heads, _PUSH),
    b"check:updated-heads": _Handler(Unbundler._check_updated_heads, _PUSH),
    b"check:bookmarks": _Handler(Unbundler._check_bookmarks, _PUSH),
    b"check:phases": _Handler(Unbundler._check_phases, _PUSH),
    b"replycaps": _Handler(Unbundler._ignore),
    b"hgtagsfnodes": _Handler(Unbundler._ignore),
    b"cache:rev-branch-cache": _Handler(Unbundler._ignore),
}
