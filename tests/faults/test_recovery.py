"""Real processes that die or hold locks, and journals that pass between us and stock hg."""

import io
import os
import signal
import subprocess
import time
from contextlib import contextmanager

import pytest

from aiohg_storage import DiskError, Repository
from tests.support import bundles, wire
from tests.support.histories import linear, noise
from tests.support.programs import aiohg, environment
from tests.support.repo import Repo
from tests.support.servers import AiohgServer

# The shell's parent is the process that runs the hook.
KILL = "kill -9 $PPID"
UNRELATED = bundles.commit({b"a": noise(140_000), b"new/file": b"x"})


@pytest.fixture(params=["hg", "old_hg"])
def any_hg(request):
    return request.getfixturevalue(request.param)


def summary(repo):
    repo.verify()
    return repo.phases(), repo.bookmarks(), repo.revlogs()


def served_heads(url):
    return set(wire.command(url, "heads").body.decode().split())


def wait_for(condition):
    while not condition():
        time.sleep(0.02)


@pytest.mark.parametrize("survivor", ["started later", "running already"])
def test_server_killed_in_mid_push(served, server, survivor):
    repo = served(linear)
    before, heads = summary(repo), repo.heads()
    push = bundles.push_bundle(bundles.changegroup_part([UNRELATED]))
    if survivor == "running already":
        assert served_heads(repo.url) == heads
    with AiohgServer(server.root, "--allow-push", "*", "--workers", "1") as doomed:
        repo.configure(f"[hooks]\npretxnclose = kill -9 {doomed.process.pid}")
        with pytest.raises(ConnectionError):
            wire.unbundle(doomed.url_of(repo), push)
        assert doomed.process.wait() == -signal.SIGKILL
    assert (repo.store / "journal").exists()
    assert (repo.store / "data/a.d").exists()
    (repo.path / ".hg/hgrc").unlink()
    assert served_heads(repo.url) == heads
    assert not (repo.store / "journal").exists()
    assert summary(repo) == before
    wire.unbundle(repo.url, push)
    assert repo.heads() == heads | {UNRELATED.hex}


def test_our_lock_from_another_container_is_broken(served):
    repo = served(linear)
    for lock in (repo.store / "lock", repo.path / ".hg/wlock"):
        lock.symlink_to("gone-container/f0000abc:01")  # pid 1 is alive here
        lock.with_name(lock.name + ".aiohg-v1").touch()
    assert wire.post_bundle(repo.url, bundles.bundle_file([UNRELATED])).status == 200
    assert UNRELATED.hex in repo.heads()
    assert not [*repo.path.glob(".hg/**/*lock*")]


@contextmanager
def commit_under_way(repo, folder):
    """A live `hg commit`, waiting in a hook with its journal written and both locks held."""
    repo.update("tip")
    repo.write({"a": "unfinished\n"})
    hook = f"hooks.pretxncommit=touch {folder}/waiting; read line; true"
    command = [repo.hg.program, "-R", repo.path, "commit", "-m", "slow", "--config", hook]
    with subprocess.Popen(command, env=environment(), stdin=subprocess.PIPE) as process:
        wait_for(lambda: (folder / "waiting").exists() or process.poll() is not None)
        yield process
    assert process.returncode == 0


def test_a_live_hg_is_respected_and_named(histories, tmp_path):
    repo = histories.copy(linear, tmp_path / "root/repo")
    heads, bundle = repo.heads(), bundles.bundle_file([UNRELATED])
    with AiohgServer(repo.path.parent, "--allow-push", "*", "--lock-timeout", "0.2") as server:
        url = server.url_of(repo)
        with commit_under_way(repo, tmp_path) as holder:
            refusal = wire.post_bundle(url, bundle)
            assert refusal.status == 503
            assert f"process {holder.pid} on {os.uname().nodename}" in refusal.body.decode()
            assert Repo.clone(repo.hg, url, tmp_path / "clone").heads() == heads
            assert (repo.store / "journal").exists()
        assert wire.post_bundle(url, bundle).status == 200
    assert len(repo.log()) == 5
    repo.verify()


def prepared(local, hg, change):
    """A repository, and an hg command that changes it."""
    repo = local(linear, hg)
    repo.update("tip")
    repo.run("bookmark", "mark")
    content = noise(140_000) if "split" in change else "changed\n"
    if "commit" in change:
        repo.write({"a": content, "dir/new": "new\n"})
        return repo, ["commit", "-A", "-m", "change"]
    source = repo.copy(repo.path.with_name("source"))
    source.commit({"a": content, "dir/new": "new\n"})
    return repo, ["pull", source.path]


def assert_restored(repo, before, split_stays):
    """hg 6.3 keeps no inline copy of a revlog that it splits."""
    phases, bookmarks, revlogs = summary(repo)
    assert (phases, bookmarks) == before[:2]
    changed = {name for name, _ in revlogs.items() ^ before[2].items()}
    assert changed == ({".hg/store/data/a.i", ".hg/store/data/a.d"} if split_stays else set())


CHANGES = ["commit", "pull", "commit that splits", "pull that splits"]


@pytest.mark.parametrize("change", CHANGES)
def test_we_recover_hgs_journal(local, hg, any_hg, change):
    repo, command = prepared(local, any_hg, change)
    before = summary(repo)
    hook = ("--config", f"hooks.pretxnclose={KILL}")
    any_hg.run_alone("-R", repo.path, *command, *hook, status=-signal.SIGKILL)
    assert (repo.store / "journal").exists()
    aiohg("recover", cwd=repo.path)
    assert_restored(repo, before, split_stays=any_hg is not hg and "split" in change)


@pytest.mark.parametrize("change", CHANGES)
def test_we_roll_back_hgs_transaction(local, hg, any_hg, change):
    repo, command = prepared(local, any_hg, change)
    before, parent = summary(repo), repo.node(".")
    repo.run(*command)
    aiohg("rollback", cwd=repo.path)
    assert_restored(repo, before, split_stays=any_hg is not hg and "split" in change)
    assert repo.node(".") == parent


def test_hg_rolls_back_our_transaction_and_not_its_own_as_well(local, any_hg, tmp_path):
    repo = local(linear, any_hg)
    repo.update("tip")
    repo.run("bookmark", "mark")
    repo.commit({"a": "moves the bookmark\n"})
    before = summary(repo)
    (tmp_path / "bundle").write_bytes(bundles.bundle_file([UNRELATED]))
    aiohg("unbundle", tmp_path / "bundle", cwd=repo.path)
    repo.run("rollback")
    assert summary(repo) == before


@pytest.mark.parametrize("path", [b"new/" + b"x" * 300, b"new/" + b"x" * 300 + b"/a", b"x" * 300])
def test_a_name_too_long_for_an_old_store_is_undone(hg, tmp_path, path):
    repo = Repo.init(hg, tmp_path / "old", "--config", "format.usefncache=no")
    repository, bad = Repository(repo.path), bundles.commit({b"fine": b"1", path: b"1"})
    with pytest.raises(DiskError, match="too long"):
        repository.unbundle(io.BytesIO(bundles.bundle_file([bad])))
    assert not (repo.store / "journal").exists()
    repository.unbundle(io.BytesIO(bundles.bundle_file([bundles.commit({b"a": b"1"})])))
    repo.verify()
