"""The JSON API against its own description, and `aiohg_client.Server` against the API."""

import json

import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate

from aiohg_client import AuthenticationError, HttpStatusError, ProtocolError, Server
from tests.support import api, wire
from tests.support.examples import run_examples
from tests.support.histories import empty, linear, named_branches
from tests.support.repo import Repo
from tests.support.servers import AiohgServer, HgServer

RULES = {"private": "allow_read = alice", "hidden": "hidden = yes", "broken": "hidden = perhaps"}


@pytest.fixture(scope="module")
def site(histories, tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    repo = histories.copy(named_branches, folder / "root/team/app")
    repo.run("bookmark", "-r", "0", "mark")
    repo.configure("[web]\ndescription = The Flagship")
    histories.copy(empty, folder / "root/empty")
    for name, rule in RULES.items():
        histories.copy(linear, folder / "root" / name).configure(f"[web]\n{rule}")
    options = ("--htpasswd", api.htpasswd(folder), "--allow-push", "*", "--allow-mirror", "mirror")
    with AiohgServer(folder / "root", *options) as running:
        running.repo = repo
        running.pushed = [api.push(running, "team/app", label) for label in range(3)]
        yield running


@pytest.fixture(scope="module")
def creator(tmp_path_factory):
    folder = tmp_path_factory.mktemp("create")
    (folder / "root").mkdir()
    (folder / "root/file").touch()
    (folder / "root/out").symlink_to(folder)
    options = ("--htpasswd", api.htpasswd(folder), "--allow-create", "alice")
    with AiohgServer(folder / "root", *options) as running:
        yield running


def create(server, content, user="alice", **headers):
    body = content if isinstance(content, bytes) else json.dumps(content).encode()
    return wire.request(server.url + "-/api/v1/repositories", body, api.login(user) | headers)


def conforms(spec, path, method, answer):
    described = spec["paths"][path][method]["responses"].get(str(answer.status))
    described = described or spec["components"]["responses"]["Error"]
    schema = described["content"]["application/json"]["schema"]
    Draft202012Validator(schema | {"components": spec["components"]}).validate(answer.json())
    return answer.status


def test_answers_follow_the_description(site, creator):
    spec = api.get(site, "openapi.json").json()
    validate(spec)
    readable = [path for path, methods in spec["paths"].items() if "get" in methods]
    for path in (path for path in readable if "{rev}" not in path):  # see ../pages for those
        for name, status in (("team/app", 200), ("team%2Fapp", 200), ("empty", 200), ("no", 404)):
            for user in (None, "mirror"):
                answer = api.get(site, path[1:].format(name=name), user)
                assert conforms(spec, path, "get", answer) == (status if "{" in path else 200)
    for status in (201, 409):
        assert conforms(spec, "/repositories", "post", create(creator, {"name": "one"})) == status


@pytest.mark.parametrize(
    ("user", "extra"),
    [(None, []), ("bob", []), ("alice", ["private"]), ("mirror", ["hidden", "private"])],
)
def test_a_list_has_only_what_may_be_seen(site, user, extra):
    items = api.get(site, "repositories", user).json()["repositories"]
    assert [item["name"] for item in items] == ["empty", *extra, "team/app"]
    assert {"mirror" in item for item in items} == {user == "mirror"}
    assert all(item["public"] == (item["name"] != "private") for item in items)


@pytest.mark.parametrize("ending", ["", "/heads", "/branches", "/bookmarks", "/pushes"])
def test_a_private_repository_needs_its_reader(site, ending):
    found = [api.get(site, f"repositories/private{ending}", u) for u in (None, "bob", "alice")]
    assert [answer.status for answer in found] == [401, 403, 200]


def test_paging(site):
    first = api.get(site, "repositories?limit=1").json()
    last = api.get(site, f"repositories?limit=1&after={first['next']}").json()
    assert [page["repositories"][0]["name"] for page in (first, last)] == ["empty", "team/app"]
    assert last["next"] is None
    assert api.get(site, "repositories?q=flagSHIP").json() == last
    for after, ids, following in ((0, [1, 2], 2), (1, [2, 3], None), (3, [], None)):
        page = api.get(site, f"repositories/team/app/pushes?limit=2&after={after}").json()
        assert ([push["id"] for push in page["pushes"]], page["next"]) == (ids, following)


@pytest.mark.parametrize("query", ["limit=0", "limit=1001", "limit=%B2", "after=-1", "after=x"])
def test_bad_parameters(site, query):
    answer = api.get(site, f"repositories/empty/pushes?{query}")
    assert answer.status == 400
    assert "must be a number" in answer.json()["error"]


@pytest.mark.parametrize(
    "path", ["", "x", "repositories/empty/x", "repositories/..%2Froot%2Fempty"]
)
def test_unknown_paths(site, path):
    assert api.get(site, path).status == 404


def test_the_token_follows_the_state_and_secrets_stay_out(server, served):
    repo = served(linear)
    path = f"repositories/{repo.path.name}"
    changes = [
        lambda: api.push(server, repo.path.name, 1),
        lambda: repo.run("bookmark", "-r", "1", "mark"),
        lambda: repo.run("bookmark", "-f", "-r", "2", "mark"),
        lambda: repo.run("phase", "-fs", "2:3"),
        lambda: repo.configure("[web]\ndescription = new"),
    ]
    tokens = [api.get(server, path).json()["token"]]
    for change in changes:
        change()
        tokens.append(api.get(server, path).json()["token"])
    assert len(set(tokens)) == len(tokens)
    about = api.get(server, path).json()
    assert (about["token"], about["changesets"]) == (tokens[-1], 2)
    assert api.get(server, path + "/heads").json() == {"heads": [repo.node(1)]}
    assert api.get(server, path + "/bookmarks").json() == {"bookmarks": {}}
    assert [push["changesets"] for push in api.pushes(server, repo.path.name)] == [[]]


def test_creating_is_a_right_of_its_own(hg, site, creator):
    wanted = {"name": "team/é", "description": "one\n[hooks]\nx = y"}
    assert create(site, wanted).status == 403
    assert [create(creator, wanted, user).status for user in (None, "bob")] == [401, 403]
    assert create(creator, wanted, Origin="http://127.0.0.1").status == 403
    assert create(creator, wanted).status == 201
    repo = Repo(hg, creator.root / "team/é")
    repo.verify()
    assert repo.run("config", "hooks", status=1).out == ""
    for name in ("team/é", "team", "team/é/inner", "file", "file/inner"):
        answer = create(creator, {"name": name})
        assert answer.status == 409
        assert str(creator.root) not in answer.json()["error"]


BAD_NAMES = ["", "/a", "a/", "../a", "a/../b", "-", "-/a", ".hg", "a/.hg", "a b", "a\n", "a\0"]
BAD_NAMES += ["\ud800", "a" * 101, "語" * 100, "/".join("a" * 17), "out/a"]
BAD_BODIES = [b"", b"\xff", b"[" * 9000, [], {"name": 1}, {"name": "a", "more": 1}]
BAD_BODIES += [{"name": "a", "description": 1}, {"name": "a", "description": "\ud800"}]


def test_bad_requests_create_nothing(creator):
    before = set(creator.root.parent.rglob("*"))
    for content in [*({"name": name} for name in BAD_NAMES), *BAD_BODIES]:
        assert create(creator, content).status == 400, content
    assert set(creator.root.parent.rglob("*")) == before


async def test_the_client_reads(site):
    repo = site.repo
    async with Server(site.url, hgrc=()) as server:
        listed = [item async for item in server.repositories()]
        assert [item.name for item in listed] == ["empty", "team/app"]
        assert await server.repository("team/app") == listed[1]
        assert {node.hex() for node in await server.heads("team/app")} == repo.heads()
        assert (await server.heads("empty"), await server.branches("empty")) == ([], {})
        closed = (await server.branches("team/app"))["stable/é 1"]
        assert [node.hex() for node in closed] == repo.log("closed()")
        assert (await server.bookmarks("team/app"))["mark"].hex() == repo.node(0)
        found = [(p.id, p.changesets[0].hex()) async for p in server.pushes("team/app", after=1)]
        assert found == list(enumerate(site.pushed, 1))[1:]
        async with server.remote("team/app") as remote:
            assert {node.hex() for node in await remote.heads()} == repo.heads()
        with pytest.raises(AuthenticationError):
            await server.heads("private")
        with pytest.raises(HttpStatusError, match="there is no repository"):
            await server.heads("missing")


async def test_the_example_creates_a_repository(creator):
    await run_examples("api.md", url=creator.url)
    async with Server(creator.url, auth=("alice", "secret"), hgrc=()) as server:
        assert (await server.repository("tools/new")).description == "A fresh start"
        with pytest.raises(HttpStatusError) as caught:
            await server.create_repository("tools/new")
    assert caught.value.status == 409


async def test_a_root_that_is_the_repository(local):
    repo = local(linear)
    with AiohgServer(repo.path) as running:
        async with Server(running.url, hgrc=()) as server:
            assert [item.name async for item in server.repositories()] == [""]
            assert [node.hex() for node in await server.heads("")] == [repo.node("tip")]


async def test_the_client_tells_hgweb_from_aiohg(local):
    with HgServer(local().path) as running:
        running.check_log = lambda: None  # hg logs a traceback when a client hangs up
        async with Server(running.url, hgrc=()) as server:
            with pytest.raises((ProtocolError, HttpStatusError)):
                await server.heads("app")


def test_a_description_keeps_its_spelling_and_stays_one_value(creator):
    answer = create(creator, {"name": "spelt", "description": "a\xa0b\u200cc\r\n[hooks]\0\nx = y"})
    assert answer.json()["description"] == "a\xa0b\u200cc [hooks] x = y"
