"""Landing by fast-forward, rebase and merge, which is a push in every other way."""

import asyncio
import json

import pytest

from aiohg_client import (
    AuthenticationError,
    HttpStatusError,
    PushConflictError,
    PushRefusedError,
    Remote,
    Server,
)
from aiohg_storage import ConflictError, Phase, Repository, UnknownRevisionError, UnsupportedError
from tests.support import wire
from tests.support.programs import aiohg
from tests.support.repo import Repo
from tests.support.servers import HgServer

NOT_PUBLISHING = "[phases]\npublish = no"
METHODS = ["rebase", "merge"]


def start(repo):
    repo.commit({"a": "a\n"})
    repo.run("phase", "--public", ".")
    repo.update("null")


def change(repository, files, parent="0", **more):
    return repository.commit(parents=parent, files=files, user="bot", message="change", **more)


def tip_files(repo, rev="default"):
    return repo.run("manifest", "-r", rev).out.split()


@pytest.fixture
def site(served, local):
    return served(start), Repository(local(start).path)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("way", ["bundle", "bookmark", "draft", "evolving draft"])
async def test_twenty_bots_at_once(site, hg, tmp_path, method, way):
    repo, mine = site
    nodes = [change(mine, {f"bot{number}": "x"}) for number in range(20)]
    options = {"onto": "default", "method": method, "source": mine}
    if way == "bookmark":
        repo.run("bookmark", "-r", "0", "main")
        options["onto"] = "main"
    async with Remote(repo.url, retries=0) as remote:
        if "draft" in way:
            repo.configure(f"{NOT_PUBLISHING}\n[experimental]\nevolution = {'evolving' in way}")
            await remote.push(mine, force=True)
            options |= {"source": None, "publish": True}
        results = await asyncio.gather(*(remote.land(node, **options) for node in nodes))
        assert sorted(one.method for one in results) == ["fast-forward"] + [method] * 19
        before = repo.picture()
        again = await asyncio.gather(*(remote.land(node, **options) for node in nodes))
        (head,) = await remote.heads()
    assert {(one.head, one.method, one.changesets) for one in again} == {(head, None, ())}
    assert repo.picture() == before
    clone = Repo.clone(hg, repo.url, tmp_path / "clone", "-U")
    assert len(tip_files(clone, options["onto"])) == 21
    assert list(clone.phases().values()) == ["public"] * (21 if method == "rebase" else 40)
    repo.verify()


async def test_a_rebase_is_hgs_and_is_logged_as_a_push(site, server, hg):
    repo, mine = site
    other = change(mine, {"b": "b"})
    first = change(mine, {"c": "1"})
    second = change(mine, {"c": "2"}, first)
    async with Remote(repo.url) as remote, Server(server.url) as api:
        await remote.push(mine, revisions=[other])
        with pytest.raises(PushConflictError, match="cannot be fast-forwarded"):
            await remote.land(first, onto="default", source=mine, method="fast-forward")
        one = await remote.land(first, onto="default", source=mine)
        two = await remote.land(second, onto="default", source=mine)
        pushes = [push.changesets async for push in api.pushes(repo.path.name)]
    assert pushes == [(other,), one.changesets, two.changesets]
    twin = Repo(hg, mine.path)
    twin.run("--config", "extensions.rebase=", "rebase", "-s", first.hex(), "-d", other.hex())
    assert repo.graph() == twin.graph()
    repo.verify()


@pytest.mark.parametrize("method", METHODS)
async def test_a_conflict_changes_nothing_and_names_the_files(site, method):
    repo, mine = site
    ours, theirs = (change(mine, {"a": text, "é": text, "fine": "1"}) for text in "12")
    async with Remote(repo.url) as remote:
        await remote.land(ours, onto="default", source=mine)
        before = repo.picture()
        with pytest.raises(ConflictError) as caught:
            await remote.land(theirs, onto="default", source=mine, method=method)
    assert (caught.value.paths, caught.value.changeset) == ((b"a", "é".encode()), theirs)
    assert repo.picture() == before


