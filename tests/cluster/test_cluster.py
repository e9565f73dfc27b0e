"""Stock hg against nginx, a primary, NATS and two mirrors."""

import itertools
import json
import shutil
from base64 import b64encode

from tests.support.histories import noise
from tests.support.programs import run
from tests.support.repo import Repo, assert_same_history
from tests.support.wire import command, request

_numbers = itertools.count()


def login(user):
    return {"Authorization": "Basic " + b64encode(f"{user}:secret".encode()).decode()}


def clone(cluster, *options, url=None):
    path = cluster.folder / f"clone{next(_numbers)}"
    return Repo.clone(cluster.hg, url or cluster.url_for("alice"), path, *options)


def push(cluster, work, content="text"):
    node = work.commit({f"file{next(_numbers)}": content})
    work.run("push", cluster.url_for("alice"))
    return node


def downloads(server):
    """The statuses of its getbundle requests."""
    lines = map(json.loads, server.log().splitlines())
    return [line["status"] for line in lines if line.get("command") == "getbundle"]


def create(cluster, name):
    body, headers = json.dumps({"name": name}).encode(), {"Content-Type": "application/json"}
    return request(cluster.url + "-/api/v1/repositories", body, login("alice") | headers)


def pushes(cluster):
    reply = request(cluster.url + "-/api/v1/repositories/app/pushes")
    return json.loads(reply.body)["pushes"]


def test_writes_reach_the_primary_and_clones_the_mirrors(cluster, old_hg):
    work = clone(cluster)
    work.commit({"large": noise(3 << 20)})  # above nginx's default limit
    assert "authorization" in work.run("push", cluster.url + "app", status=255).err
    work.run("push", cluster.url_for("alice"))
    assert [entry["user"] for entry in pushes(cluster)] == ["alice"]
    cluster.wait_for_mirrors()
    by_mirrors = downloads(cluster.primary)
    old = Repo.clone(old_hg, cluster.url + "app", cluster.folder / "old")
    for copy in (clone(cluster), clone(cluster, "--stream"), old):
        assert_same_history(work, copy)
    assert downloads(cluster.primary) == by_mirrors
    assert [set(downloads(mirror)) for mirror in cluster.mirrors] == [{200}, {200}]

    # The mirrors refuse stream clones, but the primary still offers them.
    for mirror in cluster.mirrors:
        Repo(cluster.hg, mirror.root / "app").configure("[server]\nuncompressed = no")
    assert_same_history(work, clone(cluster, "--stream"))
    assert sum(downloads(mirror).count(409) for mirror in cluster.mirrors) == 1

    command(cluster.url + "app", "heads", headers={"X-Forwarded-For": "192.0.2.1"})
    command(cluster.url + "app", "heads")  # by now the first is logged
    assert "192.0.2.1" not in cluster.primary.log()


def test_lagging_mirrors_hide_nothing_and_leak_nothing(cluster):
    work = clone(cluster)
    cluster.nats.stop()
    push(cluster, work)
    node = push(cluster, work)
    assert clone(cluster, "-r", node).heads() == {node}
    work.run("bookmark", "mark")
    work.run("push", "-B", "mark", cluster.url_for("alice"), status=1)
    assert clone(cluster).bookmarks() == {"mark": node}
    assert [downloads(mirror)[-1] for mirror in cluster.mirrors] == [409, 409]

    assert create(cluster, "team/new").status == 201
    url = cluster.url_for("alice", "team/new")
    work.run("push", url)
    assert_same_history(work, clone(cluster, url=url))

    cluster.repo.configure("[web]\nallow_read = alice")
    refused = command(cluster.url + "app", "getbundle")
    assert refused.status == 401
    assert refused.headers["WWW-Authenticate"].startswith("Basic")
    denied = command(cluster.url + "app", "getbundle", headers=login("bob"))
    assert (denied.status, denied.body) == (403, b"user 'bob' may not read this repository\n")
    assert_same_history(work, clone(cluster))


def test_all_copies_converge_after_each_part_is_killed(cluster):
    work = clone(cluster)

    port = cluster.kill(cluster.mirrors[0])
    node = push(cluster, work)
    assert [clone(cluster).heads() for _ in range(2)] == [{node}, {node}]
    cluster.mirrors[0] = cluster.start_mirror(cluster.mirrors[0].root, port)
    cluster.wait_for_mirrors()

    cluster.nats.stop()
    node = push(cluster, work)
    assert clone(cluster).heads() == {node}
    cluster.nats.start()
    cluster.wait_for_mirrors()

    port = cluster.kill(cluster.primary)
    assert_same_history(work, clone(cluster))
    work.commit({"late": noise(2 << 20)})
    assert "the primary is down" in work.run("push", status=None).text
    refused = create(cluster, "other")
    assert refused.status == 503
    assert "the primary is down" in json.loads(refused.body)["error"]
    cluster.primary = cluster.start_primary(port=port)
    work.run("push", cluster.url_for("alice"))
    cluster.wait_for_mirrors()

    for server in (cluster.primary, *cluster.mirrors):
        copy = Repo(cluster.hg, server.root / "app")
        assert_same_history(work, copy)
    for mirror in cluster.mirrors:
        cluster.kill(mirror)
    assert_same_history(work, clone(cluster))


def test_restoring_a_backup_and_promoting_a_mirror(cluster):
    work, root = clone(cluster), cluster.primary.root
    saved = push(cluster, work)
    logged = pushes(cluster)
    cluster.primary.stop()
    port = cluster.kill(cluster.primary)
    run("tar", "-cf", cluster.folder / "backup.tar", "-C", root, ".")
    shutil.rmtree(root)
    root.mkdir()
    run("tar", "-xf", cluster.folder / "backup.tar", "-C", root)
    cluster.primary = cluster.start_primary(port=port)
    assert pushes(cluster) == logged
    assert clone(cluster).heads() == {saved}
    push(cluster, work)
    cluster.wait_for_mirrors()

    cluster.kill(cluster.primary)
    promoted = cluster.mirrors.pop()
    promoted.stop()
    cluster.primary = cluster.start_primary(promoted.root, port)
    node = push(cluster, work)
    assert [entry["changesets"] for entry in pushes(cluster)] == [[node]]
    cluster.wait_for_mirrors()
    for copy in (clone(cluster), Repo(cluster.hg, cluster.mirrors[0].root / "app")):
        assert_same_history(work, copy)
