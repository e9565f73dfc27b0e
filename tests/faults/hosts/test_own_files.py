"""Whatever of ours can be made again is, while the server runs."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from tests.support import api, bundles, wire
from tests.support.histories import linear, noise
from tests.support.repo import Repo, assert_same_history
from tests.support.servers import AiohgServer

DATABASE = ".hg/aiohg-pushlog-v1.sqlite"


def remove(path):
    # A running server may be putting files back meanwhile.
    shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink(missing_ok=True)


def garbage(path):
    remove(path)
    path.write_bytes(b"\xffgarbage\n" * 999)


def emptied(path):
    path.write_bytes(b"")


def truncated(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def middle(path):
    size = path.stat().st_size
    with path.open("r+b") as file:
        file.seek(size // 4)
        file.write(b"\xaa" * (size // 2))


def folder(path):
    remove(path)
    (path / "inner").mkdir(parents=True)


DAMAGE = [garbage, emptied, truncated, middle, folder, remove]


def test_the_push_log_keeps_its_ids(server, served):
    repo = served()
    name = repo.path.name
    expected = [(1, [api.push(server, name, 1)])]
    api.push(server, name, "undone")
    assert len(api.pushes(server, name)) == 2
    repo.run("rollback")
    expected.append((3, [api.push(server, name, 3)]))
    cases = [("", damage) for damage in DAMAGE]
    cases += [(end, damage) for end in ("-wal", "-shm", "-journal") for damage in (garbage, folder)]
    for ending, damage in cases:
        for pushing in (False, True):
            damage(repo.path / (DATABASE + ending))
            if pushing:
                number = expected[-1][0] + 1
                expected.append((number, [api.push(server, name, number)]))
            found = [(push["id"], push["changesets"]) for push in api.pushes(server, name)]
            assert found == expected, (ending, damage)
    repo.verify()


@pytest.mark.parametrize("cursor", ["text", 99, -1])
def test_an_impossible_cursor_starts_again(server, served, cursor):
    from aiohg_server._push.log import PushLog
    from aiohg_storage import Repository

    repo = served()
    api.push(server, repo.path.name, 1)
    before = api.pushes(server, repo.path.name)
    with closing(sqlite3.connect(repo.path / DATABASE)) as database, database:
        database.execute("INSERT INTO progress VALUES ('published', ?)", (cursor,))
    assert PushLog(Repository(repo.path)._engine.store).last_published() == 0
    assert api.pushes(server, repo.path.name) == before


def test_a_damaged_line_costs_only_its_own_entry(server, served):
    repo = served()
    nodes = [api.push(server, repo.path.name, number) for number in range(2)]
    lines = repo.store / "aiohg-pushes-v1.jsonl"
    lines.write_bytes(b"?" + lines.read_bytes()[1:])
    remove(repo.path / DATABASE)
    found = api.pushes(server, repo.path.name)
    assert [(push["id"], push["changesets"]) for push in found] == [(2, nodes[1:])]


def test_the_cache(hg, tmp_path):
    repo, cache = Repo.init(hg, tmp_path / "root/app"), tmp_path / "cache"
    repo.commit({"file": noise(20_000)})
    cases = [(damage, "*/*/*.bundle") for damage in DAMAGE] + [(garbage, "*/*"), (garbage, "*")]
    with AiohgServer(tmp_path / "root", "--cache-dir", cache) as server:
        for number, (damage, pattern) in enumerate([*cases, (remove, "*")]):
            Repo.clone(hg, server.url + "app", tmp_path / str(number), "-U").verify()
            api.eventually(lambda: [path.suffix for path in cache.glob("*/*/*")], [".bundle"])
            damage(next(cache.glob(pattern)))
        assert api.metrics(server)['aiohg_cache_requests_total{outcome="miss"}'] == len(cases) + 1


def test_a_mirror(histories, hg, tmp_path):
    repo, root = histories.copy(linear, tmp_path / "primary/app"), tmp_path / "mirror"
    root.mkdir()
    rules, own = root / "app/.hg/aiohg-mirror-v1.rc", root / ".aiohg-mirror-v1"
    with (
        AiohgServer(repo.path.parent) as primary,
        AiohgServer(root, "--mirror-of", primary.url, "--mirror-interval", "0.1") as mirror,
    ):
        api.eventually((own / "synced").is_file)
        sound = rules.read_bytes()

        def is_mended():
            try:
                return rules.read_bytes() == sound and (own / "synced").is_file()
            except OSError:
                return False

        cases = [(rules, damage) for damage in DAMAGE] + [(own, remove), (own / "synced", folder)]
        for path, damage in cases:
            # An update that is still under way would mend it by luck.
            before = (own / "synced").stat().st_mtime_ns
            api.eventually(lambda before=before: (own / "synced").stat().st_mtime_ns > before)
            damage(path)
            api.eventually(is_mended)
        assert_same_history(repo, clone := Repo.clone(hg, mirror.url + "app", tmp_path / "clone"))
    clone.verify()


def test_tmpdir_may_be_cleaned(hg, tmp_path, monkeypatch):
    repo, temporary = Repo.init(hg, tmp_path / "root/app"), tmp_path / "t[m]p*?"
    repo.configure("[hooks]\npretxnclose = echo fine")
    temporary.mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    with AiohgServer(tmp_path / "root", "--allow-push", "*", "--workers", "2") as server:
        for count in range(1, 5):
            large = bundles.bundle_file([bundles.commit({b"%d" % count: noise(1_200_000)})])
            assert wire.post_bundle(server.url + "app", large).status == 200
            assert api.metrics(server)["aiohg_pushes_total"] == count
            remove(temporary)
            assert api.metrics(server)["aiohg_lock_wait_seconds_count"] == count
    repo.verify()