async def test_guards_and_rights(site):
    repo, mine = site
    nodes = [change(mine, {name: "x"}) for name in ("b", "c")]
    async with Remote(repo.url) as remote:
        await remote.land(nodes[0], onto="default", source=mine)
        repo.run("bookmark", "-r", "tip", "main")
        before = repo.picture()
        for hook, said in [
            ("pretxnchangegroup = hg log -r $HG_NODE -T '{extras}'; false", "rebase_source"),
            ("pretxnchangegroup =\nprepushkey = echo no $HG_KEY; false", "no main"),
        ]:
            repo.configure(f"[hooks]\n{hook}")
            with pytest.raises(PushRefusedError, match=said):
                await remote.land(nodes[1], onto="main", source=mine)
    address = f"{repo.url}/land?head=tip&onto=main"
    assert wire.request(address, b"", {"Origin": "https://example.org"}).status == 403
    repo.configure("[web]\nallow-push = alice")
    assert wire.request(address, b"").status in (401, 403)
    async with Remote(repo.url) as remote:
        with pytest.raises(AuthenticationError):
            await remote.land(nodes[1], onto="main", source=mine)
    assert repo.picture() == before


async def test_a_named_branch_or_a_topic_lands_on_the_target(site):
    repo, mine = site
    repo.configure(f"{NOT_PUBLISHING}\n[extensions]\ntopic =")
    author = Repo(repo.hg, mine.path)
    author.configure("[extensions]\ntopic =")
    for name in ("one", "two"):
        author.update(0)
        author.run("topic", name)
        author.commit({name: "x"})
        author.run("push", "-r", ".", repo.url)
    author.run("topic", "--clear")
    author.update(0)
    author.run("branch", "feature")
    author.commit({"feature": "x"})
    author.run("push", "--new-branch", "-r", ".", repo.url)
    async with Remote(repo.url) as remote:
        for name, method in (("one", "rebase"), ("two", "rebase"), ("feature", "merge")):
            await remote.land(name, onto="default", method=method, user="Lander", message="Land")
        assert len(await remote.heads()) == 1
    assert tip_files(repo) == ["a", "feature", "one", "two"]
    assert repo.log("tip", "{branch} {author} {desc} {p1.phase}") == ["default Lander Land public"]
    repo.verify()


async def test_what_cannot_be_landed(site, server):
    repo, mine = site
    repo.configure(NOT_PUBLISHING)
    secret = Repository(repo.path)
    hush = change(secret, {"hush": "x"})
    repo.run("phase", "--force", "--secret", hush.hex())
    nodes = [change(mine, {name: "x"}) for name in "bcd"]
    async with Remote(repo.url) as remote:
        await remote.push(mine, force=True)
        before = repo.picture()
        for head, onto in ((hush, "default"), ("null", "default"), (nodes[0], "nowhere")):
            with pytest.raises(UnknownRevisionError):
                await remote.land(head, onto=onto)
        with pytest.raises(PushConflictError, match="2 heads"):
            await remote.land(nodes[0], onto="default")
    api = f"{server.url.rstrip('/')}/-/api/v1/repositories/{repo.path.name}/land"
    for query, body in [
        ("onto=default", b""),
        ("head=tip", b""),
        ("head=tip&onto=default&method=squash", b""),
        ("onto=default", b"not a bundle"),
        ("onto=default", b"".join(mine.bundle())),
    ]:
        answer = wire.request(f"{api}?{query}", body)
        assert (answer.status, bool(answer.json()["error"])) == (400, True), query
    assert wire.request(api).status == 405
    assert repo.picture() == before
    async with Remote(repo.url + "#stable") as remote:
        with pytest.raises(UnsupportedError, match="#stable"):
            await remote.land("tip", onto="default")
    with HgServer(repo.path) as hgweb:
        async with Remote(hgweb.url) as remote:
            with pytest.raises(UnsupportedError, match="aiohg server"):
                await remote.land("tip", onto="default")


