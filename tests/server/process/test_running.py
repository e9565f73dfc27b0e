"""Health, metrics, logs, stopping, and serving below a prefix."""

import os
import shutil
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.client import HTTPException
from urllib.parse import urlsplit

import pytest

from tests.support import api, wire
from tests.support.api import eventually
from tests.support.histories import linear
from tests.support.programs import installed
from tests.support.repo import Repo, assert_same_history
from tests.support.servers import AiohgServer, Server


def test_health_needs_no_login_and_readiness_needs_root(tmp_path):
    (root := tmp_path / "root").mkdir()
    with AiohgServer(root, "--htpasswd", api.htpasswd(tmp_path), "--allow-read", "alice") as server:
        for name in ("healthz", "readyz"):
            answer = wire.request(f"{server.url}-/{name}")
            assert (answer.status, answer.body) == (200, b"ok\n")
        assert wire.request(server.url + "-/healthz", b"").status == 405
        shutil.rmtree(root)
        answer = wire.request(server.url + "-/readyz")
        assert (answer.status, answer.body) == (503, b"ROOT cannot be read\n")
        assert wire.request(server.url + "-/healthz").status == 200
        assert server.log() == ""


def test_metrics_outlive_workers_and_name_nothing(hg, histories, tmp_path):
    repo = histories.copy(linear, tmp_path / "root/classified")
    repo.configure(f"[hooks]\nchangegroup = echo $PPID > {tmp_path}/worker")
    options = ("--workers", "2", "--htpasswd", api.htpasswd(tmp_path), "--allow-push", "alice")
    with AiohgServer(repo.path.parent, *options) as server:
        url, (_, bundle) = server.url_of(repo), api.root_commit(1)
        with ThreadPoolExecutor(4) as pool:
            assert set(pool.map(lambda _: api.status(server, "classified"), range(40))) == {200}
        for number in range(2):
            Repo.clone(hg, url, tmp_path / f"clone{number}", "-U")
        for user, body, status in (("bob", bundle, 403), ("alice", b"junk", 400)):
            assert wire.request(url + "/bundle", body, api.login(user)).status == status
        headers = api.login("alice")
        assert wire.request(url + "/bundle", bundle, headers).status == 200
        wire.command(url, "classified")
        wire.request(server.url + "classified-too")
        os.kill(int((tmp_path / "worker").read_text()), signal.SIGKILL)
        eventually(lambda: "is replaced" in server.log())
        found = api.metrics(server)
    assert found['aiohg_requests_total{command="heads",status="200"}'] == 40
    assert found['aiohg_request_duration_seconds_count{command="heads"}'] == 40
    assert found["aiohg_pushes_total"] == 1
    assert found["aiohg_lock_wait_seconds_count"] == 2
    assert found['aiohg_refused_pushes_total{reason="access"}'] == 1
    assert found['aiohg_refused_pushes_total{reason="invalid"}'] == 1
    assert found["aiohg_sent_bytes_total"] > 40 * 41
    assert found["aiohg_received_bytes_total"] > len(bundle)
    assert 'aiohg_cache_requests_total{outcome="hit"}' in found
    assert not [key for key in found for word in ("classified", "alice", "bob") if word in key]


def test_a_request_is_one_line_of_json(histories, tmp_path):
    repo = histories.copy(linear, tmp_path / "root/team/app")
    with AiohgServer(tmp_path / "root", "--htpasswd", api.htpasswd(tmp_path)) as server:
        wire.command(server.url_of(repo), "heads", headers=api.login("alice"))
        wire.request(server.url + "no%0Aline")
        good, bad = api.log_lines(server)
    assert good.pop("duration") >= 0
    assert good.pop("time").endswith("Z")
    assert good == {
        "level": "info",
        "message": "request",
        "user": "alice",
        "address": "127.0.0.1",
        "repository": "team/app",
        "command": "heads",
        "status": 200,
        "received": 0,
        "sent": 41,
        "error": None,
    }
    assert (bad["status"], bad["command"], bad["repository"]) == (404, "page", None)
    assert "there is no repository" in bad["error"]


