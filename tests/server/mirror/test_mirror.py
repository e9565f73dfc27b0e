"""A mirror serves what its primary does, to those whom its primary would."""

import asyncio
import itertools
import os
import shutil
import signal
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import nats
import pytest

from tests.support import api, wire
from tests.support.api import eventually
from tests.support.histories import empty, linear, merges
from tests.support.nats import NatsServer
from tests.support.repo import Repo
from tests.support.servers import AiohgServer, HgServer

DRAFTS = "[phases]\npublish = no"
STRIP = ("--config", "extensions.strip=", "strip", "--no-backup")
_numbers = itertools.count()


def mirror_of(url, root, *options, interval="0.1"):
    return AiohgServer(root, "--mirror-of", url, "--mirror-interval", interval, *options)


def ready(mirror):
    return wire.request(mirror.url + "-/readyz").status == 200


def offered(url, user=None):
    def ask(name, **arguments):
        answer = wire.command(url, name, arguments, headers=api.login(user))
        return answer.status, sorted(answer.body.split())

    return ask("heads"), *(ask("listkeys", namespace=name) for name in ("phases", "bookmarks"))


def converge(repo, mirror, name, user=None):
    wanted = offered(repo.url, user)
    assert wanted[0][0] == 200
    eventually(lambda: offered(mirror.url + name, user), wanted)
    copy = Repo(repo.hg, mirror.root / name, mirror.url + name)
    eventually(lambda: (copy.store / "lock").is_symlink(), False)
    copy.verify()
    assert copy.graph("not secret()") == repo.graph("not secret()")
    return copy


@pytest.fixture(scope="module")
def cluster(histories, tmp_path_factory):
    """A primary with three mirrors: a trusted account, an ordinary one, and no account."""
    folder = tmp_path_factory.mktemp("cluster")
    (folder / "primary").mkdir()
    users = ("--htpasswd", api.htpasswd(folder), "--allow-push", "*")
    with AiohgServer(folder / "primary", *users, "--allow-mirror", "mirror") as primary:

        def add(history=linear, hgrc=""):
            name = f"team/repo{next(_numbers)}"
            repo = histories.copy(history, folder / name)
            repo.configure(hgrc)
            (primary.root / "team").mkdir(exist_ok=True)
            repo.path.rename(primary.root / name)
            return Repo(repo.hg, primary.root / name, primary.url + name), name

        def start(user, *options):
            url = api.as_user(primary.url, user) if user else primary.url
            return mirror_of(url, folder / str(user), *users, *options)

        with (
            start("mirror", "--workers", "2") as trusted,
            start("alice", "--allow-read", "@users") as ordinary,
            start(None) as anonymous,
        ):
            yield SimpleNamespace(
                primary=primary, add=add, trusted=trusted, ordinary=ordinary, anonymous=anonymous
            )


@pytest.mark.parametrize("history", [empty, merges])
def test_new_repositories_and_pushes_arrive(cluster, history):
    repo, name = cluster.add(history, "[web]\ndescription = Déjà vu")
    converge(repo, cluster.trusted, name)
    api.push(cluster.primary, name, 1)
    converge(repo, cluster.trusted, name)
    converge(repo, cluster.anonymous, name)
    assert api.get(cluster.trusted, f"repositories/{name}").json()["description"] == "Déjà vu"


def test_phases_and_bookmarks_follow_both_ways(cluster):
    repo, name = cluster.add(linear, DRAFTS)
    for command in (
        ("bookmark", "-r", "2", "one", "two"),
        ("phase", "-p", "1"),
        ("bookmark", "-f", "-r", "0", "one"),
        ("bookmark", "-d", "two"),
        ("phase", "-fd", "0"),
    ):
        repo.run(*command)
        copy = converge(repo, cluster.trusted, name)
        assert (copy.phases(), copy.bookmarks()) == (repo.phases(), repo.bookmarks())


@pytest.mark.parametrize("removal", [(*STRIP, "1"), ("phase", "-fs", "1"), (*STRIP, "0")])
def test_removed_history_is_not_served_until_it_returns(hg, cluster, tmp_path, removal):
    repo, name = cluster.add()
    repo.run("bookmark", "-r", "2", "mark")
    tip, bundle = repo.node(2), repo.bundle("--all")
    copy = converge(repo, cluster.trusted, name)
    Repo.clone(hg, copy.url, tmp_path / "cached", "-U")
    repo.run(*removal)
    converge(repo, cluster.trusted, name)
    assert wire.command(copy.url, "known", {"nodes": tip}).body == b"0"
    for number, options in enumerate([(), ("--stream",)]):
        clone = Repo.clone(hg, copy.url, tmp_path / str(number), "-U", *options)
        assert clone.log() == repo.log("not secret()")
    repo.unbundle(bundle)
    repo.run("phase", "-p", tip)
    assert tip in converge(repo, cluster.trusted, name).log("public()")


