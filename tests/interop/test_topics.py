"""Topics: each case runs against `hg serve` with the extension and against us, and must agree."""

import asyncio
import itertools
import json
import shutil
from contextlib import closing

import pytest

from aiohg_client import Remote
from aiohg_storage import AiohgError, Repository
from tests.support import wire
from tests.support.api import eventually
from tests.support.hg import Hg
from tests.support.repo import Repo
from tests.support.servers import AiohgServer, HgServer

TOPIC = "[extensions]\ntopic =\n"
DRAFTS = "[phases]\npublish = no\n[experimental]\n"
GATE = "topic.server-gate-topic-changesets = yes"
ON = ("--config", "extensions.topic=")
# Each changeset's parent, topic and namespace. Its description is its name.
HISTORY = {
    "one": ("root", "one", ""),
    "two": ("root", "two", ""),
    "one-fork": ("root", "one", ""),
    "one-more": ("one", "one", ""),
    "spaced": ("root", "three", "team"),
    "bare": ("root", "", ""),
    "bare-fork": ("root", "", ""),
    "bare-on-one": ("one", "", ""),
}
_numbers = itertools.count()


class World:
    def __init__(self, hg, folder, stock, ours):
        self.hg, self.folder, self.stock, self.ours = hg, folder, stock, ours
        self.source = source = Repo.init(hg, folder / "source")
        source.configure(TOPIC)
        self.nodes = {"root": source.commit({"root": "root"}, message="root")}
        source.run("phase", "--public", ".")
        self.start = source.copy(folder / "start")
        for name, (parent, topic, namespace) in HISTORY.items():
            source.update(self.nodes[parent])
            source.run("topic", topic or "--clear")
            source.run("debug-topic-namespace", namespace or "--clear")
            self.nodes[name] = source.commit({name: name}, message=name)
        source.run("update", "null")
        source.run("topic", "--clear")

    def place(self):
        return self.folder / f"local{next(_numbers)}"

    def serve(self, server, settings="", holding=()):
        repo = self.start.copy(server.root / f"repo{next(_numbers)}")
        repo.url = server.url_of(repo)
        repo.configure(DRAFTS)
        if holding:
            revs = (f"-r{self.nodes[name]}" for name in holding)
            repo.run("pull", self.source.path, *revs, "--config", "phases.publish=no")
        repo.configure(settings)
        return repo

    def client(self):
        return self.source.copy(self.place())


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """An hg of its own, since one that has loaded the extension stays changed."""
    make = tmp_path_factory.mktemp
    with (
        closing(Hg.current()) as hg,
        HgServer(make("stock"), *ON) as stock,
        AiohgServer(make("ours"), "--allow-push", "*") as ours,
    ):
        found = World(hg, make("topics"), stock, ours)
        found.source.configure(DRAFTS)
        yield found


@pytest.fixture(autouse=True)
def tidy(world):
    """`hg serve` opens every repository under its root on every request."""
    yield
    for path in world.stock.root.glob("repo*"):
        shutil.rmtree(path)


def contents(repo):
    repo.verify()
    return dict(line.split() for line in repo.log(template="{desc} {phase}"))


def hg_pushes(client, url, node, force):
    options = ["--force"] * force
    result = client.run("push", url, "-r", node, *options, status=None)
    assert "Traceback" not in result.text
    return result.status in (0, 1)


def we_push(client, url, node, force):
    async def push():
        async with Remote(url) as remote:
            await remote.push(Repository(client.path), revisions=[node], force=force)

    try:
        asyncio.run(push())
    except AiohgError:
        return False
    return True


# A step pushes a changeset: `!` forces it, `+` makes it public first, and `-` must be refused.
PUSHES = [
    ("", "one two spaced -one-fork one-more bare -bare-fork !one-fork", ""),
    ("", "one bare -+one !+one", "one"),
    ("", "one two +one -+two", "one"),
    ("[phases]\npublish = yes", "one -two one-more", "one one-more"),
    ("topic.publish-bare-branch = yes", "one two bare -bare-fork", "bare"),
    ("topic.publish-bare-branch = yes", "one bare-on-one two", "one bare-on-one"),
    ("topic-mode.server = enforce", "one -bare +bare", "bare"),
    ("topic-mode.server = warning\ntopic.publish-bare-branch = yes", "bare", ""),
    ("topic.allow-publish = no", "one -+one -+bare", ""),
    ("tns-reject-push = yes", "one -spaced +spaced", "spaced"),
    ("enforce-single-head = yes", "one two bare -!one-fork -!+two", ""),
    ("single-head-per-branch = yes", "one two bare -!one-fork -!bare-fork -!+two", ""),
    (GATE, "one two one-more -one-fork", ""),
]


