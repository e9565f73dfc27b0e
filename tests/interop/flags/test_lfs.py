"""Large files, with hg's `lfs` extension and with our client."""

import http.client
import json
import re
from contextlib import closing
from hashlib import sha256
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from tests.interop.flags.tools import EXTERNAL, flagged_part, logged_in, mirrored, refusal
from tests.interop.our_client import OurClient
from tests.support import api, bundles, wire
from tests.support.clients import HgClient
from tests.support.histories import noise
from tests.support.programs import aiohg
from tests.support.repo import Repo, assert_same_history
from tests.support.servers import AiohgServer

BIG = b"a file above the threshold\n"
FILES = {"big": BIG, "marked": b"\1\n" + BIG, "binary": noise(300_000), "small": b"s\n"}
LAST = {"moved": BIG, "marked2": b"\1\n" + BIG, "binary": b"shrunk\n", "small": BIG * 2}


def oid_of(content):
    return sha256(content).hexdigest()


def blob(repo, content):
    return repo.store / "lfs/objects" / oid_of(content)[:2] / oid_of(content)[2:]


def pointer(content, extra=b""):
    start = b"version https://git-lfs.github.com/spec/v1\n"
    return start + b"oid sha256:%s\nsize %d\n%s" % (oid_of(content).encode(), len(content), extra)


def put(repo, content, oid=None, user=None):
    url = urlsplit(f"{repo.url}/.hg/lfs/objects/{oid or oid_of(content)}")
    with closing(http.client.HTTPConnection(url.netloc)) as connection:
        connection.request("PUT", url.path, content, api.login(user))
        return connection.getresponse().status


def get(repo, content, user=None):
    return wire.request(f"{repo.url}/.hg/lfs/objects/{oid_of(content)}", None, api.login(user))


def batch(repo, operation, user=None):
    asked = {"operation": operation, "objects": [{"oid": oid_of(BIG), "size": len(BIG)}]}
    url = f"{repo.url}/.git/info/lfs/objects/batch"
    return wire.request(url, json.dumps(asked).encode(), api.login(user))


def fill(repo):
    repo.commit(FILES)
    repo.commit({"marked": b"\1\nother " + BIG})
    repo.write({"marked": FILES["marked"]})
    repo.run("rename", "big", "moved")
    repo.run("rename", "marked", "marked2")
    repo.commit(LAST)
    return repo


def assert_whole(source, clone):
    for rev, files in ((0, FILES), (2, LAST)):
        clone.update(rev)
        assert {name: (clone.path / name).read_bytes() for name in files} == files
    assert_same_history(source, clone)


@pytest.fixture(scope="module")
def _large(lfs_hg, tmp_path_factory):
    return fill(Repo.init(lfs_hg, tmp_path_factory.mktemp("large")))


@pytest.fixture
def large(_large, tmp_path):
    return _large.copy(tmp_path / "large")


@pytest.fixture(params=["hg", "aiohg"])
def client(request, lfs_hg):
    return (HgClient if request.param == "hg" else OurClient)(lfs_hg, "03")


def test_push_into_a_plain_repository_and_clone(client, server, host, large, tmp_path):
    remote = host(server, large.hg)
    client.push(large, remote, "-r", "0")
    assert "lfs" in remote.run("debugrequires").out.split()
    clone = client.clone(remote, tmp_path / "clone")
    client.push(large, remote)
    client.pull(clone, remote)
    assert_whole(large, clone)
    assert_whole(large, remote)
    aiohg("verify", cwd=remote.path)


def test_our_client_with_hg_serve(stock_server, host, large, tmp_path):
    remote, client = host(stock_server, large.hg), OurClient(large.hg, "03")
    client.push(large, remote)
    assert_whole(large, remote)
    clone = client.clone(remote, tmp_path / "clone")
    assert blob(clone, BIG).read_bytes() == BIG
    assert_whole(large, clone)


