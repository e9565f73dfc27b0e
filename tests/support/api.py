"""Asking a running server about itself, and waiting for what it does in the background."""

import json
import re
import time
from base64 import b64encode

from tests.support import bundles, wire

PATIENCE_SECONDS = 30
_SECRET = "{SHA}5en6G6MezRroT3XKqkdPOmY/BfQ="  # every user's password is "secret"


def htpasswd(folder):
    path = folder / "users"
    path.write_text("".join(f"{user}:{_SECRET}\n" for user in ("alice", "bob", "mirror")))
    return path


def login(user):
    token = b64encode(f"{user}:secret".encode()).decode()
    return {"Authorization": f"Basic {token}"} if user else {}


def as_user(url, user):
    return url.replace("//", f"//{user}:secret@", 1)


def get(server, path, user=None):
    return wire.request(f"{server.url}-/api/v1/{path}", headers=login(user))


def names(server, user=None):
    return [item["name"] for item in get(server, "repositories", user).json()["repositories"]]


def pushes(server, name):
    return get(server, f"repositories/{name}/pushes").json()["pushes"]


def status(server, name, user=None):
    return wire.command(server.url + name, "heads", headers=login(user)).status


def metrics(server):
    lines = wire.request(server.url + "-/metrics").body.decode().splitlines()
    samples = (re.fullmatch(r"([^#].*) (\S+)", line) for line in lines)
    return {found[1]: float(found[2]) for found in samples if found}


def log_lines(server):
    return [json.loads(line) for line in server.log().split("\n")[:-1]]


def root_commit(label):
    """A changeset that any repository accepts, and a bundle of it."""
    commit = bundles.commit({b"file": str(label).encode()})
    return commit.hex, bundles.bundle_file([commit])


def push(server, name, label):
    node, bundle = root_commit(label)
    answer = wire.post_bundle(server.url + name, bundle)
    assert answer.status == 200, answer
    return node


def eventually(probe, expected=True):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while (found := probe()) != expected and time.monotonic() < deadline:
        time.sleep(0.02)
    assert found == expected
