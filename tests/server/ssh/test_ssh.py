"""`aiohg-server ssh`, spoken to by stock hg and by hand."""

import asyncio
import json
import os
import signal

import nats
import pytest

from tests.support import wire
from tests.support.histories import linear
from tests.support.nats import NatsServer
from tests.support.programs import environment, run
from tests.support.repo import Repo, assert_same_history
from tests.support.servers import AiohgServer
from tests.support.ssh import ADDRESS, FakeSsh, Sshd

BUNDLE1 = "--config", "devel.legacy.exchange=bundle1"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    options = "--allow-push", "alice", "--max-bundle-size", "100KiB"
    with FakeSsh(tmp_path_factory.mktemp("root"), *options) as site:
        yield site


def connect(site, repo):
    return site.connect(f"hg -R {repo.path.name} serve --stdio")


def talk(site, command, said=b"hello\n"):
    with site.connect(command) as process:
        out, err = process.communicate(said, timeout=60)
    return process.returncode, out, err.decode()


def upload(bundle):
    return b"unbundle\nheads 10\n666f726365%d\n%s0\n" % (len(bundle), bundle)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("", "gives no shell"),
        ("hg init new", "cannot be created over SSH"),
        ("hg -R r serve --stdio; true", "only 'hg -R PATH serve --stdio'"),
        ("hg -R 'r serve --stdio", "only 'hg -R PATH serve --stdio'"),
        ("hg -R --debugger serve --stdio", "cannot be the path"),
        ("hg -R ../{outside.name} serve --stdio", "cannot be the path"),
        ("hg -R {outside} serve --stdio", "there is no repository"),
        ("hg -R link serve --stdio", "there is no repository"),
    ],
)
def test_anything_else_is_refused(local, tmp_path, command, cause):
    outside, root = local().path, tmp_path / "root"
    root.mkdir()
    (root / "link").symlink_to(outside)
    with FakeSsh(root) as site:
        status, out, err = talk(site, command.format(outside=outside))
    assert (status, out, err.count("\n")) == (255, b"", 1) and cause in err


def test_a_connection_loads_nothing_of_the_http_front(server, served):
    command = f"hg -R {served().path.name} serve --stdio"
    env = environment(PYTHONPROFILEIMPORTTIME="1", SSH_ORIGINAL_COMMAND=command)
    loaded = {line.split("|")[-1].strip() for line in run(*server.command, env=env).err.split("\n")}
    assert "asyncio" in loaded and not loaded & {"aiohttp", "jinja2", "nats", "click"}


def test_paths_by_name_and_on_disk(local, tmp_path):
    repo, config = local(linear), tmp_path / "hgweb.conf"
    config.write_text(f"[paths]\nit's here = {repo.path}\n")
    heads = b"41\n%s\n" % repo.node("tip").encode()
    with FakeSsh(tmp_path, "--web-conf", config) as web, FakeSsh(tmp_path) as plain:
        for site, path in [(web, r"'it'\''s here/'"), (web, repo.path), (plain, repo.path)]:
            assert talk(site, f"hg -R {path} serve --stdio", b"heads\n") == (0, heads, "")