def test_text_logs(tmp_path):
    with AiohgServer(tmp_path, "--log-format", "text") as server:
        wire.request(server.url + "no%0Aline")
        (line,) = server.log().splitlines()
    assert ' INFO request address="127.0.0.1" command="page" status=404 ' in line


def refuses_connections(server):
    try:
        socket.create_connection(("127.0.0.1", urlsplit(server.url).port)).close()
    except ConnectionError:
        return True
    return False


@pytest.mark.parametrize("workers", ["1", "2"])
@pytest.mark.parametrize("finishes", [True, False])
def test_sigterm_during_a_push(hg, tmp_path, workers, finishes):
    repo, (node, bundle) = Repo.init(hg, tmp_path / "root/app"), api.root_commit(1)
    wait = f"timeout 60 sh -c 'until [ -e {tmp_path}/go ]; do sleep 0.02; done'"
    repo.configure(f"[hooks]\npretxnchangegroup = touch {tmp_path}/inside; {wait}")
    options = ("--workers", workers, "--shutdown-timeout", "60" if finishes else "0.1")
    with (
        ThreadPoolExecutor(1) as pool,
        AiohgServer(tmp_path / "root", "--allow-push", "*", *options) as server,
    ):
        pushing = pool.submit(wire.post_bundle, server.url_of(repo), bundle)
        eventually((tmp_path / "inside").exists)
        server.process.terminate()
        eventually(lambda: refuses_connections(server))
        if finishes:
            (tmp_path / "go").touch()
            assert pushing.result().status == 200
        else:
            with suppress(OSError, HTTPException):
                assert pushing.result().status != 200
        assert server.process.wait(30) == 0
    assert not [name for name in ("journal", "lock") if os.path.lexists(repo.store / name)]
    assert repo.log() == [node] * finishes
    repo.verify()
    with AiohgServer(tmp_path / "root") as server:
        assert [push["changesets"] for push in api.pushes(server, "app")] == [[node]] * finishes


def test_hooks_after_a_push_do_not_outlast_the_shutdown_timeout(hg, tmp_path):
    repo, (node, bundle) = Repo.init(hg, tmp_path / "root/app"), api.root_commit(1)
    repo.configure(f"[hooks]\nchangegroup = touch {tmp_path}/inside; sleep 120")
    with (
        ThreadPoolExecutor(1) as pool,
        AiohgServer(tmp_path / "root", "--allow-push", "*", "--shutdown-timeout", "0.1") as server,
    ):
        pool.submit(wire.post_bundle, server.url_of(repo), bundle)
        eventually((tmp_path / "inside").exists)
        server.process.terminate()
        assert server.process.wait(30) == 0
        assert "the server stopped before the hooks" in server.log()
    assert repo.log() == [node]
    repo.verify()


def test_url_prefix(hg, histories, tmp_path):
    repo = histories.copy(linear, tmp_path / "root/app")
    command = [installed("aiohg-server"), "serve", tmp_path / "root", "--port", "0"]
    command += ["--url-prefix", "code/hg/", "--allow-push", "*", "--trusted-proxy", "127.0.0.1"]
    with Server(tmp_path / "root", command, r"serving .+:(\d+)/code/hg/\n") as server:
        assert api.status(server, "app") == 404
        server.url += "code/hg/"
        clone = Repo.clone(hg, server.url + "app", tmp_path / "clone")
        clone.commit({"new": "1"})
        clone.run("push")
        assert_same_history(clone, repo)
        assert wire.request(server.url + "-/healthz").status == 200
        assert api.names(server) == ["app"]
        for prefix, kept in (("/outer/", "/outer"), ("//elsewhere", ""), ("/a b", "")):
            assert api_base(server, prefix) == kept + "/code/hg/-/api/v1"


def test_a_forwarded_prefix_needs_a_trusted_proxy(server):
    assert api_base(server, "/outer") == "/-/api/v1"


def api_base(server, prefix):
    headers = {"X-Forwarded-Prefix": prefix}
    answer = wire.request(server.url + "-/api/v1/openapi.json", headers=headers)
    return answer.json()["servers"][0]["url"]