def test_writes_are_refused_by_naming_the_primary(cluster, local):
    repo, name = cluster.add(empty)
    copy = converge(repo, cluster.trusted, name)
    said = local(linear).run("push", copy.url, status=255).text
    assert f"read-only mirror: write to {repo.url}" in said
    for url in (copy.url + "/bundle", cluster.trusted.url + "-/api/v1/repositories"):
        answer = wire.request(url, b"{}")
        assert answer.status == 403
        assert cluster.primary.url.rstrip("/") in answer.json()["error"]
    assert copy.log() == []
    assert "secret" not in said + cluster.trusted.log()


def statuses(mirror, name):
    return [api.status(mirror, name, user) for user in (None, "bob", "alice")]


@pytest.mark.parametrize("rule", ["allow_read = alice", "deny_read = bob"])
@pytest.mark.parametrize("from_the_start", [True, False])
def test_private_stays_private(cluster, rule, from_the_start):
    repo, name = cluster.add(linear, f"[web]\n{rule}" * from_the_start)
    if not from_the_start:
        for mirror in (cluster.trusted, cluster.ordinary, cluster.anonymous):
            converge(repo, mirror, name, "bob")
        repo.configure(f"[web]\n{rule}")
    for mirror in (cluster.trusted, cluster.ordinary):
        eventually(lambda mirror=mirror: statuses(mirror, name), [401, 403, 200])
        converge(repo, mirror, name, "alice")
        assert name not in api.names(mirror, "bob")
    eventually(lambda: statuses(cluster.anonymous, name), [404] * 3)


def test_hidden_stays_hidden(cluster):
    repo, name = cluster.add(linear, "[web]\nhidden = yes")
    converge(repo, cluster.trusted, name)
    assert name not in api.names(cluster.trusted)
    assert api.status(cluster.anonymous, name) == 404


def test_pulls_turned_off_are_off_on_mirrors(cluster):
    repo, name = cluster.add()
    for mirror in (cluster.trusted, cluster.anonymous):
        converge(repo, mirror, name)
    repo.configure("[web]\nallow-pull = no")
    for mirror, status in ((cluster.trusted, 403), (cluster.anonymous, 404)):
        eventually(lambda m=mirror: wire.command(m.url + name, "getbundle").status, status)


def test_a_withdrawn_repository_is_kept_but_not_served(cluster, tmp_path):
    repo, name = cluster.add()
    copy = converge(repo, cluster.trusted, name)
    shutil.move(repo.path, tmp_path / "away")
    eventually(lambda: api.status(cluster.trusted, name, "mirror"), 404)
    assert name not in api.names(cluster.trusted, "mirror")
    assert len(copy.log()) == 3
    shutil.move(tmp_path / "away", repo.path)
    converge(repo, cluster.trusted, name)


@pytest.mark.parametrize("kind", ["hg", "aiohg"])
def test_a_single_repository_and_a_primary_that_goes_down(hg, histories, tmp_path, kind):
    repo = histories.copy(linear, tmp_path / "primary/app")
    repo.configure(DRAFTS)
    repo.run("bookmark", "-r", "1", "mark")
    with HgServer(repo.path) if kind == "hg" else AiohgServer(repo.path.parent) as primary:
        repo.url = primary.url if kind == "hg" else primary.url + "app"
        if kind == "hg":
            primary.check_log = lambda: None  # hg logs a traceback when a client hangs up
        with mirror_of(repo.url, tmp_path / "mirror") as mirror:
            converge(repo, mirror, "")
            repo.run(*STRIP, "2")
            repo.run("bookmark", "-d", "mark")
            repo.commit({"new": "root"})
            assert converge(repo, mirror, "").bookmarks() == {}
            eventually(lambda: ready(mirror))
            primary.stop()
            eventually(lambda: api.metrics(mirror)["aiohg_mirror_failures_total"] > 1)
            lag = api.metrics(mirror)["aiohg_mirror_lag_seconds"]
            eventually(lambda: api.metrics(mirror)["aiohg_mirror_lag_seconds"] > lag)
        with mirror_of(repo.url, tmp_path / "mirror") as mirror:
            assert ready(mirror)
            clone = Repo.clone(hg, mirror.url, tmp_path / "clone", "-U")
            assert clone.phases() == repo.phases()
            clone.verify()
        with mirror_of(repo.url, tmp_path / "new") as mirror:
            assert not ready(mirror)


def test_another_worker_takes_over(cluster):
    mirror, pid = cluster.trusted, cluster.trusted.process.pid
    repo, name = cluster.add()
    converge(repo, mirror, name)
    for worker in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
        os.kill(int(worker), signal.SIGKILL)
    eventually(lambda: mirror.log().count("is replaced"), 2)
    api.push(cluster.primary, name, 1)
    converge(repo, mirror, name)


def consumers(broker):
    """Each consumer's name, with how many events it has acknowledged."""

    async def ask():
        async with await nats.connect(broker.url) as client:
            stream = client.jetstream()
            found = await stream.consumers_info("AIOHG") if await stream.streams_info() else []
            return {item.name: item.ack_floor.stream_seq for item in found}

    return asyncio.run(ask())


