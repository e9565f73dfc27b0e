"""Which repository requirements we honour, how far, and why no further."""

from collections.abc import Mapping

from .._base.errors import UnsupportedError, quoted

# What `hg init` writes, in `.hg/requires` and `.hg/store/requires`.
NEW_REPOSITORY = ("share-safe",)
NEW_STORE = (
    "dotencode",
    "fncache",
    "generaldelta",
    "revlog-compression-zstd",
    "revlogv1",
    "sparserevlog",
    "store",
)
FILE_INDEX = "fileindex-v1"
NARROW = "narrowhg-experimental"

_SUPPORTED = {
    *NEW_REPOSITORY,
    *NEW_STORE,
    FILE_INDEX,  # but we do not maintain it, so no new path can be added
    "bookmarksinstore",
    "exp-archived-phase",
    "internal-phase-2",
    "largefiles",
    "lfs",
    "persistent-nodemap",  # hg notices foreign appends and refreshes the map
    "relshared",
    "shared",
    # These concern the working copy alone.
    "dirstate-tracked-key-v1",
    "dirstate-v2",
    "exp-sparse",
}
_UNSTABLE = "Mercurial calls this format unstable"
_READ_ONLY = {
    "delta-info-revlog": _UNSTABLE,
    "exp-changelog-v2": _UNSTABLE,
    "exp-copies-sidedata-changeset": _UNSTABLE,
    "exp-revlogv2.2": _UNSTABLE,
}
_NOT_SERVED = dict.fromkeys(
    (NARROW, "exp-narrow-ellipses"), "a narrow store lacks part of its history"
)
_REFUSED = {
    "treemanifest": "tree manifests are not implemented",
}
WAY_OUT = "`aiohg clone` makes a copy in the ordinary version 1 format, which can be written"


def _named(names: frozenset[str], reasons: Mapping[str, str]) -> str:
    return ", ".join(
        quoted(n) + (f" ({reasons[n]})" if n in reasons else "") for n in sorted(names)
    )


def check_readable(requirements: frozenset[str]) -> None:
    if unknown := requirements.difference(_SUPPORTED, _READ_ONLY, _NOT_SERVED):
        names = _named(unknown, _REFUSED)
        raise UnsupportedError(f"the repository has a requirement that aiohg lacks: {names}")


def check_servable(requirements: frozenset[str]) -> None:
    if found := requirements.intersection(_NOT_SERVED):
        raise UnsupportedError(f"the repository can only be read: {_named(found, _NOT_SERVED)}")


def check_writable(requirements: frozenset[str]) -> None:
    check_servable(requirements)
    if found := requirements.intersection(_READ_ONLY):
        first = _named(frozenset([min(found)]), _READ_ONLY)
        raise UnsupportedError(f"aiohg does not write to a repository with {first}; {WAY_OUT}")


def can_be_streamed(requirements: frozenset[str]) -> bool:
    """Whether a copy of the version 1 revlogs is the whole repository."""
    return "revlogv1" in requirements and requirements.isdisjoint({*_READ_ONLY, *_NOT_SERVED})
