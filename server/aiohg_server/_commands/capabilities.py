"""What a repository tells a client that it can do."""

from functools import cache

from aiohg_client._protocol import wire
from aiohg_storage._exchange import markers, parts, stream
from aiohg_storage._lfs import blobs

from .._pull.clone_bundles import CloneBundles
from . import evolve, largefiles, topics
from .call import Call

_ALWAYS = (
    "batch branchmap changegroupsubset getbundle known lookup pushkey "
    "unbundle=HG10GZ,HG10BZ,HG10UN unbundlehash"
)


@cache
def _of_bundle2(streaming: bool, marker_version: str | None, related: bool) -> str:
    extra: dict[str, tuple[str, ...]] = {"stream": ("v2",)} if streaming else {}
    if marker_version is not None:
        extra["obsmarkers"] = (marker_version,)
    offered = {**parts.CAPABILITIES, **extra}
    if not related:
        del offered["checkheads"]
    return wire.encode_bundle2_capabilities(offered)


def capabilities(clone_bundles: CloneBundles, call: Call) -> bytes:
    repository = call.repository
    offer, acceptance = repository.policy.offer, repository.policy.acceptance
    needs = stream.needs(repository.state.store) if offer.stream else None
    marker_version = markers.version_name(repository.state) if acceptance.markers else None
    items = [_ALWAYS, *call.channel.capabilities(offer)]
    if offer.bundle2:
        streaming = needs is not None and offer.stream_in_bundle2
        items.append(_of_bundle2(streaming, marker_version, offer.related_heads))
    items += evolve.capabilities(repository)
    if largefiles.are_served(repository):
        items.append("largefiles=serve")
    items += topics.capabilities(repository.policy)
    if acceptance.large_files:
        items.append("lfs")
    if blobs.REQUIREMENT in repository.state.store.requirements:  # on which hg loads the extension
        items.append("lfs-serve")
    if needs is not None:
        items.append("streamreqs=" + ",".join(needs))
        if repository.prefers_stream:
            items.append("stream-preferred")
    if clone_bundles.are_offered(repository):
        items += ("clonebundles", "clonebundles_manifest")
    return " ".join(items).encode()
