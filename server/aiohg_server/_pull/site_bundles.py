"""The clone bundles that a site makes itself, as hg's clonebundles extension offers them."""

import os
from collections.abc import Iterator

from aiohg_storage import RepositoryNotFoundError
from aiohg_storage._base import quoted
from aiohg_storage._exchange import read_blocks, stream
from aiohg_storage._store import disk

from .._site.served import Served

_INLINE = b"peer-bundle-cache://"


def _manifest_path(repository: Served) -> bytes:
    return repository.state.store.working_dir + b"/clonebundles.manifest"


def exist(repository: Served) -> bool:
    return repository.policy.offer.site_bundles and disk.exists(_manifest_path(repository))


def manifest(repository: Served, for_old_client: bool) -> bytes:
    """An old client fails on the kinds of entry that came after it. Blocks."""
    lines = disk.read(_manifest_path(repository)).splitlines()
    if for_old_client:
        lines = [x for x in lines if not x.startswith(_INLINE) and b" STORE-FINGERPRINT=" not in x]
    return b"".join(line + b"\n" for line in lines)


def inline(repository: Served, name: bytes) -> Iterator[bytes]:
    """The size of one of the files that the manifest names, and then its bytes."""
    store, folder = repository.state.store, os.fsencode(repository.policy.offer.bundle_folder)
    folder = os.path.realpath(os.path.join(store.working_dir, folder))
    path = os.path.realpath(os.path.join(folder, name.replace(b"\0", b"/..")))
    if not (exist(repository) and path.startswith(folder + b"/") and os.path.isfile(path)):
        raise RepositoryNotFoundError(f"there is no clone bundle {quoted(name)}")
    with open(path, "rb") as file:
        yield stream.leb128(os.fstat(file.fileno()).st_size)
        yield from read_blocks(file)
