"""Who may read and push: passwords, allow lists, each repository's hgrc, TLS and proxies."""

import itertools
import subprocess
from base64 import b64encode

import pytest
import trustme

from tests.support import api, bundles, wire
from tests.support.histories import linear
from tests.support.programs import environment, installed
from tests.support.servers import AiohgServer, HgServer, Server

# Written by Apache's htpasswd. Every password is "secret".
USERS = """\
alice:$2y$05$HdVLF7X1oxD30W2MvFJ92ePsNdoT5E50ObuxJDJ6YskzAup3z0.ky
bob:$apr1$AngLSARu$VJbEsScrvggOyK/WGjuQt1
carol:{SHA}5en6G6MezRroT3XKqkdPOmY/BfQ=
"""
PUSHKEY = {"namespace": "bookmarks", "key": "mark", "old": "", "new": ""}
_numbers = itertools.count()


def login(user, password="secret"):
    token = b64encode(f"{user}:{password}".encode()).decode()
    return {"Authorization": f"Basic {token}"} if user else {}


def url_for(repo, user, password="secret"):
    return repo.url.replace("//", f"//{user}:{password}@")


def read_status(repo, headers=None):
    return wire.command(repo.url, "heads", headers=headers).status


def push_status(repo, headers=None):
    return wire.command(repo.url, "pushkey", PUSHKEY, body=b"", headers=headers).status


def user_command(*args, password=b""):
    command = [installed("aiohg-server"), "user", *args]
    return subprocess.run(command, input=password, env=environment(), capture_output=True)


def put(server, histories, hgrc=""):
    repo = histories.copy(linear, server.root / f"guarded{next(_numbers)}")
    repo.url = server.url_of(repo)
    repo.configure(hgrc)
    return repo


@pytest.fixture(scope="module")
def guarded_server(tmp_path_factory):
    root = tmp_path_factory.mktemp("guarded")
    (root / "users").write_text(USERS)
    options = ["--htpasswd", root / "users", "--allow-push", "@users"]
    options += ["--trusted-proxy", "127.0.0.1", "--user-header", "X-User"]
    with AiohgServer(root, *options) as running:
        yield running


@pytest.fixture
def guarded(guarded_server, histories):
    yield lambda hgrc="": put(guarded_server, histories, hgrc)
    (guarded_server.root / "users").write_text(USERS)
    guarded_server.check_log()


@pytest.fixture(scope="module")
def hgweb(tmp_path_factory):
    with HgServer(tmp_path_factory.mktemp("hgweb")) as running:
        yield running


@pytest.mark.parametrize("user", ["alice", "bob", "carol"], ids=["bcrypt", "apr1", "sha"])
def test_each_kind_of_hash(guarded, local, user):
    remote, mine = guarded(), local(linear)
    node = mine.commit({"new": "x"})
    mine.run("push", "-f", remote.url, status=255)
    assert push_status(remote, login(user, "wrong")) == 401
    assert node not in remote.log()
    mine.run("push", "-f", url_for(remote, user))
    assert node in remote.log()


def test_a_mistyped_password_counts_once_however_often_hg_repeats_it(guarded, hg):
    repo = guarded("[web]\nallow_read = bob")
    for _ in range(12):
        assert "authorization failed" in hg.run("id", url_for(repo, "bob", "typo"), status=255).err
    assert read_status(repo, login("bob")) == 200


def test_user_command_takes_effect_at_once(guarded, guarded_server):
    repo, file = guarded(), ("--htpasswd", guarded_server.root / "users")
    assert user_command("add", "rené", *file, password=b"one\r\n").returncode == 0
    assert push_status(repo, login("rené", "one")) == 200
    assert b"changed" in user_command("add", "rené", *file, password=b"two").stdout
    assert [push_status(repo, login("rené", word)) for word in ("one", "two")] == [401, 200]
    assert user_command("remove", "rené", *file).returncode == 0
    assert push_status(repo, login("rené", "two")) == 401
    assert file[1].read_text() == USERS
    assert b"cannot be a user name" in user_command("add", "a:b", *file, password=b"x").stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_htpasswd_as_people_save_it(guarded, guarded_server, encoding):
    repo, lines = guarded(), USERS.splitlines()
    text = f"{lines[0]} \r\n\r\n# note\r\n dave:secret\r\n\ufeff {lines[2].replace(':', ' : ')}"
    (guarded_server.root / "users").write_bytes(text.encode(encoding))
    statuses = [push_status(repo, login(user)) for user in ("alice", "bob", "carol", "dave")]
    assert statuses == [200, 401, 200, 401]
    assert "line 4: ignored" in guarded_server.log()


