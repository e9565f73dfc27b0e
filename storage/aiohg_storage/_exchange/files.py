"""Bundle files: what `hg bundle` writes and `hg unbundle` reads."""

from collections.abc import Iterator
from dataclasses import replace
from typing import IO

from .._base.errors import UnsupportedError, quoted
from .._base.limits import Limits
from .._base.node import Node
from .._config.hgrc import Hgrc
from .._history import graph
from .._history.engine import Engine
from .._history.phases import Phase
from .._lfs import blobs
from .._policy.preferences import warn
from .._policy.transaction_hooks import TransactionHooks
from .._rules import refuse_unsupported
from .._store.store import Store
from . import bundle, changegroup, markers, parts, sender
from .acceptance import Acceptance
from .compression import Compression
from .outgoing import Outgoing
from .unbundle import Applied, Origin, Unbundler

READ_SIZE = 1 << 18


def bundle_file(
    outgoing: Outgoing,
    version: str,
    compression: Compression,
    bundle1: bool = False,
    hgrc: Hgrc | None = None,
    with_phases: bool = False,
) -> Iterator[bytes]:
    if version not in changegroup.VERSIONS:
        known = ", ".join(changegroup.VERSIONS)
        raise UnsupportedError(f"changegroup version {quoted(version)} is not one of {known}")
    if bundle1:
        return bundle.encode_bundle1(sender.changegroup(outgoing, "01"), compression)
    return bundle.encode_bundle2(
        _parts(outgoing, version, hgrc or Hgrc(), with_phases), compression
    )


def _parts(outgoing: Outgoing, version: str, hgrc: Hgrc, with_phases: bool) -> Iterator[bytes]:
    """As in hg, phases and markers go in only if asked for. Otherwise all arrives as drafts."""
    view, by_phase = outgoing.view, dict[int, list[int]]()
    if with_phases or hgrc.get_bool("experimental", "bundle-phases", default=False):
        for rev in outgoing.revs:
            by_phase.setdefault(view.phases.of(rev), []).append(rev)
    part = sender.part_header(len(outgoing.revs), version, 0)
    if Phase.SECRET in by_phase:
        part = replace(part, required={**part.required, b"targetphase": b"%d" % Phase.SECRET})
    yield from bundle.stream_part(part, sender.changegroup(outgoing, version))
    asked = hgrc.get_bool("experimental", "evolution.bundle-obsmarker", default=False)
    if asked and (found := markers.relevant(view, outgoing.heads)):
        yield bundle.encode_part(bundle.Part(b"obsmarkers", 1), markers.encode(view.state, found))
    heads = [
        (phase, view.index.node(rev))
        for phase, revs in by_phase.items()
        for rev in graph.childless(view.index, revs)
    ]
    if heads:
        yield bundle.encode_part(bundle.Part(b"phase-heads", 2), parts.encode_phases(heads))


def apply_file(
    engine: Engine,
    lock_timeout: float,
    hgrc: Hgrc,
    file: IO[bytes],
    name: str,
    limits: Limits | None = None,
) -> tuple[tuple[Node, ...], int]:
    """Unbundle under the user's hooks. Returns the new changesets and the change in heads."""

    def before_changegroup(applied: Applied) -> None:
        hooks.before_changegroup(None, applied.is_bundle2)

    refuse_unsupported(hgrc, "pull")
    hooks = TransactionHooks(hgrc, engine.root, "unbundle", f"bundle:{name}")
    acceptance = Acceptance.from_hgrc(hgrc, limits or Limits(), censored=True)
    try:
        with engine.transaction("unbundle", lock_timeout) as transaction:
            unbundler = Unbundler(transaction, Origin.FILE, acceptance, False, before_changegroup)
            applied = unbundler.apply(read_blocks(file))
            added = tuple(map(transaction.state.everything.node, transaction.added))
            hooks.before_commit(transaction, None)
    except Exception:
        hooks.after_abort()
        raise
    for warning in applied.warnings:
        warn(f"warning: {warning}")
    hooks.after_commit()
    return added, applied.head_change


def read_blocks(file: IO[bytes]) -> Iterator[bytes]:
    while block := file.read(READ_SIZE):
        yield block


def plainest_version(store: Store) -> str:
    """The oldest changegroup version that has explicit bases and can carry this repository."""
    return "03" if blobs.REQUIREMENT in store.requirements else "02"
