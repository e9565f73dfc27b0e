"""An ordinary nginx in front: impatient, buffering, and with a login for writes."""

import http.client
import itertools
import json
import os
import socket
import subprocess
import tempfile
import time
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha1

import pytest

from tests.cluster.conftest import nginx
from tests.support import bundles, wire
from tests.support.histories import linear
from tests.support.programs import aiohg, environment
from tests.support.repo import Repo, assert_same_history

SLOW = "sleep 2.5"
CONFIG = """
daemon off; pid nginx.pid; error_log stderr crit; events {}
http {
    access_log off;
    client_body_temp_path uploads; proxy_temp_path proxy; fastcgi_temp_path fastcgi;
    scgi_temp_path scgi; uwsgi_temp_path uwsgi;
    upstream primary { include site/primary.conf; }
    server {
        include site/listen.conf;
        keepalive_timeout 1s;
        proxy_read_timeout 2s;
        location / { proxy_pass http://primary; }
        location /login/ {
            limit_except GET { auth_basic hg; auth_basic_user_file %s; }
            proxy_set_header Authorization "";
            proxy_pass http://primary/;
        }
    }
}
"""
BUNDLE1 = ("--config", "devel.legacy.exchange=bundle1")
_numbers = itertools.count()


@pytest.fixture(scope="module")
def proxy(shared_server):
    with tempfile.NamedTemporaryFile("w") as users:
        os.chmod(users.name, 0o644)  # under root, nginx's workers run as nobody
        print("alice:{SHA}" + b64encode(sha1(b"secret").digest()).decode(), file=users, flush=True)
        with nginx(shared_server, [], CONFIG % users.name) as url:
            yield url


@pytest.fixture
def behind(served, proxy):
    def make(*hooks, history=None):
        repo = served(history) if history else served()
        (repo.path / ".hg/hgrc").write_text("\n".join(["[hooks]", *hooks, ""]))
        repo.direct, repo.url = repo.url, proxy + repo.path.name
        return repo

    return make


def together(*jobs):
    """These cases mostly wait, so they do it at the same time."""
    with ThreadPoolExecutor(len(jobs)) as pool:
        return [future.result() for future in [pool.submit(job) for job in jobs]]


def test_slow_pushes_outlast_the_proxy(behind, local, hg, old_hg):
    work = local(linear)
    file = work.path / "all.hg"
    work.run("bundle", "--all", file)
    guard, refusal = f"pretxnchangegroup = echo looking; {SLOW}", f"pretxnclose = {SLOW}; exit 1"
    landing = [behind(hook) for hook in (guard, guard, guard, guard, f"changegroup = {SLOW}")]
    locked, idle = behind(), behind()
    refusing = [behind(refusal) for _ in range(3)]
    keyed = behind(f"pretxnclose = {SLOW}", history=linear)
    lock = locked.store / "lock"
    lock.symlink_to(f"elsewhere.{socket.gethostname()}:1")

    def push(program, remote, *options, status=0):
        source = local(linear).path
        return lambda: program.run_alone("push", remote.url, *options, cwd=source, status=status)

    def unlock():
        time.sleep(5)
        lock.unlink()

    key = {"namespace": "bookmarks", "key": "mark", "old": "", "new": keyed.heads().pop()}
    new, old, ours, posted, refused2, refused1, late, marked, *_ = together(
        push(hg, landing[0]),
        push(old_hg, landing[1], *BUNDLE1),
        lambda: aiohg("push", landing[2].url, cwd=work.path),
        lambda: wire.post_bundle(landing[3].url, file.read_bytes()),
        push(old_hg, refusing[0], status=255),
        push(hg, refusing[1], *BUNDLE1, status=None),
        lambda: wire.post_bundle(refusing[2].url, file.read_bytes()),
        lambda: wire.command(keyed.url, "pushkey", key, body=b""),
        push(hg, landing[4]),
        push(hg, locked),
        push(hg, idle, "--config", "hooks.preoutgoing=sleep 2"),
        unlock,
    )
    for text in (new.text, old.text, ours.text, posted.json()["output"]):
        assert text.count("looking") == 1
    for text in (refused2.text, refused1.text, late.json()["error"]):
        assert "pretxnclose hook exited with status 1" in text
    assert refused1.status != 0
    assert late.json()["status"] == 403
    assert int(marked.body) == 1
    for remote in (*landing, locked, idle):
        assert_same_history(work, remote)
    for remote in refusing:
        assert remote.run("log").out == ""