def test_the_command(site):
    repo, mine = site
    said = []
    for node in (change(mine, {"b": "x"}), *[change(mine, {"c": "x"})] * 2):
        said.append(
            aiohg("-R", mine.path, "land", "-r", node.hex(), "--onto", "default", repo.url).out
        )
    assert "by fast-forward" in said[0]
    assert "1 changeset by rebase" in said[1]
    assert f"already landed; default is at {repo.node('tip')[:12]}" in said[2]
    answer = aiohg("-R", mine.path, "--json", "land", "-r", "tip", "--onto", "default", repo.url)
    assert json.loads(answer.out) == {
        "head": repo.node("tip"),
        "method": None,
        "changesets": [],
        "output": "",
    }
    repo.verify()


async def test_unrelated_public_and_secret_changesets_are_refused(site, tmp_path):
    repo, mine = site
    stranger = Repository.init(tmp_path / "stranger")
    change(stranger, {"z": "z"}, [])
    stable, public = change(mine, {"b": "b"}, branch="stable"), change(mine, {"c": "c"})
    fix, secret = change(mine, {"d": "d"}, public), change(mine, {"e": "e"})
    mine.set_phase([secret], Phase.SECRET, force=True)
    async with Remote(repo.url) as remote:
        await remote.push(mine, revisions=[stable, public], new_branch=True)
        before = repo.picture()
        with pytest.raises(PushRefusedError, match=f"{public.short} is public"):
            await remote.land(fix, onto="stable", source=mine)
        with pytest.raises(PushRefusedError, match="is secret"):
            await remote.land(secret, onto="default", source=mine)
        with pytest.raises(HttpStatusError, match="method must be"):
            await remote.land(public, onto="default", method="squash")
    for method in METHODS:
        address = f"{repo.url}/land?onto=default&method={method}"
        assert "unrelated" in wire.request(address, b"".join(stranger.bundle())).json()["error"]
    assert repo.picture() == before


@pytest.mark.parametrize("evolving", [False, True])
async def test_a_draft_that_comes_out_empty_can_be_landed_again(site, evolving):
    repo, mine = site
    repo.configure(f"{NOT_PUBLISHING}\n[experimental]\nevolution = {evolving}")
    first, same = (change(mine, {"b": "b", "a": None}, date=(time, 0)) for time in (1, 2))
    async with Remote(repo.url) as remote:
        await remote.land(first, onto="default", source=mine, publish=True)
        await remote.push(mine, force=True)
        results = [await remote.land(same, onto="default") for _ in range(2)]
        assert await remote.heads() == [first]
    assert [(one.head, one.method, one.changesets) for one in results] == [
        (first, "rebase", ()),
        (first, None, ()),
    ]
    repo.verify()


async def test_a_landing_that_closes_the_branch_can_be_repeated(site):
    repo, mine = site
    author = Repo(repo.hg, mine.path)
    author.update(0)
    author.run("commit", "--close-branch", "-m", "done")
    async with Remote(repo.url) as remote:
        for method in ("fast-forward", None):
            assert (await remote.land("tip", onto="default", source=mine)).method == method
        with pytest.raises(UnknownRevisionError, match="open branch"):
            await remote.land(change(mine, {"b": "b"}), onto="default", source=mine)
    repo.verify()


async def test_a_large_file_stays_out_of_history(site):
    repo, mine = site
    other, author = change(mine, {"b": "b"}), Repo(repo.hg, mine.path)
    repo.configure("[extensions]\nlfs =")
    author.configure("[extensions]\nlfs =\n[lfs]\ntrack = size('>1000')")
    author.update(0)
    author.commit({"large": "x" * 2000})
    options = {"onto": "default", "source": Repository(mine.path)}
    async with Remote(repo.url) as remote:
        await remote.land(other, **options)
        with pytest.raises(PushRefusedError, match="large file 'large'"):
            await remote.land(author.node("."), **options)
        await remote.land(author.node("."), method="merge", **options)
    assert "oid sha256:" in repo.run("debugdata", "large", "0").out
    assert tip_files(repo) == ["a", "b", "large"]
    repo.verify()