def test_other_kinds_of_clone(server, host, large, tmp_path):
    remote = host(server, large.hg)
    large.run("push", remote.url)
    assert_whole(large, Repo.clone(large.hg, remote.url, tmp_path / "stream", "--stream"))
    cache = "--config", f"lfs.usercache={tmp_path / 'cache'}"
    large.hg.run_alone(*cache, "clone", remote.url, tmp_path / "unprepared")
    assert (tmp_path / "unprepared/moved").read_bytes() == BIG
    for name, source in (("ours", ["--stream", remote.url]), ("local", [large.path])):
        aiohg("clone", *source, tmp_path / name)
        clone = Repo(large.hg, tmp_path / name)
        assert blob(clone, BIG).read_bytes() == BIG
        assert_whole(large, clone)


def test_versions_without_flags_are_refused(old_hg, server, host, large, local):
    remote, target = host(server, large.hg), local(hg=old_hg)
    said = OurClient(large.hg, "01").push(large, remote, status=255)
    assert "changegroup 01 cannot carry" in said.text
    large.run("push", remote.url)
    assert "changegroup 02 cannot carry" in target.run("pull", remote.url, status=None).text
    assert target.log() == []


def test_hg_without_the_extension_is_not_left_with_unreadable_files(server, host, large, local):
    remote, target = host(server, large.hg), local()
    large.run("push", remote.url)
    said = target.hg.run_alone("-R", target.path, "pull", remote.url, status=None)
    assert said.status, said.text
    assert target.log() == []


def test_passwords(client, cluster, host, large, tmp_path):
    remote = host(cluster.primary, large.hg, "[web]\nallow_read = alice, bob\nallow-push = alice")
    assert client.push(large, logged_in(remote, "bob"), status=None).status
    assert not blob(remote, BIG).exists()
    client.push(large, logged_in(remote, "alice"))
    clone = client.clone(logged_in(remote, "bob"), tmp_path / "clone")
    clone.configure(f"[paths]\ndefault = {logged_in(remote, 'bob').url}")
    assert_whole(large, clone)


def test_access_rules(hg, cluster, host):
    remote = host(cluster.primary, hg, "[web]\nallow_read = alice, bob\nallow-push = alice")
    users = None, "mirror", "bob", "alice"
    assert [batch(remote, "upload", user).status for user in users] == [401, 403, 403, 200]
    assert [put(remote, BIG, user=user) for user in users] == [401, 403, 403, 201]
    assert [batch(remote, "download", user).status for user in users] == [401, 403, 200, 200]
    assert [get(remote, BIG, user).status for user in users] == [401, 403, 200, 200]
    remote.configure("allow-pull = no")
    assert get(remote, BIG, "bob").status == 403


def test_hg_logs_in_to_upload(cluster, host, large):
    remote = host(cluster.primary, large.hg)
    assert large.run("push", remote.url, status=None).status
    assert not blob(remote, BIG).exists()
    large.run("push", logged_in(remote, "bob").url)
    assert blob(remote, BIG).read_bytes() == BIG


def test_mirrors_carry_blobs(cluster, host, large, tmp_path):
    remote = host(cluster.primary, large.hg)
    large.run("push", logged_in(remote, "bob").url)
    copy = mirrored(cluster, remote)
    assert_whole(large, Repo.clone(large.hg, copy.url, tmp_path / "clone"))
    assert put(copy, b"new") == 403


def test_a_blob_must_match_its_name(served):
    remote = served()
    assert put(remote, b"other", oid_of(BIG)) in (400, 422)
    assert [path for path in remote.store.glob("lfs/**/*") if path.is_file()] == []
    assert get(remote, BIG).status == 404
    assert json.loads(batch(remote, "download").body)["objects"][0]["error"]["code"] == 404


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (pointer(b"forged"), "does not match its large file"),
        (pointer(b"absent"), "needs missing large file"),
        (pointer(BIG).replace(b"size ", b"size 1"), "does not match its large file"),
        (pointer(BIG, b"x-hg-note unhashed\n"), "does not match its large file"),
        (pointer(BIG, b"note unhashed\n"), "malformed"),
        (pointer(BIG).replace(b"sha256:", b""), "malformed"),
    ],
    ids=["node", "missing", "size", "metadata", "unknown key", "bare oid"],
)
def test_a_pointer_must_lead_to_the_content(served, text, cause):
    remote, commit = served(), bundles.commit({b"a": BIG})
    assert put(remote, BIG) == put(remote, b"forged") == 201
    commit.files[b"a"].text = text
    assert cause in refusal(remote, flagged_part(commit, EXTERNAL))


