"""Settings that restrict a server are obeyed as `hg serve` obeys them, or refused by name."""

import io
import tarfile

import pytest

from tests.support import bundles, programs, wire
from tests.support.histories import linear
from tests.support.programs import installed, run
from tests.support.repo import Repo, assert_same_history
from tests.support.servers import AiohgServer, HgServer

BUNDLE1 = ("--config", "devel.legacy.exchange=bundle1")
FREEZE = """
def reposetup(ui, repo):
    repo.__class__ = type("frozen", (type(repo),), {})  # %s
"""


@pytest.fixture(scope="module")
def hgweb(shared_server):
    with HgServer(shared_server.root) as running:
        yield running


def heads_status(remote):
    return wire.command(remote.url, "heads").status


def push_one(remote):
    return wire.post_bundle(remote.url, bundles.bundle_file([bundles.commit({b"a": b"a"})]))


def test_an_unknown_extension_stops_pushes_until_it_is_waived(served, tmp_path):
    (tmp_path / "freeze.py").write_text(FREEZE % "pretxnchangegroup")
    remote = served()
    remote.configure(f"[extensions]\nrebase =\nfreeze = {tmp_path}/freeze.py")
    assert "the freeze extension" in push_one(remote).json()["error"]
    assert heads_status(remote) == 200
    assert remote.log() == []
    with AiohgServer(remote.path, "--allow-push", "*", "--waive-guards", "freeze") as waiving:
        assert push_one(Repo(None, remote.path, waiving.url.rstrip("/"))).status == 200
    remote.verify()


def test_an_extension_that_may_guard_reads_closes_the_repository(served, tmp_path):
    (tmp_path / "freeze.py").write_text(FREEZE % "preoutgoing")
    remote = served(linear)
    remote.configure(f"[extensions]\nfreeze = {tmp_path}/freeze.py")
    answer = wire.request(f"{remote.url}/raw-rev/tip")
    assert (answer.status, "freeze" in answer.json()["error"]) == (403, True)


@pytest.mark.parametrize(
    "setting",
    [
        "allow-archive = gz",
        "allow_archive = zip, bz2",
        "allowzip = 1",
        "allow-archive =",
        "allowgz=no",
    ],
)
def test_archives_are_those_that_hgweb_offers(served, hgweb, setting):
    remote = served(linear)
    remote.configure(f"[web]\n{setting}")
    page = wire.request(remote.url).body.decode()
    for ending in (".tar.gz", ".tar.bz2", ".zip"):
        expected = wire.request(f"{hgweb.url_of(remote)}/archive/tip{ending}").status
        assert wire.request(f"{remote.url}/archive/tip{ending}").status == expected
        assert (f'{ending}"' in page) == (expected == 200)


def test_archives_without_their_description(served):
    remote = served(linear)
    remote.configure("[ui]\narchivemeta = no")
    with tarfile.open(
        fileobj=io.BytesIO(wire.request(f"{remote.url}/archive/tip.tar.gz").body)
    ) as tar:
        assert tar.getnames()
        assert not any(".hg_archival" in name for name in tar.getnames())


@pytest.mark.parametrize(
    "text",
    [
        "[web]\nAllow_Read = alice",
        "[web]\nDENY_READ = *",
        "[web]\nallowread = alice",
        "[web]\nalow_read = alice",
        "[web]\nallow read = alice",
        "[web]\nweb.allow_read = alice",
        "[Web]\nallow_read = alice",
        "[wbe]\ndeny_push = bob",
        "[hgweb]\nhidden = yes",
        "[ui]\nallow_read = alice",
        "allow_read = alice",
        "[Phases]\npublish = False",
        "[phase]\nPublish = False",
        "[hook]\npretxnchangegroup.check = false",
        "[hooks]\nPreTxnChangegroup.check = false",
        "[hooks]\npretxnchangroup = false",
        "[hooks]\npre-changegroup = false",
        "[Extensions]\nfreeze = /site/freeze.py",
        "[ACL.deny]\nsecret/** = *",
        "[acl.denny]\nsecret/** = *",
        "[extension]\nfreeze = /site/freeze.py",
        "[server]\nDisableFullBundle = yes",
        "[web]\ndescription = x\n allow-archive = gz",
    ],
)
def test_a_misspelt_rule_closes_the_repository(served, text):
    remote = served()
    remote.configure(text)
    answer = wire.command(remote.url, "heads")
    assert answer.status == 403
    assert text.rpartition("\n")[2].partition("=")[0].strip().encode() in answer.body