# Our client needs only the cases in which it decides something.
WAYS = {"hg-stock": PUSHES, "hg-ours": PUSHES, "aiohg-stock": PUSHES[:2], "aiohg-ours": PUSHES[:6]}


@pytest.mark.parametrize(
    ("way", "settings", "steps", "public"),
    [(way, *case) for way, cases in WAYS.items() for case in cases],
)
def test_pushes(world, way, settings, steps, public):
    program, server = way.split("-")
    repo, client = world.serve(getattr(world, server), settings), world.client()
    push, taken = hg_pushes if program == "hg" else we_push, {"root"}
    for step in steps.split():
        name = step.lstrip("-!+")
        if "+" in step:
            client.run("phase", "--public", world.nodes[name])
        accepted = push(client, repo.url, world.nodes[name], "!" in step)
        assert accepted == (step[0] != "-"), step
        if accepted:
            taken.add(name)
        elif "+" in step:
            client.run("phase", "--draft", "--force", world.nodes[name])
    published = {"root", *public.split()}
    assert contents(repo) == {name: "public" if name in published else "draft" for name in taken}


def test_two_clones_push_a_topic_each(world):
    repo = world.serve(world.ours)
    clones = [Repo.clone(world.hg, repo.url, world.place(), *ON) for _ in range(2)]
    for clone, topic in zip(clones, ("one", "two"), strict=True):
        clone.configure(TOPIC)
        clone.run("topic", topic)
        clone.commit({topic: topic}, message=topic)
        clone.run("push")
    assert contents(repo) == {"root": "public", "one": "draft", "two": "draft"}


@pytest.mark.parametrize("settings", ["", GATE, "topic.publish-bare-branch = yes"])
def test_answers_are_hgwebs(world, settings):
    held = ["one-more", "two", "spaced", "bare"]
    repos = [world.serve(server, settings, held) for server in (world.stock, world.ours)]
    keys = "default one three default//one default//team/three default//three team/three nil"
    asked = [("lookup", {"key": key}) for key in keys.split()]
    asked += [("tns_heads", {"namespaces": name.hex()}) for name in (b"*", b"team", b"other")]
    asked += [(name, {}) for name in ("heads", "_exttopics_heads", "branchmaptns", "branchmap")]

    def answers(repo):
        found = [sorted(wire.command(repo.url, *query).body.split()) for query in asked]
        offered = wire.command(repo.url, "capabilities").body.split()
        found.append({word for word in offered if b"topics" in word})
        pages = ("json-branches", "json-log", "json-rev/one")
        found += [json.loads(wire.request(f"{repo.url}/{page}").body) for page in pages]
        return found + [wire.request(f"{repo.url}/raw-{p}").body for p in ("branches", "log")]

    assert answers(repos[1]) == answers(repos[0])


def test_without_the_extension_a_server_knows_no_topics(world):
    repo = world.serve(world.ours, "[extensions]\ntopic = !", ["one"])
    assert b"topics" not in wire.command(repo.url, "capabilities").body
    assert wire.command(repo.url, "lookup", {"key": "one"}).body.startswith(b"0 ")
    assert not we_push(world.client(), repo.url, "two", force=False)