def test_a_name_in_a_code_page_is_reported(guarded, guarded_server):
    (guarded_server.root / "users").write_text(USERS.replace("bob", "rené"), "cp1252")
    assert push_status(guarded(), login("rené")) == 401
    assert "line 2: the name is not UTF-8" in guarded_server.log()


def test_a_missing_htpasswd_lets_nobody_in(guarded, guarded_server):
    repo = guarded()
    assert push_status(repo, login("carol")) == 200
    (guarded_server.root / "users").unlink()
    assert push_status(repo, login("carol")) == 503


@pytest.mark.parametrize("included", [False, True])
@pytest.mark.parametrize("dash", ["-", "_"])
@pytest.mark.parametrize(
    ("line", "reads", "pushes"),  # for nobody, alice and bob
    [
        ("", [200, 200, 200], [401, 200, 200]),
        ("allow_read = alice", [401, 200, 403], [401, 200, 403]),
        ("allow_read = @users", [401, 200, 200], [401, 200, 200]),
        ("allow_read = *, alice", [401, 200, 403], [401, 200, 403]),
        ("deny_read = carol,bob", [401, 200, 403], [401, 200, 403]),
        ("deny_read = *", [401, 403, 403], [401, 403, 403]),
        ("allow_push = *", [200, 200, 200], [200, 200, 200]),
        ("allow_push = carol alice", [200, 200, 200], [401, 200, 403]),
        ("allow_push =", [200, 200, 200], [403, 403, 403]),
        ("deny_push = bob", [200, 200, 200], [401, 200, 403]),
        ("allow_pull = no", [403, 403, 403], [401, 200, 200]),
        ("push_ssl = yes", [200, 200, 200], [403, 403, 403]),
        ("hidden = yes", [200, 200, 200], [401, 200, 200]),
    ],
)
def test_hgrc_keys(guarded, line, reads, pushes, dash, included):
    text = "[web]\n" + line.replace("_", dash)
    repo = guarded("%include more.rc" if included else "")
    assert read_status(repo) == 200  # so that what follows is a change to notice
    (repo.path / ".hg" / ("more.rc" if included else "hgrc")).write_text(text)
    logins = [login(user) for user in (None, "alice", "bob")]
    assert [read_status(repo, each) for each in logins] == reads
    assert [push_status(repo, each) for each in logins] == pushes


@pytest.mark.parametrize(
    "line",
    [
        *("allow_read = *", "allow_read =", "allow_read = a", "allow_read = * a", "deny_read = a"),
        *("deny_push = a", "deny_push = *", "deny_push =", "allow-pull = no", "allowpull = no"),
    ],
)
def test_anonymous_rights_match_hgweb(server, hgweb, histories, line):
    ours, theirs = (put(each, histories, f"[web]\n{line}") for each in (server, hgweb))
    for status in (read_status, push_status):
        assert (status(ours) == 200) == (status(theirs) == 200)


def test_flags_are_defaults_that_an_hgrc_overrides(histories, tmp_path):
    (tmp_path / "users").write_text(USERS)
    (tmp_path / "all.rc").write_text("[web]\nallow-push = *\n")
    options = ("--htpasswd", tmp_path / "users", "--hgrc", tmp_path / "all.rc")
    with AiohgServer(tmp_path, *options, "--allow-read", "alice,carol") as server:
        private = put(server, histories)
        logins = [login(user) for user in (None, "alice", "bob")]
        assert [read_status(private, each) for each in logins] == [401, 200, 403]
        assert wire.command(server.url + "absent", "heads").status == 401
        public = put(server, histories, "[web]\nallow_read = *\nallow_push = bob")
        assert [read_status(public, each) for each in logins] == [200, 200, 200]
        assert [push_status(public, each) for each in logins] == [401, 403, 200]
        assert read_status(private, {"X-User": "alice"}) == 401


