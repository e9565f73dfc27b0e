"""Bundle files: what `hg bundle` writes and `hg unbundle` reads."""

from collections.abc import Iterator
from typing import IO

from .._errors import UnsupportedError, quoted
from .._store import blobs
from .._store.store import Store
from . import bundle, changegroup, sender
from .compression import Compression
from .outgoing import Outgoing

READ_SIZE = 1 << 18


def bundle_file(
    outgoing: Outgoing, version: str, compression: Compression, bundle1: bool = False
) -> Iterator[bytes]:
    if version not in changegroup.VERSIONS:
        known = ", ".join(changegroup.VERSIONS)
        raise UnsupportedError(f"changegroup version {quoted(version)} is not one of {known}")
    if bundle1:
        return bundle.encode_bundle1(sender.changegroup(outgoing, "01"), compression)
    return bundle.encode_bundle2(sender.changegroup_part(outgoing, version), compression)


def read_blocks(file: IO[bytes]) -> Iterator[bytes]:
    while block := file.read(READ_SIZE):
        yield block


def plainest_version(store: Store) -> str:
    """The oldest changegroup version that has explicit bases and can carry this repository."""
    return "03" if blobs.REQUIREMENT in store.requirements else "02"