@pytest.mark.parametrize("key", [b"censored", b"Capital"])
def test_hashed_metadata_that_hg_could_not_read_is_refused(served, key):
    remote, commit = served(), bundles.commit({b"a": b"\1\n%s: x\n\1\n%s" % (key, BIG)})
    assert put(remote, BIG) == 201
    commit.files[b"a"].text = pointer(BIG, b"x-hg-%s x\n" % key)
    assert "malformed" in refusal(remote, flagged_part(commit, EXTERNAL))


@pytest.mark.parametrize(("damage", "cause"), [(None, "missing"), (BIG.upper(), "does not match")])
def test_our_client_takes_no_bad_blob(server, host, large, local, damage, cause):
    remote, target = host(server, large.hg), local()
    large.run("push", remote.url)
    blob(remote, BIG).unlink()
    if damage:
        blob(remote, BIG).write_bytes(damage)
    assert cause in OurClient(large.hg, "03").pull(target, remote, status=255).text
    assert target.log() == []


def test_blobs_may_be_kept_on_another_server(server, host, large, tmp_path):
    elsewhere = f"[lfs]\nurl = {(tmp_path / 'blobs').as_uri()}"
    remote = host(server, large.hg, elsewhere)
    large.configure(elsewhere)
    large.run("push", remote.url)
    assert not blob(remote, BIG).exists()
    clone = Repo.clone(large.hg, remote.url, tmp_path / "clone", "-U")
    clone.configure(elsewhere)
    assert_whole(large, clone)


def test_lfs_can_be_turned_off(client, server, host, large, hg):
    remote = host(server, hg, "[experimental]\nlfs.serve = no")
    assert client.push(large, remote, status=None).status
    assert put(remote, BIG) == 403
    assert remote.log() == []


def test_a_large_blob_is_streamed(hg, host, tmp_path):
    def peak():
        status = Path(f"/proc/{server.process.pid}/status").read_text()
        return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) << 10

    content = noise(1 << 20) * 64
    commit = bundles.commit({b"a": content})
    commit.files[b"a"].text = pointer(content)
    (tmp_path / "root").mkdir()
    with AiohgServer(tmp_path / "root", "--allow-push", "*") as server:
        remote = host(server, hg)
        assert put(remote, BIG) == 201
        before = peak()
        assert put(remote, content) == 201
        assert (
            wire.post_bundle(remote.url, bundles.bundle2(flagged_part(commit, EXTERNAL))).status
            == 200
        )
        assert oid_of(get(remote, content).body) == oid_of(content)
        assert peak() - before < len(content) // 2


def test_the_login_is_not_echoed(hg, cluster, host):
    answer = batch(host(cluster.primary, hg), "upload", "alice").body
    assert json.loads(answer)["objects"][0]["actions"]["upload"]["header"] == {}


def test_old_hg_logs_in_for_blobs(old_hg, cluster, host, large, tmp_path):
    remote = host(cluster.primary, large.hg, "[web]\nallow_read = alice\nallow-push = alice")
    url, clone = logged_in(remote, "alice").url, tmp_path / "clone"
    lfs = "--config", "extensions.lfs=", "--config", "experimental.lfs.disableusercache=yes"
    old_hg.run_alone(*lfs, "-R", large.path, "push", url)
    old_hg.run_alone(*lfs, "clone", url, clone)
    assert (clone / "moved").read_bytes() == BIG
    assert_whole(large, remote)