def test_what_only_resembles_a_rule_closes_nothing(served):
    remote = served()
    remote.configure(
        "[alias]\npublish = phase -p\nhidden = log --hidden\n[paths]\nallow_read = /x\n"
        "[hooks]\nchangegroup = true\npre-push = true\nprecommit = true\npretxncommit.a = true\n"
        "pretxnclose.x:run-with-plain = no\npriority.changegroup = 1\ntxnclose-bookmark = true\n"
        "outgoing = true\nincoming.mail = true\npreupdate = true\npretag = true\n"
        "[tortoisehg]\nview = x\npostpull = update\n[notify]\nsources = serve\n[hgk]\npath = x\n"
        "[web]\nallowzip = yes\nmaxchanges = 3\n[ui]\nusername = x\n[extdiff]\ncmd.meld =\n"
        "[Extensions]\nrebase =\n[bugzilla]\nhost = x\n[server]\nvalidate = yes"
    )
    assert heads_status(remote) == 200


def test_filtered_changesets_are_not_served(served, hg, tmp_path):
    remote = served(linear)
    remote.run("phase", "--public", "-r", "1")
    remote.configure("[experimental]\nextra-filter-revs = not  public()")
    for options in (("--pull",), ("--stream",)):
        clone = Repo.clone(hg, remote.url, tmp_path / options[0][2:], "-U", *options)
        assert len(clone.log()) == 2
        clone.verify()


@pytest.mark.parametrize(
    ("section", "key", "value"),
    [("experimental", "extra-filter-revs", "branch(private)"), ("web", "view", "base")],
)
def test_a_filter_that_is_not_understood_closes_the_repository(served, section, key, value):
    remote = served()
    remote.configure(f"[{section}]\n{key} = {value}")
    answer = wire.command(remote.url, "heads")
    assert (answer.status, f"{section}.{key}".encode() in answer.body) == (403, True)


@pytest.mark.parametrize(
    "setting",
    [
        "bundle1 = no",
        "bundle1.pull = no",
        "bundle1gd.push = no",
        "bundle1 = no\nbundle1gd = yes",
        "bundle1gd = no\nbundle1.push = yes",
    ],
)
def test_bundle1_is_refused_where_hgweb_refuses_it(served, local, hgweb, setting):
    outcomes = []
    for url_of in (hgweb.url_of, lambda remote: remote.url):
        source, target, client = served(linear), served(), local(linear)
        for remote in (source, target):
            remote.configure(f"[server]\n{setting}")
        puller = local()
        puller.run("pull", url_of(source), *BUNDLE1, status=None)
        client.run("push", url_of(target), *BUNDLE1, status=None)
        outcomes.append((len(puller.log()), len(target.log())))
        client.run("push", url_of(target), status=None)
        assert_same_history(client, target)
    assert outcomes[0] == outcomes[1]


def test_full_bundles_can_be_turned_off(served, local, hg, tmp_path):
    remote, puller = served(linear), local()
    remote.configure("[server]\ndisablefullbundle = yes")
    assert "disablefullbundle" in puller.run("pull", "-r", "tip", remote.url, status=255).text
    assert wire.request(f"{remote.url}/bundle").status == 403
    assert b"disablefullbundle" in wire.command(remote.url, "changegroup", {"roots": "0" * 40}).body
    puller.run("pull", "-r", "0", remote.url)
    puller.run("pull", remote.url)
    assert_same_history(remote, puller)
    remote.configure("preferuncompressed = yes")
    assert_same_history(remote, Repo.clone(hg, remote.url, tmp_path / "clone", "-U"))


