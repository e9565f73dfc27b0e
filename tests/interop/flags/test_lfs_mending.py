"""Blobs that have rotted, or are only in the user's cache."""

import json

import pytest

from tests.interop.flags.test_lfs import BIG, batch, blob, get, oid_of, put
from tests.interop.flags.tools import logged_in, mirrored
from tests.support import wire
from tests.support.programs import aiohg
from tests.support.repo import Repo, assert_same_history


@pytest.fixture
def source(lfs_hg, local):
    made = local(hg=lfs_hg)
    made.commit({"big": BIG})
    return made


def answer(repo, operation):
    return json.loads(batch(repo, operation).body)["objects"][0]


def move_to_cache(repo, cache):
    target = cache / oid_of(BIG)[:2] / oid_of(BIG)[2:]
    target.parent.mkdir(parents=True, exist_ok=True)
    blob(repo, BIG).replace(target)


def test_an_upload_mends_a_rotten_blob(server, host, source, local):
    remote = host(server, source.hg)
    source.run("push", remote.url)
    blob(remote, BIG).write_bytes(BIG.upper())
    assert answer(remote, "download")["error"]["code"] == get(remote, BIG).status == 422
    said = aiohg("pull", remote.url, cwd=local(hg=source.hg).path, status=255).err
    assert "error 422 the large file is corrupt" in said
    source.commit({"again": BIG})
    source.run("push", remote.url)
    assert get(remote, BIG).body == BIG
    assert "actions" not in answer(remote, "upload")
    assert_same_history(source, remote)


def test_a_pull_mends_ours(server, host, source, local):
    remote, ours = host(server, source.hg), local(hg=source.hg)
    source.run("push", remote.url)
    aiohg("pull", remote.url, cwd=ours.path)
    blob(ours, BIG).write_bytes(BIG.upper())
    empty = host(server, source.hg)
    assert "damaged here" in aiohg("push", empty.url, cwd=ours.path, status=255).err
    source.commit({"again": BIG})
    source.run("push", remote.url)
    aiohg("pull", remote.url, cwd=ours.path)
    assert blob(ours, BIG).read_bytes() == BIG
    assert_same_history(source, ours)


def test_a_mirror_asks_its_primary_again(cluster, host, source):
    remote = host(cluster.primary, source.hg)
    source.run("push", logged_in(remote, "bob").url)
    copy = mirrored(cluster, remote)
    blob(copy, BIG).write_bytes(BIG.upper())
    assert "error" not in answer(copy, "download")
    assert blob(copy, BIG).read_bytes() == BIG
    assert_same_history(source, copy)


def test_the_cache_serves_only_the_repository_that_uses_a_blob(server, host, source, tmp_path):
    setting = f"[lfs]\nusercache = {tmp_path / 'cache'}"
    remote, other = host(server, source.hg, setting), host(server, source.hg, setting)
    source.run("push", remote.url)
    stranger = Repo.init(source.hg, tmp_path / "stranger")
    stranger.commit({"big": BIG * 3})
    stranger.run("push", other.url)
    move_to_cache(remote, tmp_path / "cache")
    assert wire.request(f"{remote.url}/raw-file/tip/big").body == BIG
    assert answer(other, "download")["error"]["code"] == get(other, BIG).status == 404
    assert "actions" in answer(other, "upload")
    remote.configure("[experimental]\nlfs.disableusercache = yes")
    assert get(remote, BIG).status == 404
    remote.configure("[experimental]\nlfs.disableusercache = no")
    assert get(remote, BIG).body == BIG
    assert_same_history(source, remote)


@pytest.mark.parametrize("configured", [True, False])
def test_our_client_reads_the_cache(server, host, source, tmp_path, monkeypatch, configured):
    remote = host(server, source.hg)
    if configured:
        source.configure("[lfs]\nusercache = ../cache/lfs")
    else:
        monkeypatch.setenv("XDG_CACHE_HOME", str(source.path / "cache"))
    source.update("null")
    move_to_cache(source, source.path / "cache/lfs")
    aiohg("update", "tip", cwd=source.path)
    assert (source.path / "big").read_bytes() == BIG
    aiohg("push", remote.url, cwd=source.path)
    assert blob(remote, BIG).read_bytes() == BIG
    remote.run("verify")


def test_refusals_are_in_the_shape_of_the_api(hg, cluster, host):
    remote = host(cluster.primary, hg, "[web]\nallow_read = alice")
    absent = Repo(hg, remote.path, remote.url + "-absent")
    assert put(remote, BIG) == 401
    replies = batch(remote, "upload"), batch(remote, "x", "alice"), get(absent, BIG, "alice")
    for reply, status in zip(replies, (401, 400, 404), strict=True):
        body = json.loads(reply.body)
        assert (reply.status, body["message"]) == (status, body["error"])
        assert reply.headers["Content-Type"] == "application/vnd.git-lfs+json"
