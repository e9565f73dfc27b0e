"""The commands that send changesets."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from aiohg_client._protocol import wire
from aiohg_storage import RefusedError
from aiohg_storage._base import Rev, decode_name
from aiohg_storage._exchange import (
    Compression,
    Outgoing,
    bundle,
    changegroup,
    files,
    keys,
    markers,
    parts,
)
from aiohg_storage._history import graph

from .._base.errors import MirrorBehindError
from .._pull import site_bundles
from .._pull.order import FIRST_OTHER_PART, Order
from .._pull.puller import Puller
from .._pull.stream_order import OldStreamOrder, StreamOrder
from . import evolve
from .call import Call
from .transfer import Packing, Transfer


async def getbundle(puller: Puller, call: Call) -> Transfer:
    engines, listed = call.repository.policy.offer.engines, _namespaces(call)
    if call.flag("stream"):
        plan = partial(_stream_order, call)
        return Transfer(puller, call, plan, _for_revlogs(engines), True, namespaces=listed)
    is_bundle2 = _wants_bundle2(call)
    changesets = call.flag("cg", default=True) or not is_bundle2
    order = partial(_order, puller, call)
    return Transfer(puller, call, order, engines, is_bundle2, changesets, listed)


async def listkeys(puller: Puller, call: Call) -> bytes:
    namespace = call.required("namespace")
    return parts.encode_keys(await puller.list_keys(call.caller, call.repository, namespace))


def _namespaces(call: Call) -> list[bytes]:
    asked = dict.fromkeys(call.listed("listkeys"))
    return [name for name in asked if 0 < len(name) <= bundle.MAX_PARAMETER_SIZE]


def _for_revlogs(engines: Sequence[Compression]) -> list[Compression]:
    """They are mostly compressed already, and only zstd is quick enough to be worth a try."""
    quick = [Compression.ZSTD] if Compression.ZSTD in engines else []
    return [*quick, Compression.NONE, *engines]


def _wants_bundle2(call: Call) -> bool:
    return any(offer.startswith(b"HG2") for offer in call.listed("bundlecaps"))


def _as_offered(call: Call) -> Call:
    """For an answer that `heads` does not bound, and that must not have more topics than those."""
    if call.repository.policy.topics is None:
        return call
    heads = call.repository.view.known_revs(call.nodes("heads", optional=True))
    return replace(call, repository=call.repository.offered(heads))


def _order(puller: Puller, call: Call, packing: Packing) -> Order | bytes:
    if not call.arguments.get("heads", b"").strip():
        call = _as_offered(call)
    repository, view = call.repository, call.repository.view
    heads = [view.rev(node) for node in call.nodes("heads", optional=True)] or view.heads
    outgoing = Outgoing(view, heads, view.known_revs(call.nodes("common", optional=True)))
    if call.flag("cg", default=True):
        puller.check_not_full(call.caller, repository, outgoing)
    if not _wants_bundle2(call):
        repository.policy.offer.check_bundle1(repository.state.store, "pull")
        return Order(outgoing, "01", packing.compression, False, packing.lead)
    after = _state_parts(call, heads) + bundle.END
    if not (call.flag("cg", default=True) and outgoing.revs):
        return b"".join(packing.apply(iter([bundle.PLAIN_HEADER + after])))
    theirs = wire.decode_bundle2_capabilities(call.listed("bundlecaps")) or {}
    return Order(
        outgoing,
        changegroup.choose_version(theirs.get("changegroup", ())),
        packing.compression,
        in_part=True,
        lead=packing.lead,
        before=bundle.PLAIN_HEADER,
        after=after,
        # A pull asks for phases. `hg incoming` does not, and takes only one changegroup.
        may_split=call.flag("phases"),
    )


def _state_parts(call: Call, heads: list[Rev]) -> bytes:
    view, policy = call.repository.view, call.repository.policy
    publishing, evolves = policy.publishing, policy.acceptance.markers
    found: list[tuple[bytes, dict[bytes, bytes], bytes]] = []
    if call.flag("bookmarks") and view.shared_bookmarks:
        found.append((b"bookmarks", {}, parts.encode_bookmarks(view.shared_bookmarks)))
    for namespace in _namespaces(call):
        listed = parts.encode_keys(call.repository.keys(namespace))
        found.append((b"listkeys", {b"namespace": namespace}, listed))
    evolving = call.flag("obsmarkers") and evolves
    if evolving and (payload := markers.encode(view.state, evolve.wanted_markers(call, heads))):
        found.append((b"obsmarkers", {}, payload))
    if call.flag("phases"):
        phases = parts.encode_phases(keys.phase_heads(view, heads, publishing))
        found.append((b"phase-heads", {}, phases))
    return b"".join(
        bundle.encode_part(bundle.Part(name, number, required=parameters), payload)
        for number, (name, parameters, payload) in enumerate(found, FIRST_OTHER_PART)
    )


def _stream_order(call: Call, packing: Packing) -> Order:
    call = _as_offered(call)
    repository, view = call.repository, call.repository.view
    needs_zstd = "revlog-compression-zstd" in view.state.store.requirements
    may_not_suit = needs_zstd and packing.compression is not Compression.ZSTD
    if call.channel.has_fallback and (may_not_suit or not repository.may_stream):
        # The offer was the primary's, whose store may have another format.
        raise MirrorBehindError("this mirror cannot send a stream clone")
    if not repository.may_stream:
        raise RefusedError("this repository does not offer stream clones: clone without --stream")
    theirs = wire.decode_bundle2_capabilities(call.listed("bundlecaps")) or {}
    versions = set(theirs.get("changegroup", ())).intersection(changegroup.VERSIONS)
    can_add = max(versions, default="") >= files.plainest_version(view.state.store)
    return StreamOrder(
        Outgoing(view, view.heads, ()),
        max(versions, default="02"),
        packing.compression,
        in_part=True,
        lead=packing.lead,
        before=bundle.PLAIN_HEADER,
        after=_state_parts(call, view.heads) + bundle.END,
        may_split=can_add and "heads" in theirs.get("phases", ()),
        publishing=repository.policy.publishing,
    )


async def stream_out(puller: Puller, call: Call) -> Transfer:
    repository = call.repository
    # Or, as streams are preferred, a clone by bundle1 would get past that rule.
    repository.policy.offer.check_bundle1(repository.state.store, "pull")

    def order(packing: Packing) -> Order | bytes:
        view = repository.view
        # Such a client fails unless it gets every head of the branch map, gated or not.
        if not repository.may_stream or (repository.gates_topics and view.topics):
            return b"1\n"
        outgoing = Outgoing(view, view.heads, ())
        publishing = repository.policy.publishing
        return OldStreamOrder(outgoing, "", packing.compression, False, publishing=publishing)

    return Transfer(puller, call, order, engines=())


async def inline_bundle(puller: Puller, call: Call) -> Transfer:
    repository, name = call.repository, call.required("path")
    hook, variables = "pretransmit-inline-clone-bundle", {"clonebundlepath": decode_name(name)}
    await puller.run_hooks(call.caller, repository, hook, variables)
    blocks = site_bundles.inline(repository, name)
    engines = (Compression.NONE, *repository.policy.offer.engines)
    return Transfer(puller, call, lambda packing: packing.apply(blocks), engines)


async def changegroup_from_roots(puller: Puller, call: Call) -> Transfer:
    view = call.repository.view
    return _between(puller, call, [view.rev(node) for node in call.nodes("roots")], None)


async def changegroupsubset(puller: Puller, call: Call) -> Transfer:
    view = call.repository.view
    roots, heads = ([view.rev(node) for node in call.nodes(name)] for name in ("bases", "heads"))
    return _between(puller, call, roots, heads)


def _between(puller: Puller, call: Call, roots: list[Rev], heads: list[Rev] | None) -> Transfer:
    view, offer = call.repository.view, call.repository.policy.offer
    offer.check_bundle1(view.state.store, "pull")

    def order(packing: Packing) -> Order:
        index = view.index
        wanted = call.repository.offered().view.heads if heads is None else heads
        revs = graph.descendants(index, roots, view.count) & {*graph.missing(index, wanted, ())}
        tops = graph.childless(index, revs)
        outgoing = Outgoing(view, tops, graph.frontier(index, tops, revs))
        puller.check_not_full(call.caller, call.repository, outgoing)
        return Order(outgoing, "01", packing.compression, False, packing.lead)

    return Transfer(puller, call, order, offer.engines)