@pytest.mark.parametrize(("value", "phase"), [("True", "public"), ("False", "draft")])
def test_publish(served, local, value, phase):
    remote, mine = served(), local(linear)
    remote.configure(f"\ufeff[phases]\r\n\r\n  publish = {value} \r")
    mine.run("push", remote.url)
    (remote.path / ".hg" / "hgrc").unlink()  # which hg cannot read
    assert set(remote.phases().values()) == set(mine.phases().values()) == {phase}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[web]\nallow_read alice", "line 2"),
        ("[web]\nallow-pull = maybe", "true or false"),
        ("%include hgrc", "circle"),
        ("[web]\ndeny_read = ren\udce9", "UTF-8"),
        ("[web]\nallow_read = alice\n deny_read = bob", "deny_read"),
        ("[ui]\nusername = x\n [web]\nallow_read = alice", "[web]"),
        ("[hooks]\nchangegroup = true\n pretxnclose.a = false", "pretxnclose.a"),
    ],
)
def test_an_unclear_hgrc_closes_the_repository(served, hg, text, cause):
    repo = served(linear)
    repo.write({".hg/hgrc": text})
    message = hg.run("id", repo.url, status=255).err
    assert "closed" in message
    assert cause in message
    assert wire.request(repo.url + "/bundle").status == 403
    (repo.path / ".hg" / "hgrc").unlink()
    assert read_status(repo) == 200


def test_rights_go_by_command_on_every_route(guarded):
    repo = guarded()
    before = repo.picture()
    batch = {"cmds": f"heads ;pushkey namespace=bookmarks,key=m,old=,new={repo.node('tip')}"}
    bundle = bundles.bundle_file([bundles.commit({b"x": b"x"})])
    assert wire.command(repo.url, "heads", body=b"").status == 200
    assert wire.command(repo.url, "batch", batch, via="post").status == 401
    assert wire.command(repo.url, "batch", batch, headers=login("bob")).status == 405
    assert wire.unbundle(repo.url, bundle).status == 401
    assert wire.post_bundle(repo.url, bundle).status == 401
    assert repo.picture() == before
    assert wire.command(repo.url, "batch", batch, via="post", headers=login("bob")).status == 200
    assert list(repo.bookmarks()) == ["m"]

    assert wire.request(repo.url + "/bundle").status == 200
    repo.configure("[web]\nallow_read = alice")
    assert wire.request(repo.url + "/bundle").status == 401
    repo.configure("allow-pull = no")
    assert wire.request(repo.url + "/bundle", headers=login("alice")).status == 403
    sneak = wire.command(repo.url, "batch", {"cmds": "heads "}, body=b"", headers=login("alice"))
    assert sneak.status == 403


@pytest.mark.parametrize(
    "headers",
    [{"Origin": "null"}, {"Sec-Fetch-Site": "cross-site"}, {"Content-Type": "text/plain"}],
)
def test_a_browser_cannot_write(served, headers):
    repo = served()
    bundle = bundles.bundle_file([bundles.commit({b"x": b"x"})])
    for path in ("/bundle", f"?cmd=unbundle&heads={wire.FORCE}"):
        assert wire.request(repo.url + path, bundle, headers).status == 403
    assert repo.log() == []
    assert read_status(repo, headers) == 200


@pytest.mark.parametrize(
    ("guesser", "same", "other"),
    [
        ("192.0.2.1", "192.0.2.9, 192.0.2.1", "192.0.2.2"),
        ("2001:db8::1", "2001:db8::2", "2001:db8:1::1"),
        ("::ffff:192.0.2.3", "192.0.2.3", "::ffff:192.0.2.4"),
        ("192.0.2.5:1000", "192.0.2.5:1001", "192.0.2.6:1000"),
    ],
)
def test_guessing_is_throttled_by_address(guarded, guesser, same, other):
    repo = guarded()

    def attempt(address, user, password):
        headers = login(user, password) | {"X-Forwarded-For": address}
        return wire.command(repo.url, "heads", headers=headers)

    assert [attempt(guesser, "carol", n).status for n in range(11)] == [401] * 10 + [429]
    refused = attempt(same, "carol", "secret")
    assert refused.status == 429
    assert 0 < int(refused.headers["Retry-After"]) <= 60
    assert attempt(other, "carol", "secret").status == 200
    assert attempt(guesser, "bob", "secret").status == 200


