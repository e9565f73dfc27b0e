"""Censored revisions travel as tombstones, and are taken by push only from those allowed."""

import pytest

from tests.interop.flags.tools import CENSORED, flagged_part, logged_in, mirrored, refusal
from tests.interop.our_client import OurClient
from tests.support import api, bundles, wire
from tests.support.clients import HgClient
from tests.support.programs import aiohg
from tests.support.repo import Repo
from tests.support.servers import AiohgServer, Server

FILLER = "".join(f"line {number}\n" for number in range(200))  # so that children are deltas
TEXTS = [FILLER, FILLER + "a password\n", FILLER + "mended\n", FILLER + "mended\nmore\n"]
TOMBSTONE = b"\1\ncensored: why\n\1\n"


def fill(repo):
    for text in TEXTS:
        repo.commit({"a": text})
    repo.update("null")
    return repo


def censor(repo):
    repo.run("censor", "-r", "1", "-t", "a leak", "a")
    return repo


def assert_censored(censor_hg, repo):
    repo = Repo(censor_hg, repo.path)
    repo.verify()
    assert [repo.run("cat", "-r", str(rev), "a").out for rev in range(4)] == [
        TEXTS[0],
        "",
        *TEXTS[2:],
    ]
    strict = repo.run("cat", "-r", "1", "a", "--config", "censor.policy=abort", status=255)
    assert "censored" in strict.err


@pytest.fixture(params=["hg-03", "old_hg-02", "aiohg-03"])
def client(request, hg):
    program, version = request.param.split("-")
    if program == "aiohg":
        return OurClient(hg, version)
    return HgClient(request.getfixturevalue(program), version)


def test_clone_and_pull(client, server, host, censor_hg, tmp_path):
    remote = censor(fill(host(server, censor_hg)))
    assert_censored(censor_hg, client.clone(remote, tmp_path / "whole"))
    stepwise = client.clone(remote, tmp_path / "stepwise", "-r", "0")
    for rev in "123":
        client.pull(stepwise, remote, "-r", rev)
    assert_censored(censor_hg, stepwise)


def test_a_clone_from_before_can_still_pull_and_push(client, server, host, censor_hg, tmp_path):
    remote = fill(host(server, censor_hg))
    early = client.clone(remote, tmp_path / "early", "-r", "1")
    client.pull(early, censor(remote))
    early.update("tip")
    early.commit({"a": TEXTS[3] + "last\n"})
    client.push(early, remote)
    early.verify()
    assert_censored(censor_hg, remote)
    assert remote.run("cat", "-r", "4", "a").out == TEXTS[3] + "last\n"


def test_our_client_clones_from_hg_serve_and_verifies(stock_server, host, censor_hg, tmp_path):
    remote = censor(fill(host(stock_server, censor_hg)))
    clone = OurClient(censor_hg, "03").clone(remote, tmp_path / "clone")
    assert_censored(censor_hg, clone)
    assert "censored" in aiohg("verify", cwd=clone.path).text


def test_our_client_and_mirrors_use_02_with_an_old_server(old_hg, censor_hg, local, tmp_path):
    repo, remote, client = censor(fill(local(hg=censor_hg))), local(), OurClient(censor_hg, "02")
    command = [old_hg.program, "serve", "-R", remote.path, "-a", "127.0.0.1", "-p", "0"]
    command += ["-A", "/dev/null", "--config", "web.allow-push=*", "--config", "web.push_ssl=no"]
    with Server(remote.path, command, r"listening at .*:(\d+)\)\n") as old:
        remote.url = old.url
        client.push(repo, remote)
        assert_censored(censor_hg, remote)
        assert_censored(censor_hg, client.clone(remote, tmp_path / "clone"))
        with AiohgServer(tmp_path / "mirror", "--mirror-of", old.url) as mirror:
            api.eventually(lambda: wire.request(mirror.url + "-/readyz").status, 200)
            copy = Repo.clone(old_hg, mirror.url, tmp_path / "copy", "-U")
    assert_censored(censor_hg, copy)


