"""Which repository requirements we honour, and why the others are refused."""

from .._errors import UnsupportedError, quoted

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

_SUPPORTED = {
    *NEW_REPOSITORY,
    *NEW_STORE,
    "bookmarksinstore",
    "exp-archived-phase",
    "internal-phase-2",
    "persistent-nodemap",  # hg notices foreign appends and refreshes the map
    # These concern the working copy alone.
    "dirstate-tracked-key-v1",
    "dirstate-v2",
    "exp-sparse",
}

_REASONS = {
    "largefiles": "large files are kept outside the revlogs",
    "narrowhg-experimental": "a narrow store lacks part of its history",
    "treemanifest": "tree manifests are not implemented",
}


def check_readable(requirements: frozenset[str]) -> None:
    if unknown := sorted(requirements - _SUPPORTED):
        names = ", ".join(
            quoted(name) + (f" ({_REASONS[name]})" if name in _REASONS else "") for name in unknown
        )
        raise UnsupportedError(f"the repository has a requirement that aiohg lacks: {names}")
    if "revlogv1" not in requirements:
        raise UnsupportedError("the repository lacks 'revlogv1': version 0 is not supported")