@contextmanager
def with_nats(hg, folder):
    repo = Repo.init(hg, folder / "primary/app")
    with NatsServer() as broker:
        options = ("--nats", broker.url)
        with AiohgServer(repo.path.parent, "--allow-push", "*", *options) as primary:
            repo.url = primary.url + "app"

            def start():
                return mirror_of(primary.url, folder / "mirror", *options, interval="1h")

            yield repo, broker, primary, start


def test_a_durable_consumer_outlives_the_mirror_and_nats(hg, tmp_path):
    with with_nats(hg, tmp_path) as (repo, broker, primary, start):
        with start() as mirror:
            eventually(lambda: ready(mirror) and bool(consumers(broker)))
            (name,) = consumers(broker)
            api.push(primary, "app", 1)
            converge(repo, mirror, "app")
            eventually(lambda: consumers(broker), {name: 1})
        api.push(primary, "app", 2)
        with start() as mirror:
            converge(repo, mirror, "app")
            eventually(lambda: consumers(broker), {name: 2})
            broker.stop()
            api.push(primary, "app", 3)
            broker.start()
            converge(repo, mirror, "app")


def test_pushes_from_before_the_first_connection_to_nats_arrive(hg, tmp_path):
    with with_nats(hg, tmp_path) as (repo, broker, primary, start):
        broker.stop()
        with start() as mirror:
            eventually(lambda: ready(mirror))
            repo.commit({"made": "with no event"})
            broker.start()
            converge(repo, mirror, "app")
            # No poll would find these again, so their rules could never be kept up.
            for name in ("app/nested", ".dotted"):
                Repo.init(hg, primary.root / name)
                api.push(primary, name, 1)
            eventually(lambda: list(consumers(broker).values()), [2])
            api.push(primary, "app", 1)
            converge(repo, mirror, "app")
            assert [api.status(mirror, name) for name in ("app/nested", ".dotted")] == [404] * 2


def test_the_mirrors_own_hgrc_still_restricts(histories, tmp_path):
    histories.copy(linear, tmp_path / "primary/open")
    histories.copy(linear, tmp_path / "primary/guarded").configure("[web]\ndeny_read = carol")
    (tmp_path / "own.rc").write_text("[web]\nallow_read = alice, bob\ndeny_read = bob\n")
    users = ("--htpasswd", api.htpasswd(tmp_path))
    with AiohgServer(tmp_path / "primary", *users, "--allow-mirror", "mirror") as primary:
        url, own = api.as_user(primary.url, "mirror"), ("--hgrc", tmp_path / "own.rc")
        with mirror_of(url, tmp_path / "mirror", *users, *own) as mirror:
            eventually(lambda: ready(mirror))
            for name in ("open", "guarded"):
                assert statuses(mirror, name) == [401, 403, 200]
                assert api.status(mirror, name, "mirror") == 403


def test_a_repository_that_the_mirror_did_not_make_is_left_alone(histories, tmp_path):
    repo = histories.copy(linear, tmp_path / "primary/app")
    own = repo.copy(tmp_path / "mirror/app")
    own.commit({"only": "here"})
    own.run("bookmark", "mine")
    before = own.picture()
    with (
        AiohgServer(tmp_path / "primary") as primary,
        mirror_of(primary.url, tmp_path / "mirror") as mirror,
    ):
        eventually(lambda: "that the mirror did not make" in mirror.log())
        assert own.picture() == before
        assert not ready(mirror)
        (own.path / ".hg/aiohg-mirror-v1.rc").touch()
        repo.url = primary.url + "app"
        assert converge(repo, mirror, "app").bookmarks() == {}


def test_a_repository_that_becomes_a_folder_of_others(cluster, tmp_path):
    repo, name = cluster.add()
    converge(repo, cluster.trusted, name)
    shutil.move(repo.path, tmp_path / "away")
    repo.path.mkdir()
    shutil.move(tmp_path / "away", repo.path / "main")
    eventually(
        lambda: [n for n in api.names(cluster.trusted) if f"{name}/" in n + "/"], [f"{name}/main"]
    )
    shutil.move(repo.path / "main", tmp_path / "away")
    eventually(lambda: api.status(cluster.trusted, f"{name}/main"), 404)


def test_unusual_text_is_copied_as_it_is(cluster):
    repo, name = cluster.add(linear, "[web]\ndescription = a\xa0b\u200cc\n  second line")
    repo.run("bookmark", "-r", "1", "a\u200cb", "long" * 100)
    assert len(converge(repo, cluster.trusted, name).bookmarks()) == 2
    found = api.get(cluster.trusted, f"repositories/{name}").json()
    assert found["description"] == "a\xa0b\u200cc second line"


def test_an_address_that_is_no_primary_is_named(cluster, tmp_path):
    with mirror_of(cluster.primary.url + "typo", tmp_path / "mirror") as mirror:
        eventually(lambda: "typo is neither a repository nor" in mirror.log())