def test_output_is_shown_while_the_hook_runs(behind, local, hg):
    remote = behind("pretxnchangegroup = echo waiting; until [ -e go ]; do sleep 0.05; done")
    work = local(linear)
    command = ["timeout", "60", hg.program, "push", remote.url]
    variables = environment(PYTHONUNBUFFERED="1")
    with subprocess.Popen(command, cwd=work.path, env=variables, stdout=subprocess.PIPE) as push:
        assert b"remote: waiting\n" in push.stdout
        (remote.path / "go").touch()
        assert push.wait() == 0
    assert_same_history(work, remote)


def test_a_refused_upload_never_looks_like_success(behind):
    upload = bundles.bundle_file([bundles.commit({b"a": b"1"})])
    assert wire.post_bundle(behind("pretxnclose = false").url, upload).status == 403
    slow = behind("pretxnclose = sleep 1; false")
    assert wire.post_bundle(slow.direct, upload).status == 403
    with pytest.raises(http.client.IncompleteRead) as cut:
        wire.request(slow.direct + "/bundle", upload, {"Via": "1.1 proxy"})
    assert json.loads(cut.value.partial)["status"] == 403


def test_slow_pulls_outlast_the_proxy(behind, hg, old_hg, tmp_path):
    remote = behind(f"preoutgoing = {SLOW}", history=linear)
    closed = behind(f"preoutgoing = {SLOW}; false", history=linear)

    def clone(run, name, *options, url=remote.url, status=0):
        return lambda: run("clone", url, tmp_path / name, *options, status=status)

    *_, refused, refused_ours, _ = together(
        clone(hg.run_alone, "new", "--pull"),
        clone(hg.run_alone, "stream"),
        clone(old_hg.run_alone, "old", "--pull", *BUNDLE1),
        clone(old_hg.run_alone, "old-stream", *BUNDLE1),
        clone(aiohg, "ours"),
        clone(hg.run_alone, "no2", url=closed.url, status=255),
        clone(aiohg, "no", url=closed.url, status=None),
        clone(old_hg.run_alone, "no1", *BUNDLE1, url=closed.url, status=255),
    )
    for result in (refused, refused_ours):
        assert "preoutgoing hook exited with status 1" in result.text
    for name in ("new", "stream", "old", "old-stream", "ours"):
        assert_same_history(remote, Repo(hg, tmp_path / name))


def test_public_reads_with_a_login_for_writes(served, proxy, hg, old_hg, tmp_path):
    remote = served(linear)
    url = f"{proxy}login/{remote.path.name}"
    for run in (hg.run, old_hg.run, aiohg):
        work = Repo(hg, tmp_path / f"clone{next(_numbers)}")
        run("clone", url, work.path)
        work.commit({work.path.name: "new"})
        assert run("push", url, cwd=work.path, status=None).status != 0
        run("push", url.replace("//", "//alice:secret@"), cwd=work.path)
        assert_same_history(work, remote)


def test_posting_arguments_is_offered_only_if_asked_for(served):
    remote = served(linear)
    assert b"httppostargs" not in wire.command(remote.url, "capabilities").body
    assert wire.command(remote.url, "known", {"nodes": "1" * 40}, via="post").body == b"0"
    (remote.path / ".hg/hgrc").write_text("[experimental]\nhttppostargs = yes\n")
    assert b"httppostargs" in wire.command(remote.url, "capabilities").body


def test_4000_heads_through_nginx(served, server, proxy, hg, old_hg, tmp_path):
    root = bundles.commit({b"a": b"root"})
    heads = [bundles.commit({}, root, message=b"%d" % number) for number in range(4002)]
    remote = served()
    assert wire.post_bundle(remote.url, bundles.bundle_file([root, *heads[:4000]])).status == 200
    with nginx(server, [server]) as address:
        url = address + remote.path.name
        for number, run in enumerate((old_hg.run, aiohg)):
            work = Repo(hg, tmp_path / str(number))
            run("clone", url, work.path)
            wire.post_bundle(remote.url, bundles.bundle_file([root, heads[4000 + number]]))
            run("pull", cwd=work.path)
            work.commit({"new": str(number)})
            run("push", cwd=work.path)
            assert work.heads() == remote.heads()
    aiohg("clone", proxy + remote.path.name, tmp_path / "posted")  # too much for its headers
    posted = Repo(hg, tmp_path / "posted")
    assert posted.heads() == remote.heads()
    posted.verify()
