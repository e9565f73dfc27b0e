import os

import pytest

from aiohg_storage import IntegrityError, Repository
from aiohg_storage._history.manifest import is_safe_path
from aiohg_storage._store import encoding, transaction
from aiohg_storage._store.store import Store
from tests.storage.samples import add, line_of
from tests.support import bundles
from tests.support.histories import noise
from tests.support.repo import Repo

PIECES = [
    b"aux",
    b"com1",
    b"nul",
    b"Z",
    b"_",
    b".",
    b" ",
    b".i",
    b".d",
    b".hg",
    b"~",
    b"\xe9",
    b":",
]


def random_path(rng):
    def component():
        return b"".join(rng.choices([*PIECES, b"long" * 3], k=rng.randint(1, 4)))

    parts = [component() for _ in range(rng.choice([1, 2, 9, 14]))]
    return b"/".join(b"x" if part in (b".", b"..", b".hg", b".hg.") else part for part in parts)


@pytest.mark.parametrize("without", ["", "dotencode", "usefncache", "usestore"])
def test_paths_are_encoded_as_hg_encodes_them(hg, tmp_path, rng, without):
    options = ["--config", f"format.{without}=no"] if without else []
    repo = Repo.init(hg, tmp_path / "repo", *options)
    paths = {random_path(rng) for _ in range(60)}
    repo.unbundle(bundles.bundle_file(line_of(dict.fromkeys(paths, b""))))
    store = Store(os.fsencode(repo.path))
    made = {os.fsencode(path) for path in repo.path.glob(".hg/**/*.i") if path.is_file()}
    names = {b"data/%s.i" % path for path in paths}
    assert {path for path in made if b"/00" not in path[-15:]} == set(map(store.path, names))
    assert set(store.fncache()) == (names if store.has_fncache else set())
    assert {encoding.decode_directories(encoding.encode_directories(n)) for n in names} == names


@pytest.mark.parametrize(
    "name",
    [
        ".hg.",
        ".HG.",
        "HG~1",
        "hg8b6c~12",
        ".h\u200cg",
        "\ufeff.hg.",
        ".hg..",
        "hg~",
        "hg~1x",
        "\u200c",
    ],
)
@pytest.mark.parametrize("form", ["{}/a", "a/{}"])
def test_aliases_of_the_hg_directory_are_refused_as_hg_refuses_them(judge, tmp_path, form, name):
    path = form.format(name).encode()
    (tmp_path / "bundle").write_bytes(bundles.bundle_file(line_of({path: b""})))
    assert is_safe_path(path) == (
        judge.run("unbundle", tmp_path / "bundle", status=None).status == 0
    )


@pytest.fixture(params=["one batch", "many batches"])
def batching(request, monkeypatch):
    if request.param == "many batches":
        monkeypatch.setattr(transaction, "_BATCH_SIZE", 1)


def growing():
    return line_of({b"a": b"1"}, {b"a": b"2"}, {b"a": noise(140_000)}, {b"a": b"3"})


@pytest.mark.parametrize("held", [0, 1])
def test_split_satisfies_hg_and_can_be_rolled_back(ours, judge, batching, held):
    add(ours, growing()[:held])
    before = judge.revlogs()
    add(ours, growing())
    assert (judge.store / "data/a.d").exists()
    judge.verify()
    judge.run("rollback", "--config", "ui.rollback=yes")
    assert judge.revlogs() == before


def test_refused_bundle_undoes_a_split(ours, judge, batching):
    commits = [*growing(), bundles.commit({b"z": b"z"}, growing()[-1])]
    commits[-1].files[b"z"].text = b"wrong"
    add(ours, commits[:1])
    before = judge.picture()
    with pytest.raises(IntegrityError):
        add(ours, commits)
    assert judge.picture() == before
    assert len(add(ours, commits[:-1]).changesets) == 3
    assert ours.verify().ok


def test_split_of_a_revlog_emptied_by_strip_is_listed_in_fncache(ours, judge):
    add(ours, growing()[:1])
    judge.run("debugstrip", "--no-backup", "-r", "0")
    add(ours, growing())
    assert sorted((judge.store / "fncache").read_text().split()) == ["data/a.d", "data/a.i"]
    judge.verify()


def test_split_over_a_stale_data_file_is_listed_in_fncache(ours, judge):
    add(ours, growing()[:1])
    (judge.store / "data/a.d").write_bytes(b"stale")
    add(ours, growing())
    assert sorted((judge.store / "fncache").read_text().split()) == ["data/a.d", "data/a.i"]
    judge.verify()


def test_hard_linked_clone_is_left_alone(hg, ours, judge, tmp_path):
    add(ours, growing()[:1])
    twin = Repo.clone(hg, judge.path, tmp_path / "twin", "--noupdate")
    assert (twin.store / "data/a.i").stat().st_nlink == 2
    before = twin.picture()
    add(ours, growing()[:2])
    assert twin.picture() == before


@pytest.mark.parametrize("held", [0, 1])
def test_reader_never_sees_half_a_transaction(ours, monkeypatch, batching, held):
    """Look after every write and rename, with a new handle and with a lasting one."""
    commits = growing()
    add(ours, commits[:held])
    lasting, seen = Repository(ours.path), []

    def look():
        for repository in (lasting, Repository(ours.path)):
            snapshot = repository.snapshot()
            contents = tuple(snapshot.read(c.node, "a")[:1] for c in snapshot.log())
            seen.append((contents, snapshot.phase("tip")))

    def watched(operation):
        def run(*args):
            result = operation(*args)
            look()
            return result

        return run

    look()
    with monkeypatch.context() as patches:
        for name in ("write", "rename"):
            patches.setattr(os, name, watched(getattr(os, name)))
        add(ours, commits)
    old, new = seen[0], ((b"3", noise(140_000)[:1], b"2", b"1"), 1)
    assert seen == [old] * (len(seen) - 2) + [new] * 2