def test_capabilities_follow_the_settings(served, hgweb):
    remote = served(linear)
    remote.configure(
        "[server]\nconcurrent-push-mode = strict\ncompressionengines = zlib\n"
        "maxhttpheaderlen = 512\nbundle2.stream = no"
    )
    for url in (hgweb.url_of(remote), remote.url):
        offered = wire.command(url, "capabilities").body.decode()
        assert {"compression=zlib", "httpheader=512"} <= set(offered.split())
        assert "checkheads" not in offered
        assert "stream%3D" not in offered


def test_every_hgrc_flag_is_read(local, tmp_path):
    remote = local()
    (tmp_path / "a").write_text("[web]\nallow_read = alice\n")
    (tmp_path / "b").write_text("[web]\ndescription = b\n")
    options = ("--hgrc", tmp_path / "a", "--hgrc", tmp_path / "b")
    with AiohgServer(remote.path, *options, "--cache-size", "1G", "--cache-size", "2G") as server:
        assert wire.command(server.url, "heads").status == 403
        assert "--cache-size is repeated" in server.log()
        (tmp_path / "a").write_text("")
        assert wire.command(server.url, "heads").status == 200
        (tmp_path / "b").unlink()
        assert wire.command(server.url, "heads").status == 403


@pytest.mark.parametrize("flag", ["--config", "--htpasswd"])
def test_a_second_file_of_rules_is_refused(tmp_path, flag):
    result = run(installed("aiohg-server"), "serve", tmp_path, flag, "a", flag, "b", status=2)
    assert f"{flag} takes one value" in result.err


def test_the_accounts_rules_and_a_symlink_out_are_mentioned(local, tmp_path, monkeypatch):
    files = {"guard.rc": "[hooks]\npretxnclose = false", "read.rc": "[web]\nallow_read = a"}
    files |= {
        "plain.rc": "[ui]\nusername = a\n[extensions]\nrebase =",
        "given.rc": "[web]\nhidden=1",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    environment = programs.environment() | {"HGRCPATH": str(tmp_path)}
    monkeypatch.setattr("tests.support.servers.environment", lambda: environment)
    (tmp_path / "root").mkdir()
    (tmp_path / "root" / "door").symlink_to(local().path)
    with AiohgServer(tmp_path / "root", "--hgrc", tmp_path / "given.rc") as server:
        for _ in range(2):
            assert wire.command(server.url + "door", "heads").status == 404
        assert [name for name in files if name in server.log()] == ["guard.rc", "read.rc"]
        assert server.log().count("'door' is not served: a symlink") == 1


def test_closed_heads_can_count_as_heads(served, local):
    remote, client = served(), local(linear)
    remote.configure("[experimental]\nsingle-head-per-branch = yes")
    remote.configure("single-head-per-branch:account-closed-heads = yes")
    client.update(0)
    client.commit({"side": "x"})
    client.commit({}, "--close-branch")
    assert "single head" in client.run("push", "-f", remote.url, status=255).text
    remote.configure("single-head-per-branch:account-closed-heads = no")
    client.run("push", "-f", remote.url)
    assert_same_history(client, remote)


def test_a_partial_clone_does_not_renumber_the_next_one(served, hg, tmp_path):
    remote = served()
    for name, parent in (("a", "null"), ("b", 0), ("c", 0)):
        remote.update(parent)
        remote.commit({name: name})
    Repo.clone(hg, remote.url, tmp_path / "part", "-U", "-r", "2")
    whole = Repo.clone(hg, remote.url, tmp_path / "whole", "-U", "--pull")
    assert whole.log() == remote.log()
    whole.verify()
