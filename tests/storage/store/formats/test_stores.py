"""Each store format is read and served, and is written or says why not."""

import pytest

from aiohg_storage import AiohgError, CorruptError, Repository, UnsupportedError
from aiohg_storage._history.engine import Engine
from tests.faults import machine
from tests.storage.store.formats import stores
from tests.storage.store.formats.stores import (
    FORMATS,
    READ_ONLY,
    TEXT,
    WRITABLE,
    assert_same_history,
)
from tests.support.clients import HgClient
from tests.support.histories import linear, noise
from tests.support.programs import aiohg
from tests.support.repo import Repo
from tests.support.servers import HgServer


@pytest.mark.parametrize("kind", FORMATS)
def test_read_and_verified(original, kind):
    repo = original(kind)
    ours = Repository(repo.path)
    report, view = ours.verify(), ours.snapshot()
    assert (report.errors, report.warnings, report.changesets) == ((), (), 5)
    assert sorted(c.node.hex() for c in view.log()) == sorted(repo.log())
    for name in ("new", "Dir.i/aux", "marker", "big"):
        assert view.read("tip", name.encode()) == (repo.path / name).read_bytes()
    assert {name: node.hex() for name, node in view.bookmarks().items()} == repo.bookmarks()
    assert view.changed_files("1").copied_from_p1 == {b"new": b"old"}
    assert [p.hex() for p in Engine(repo.path).state().working_parents] == repo.log(".")


@pytest.mark.parametrize("kind", FORMATS)
def test_served(hg, hosted, tmp_path, kind):
    remote = hosted(kind)
    for version in ("01", "03"):
        client = HgClient(hg, version)
        clone = client.clone(remote, tmp_path / version, "-r", "1")
        client.pull(clone, remote)
        assert_same_history(remote, clone)
        assert clone.bookmarks() == remote.bookmarks()
        assert clone.run("cat", "-r", "tip", "marker").out == "\1\ny"
        assert clone.run("cat", "-r", "3", "new").out == TEXT + "edited\n"
    options = "-U", "--stream", "--config", stores.SLOW_PATHS
    assert_same_history(remote, Repo.clone(hg, remote.url, tmp_path / "stream", *options))


@pytest.mark.parametrize("kind", WRITABLE)
def test_push_lands_and_hg_carries_on(hg, hosted, tmp_path, kind):
    remote = hosted(kind)
    clone = Repo.clone(hg, remote.url, tmp_path / "clone")
    clone.commit({"new": TEXT + "pushed\n", "marker": noise(140_000, 1)})
    if kind != "fileindex":
        clone.run("copy", "new", "Sub.d/con")
    tip = clone.commit({"new": TEXT + "again\n", "Dir.i/aux": ""})
    clone.run("bookmark", "-f", "-r", tip, "mark")
    clone.run("push", "-B", "mark")
    assert_same_history(clone, remote)
    assert remote.bookmarks() == {"mark": tip}
    remote.update(tip)
    remote.commit({"new": TEXT + "by hg\n", "marker": "small"})
    clone.run("pull")
    assert_same_history(remote, clone)
    report = Repository(remote.path).verify()
    assert (report.errors, report.warnings) == ((), ())


def test_file_index_refuses_a_new_path_by_name(hg, hosted, tmp_path):
    remote = hosted("fileindex")
    clone = Repo.clone(hg, remote.url, tmp_path / "clone")
    clone.commit({"new": "changed", "unseen": "x"})
    before = stores.contents(remote)
    said = clone.run("push", status=255).text
    assert all(word in said for word in ("unseen", "fileindex-v1", "aiohg clone"))
    assert stores.contents(remote) == before


@pytest.mark.parametrize("kind", READ_ONLY)
def test_push_is_refused_with_a_way_out_that_works(hg, server, hosted, tmp_path, kind):
    remote = hosted(kind)
    clone = Repo.clone(hg, remote.url, tmp_path / "clone")
    clone.commit({"new": "changed"})
    before = stores.contents(remote)
    said = clone.run("push", status=255).text
    assert "unstable" in said and "aiohg clone" in said
    assert stores.contents(remote) == before
    for number, source in enumerate([remote.url, remote.path]):
        copy = Repo(hg, server.root / f"{remote.path.name}-copy{number}")
        aiohg("clone", "-U", source, copy.path)
        assert copy.bookmarks() == remote.bookmarks()
        clone.run("push", server.url_of(copy))
        assert_same_history(clone, copy)