@pytest.mark.parametrize(
    ("said", "cause"),
    [
        (b"x" * 5000, "too long"),
        (b"lookup\nkey -1\n", "must be a number"),
        (b"lookup\nother 1\nx", "does not expect"),
        (b"lookup\nkey 99999999999\n", "max_argument_size"),
        (b"getbundle\n* 99999\n", "at most"),
        (upload(b"HG10UN" + bytes(9))[:-5], "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_garbage_ends_the_session(server, served, said, cause):
    status, _, err = talk(server, f"hg -R {served().path.name} serve --stdio", said)
    assert (status, err.count("\n")) == (255, 1) and cause in err


def test_a_session_outlives_errors_and_sees_its_own_push(server, served, local):
    source, remote = local(linear), served()
    said = b"nonsense\nknown\n* 0\nnodes 1\nx" + upload(source.bundle("--all", "-t", "none-v1"))
    status, out, err = talk(server, f"hg -R {remote.path.name} serve --stdio", said + b"heads\n")
    assert (status, out) == (0, b"0\n\n0\n0\n1\n141\n%s\n" % source.node("tip").encode())
    assert "in the argument 'nodes'" in err and "added 3 changesets" in err
    remote.verify()


@pytest.mark.parametrize("options", [(), BUNDLE1])
def test_refusals_reach_the_pusher(server, served, local, options):
    source, remote = local(linear), served()

    def push():
        result = source.run("push", "-e", server.ssh, remote.url, *options, status=None)
        assert result.status and not remote.log()
        return result.text

    remote.configure("[hooks]\npretxnchangegroup.no = echo $HG_URL $REMOTE_USER; false\n")
    assert f"remote: remote:ssh:{ADDRESS} alice\n" in push()
    source.commit({"big": os.urandom(3 << 20)})
    assert "max_bundle_size" in push()
    remote.configure("[web]\ndeny_push = alice\n")
    assert "user 'alice' may not push" in push()
    remote.verify()


@pytest.mark.parametrize("how", ["closed", "SIGHUP"])
def test_output_is_live_and_a_dropped_push_leaves_nothing(server, served, local, how):
    remote = served()
    remote.configure("[hooks]\npretxnchangegroup = echo checking; sleep 100\n")
    with connect(server, remote) as process:
        process.stdin.write(upload(local(linear).bundle("--all")))
        process.stdin.flush()
        assert process.stderr.readline() == b"checking\n"
        process.stdout.close() if how == "closed" else process.send_signal(signal.SIGHUP)
        assert process.wait(30) == 255
    names = {path.name for path in (remote.path / ".hg").rglob("*")}
    assert not names & {"journal", "lock", "wlock"} and not remote.log()
    remote.verify()


def test_a_stalled_upload_holds_no_lock(server, served, local):
    source, remote = local(linear), served()
    with connect(server, remote) as process:
        process.stdin.write(upload(source.bundle("--all"))[:-20])
        process.stdin.flush()
        assert process.stdout.readline() == b"0\n"
        source.run("push", "-e", server.ssh, remote.url)
    assert_same_history(source, remote)


def test_an_idle_connection_is_ended(local, tmp_path):
    with FakeSsh(tmp_path, "--idle-timeout", "0.1") as site, connect(site, local()) as process:
        assert process.wait(30) == 255 and b"idle_timeout" in process.stderr.read()


def test_guards_on_pulls_are_heard(hg, server, served, local):
    remote = served(linear)
    remote.configure("[hooks]\npreoutgoing = echo closed today; false\n")
    for options in ((), BUNDLE1):
        said = local().run("pull", "-e", server.ssh, remote.url, *options, status=None)
        assert said.status and "closed today" in said.text and "preoutgoing hook" in said.text


def test_a_mirror_names_its_primary(local, tmp_path):
    repo = local()
    with FakeSsh(tmp_path, "--mirror-of", "http://127.0.0.1:1/", "--allow-push", "*") as site:
        said = b"unbundle\nheads 10\n666f726365"
        _, out, err = talk(site, f"hg -R {repo.path.name} serve --stdio", said)
    assert out == b"\n" and f"write to http://127.0.0.1:1/{repo.path.name}" in err


def test_a_storm_of_clones_shares_one_entry(local, tmp_path):
    repo, cache = local(linear), tmp_path / "cache"
    with FakeSsh(tmp_path, "--cache-dir", cache) as site:
        processes = [connect(site, repo) for _ in range(3)]
        for process in processes:
            process.stdin.write(b"stream_out\n")
            process.stdin.flush()
        (answer,) = {process.communicate(timeout=60)[0] for process in processes}
    assert answer.startswith(b"0\n") and b"00changelog.i" in answer
    assert [path.suffix for path in cache.glob("bundles-v1/*/*")] == [".bundle"]


@pytest.mark.parametrize("publisher", ["ssh", "server"])
def test_a_push_is_logged_and_published(local, tmp_path, publisher):
    source, remote = local(linear), local()

    async def event():
        async with await nats.connect(broker.url) as client:
            stream = client.jetstream()
            subscription = await stream.subscribe("aiohg.push.>", stream="AIOHG")
            return json.loads((await subscription.next_msg(30)).data)

    with NatsServer() as broker:
        own, other = ("--nats", broker.url), ()
        if publisher == "server":
            own, other = other, own
        with (
            AiohgServer(tmp_path, *other) as http,
            FakeSsh(tmp_path, "--allow-push", "*", *own) as site,
        ):
            source.run("push", "-e", site.ssh, site.url_of(remote))
            assert asyncio.run(event())["user"] == "alice"
            assert b'"alice"' in wire.request(http.url_of(remote) + "/json-pushes").body
    assert_same_history(source, remote)


def test_largefiles(hg, server, served, local, tmp_path):
    source, remote = local(), served()
    on = "--config", "extensions.largefiles=", "--config"
    remote.configure("[extensions]\nlargefiles =\n")
    source.write({"big": b"large" * 5000})
    for words in (("add", "--large"), ("commit", "-mx"), ("push", "-e", server.ssh, remote.url)):
        hg.run_alone(*on, f"largefiles.usercache={tmp_path}/one", *words, cwd=source.path)
    clone = "clone", "-e", server.ssh, remote.url, tmp_path / "clone"
    hg.run_alone(*on, f"largefiles.usercache={tmp_path}/two", *clone)
    assert (tmp_path / "clone/big").read_bytes() == b"large" * 5000
    hg.run_alone(*on, f"largefiles.usercache={tmp_path}/none", "-R", remote.path, "verify", "--lfc")


def test_through_a_real_sshd(hg, old_hg, local, tmp_path):
    remote = local(linear)
    remote.configure("[web]\npush_ssl = yes\n[hooks]\nchangegroup = echo from $HG_URL\n")
    with Sshd(tmp_path, "--allow-push", "alice") as sshd:
        url = sshd.url_of(remote)
        for number, program in enumerate((hg, old_hg)):
            clone = Repo.clone(program, url, tmp_path / f"clone{number}", "-e", sshd.ssh)
            clone.commit({"new": f"{number}"})
            assert "remote: from remote:ssh:127.0.0.1\n" in clone.run("push", "-e", sshd.ssh).out
            assert_same_history(clone, remote)
        assert "cannot be created" in hg.run("init", "-e", sshd.ssh, url + "x", status=255).text
