"""File systems that lack symlinks, hard links, `flock`, directory syncs, modes or times."""

import os
from http.client import HTTPException
from pathlib import Path

import pytest

from tests.support import api, wire
from tests.support.histories import linear, noise
from tests.support.programs import aiohg, installed, run
from tests.support.repo import Repo, assert_same_history
from tests.support.servers import AiohgServer

OPEN = ("--allow-push", "*")
EACH = [
    "symlink:EPERM",
    "link:ENOTSUP",
    "flock:ENOLCK",
    "dirsync:EINVAL",
    "chmod:EPERM,utime:EPERM",
]
ALL = "symlink:ENOTSUP,link:EPERM,flock:ENOSYS,dirsync:ENOTSUP,chmod:ENOTSUP,utime:ENOSYS"


@pytest.fixture
def lack(monkeypatch, hg):
    """Programs that are started from then on see that file system."""

    def choose(what):
        monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("lacking")))
        monkeypatch.setenv("LACKING", what)

    return choose


@pytest.mark.parametrize("lacking", [*EACH, ALL])
def test_serving(hg, local, lack, tmp_path, lacking):
    source, repo = local(linear), Repo.init(hg, tmp_path / "root/app")
    lack(lacking)
    with AiohgServer(tmp_path / "root", *OPEN, "--cache-dir", tmp_path / "cache") as server:
        for rev in ("0", "tip"):
            source.run("bookmark", "-f", "-r", rev, "mark")
            source.run("push", "-r", rev, "-B", "mark", server.url + "app")
        Repo.clone(hg, server.url + "app", tmp_path / "first", "-U").verify()
        api.eventually(lambda: any((tmp_path / "cache").rglob("*.bundle")))
        assert_same_history(source, Repo.clone(hg, server.url + "app", tmp_path / "second", "-U"))
        assert api.metrics(server)['aiohg_cache_requests_total{outcome="hit"}'] >= 1
        assert [push["id"] for push in api.pushes(server, "app")] == [1, 2]
    assert not list(repo.path.rglob("*lock*"))
    repo.verify()


def test_a_mirror_with_large_files(hg, lack, tmp_path):
    lfs = "[extensions]\nlfs =\n[lfs]\nthreshold = 100\nusercache = null"
    source, repo = Repo.init(hg, tmp_path / "source"), Repo.init(hg, tmp_path / "root/app")
    source.configure(lfs)
    repo.configure(lfs)
    source.write({"big": noise(5000)})
    hg.run_alone("commit", "-Am", "big", cwd=source.path)
    (tmp_path / "mirror").mkdir()
    lack(ALL)
    with AiohgServer(tmp_path / "root", *OPEN) as primary:
        aiohg("push", primary.url + "app", cwd=source.path)
        options = ("--mirror-of", primary.url, "--workers", "2")
        with AiohgServer(tmp_path / "mirror", *options) as mirror:
            api.eventually(lambda: wire.request(mirror.url + "-/readyz").status, 200)
            aiohg("clone", mirror.url + "app", tmp_path / "clone")
    assert (tmp_path / "clone/big").read_bytes() == (source.path / "big").read_bytes()
    lack("")
    hg.run_alone("verify", cwd=repo.path)


def test_a_working_copy_keeps_flags_that_the_disk_cannot(server, served, hg, lack, tmp_path):
    repo, clone = served(), Repo(hg, tmp_path / "clone")
    repo.write({"tool": b"1\n"})
    (repo.path / "tool").chmod(0o755)
    (repo.path / "link").symlink_to("tool")
    repo.commit({"plain": b"1\n"})
    lack(ALL)
    aiohg("clone", repo.url, clone.path)
    assert not (clone.path / "link").is_symlink()
    assert (clone.path / "link").read_bytes() == b"tool"
    (clone.path / "tool").chmod(0o644)
    (clone.path / "plain").chmod(0o755)
    assert aiohg("status", cwd=clone.path).out == ""
    for name in ("link", "tool", "plain"):
        (clone.path / name).write_bytes(b"other")
    aiohg("commit", "-m", "edit", cwd=clone.path)
    aiohg("push", cwd=clone.path)
    flags = repo.run("files", "-r", "tip", "-T", "{path}:{flags} ").out
    assert flags == "link:l plain: tool:x "
    api.push(server, repo.path.name, 1)
    aiohg("pull", cwd=clone.path)
    assert_same_history(repo, clone)
    clone.verify()


def test_passwords(lack, tmp_path):
    path = api.htpasswd(tmp_path)
    lack(ALL)
    run(installed("aiohg-server"), "user", "remove", "--htpasswd", path, "bob")
    assert "bob:" not in Path(path).read_text()
    assert "alice:" in Path(path).read_text()


@pytest.mark.parametrize("lacking", ["symlink:EPERM", ALL])
def test_plain_locks_exclude_and_are_recovered(hg, lack, tmp_path, lacking):
    repo, said = Repo.init(hg, tmp_path / "root/app"), tmp_path / "said"
    hgrc, lock = repo.path / ".hg/hgrc", repo.store / "lock"
    lack(lacking)
    with AiohgServer(tmp_path / "root", *OPEN, "--lock-timeout", "0.2") as server:
        lock.write_text("elsewhere:1")
        assert b"process 1 on" in wire.post_bundle(server.url + "app", api.root_commit(0)[1]).body
        lock.unlink()
        attempt = f"test -f {lock} && ! {installed('hg')} debuglocks -s </dev/null >{said} 2>&1"
        hgrc.write_text(f"[hooks]\npretxnclose = {attempt}\n")
        nodes = [api.push(server, "app", 1)]
        assert "already held" in said.read_text()
        hgrc.write_text(f"[hooks]\npretxnclose = kill -9 {server.process.pid}\n")
        with pytest.raises((OSError, HTTPException)):
            wire.post_bundle(server.url + "app", api.root_commit(2)[1])
        server.process.wait()
    hgrc.unlink()
    assert lock.is_file()
    with AiohgServer(tmp_path / "root", *OPEN) as server:
        nodes.append(api.push(server, "app", 3))
    assert repo.log() == nodes
    repo.verify()


def test_a_lock_that_names_nobody_is_broken(server, served):
    repo = served()
    (repo.store / "lock").touch()
    os.utime(repo.store / "lock", (1, 1))
    assert [api.push(server, repo.path.name, 1)] == repo.log()
    repo.verify()


@pytest.mark.parametrize("code", ["EIO", "ENOSPC"])
def test_a_failing_sync_fails_the_push(hg, lack, tmp_path, code):
    repo = Repo.init(hg, tmp_path / "app")
    lack(f"dirsync:{code}")
    with AiohgServer(tmp_path, *OPEN) as server:
        assert wire.post_bundle(server.url + "app", api.root_commit(1)[1]).status >= 500
    lack("")
    aiohg("recover", cwd=repo.path, status=None)
    assert repo.log() == []
    repo.verify()
