"""Shell hooks, Python hooks and the single-head policy, with stock hg pushing."""

import asyncio
import re

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from aiohg_server import Hooks, Settings, create_app
from aiohg_storage import RefusedError
from tests.support import bundles, wire
from tests.support.clients import VERSIONS
from tests.support.histories import empty, linear
from tests.support.programs import installed
from tests.support.servers import AiohgServer

GUARDS = ["pretxnopen", "prechangegroup", "pretxnchangegroup", "pretxnclose"]


@pytest.fixture(scope="module")
def strict_server(tmp_path_factory):
    options = ["--allow-push", "*", "--single-head", "--hook-timeout", "0.5"]
    options += ["--waive-guards", "acl,pretxnclose.waived", "--hg", "none"]
    with AiohgServer(tmp_path_factory.mktemp("strict"), *options) as running:
        yield running


@pytest.fixture
def strict(strict_server, histories, tmp_path):
    repo = histories.copy(empty, strict_server.root / tmp_path.name)
    repo.url = strict_server.url_of(repo)
    yield repo
    strict_server.check_log()


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("kind", GUARDS)
def test_a_refusal_is_shown_and_leaves_nothing(served, local, kind, version):
    remote, mine = served(), local(linear)
    remote.configure(f"[hooks]\n{kind}.no = echo out; echo err >&2; exit 3\nincoming = touch ran")
    before = remote.picture()
    result = mine.run("push", remote.url, *VERSIONS[version], status=None)
    assert result.status != 0
    assert "remote: out\nremote: err\n" in result.text
    assert f"{kind}.no hook exited with status 3" in result.text
    assert remote.picture() == before
    assert not (remote.path / "ran").exists()


def test_only_the_hook_sees_pending_changesets(served, local):
    remote, mine = served(linear), local(linear)
    old = remote.node("tip")
    mine.update("tip")
    new = mine.commit({"a": "pending text\n"})
    hg = installed("hg")
    remote.configure(
        f"[hooks]\npretxnchangegroup = {hg} log -r $HG_NODE: -p -T 'hook {{node}} {{phase}}\\n';"
        f" unset HG_PENDING; {hg} tip -T 'disk {{node}}\\n'; echo wire $({hg} id {remote.url})"
    )
    output = mine.run("push", remote.url).text
    for line in (f"hook {new} public", "+pending text", f"disk {old}", f"wire {old[:12]}"):
        assert f"remote: {line}\n" in output
    assert remote.node("tip") == new
    remote.verify()


def test_notices_run_by_priority_unlocked_and_cannot_refuse(served, local):
    remote, mine = served(), local(linear)
    remote.configure(
        "[hooks]\nchangegroup.a = echo second; false\npriority.changegroup.b = 1\n"
        f"changegroup.b = {installed('hg')} bookmark -r tip moved && echo first\n"
    )
    output = mine.run("push", remote.url).text
    assert "first\nremote: second\nremote: warning: changegroup.a hook exited" in output
    assert remote.bookmarks() == {"moved": mine.node("tip")}


def test_a_hook_times_out(strict, local):
    strict.configure("[hooks]\npretxnclose = echo started; sleep 600")
    output = local(linear).run("push", strict.url, status=255).text
    assert "remote: started" in output
    assert "timed out after 0.5 seconds" in output
    assert strict.log() == []


def test_hooks_guard_the_bundle_route_and_pushkey(served):
    repo = served(linear)
    repo.configure("[hooks]\npretxnclose = echo no; false\npreoutgoing = false")
    before = repo.picture()
    response = wire.post_bundle(repo.url, bundles.bundle_file([bundles.commit({b"x": b"x"})]))
    assert (response.status, response.json()["output"]) == (403, "no\n")
    arguments = {"namespace": "bookmarks", "key": "m", "old": "", "new": repo.node("tip")}
    assert wire.command(repo.url, "pushkey", arguments, via="post").body.startswith(b"0\nno\n")
    assert repo.picture() == before
    assert wire.request(repo.url + "/bundle").status == 403


def test_a_guard_that_cannot_run_refuses_pushes(strict, local):
    strict.configure("[hooks]\npretxnchangegroup.check = python:absent.hook")
    output = local(linear).run("push", strict.url, status=255).text
    assert "pretxnchangegroup.check" in output
    assert "--waive-guards" in output
    assert strict.log() == []


def test_waiving_goes_by_name(strict, local):
    mine = local(linear)
    strict.configure("[acl.allow]\n[hooks]\npretxnchangegroup = python:hgext.acl.hook")
    strict.configure("pretxnclose.waived = python:a.b")
    strict.configure("pretxnclose.other = python:a.b")
    assert "pretxnclose.other" in mine.run("push", strict.url, status=255).text
    strict.configure("pretxnclose.other =")
    assert "added 3 changesets" in mine.run("push", strict.url).text


def test_single_head(strict, local):
    mine = local(linear)
    mine.run("push", strict.url)
    mine.update(0)
    mine.commit({"b": "b"})
    assert "single head" in mine.run("push", "-f", strict.url, status=255).text
    assert len(strict.heads()) == 1
    mine.commit({}, "--close-branch")
    mine.update(0)
    mine.run("branch", "other")
    mine.commit({"c": "c"})
    mine.run("push", "-f", strict.url)
    assert len(strict.heads()) == 3


@pytest.mark.parametrize("prefix", ["", "/code/hg"])
def test_python_hooks(local, tmp_path, prefix):
    remote, mine, landed = local(), local(linear), []

    async def check(event):
        event.say(f"checking {len(event.changesets)}")
        match event.variables.get("MODE"):
            case "refuse":
                raise RefusedError("not today")
            case "crash":
                raise KeyError("private")
            case "hang":
                await asyncio.Event().wait()

    async def record(event):
        landed.append((event.repository, [node.hex() for node in event.changesets]))

    def push(url):
        for mode, said in (("refuse", "not today"), ("crash", "KeyError"), ("hang", "timed out")):
            output = mine.run("push", url, "--pushvars", f"MODE={mode}", status=255).text
            assert "remote: checking 3" in output
            assert said in output
            assert "private" not in output
            assert remote.log() == []
        mine.run("push", url)

    async def main():
        settings = Settings(tmp_path, allow_push="*", hook_timeout=0.2)
        app = create_app(settings, hooks=Hooks(before_push=[check], after_push=[record]))
        if prefix:
            app, inner = web.Application(), app
            app.add_subapp(prefix, inner)
        async with TestServer(app) as server:
            await asyncio.to_thread(push, str(server.make_url(f"{prefix}/{remote.path.name}")))

    asyncio.run(main())
    assert landed == [(remote.path.name, mine.log())]


def test_a_notice_that_cannot_run_is_logged(strict_server, strict, hg, local, tmp_path):
    strict.configure("[hooks]\nchangegroup.mail = python:a.b\noutgoing.count = python:a.b")
    local(linear).run("push", strict.url)
    hg.run("clone", strict.url, tmp_path / "clone")
    for name in ("changegroup.mail", "outgoing.count"):
        assert re.search(f"'{name}' runs inside Mercurial.* was skipped", strict_server.log())