def test_version_01_is_refused(hg, server, host, censor_hg, local):
    remote, repo = censor(fill(host(server, censor_hg))), local()
    said = HgClient(hg, "01").pull(repo, remote, status=None)
    assert said.status
    assert repo.log() == []
    said = OurClient(hg, "01").push(remote, host(server, hg), status=255)
    assert "changegroup 01 cannot carry" in said.text


def test_push_needs_permission(client, cluster, host, censor_hg, local):
    repo = Repo(client.hg, censor(fill(local(hg=censor_hg))).path)
    remote = host(cluster.primary, censor_hg)
    assert "--allow-censored" in client.push(repo, logged_in(remote, "bob"), status=255).text
    assert remote.log() == []
    client.push(repo, logged_in(remote, "alice"))
    assert_censored(censor_hg, remote)
    assert_censored(censor_hg, mirrored(cluster, remote))


def test_a_mirror_forgets_what_is_censored_later(hg, cluster, host, censor_hg, tmp_path):
    remote = fill(host(cluster.primary, censor_hg))
    copy = mirrored(cluster, remote)

    def leaks(repo):
        capabilities = "HG20,bundle2=HG20%0Achangegroup%3D03"
        answer = wire.command(repo.url, "getbundle", {"bundlecaps": capabilities})
        return b"a password" in answer.stream()[1] if answer.status == 200 else None

    assert leaks(remote)
    assert leaks(copy)
    censor(remote)
    assert leaks(remote) is False
    api.eventually(lambda: leaks(copy), False)
    assert_censored(censor_hg, Repo.clone(hg, copy.url, tmp_path / "clone", "-U"))


@pytest.mark.parametrize("flags", [None, 0, CENSORED])
def test_a_tombstone_hides_nothing_without_permission(served, flags):
    commit = bundles.commit({b"a": b"hidden\n"})
    commit.files[b"a"].text = TOMBSTONE
    part = bundles.changegroup_part([commit]) if flags is None else flagged_part(commit, flags)
    assert "--allow-censored" in refusal(served(), part)


def test_a_tombstone_replaces_nothing_that_is_there(served):
    remote, commit = served(), bundles.commit({b"a": b"kept\n"})
    remote.unbundle(bundles.bundle_file([commit]))
    commit.files[b"a"].text = TOMBSTONE
    wire.unbundle(remote.url, bundles.push_bundle(flagged_part(commit, CENSORED)))
    assert remote.run("cat", "-r", "0", "a").out == "kept\n"


@pytest.mark.parametrize("text", [TOMBSTONE + b"forged\n", b"\1\ncensored: x\ncopy: b\n\1\n"])
def test_permission_covers_only_bare_tombstones(cluster, host, hg, text):
    remote, commit = host(cluster.primary, hg), bundles.commit({b"a": b"honest\n"})
    commit.files[b"a"].text = text
    bundle = bundles.bundle2(flagged_part(commit, CENSORED))
    answer = wire.request(remote.url + "/bundle", bundle, api.login("alice"))
    assert "more than a tombstone" in answer.json()["error"]
    assert remote.log() == []


def test_a_delta_against_a_tombstone_is_not_stored_as_one(cluster, host, censor_hg):
    root = bundles.commit({b"a": b"root\n"})
    first = bundles.commit({b"a": b"hidden\n"}, root)
    second = bundles.commit({b"a": FILLER.encode()}, first)
    first.files[b"a"].text = TOMBSTONE
    child = second.files[b"a"]
    child.base, child.delta = (
        child.p1,
        bundles.hunk(0, 4, b"line") + bundles.hunk(4, 18, child.text[4:]),
    )
    remote = host(cluster.primary, censor_hg)
    bundle = bundles.bundle_file([root, first, second])
    assert wire.request(remote.url + "/bundle", bundle, api.login("alice")).status == 200
    remote.verify()
    assert remote.run("cat", "-r", "2", "a").out == FILLER
