"""Repositories in each store format, all made by stock hg."""

from tests.support.histories import noise
from tests.support.repo import Repo

_CONSENT = "enable-unstable-format-and-corrupt-my-data"
SLOW_PATHS = "storage.all-slow-path=allow"  # hg without Rust refuses some formats otherwise
WRITABLE = {
    "v0": None,
    "storeless": ["format.usestore=no"],
    "no-fncache": ["format.usefncache=no", "format.usegeneraldelta=no", "format.sparse-revlog=no"],
    "bookmarksinstore": ["format.bookmarks-in-store=yes"],
    "rust": ["format.use-persistent-nodemap=yes", "format.use-dirstate-v2=yes"],
    "fileindex": ["format.use-fileindex-v1=yes"],
}
READ_ONLY = {
    "revlogv2": [f"experimental.revlogv2={_CONSENT}"],
    "changelogv2": [f"format.exp-use-changelog-v2={_CONSENT}"],
    "sidedata": ["format.exp-use-copies-side-data-changeset=yes"],
    "delta-info": ["format.use-delta-info-flags=yes"],
}
FORMATS = WRITABLE | READ_ONLY
REQUIREMENT = {
    "bookmarksinstore": "bookmarksinstore",
    "rust": "persistent-nodemap",
    "fileindex": "fileindex-v1",
    "revlogv2": "exp-revlogv2.2",
    "changelogv2": "exp-changelog-v2",
    "sidedata": "exp-copies-sidedata-changeset",
    "delta-info": "delta-info-revlog",
}
TEXT = "".join(f"line {number}\n" for number in range(40))


def init(hg, path, kind):
    if FORMATS[kind] is None:
        (path / ".hg").mkdir(parents=True)
        repo = Repo(hg, path)
    else:
        repo = Repo.init(hg, path, *(f"--config={s}" for s in [*FORMATS[kind], SLOW_PATHS]))
    repo.configure("[storage]\nall-slow-path = allow")
    if kind in REQUIREMENT:
        assert REQUIREMENT[kind] in repo.run("debugrequires").out.split()
    return repo


def fill(repo):
    """Deltas, an empty file, a split filelog, and copies with and without a real parent."""
    root = repo.commit({"old": TEXT, "Dir.i/aux": "", "marker": b"\1\nx", "big": noise(140_000)})
    repo.run("rename", "old", "new")
    renamed = repo.commit({"marker": b"\1\ny"})
    repo.update(root)
    repo.commit({"old": TEXT + "edited\n", "Dir.i/aux": "u"})
    repo.run("merge", "--tool", ":merge", renamed)
    repo.commit()
    repo.commit({"new": "top\n" + TEXT})
    repo.run("bookmark", "-r", "1", "mark")


def assert_same_history(source, target):
    """`source` is not verified: under changelog v2, hg warns of its own version 1 filelogs."""
    target.verify()
    assert target.graph() == source.graph()


def contents(repo):
    """Every byte under `.hg`, but for hg's caches."""
    files = (path for path in (repo.path / ".hg").rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files if not path.parent.name.endswith("cache")}
