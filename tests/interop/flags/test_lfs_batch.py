"""Our client against a Git LFS server that uses more of the API than hg's does."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.interop.flags.test_lfs import BIG, blob, oid_of
from tests.support.programs import aiohg

OBJECT = {"oid": oid_of(BIG), "size": len(BIG)}


class Handler(BaseHTTPRequestHandler):
    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.heard.append((self.path, body, self.headers.get("X-Key")))
        status, reply = 200, BIG
        if self.path == "/objects/batch":
            reply = json.dumps({"objects": [OBJECT | self.server.answers.pop(0)]}).encode()
        elif self.path == "/refuse":
            status, reply = 422, b'{"message": "it never arrived"}'
        self.send_response(status)
        self.send_header("Content-Type", "application/vnd.git-lfs+json")
        self.end_headers()
        self.wfile.write(reply)

    do_GET = do_PUT = do_POST = answer

    def log_message(self, *args):
        pass


@pytest.fixture
def keeper():
    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.heard, running.answers = [], []
        running.setting = f"[lfs]\nurl = http://127.0.0.1:{running.server_port}"
        threading.Thread(target=running.serve_forever, args=[0.02], daemon=True).start()
        yield running
        running.shutdown()


def test_verify_expiry_and_errors(keeper, lfs_hg, server, host, local):
    remote, ours, theirs = host(server, lfs_hg, keeper.setting), local(hg=lfs_hg), local(hg=lfs_hg)
    ours.commit({"big": BIG})
    ours.configure(keeper.setting)
    theirs.configure(keeper.setting)

    def run(repo, command, *answers, status=0):
        keeper.heard, keeper.answers = [], list(answers)
        said = aiohg(command, remote.url, cwd=repo.path, status=status).err
        assert keeper.answers == []
        return said

    def offer(**actions):
        return {"actions": actions}

    refused = offer(upload={"href": "/put"}, verify={"href": "/refuse"})
    assert "422 it never arrived" in run(ours, "push", refused, status=255)
    assert remote.log() == []
    fresh = offer(
        upload={"href": "/put", "expires_in": 600, "expires_at": "2001-01-01T00:00:00Z"},
        verify={"href": "/verify", "header": {"X-Key": "k"}, "expires_at": "0001-01-01T00:00:00Z"},
    )
    run(ours, "push", offer(upload={"href": "/refuse", "expires_in": -1}), fresh)
    assert keeper.heard[2:] == [("/put", BIG, None), ("/verify", json.dumps(OBJECT).encode(), "k")]

    for code in (422, 500):
        error = {"error": {"code": code, "message": "bad luck"}}
        assert f"error {code} bad luck" in run(theirs, "pull", error, status=255)
    old = {"expires_at": "2001-01-01T00:00:00Z"}  # the second may be a wrong clock, so it is tried
    run(theirs, "pull", *(offer(download={"href": href, **old}) for href in ("/refuse", "/get")))
    assert blob(theirs, BIG).read_bytes() == BIG
    theirs.run("verify")

    third = local(hg=lfs_hg)
    third.configure(keeper.setting)
    assert "error 410 purged" in run(third, "pull", {"error": {"code": 410, "message": "purged"}})
