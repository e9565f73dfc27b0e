"""The history that is measured, and the judging of repositories that should hold it."""

import hashlib
import shutil
import tempfile
from pathlib import Path

from . import bundle2, make_history
from .make_binary import BinaryHistory
from .make_project import LongHistory, WideHistory
from .programs import BenchmarkError, hg, progress, run

CACHE = Path(__file__).resolve().parent.parent / ".bench"
SERVED = "not secret()"
# With their default lengths.
SHAPES = {"usual": 10_000, "binary": 1_000, "long": 50_000, "wide": 2_000}


def _write_history(file: Path, changesets: int, shape: str) -> None:
    if shape == "usual":
        run("python", make_history.__file__, file, f"--changesets={changesets}")
        return
    history = {"binary": BinaryHistory, "long": LongHistory, "wide": WideHistory}[shape]()
    history.grow(changesets)
    with file.open("wb") as out:
        history.write(out)


def generated(changesets: int, shape: str = "usual") -> Path:
    """The repository that stock hg makes from a synthetic history, built once and cached."""
    name = f"{'history' if shape == 'usual' else shape}-{changesets}"
    bundle, repository = CACHE / f"{name}.hg", CACHE / name
    if repository.exists():
        return repository
    # Both appear by rename, so an interrupted build leaves nothing half made in the cache.
    with tempfile.TemporaryDirectory(dir=CACHE, prefix="building-") as folder:
        if not bundle.exists():
            progress(f"writing a history of {changesets:,} changesets")
            partial = Path(folder, "bundle")
            _write_history(partial, changesets, shape)
            partial.rename(bundle)
        progress("making its repository with stock hg")
        partial = Path(folder, "repository")
        run("hg", "init", partial)
        hg(partial, "unbundle", bundle)
        hg(partial, "phase", "--public", "all()")
        partial.rename(repository)
    return repository


def heads_of(repository: Path) -> list[str]:
    return sorted(hg(repository, "log", "-r", f"heads({SERVED})", "-T", "{node}\n").split())


def store_size(repository: Path) -> int:
    files = (repository / ".hg" / "store").rglob("*")
    return sum(path.stat().st_size for path in files if path.is_file())


def _store_digest(repository: Path) -> bytes:
    store, digest = repository / ".hg" / "store", hashlib.sha256()
    for path in sorted(store.rglob("*.[id]")):
        if path.is_file():
            digest.update(bytes(path.relative_to(store)) + path.read_bytes())
    if (listing := store / "fncache").exists():
        digest.update(b"\n".join(sorted(listing.read_bytes().splitlines())))
    return digest.digest()


class Source:
    """A private copy of a repository. Even hg's reads write caches, so none sees the original."""

    def __init__(self, original: Path, scratch: Path) -> None:
        if not (original / ".hg").is_dir():
            raise BenchmarkError(f"{original} is not a Mercurial repository")
        if (original / ".hg" / "sharedpath").exists():
            raise BenchmarkError(f"{original} is a share; name the repository that it shares")
        self.path = scratch / "source"
        self._scratch = scratch
        self._changegroups: dict[str, bytes] = {}
        self._good_bundles: set[bytes] = set()
        self._good_stores: set[bytes] = set()
        left_out = shutil.ignore_patterns("hgrc", "hgrc-not-shared", "lock", "wlock", "wcache")
        shutil.copytree(
            original / ".hg",
            self.path / ".hg",
            # Deeper down, these are the names of tracked folders.
            ignore=lambda folder, names: (
                left_out(folder, names)
                if Path(folder) in (original / ".hg", original / ".hg" / "store")
                else ()
            ),
        )
        hg(self.path, "debugupdatecaches")  # as a hosted repository has them
        self.heads = heads_of(self.path)
        self.nodes = hg(self.path, "log", "-r", f"sort({SERVED})", "-T", "{node}\n").split()
        self.changesets = len(self.nodes)
        if not self.changesets:
            raise BenchmarkError(f"{original} has no changesets to serve")

    def changegroup(self, version: str) -> bytes:
        """The whole history as stock hg sends it."""
        if version not in self._changegroups:
            file = self._scratch / "changegroup.hg"
            kind = f"none-v2;cg.version={version}"
            hg(self.path, "bundle", "--base=null", "-r", SERVED, "--type", kind, file)
            parts = {part.name: part for part in bundle2.decode(file.read_bytes())}
            self._changegroups[version] = parts["changegroup"].payload
            file.unlink()
        return self._changegroups[version]

    def heads_without(self, newest: int) -> list[str]:
        """The heads of a clone that lacks so many of the newest changesets."""
        older = f"heads(({SERVED}) - last(sort({SERVED}), {newest}))"
        return hg(self.path, "log", "-r", older, "-T", "{node}\n").split()

    def check_heads(self, repository: Path, heads: list[str] | None = None) -> None:
        """`heads` is given when the history has been pushed to."""
        if (found := heads_of(repository)) != (heads := heads or self.heads):
            raise BenchmarkError(f"expected the heads {heads[:3]}, found {found[:3]}")

    def check_repository(self, repository: Path, heads: list[str] | None = None) -> None:
        """Raise unless stock hg finds the whole history there, intact."""
        self.check_heads(repository, heads)
        if (digest := _store_digest(repository)) not in self._good_stores:
            progress("    checking with hg verify")
            hg(repository, "verify")
            self._good_stores.add(digest)

    def check_bundle(self, bundle: bytes, heads: list[str] | None = None, lacking: int = 0) -> None:
        """Raise unless stock hg makes the whole history from the bundle.

        It starts from nothing, or from a copy that is `lacking` so many of the newest changesets.
        """
        digest = hashlib.sha256(f"{heads} {lacking}".encode() + bundle).digest()
        if digest in self._good_bundles:
            return
        progress("    checking with hg unbundle")
        with tempfile.TemporaryDirectory(dir=self._scratch) as folder:
            file, repository = Path(folder, "bundle.hg"), Path(folder, "repository")
            file.write_bytes(bundle)
            if lacking:
                shutil.copytree(self.path, repository)
                (repository / ".hg" / "dirstate").unlink(missing_ok=True)  # it has no files
                hg(repository, "debugstrip", "--no-backup", "--", *self.nodes[-lacking:])
            else:
                run("hg", "init", repository)
            hg(repository, "unbundle", file)
            self.check_repository(repository, heads)
        self._good_bundles.add(digest)