def test_only_a_trusted_proxy_is_believed(guarded, histories, tmp_path):
    hgrc = "[web]\nallow-push = zoe\npush_ssl = yes"
    headers = {"X-User": "zoe", "X-Forwarded-Proto": "https"}
    repo = guarded(hgrc)
    assert push_status(repo, headers) == 200
    assert push_status(repo, headers | {"X-User": "bob"}) == 403
    assert push_status(repo, {"X-User": "zoe"}) == 403
    with AiohgServer(tmp_path, "--trusted-proxy", "127.0.0.2", "--user-header", "X-User") as other:
        assert push_status(put(other, histories, "[web]\nallow-push = zoe"), headers) == 403
        assert push_status(put(other, histories, hgrc.replace("zoe", "*")), headers) == 403


def test_tls(histories, local, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    certificate = authority.issue_cert("localhost")
    certificate.cert_chain_pems[0].write_to_path(tmp_path / "chain.pem")
    certificate.private_key_pem.write_to_path(tmp_path / "key.pem")
    command = [installed("aiohg-server"), "serve", tmp_path, "--port", "0", "--allow-push", "*"]
    command += ["--tls-cert", tmp_path / "chain.pem", "--tls-key", tmp_path / "key.pem"]
    with Server(tmp_path, command, r"serving .+ at https://127\.0\.0\.1:(\d+)/\n") as server:
        remote, mine = put(server, histories, "[web]\npush_ssl = yes"), local(linear)
        node = mine.commit({"new": "x"})
        url = remote.url.replace("http://127.0.0.1", "https://localhost")
        mine.run("push", "-f", url, "--config", f"web.cacerts={tmp_path / 'ca.pem'}")
        assert node in remote.log()


def test_a_list_may_be_given_in_several_flags(histories, tmp_path):
    (tmp_path / "users").write_text(USERS)
    lists = ("--allow-read", "alice", "--allow-read", "bob")
    with AiohgServer(tmp_path, "--htpasswd", tmp_path / "users", *lists) as server:
        repo = put(server, histories)
        found = [read_status(repo, login(user)) for user in ("alice", "bob", "carol")]
    assert found == [200, 200, 403]


def test_a_shared_hgrc_that_vanishes_closes_every_repository(histories, tmp_path):
    (shared := tmp_path / "shared.rc").write_text("[web]\nallow_read = alice\n")
    (tmp_path / "users").write_text(USERS)
    with AiohgServer(tmp_path, "--htpasswd", tmp_path / "users", "--hgrc", shared) as server:
        repo = put(server, histories)
        assert read_status(repo) == 401
        shared.rename(tmp_path / "away")
        answer = wire.command(repo.url, "heads")
        assert (answer.status, b"--hgrc file is missing" in answer.body) == (403, True)
        (tmp_path / "away").rename(shared)
        assert read_status(repo, login("alice")) == 200


def test_an_unreadable_repository_is_closed_and_the_rest_are_listed(histories, tmp_path):
    with AiohgServer(tmp_path) as server:
        good, bad = put(server, histories), put(server, histories)
        assert read_status(bad) == 200
        # Permissions do not stop root, but a loop of links stops anyone.
        (bad.path / ".hg/requires").unlink()
        (bad.path / ".hg/requires").symlink_to("requires")
        answer = wire.command(bad.url, "heads")
        assert b"cannot read the repository" in answer.body
        assert b"(requires)" in answer.body
    with AiohgServer(tmp_path) as server:
        assert api.names(server) == [good.path.name]
        assert api.status(server, bad.path.name) == 403
