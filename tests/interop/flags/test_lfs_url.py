"""`lfs.url`: our client and hg find each other's blobs there."""

import pytest

from tests.interop.flags.test_lfs import BIG, blob, oid_of
from tests.interop.flags.tools import logged_in
from tests.support.programs import aiohg
from tests.support.repo import Repo, assert_same_history


@pytest.mark.parametrize("kind", ["file", "http"])
def test_blobs_go_to_and_come_from_lfs_url(kind, lfs_hg, server, cluster, host, local, tmp_path):
    url = (tmp_path / "the blobs").as_uri()
    if kind == "http":
        keeper = host(cluster.primary, lfs_hg, "[web]\nallow_read = bob")
        url = logged_in(keeper, "bob").url + "/.git/info/lfs"
    setting = f"[lfs]\nurl = {url}"
    remote, ours, theirs = host(server, lfs_hg, setting), local(hg=lfs_hg), local(hg=lfs_hg)
    ours.configure(setting)
    theirs.configure(setting)
    ours.commit({"big": BIG})
    aiohg("push", remote.url, cwd=ours.path)
    assert not blob(remote, BIG).exists()
    theirs.run("pull", "-u", remote.url)
    assert (theirs.path / "big").read_bytes() == BIG
    theirs.commit({"big": BIG * 2})
    theirs.run("push", remote.url)
    aiohg("pull", remote.url, cwd=ours.path)
    assert blob(ours, BIG * 2).read_bytes() == BIG * 2
    assert_same_history(theirs, ours)


def test_unusable_lfs_url_stops_the_push(lfs_hg, server, host, tmp_path):
    remote, ours = host(server, lfs_hg), Repo.init(lfs_hg, tmp_path / "ours")
    ours.commit({"big": BIG})
    for url in ("ssh://127.0.0.1/blobs", "/blobs", "file://other.invalid/blobs"):
        ours.configure(f"[lfs]\nurl = {url}")
        assert "lfs.url" in aiohg("push", remote.url, cwd=ours.path, status=255).err
    ours.configure(f"[lfs]\nurl = {(tmp_path / 'blobs').as_uri()}")
    blob(ours, BIG).write_bytes(BIG.upper())
    assert oid_of(BIG) in aiohg("push", remote.url, cwd=ours.path, status=255).err
    assert [path for path in (tmp_path / "blobs").rglob("*") if path.is_file()] == []
    assert remote.log() == []
