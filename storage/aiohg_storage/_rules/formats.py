"""The format of a new repository. `[format]` can hold it to what an older hg reads."""

from .._base.errors import ConfigError, quoted
from .._config.hgrc import Hgrc


def new_requirements(hgrc: Hgrc) -> frozenset[str]:
    def wants(key: str, default: bool = True) -> bool:
        return hgrc.get_bool("format", key, default=default)

    engines = hgrc.get_list("format", "revlog-compression") or ["zstd"]
    engine = next((name for name in engines if name in ("zstd", "zlib")), None)
    if engine is None:
        raise ConfigError(
            f"format.revlog-compression names no engine of ours: {quoted(engines[0])}"
        )
    store = wants("usestore")
    fncache = store and wants("usefncache")
    generaldelta = wants("usegeneraldelta") or wants("generaldelta", False)
    chosen = {
        "revlogv1": True,
        "store": store,
        "fncache": fncache,
        "dotencode": fncache and wants("dotencode"),
        "generaldelta": generaldelta,
        "sparserevlog": generaldelta and wants("sparse-revlog"),
        "revlog-compression-zstd": engine == "zstd",
        "share-safe": store and wants("use-share-safe"),
        "bookmarksinstore": store and wants("bookmarks-in-store", False),
    }
    return frozenset(name for name, wanted in chosen.items() if wanted)