@pytest.mark.parametrize("kind", ["v0", "storeless"])
@pytest.mark.parametrize("by", ["hg", "aiohg"])
def test_interrupted_append_is_recovered(original, tmp_path, kind, by):
    source = original(kind).copy(tmp_path / "source")
    source.commit({"new": TEXT, "marker": noise(140_000, 1), "Sub/added": "x"})
    bundle = tmp_path / "bundle"
    bundle.write_bytes(source.bundle("--base", "4", "-t", "none-v2"))
    trial, repo = (original(kind).copy(tmp_path / name) for name in ("trial", "repo"))
    names = machine.operations(lambda: Repository(trial.path).unbundle(bundle))
    assert_same_history(source, trial)
    commit_point = len(names) - 1 - names[::-1].index("rename")
    machine.kill_at(commit_point, lambda: Repository(repo.path).unbundle(bundle))
    assert len(Repository(repo.path).snapshot()) == 5
    if by == "hg":
        repo.run("recover")
    else:
        assert Repository(repo.path).recover()
    assert_same_history(original(kind), repo)
    Repository(repo.path).unbundle(bundle)
    assert Repository(repo.path).rollback().description
    assert_same_history(original(kind), repo)


@pytest.mark.parametrize("kind", ["revlogv2", "sidedata"])
def test_server_follows_hg_in_a_version_2_store(hg, hosted, tmp_path, kind):
    remote = hosted(kind)
    clone = Repo.clone(hg, remote.url, tmp_path / "clone", "-U")
    remote.commit({"new": "later\n"})
    clone.run("pull")
    assert_same_history(remote, clone)
    remote.run("--config", "extensions.strip=", "debugstrip", "--no-backup", "-r", "4")
    remote.commit({"new": "instead\n"})
    assert_same_history(remote, Repo.clone(hg, remote.url, tmp_path / "again", "-U"))


@pytest.mark.parametrize("ending", ["idx", "dat", "sda"])
def test_short_version_2_file_is_damage(original, tmp_path, ending):
    repo = original("sidedata").copy(tmp_path / "repo")
    (path,) = repo.store.glob(f"00changelog-*.{ending}")
    path.write_bytes(path.read_bytes()[:-5])
    try:
        said = " ".join(Repository(repo.path).verify().errors)
    except CorruptError as error:
        said = str(error)
    assert "00changelog.i is damaged" in said


@pytest.mark.parametrize(
    ("header", "named"),
    [("00000002", "version 0x2"), ("0000beef", "version 0xbeef"), ("00100001", "flags 0x100000")],
)
def test_unknown_header_is_refused_by_name(hg, served, header, named):
    repo = served(linear)
    path = repo.store / "00changelog.i"
    path.write_bytes(bytes.fromhex(header) + path.read_bytes()[4:])
    with pytest.raises(UnsupportedError, match=named):
        Repository(repo.path).snapshot()
    assert named in hg.run("identify", repo.url, status=255).text


def test_narrow_store_with_ellipses_is_read_but_not_served(hg, server, local, tmp_path):
    source = local()
    for number in range(6):
        source.commit({f"{'in' if number % 3 == 0 else 'out'}/file": f"{number}\n"})
    source.configure("[extensions]\nnarrow =\n[experimental]\nnarrowservebrokenellipses = yes")
    narrow = Repo(hg, server.root / "narrow")
    with HgServer(source.path) as stock:
        options = "--config", "extensions.narrow=", "--narrow", "--include", "in"
        hg.run_alone("clone", *options, stock.url, narrow.path)
    ours = Repository(narrow.path)
    report = ours.verify()
    assert report.errors == ()
    assert any("ellipsis" in warning for warning in report.warnings)
    assert ours.snapshot().read("tip", b"in/file") == b"3\n"
    assert "ellipsis" in aiohg("inspect", narrow.store / "00changelog.i").out
    with pytest.raises(AiohgError, match="narrow"):
        ours.snapshot().read("tip", b"out/file")
    assert "narrow" in hg.run("clone", server.url_of(narrow), tmp_path / "a", status=255).text
    assert "narrow store" in aiohg("clone", narrow.path, tmp_path / "b", status=255).text
    assert (
        "narrow store"
        in aiohg("-R", narrow.path, "bundle", "--all", tmp_path / "c", status=255).text
    )