def test_gated_topics_reach_only_clients_with_the_extension(world, hg, old_hg):
    repo = world.serve(world.ours, GATE, ["bare-on-one", "spaced", "bare"])
    everything = {"root", "one", "bare-on-one", "spaced", "bare"}
    for way in ("--pull", "--stream"):  # the whole comes first, and so is in the cache
        whole = Repo.clone(world.hg, repo.url, world.place(), way, *ON)
        whole.configure(TOPIC)
        assert contents(whole).keys() == everything
        assert whole.node("default//team/three") == world.nodes["spaced"]
        assert whole.log("head() and topic(one)") == [world.nodes["one"]]
        for plain in (hg, old_hg):
            clone = Repo.clone(plain, repo.url, world.place(), way)
            assert contents(clone).keys() == {"root", "bare"}
            assert not any("spaced" in name for name in clone.picture())
    old = Repo.clone(old_hg, repo.url, world.place(), "--config", "devel.legacy.exchange=bundle1")
    assert contents(old).keys() == {"root", "bare"}
    assert wire.command(repo.url, "stream_out").body == b"1\n"
    only = "--config", "experimental.tns-default-pull-namespaces=other"
    some = Repo.clone(world.hg, repo.url, world.place(), *ON, *only)
    assert contents(some).keys() == everything - {"spaced"}


@pytest.mark.parametrize("server", ["stock", "ours"])
def test_our_client_pulls_by_topic(world, server):
    repo = world.serve(getattr(world, server), GATE, ["one-more", "two", "spaced", "bare"])
    local = world.start.copy(world.place())

    async def pull(settings, *revisions):
        local.configure(settings)
        async with Remote(repo.url) as remote:
            await remote.pull(Repository(local.path), revisions=revisions)

    for settings, revisions, news in (
        ("[extensions]\ntopic = !", (), {"bare"}),
        ("", ("one",), {"one", "one-more"}),
        (TOPIC + "[experimental]\ntns-default-pull-namespaces = other", (), {"two"}),
        ("tns-default-pull-namespaces = *", (), {"spaced"}),
    ):
        before = contents(local).keys()
        asyncio.run(pull(settings, *revisions))
        assert contents(local).keys() - before == news
    snapshot = Repository(local.path).snapshot()
    for name in ("default", "one", "default//team/three"):
        assert snapshot.lookup(name).hex() == local.node(name)
    found = snapshot.changeset("three")
    assert (found.topic, found.topic_namespace) == ("three", "team")


def test_a_users_own_rules_stop_a_pull(world):
    repo, local = world.serve(world.ours, "", ["one", "one-fork"]), world.start.copy(world.place())
    local.configure("[experimental]\nenforce-single-head = yes")

    async def pull():
        async with Remote(repo.url) as remote:
            await remote.pull(Repository(local.path))

    with pytest.raises(AiohgError, match="enforce-single-head"):
        asyncio.run(pull())
    assert contents(local).keys() == {"root"}


def test_pages_and_the_api_show_topics_until_they_are_public(world):
    repo = world.serve(world.ours, "", ["spaced"])
    api = f"{world.ours.url}-/api/v1/repositories/{repo.path.name}"

    def get(url):
        return wire.request(url).body.decode()

    heads = [world.nodes["spaced"]]
    listed = {"name": "three", "namespace": "team", "branch": "default", "heads": heads}
    assert json.loads(get(f"{api}/topics")) == {"topics": [listed]}
    assert json.loads(get(f"{api}/log"))["changesets"][0]["topic"] == "three"
    assert 'title="Topic">team/three<' in get(f"{repo.url}/rev/three")
    assert "default//team/three" in get(f"{repo.url}/topics")
    repo.run("phase", "--public", "three")
    assert json.loads(get(f"{api}/topics")) == {"topics": []}
    assert 'title="Topic"' not in get(repo.url)


def test_a_mirror_serves_and_gates_topics(world, tmp_path):
    (tmp_path / "mirror").mkdir()
    (tmp_path / "primary").mkdir()
    with AiohgServer(tmp_path / "primary") as primary:
        repo = world.serve(primary, GATE, ["one", "spaced", "bare"])
        with AiohgServer(tmp_path / "mirror", "--mirror-of", primary.url) as mirror:
            names = "heads", "_exttopics_heads", "branchmaptns"

            def answers(url):
                return [sorted(wire.command(url, name).body.split()) for name in names]

            eventually(lambda: answers(mirror.url + repo.path.name), answers(repo.url))
    assert contents(Repo(world.hg, mirror.root / repo.path.name)) == contents(repo)
