"""Which repositories a server offers, and to whom."""

import shutil
from urllib.parse import quote

import pytest

from tests.support import bundles, wire
from tests.support.histories import linear, noise
from tests.support.repo import Repo, assert_same_history
from tests.support.servers import AiohgServer


@pytest.mark.parametrize("name", ["team/deep/project", "with space/é+%", "tools/bundle"])
def test_a_nested_repository_appears_and_goes_without_a_restart(
    server, hg, histories, tmp_path, name
):
    url = server.url + quote(name)
    assert wire.command(url, "heads").status == 404
    remote = histories.copy(linear, server.root / name)
    assert_same_history(remote, Repo.clone(hg, url, tmp_path / "clone", "-U"))
    assert wire.command(url + "/", "heads").body.decode().split() == [remote.node("tip")]
    shutil.rmtree(remote.path)
    assert wire.command(url, "heads").status == 404


def test_a_repository_inside_another(served, histories):
    outer = served()
    inner = histories.copy(linear, outer.path / "inner")
    assert wire.command(f"{outer.url}/inner", "heads").body.decode().split() == [inner.node("tip")]
    assert wire.command(outer.url, "heads").body.decode().split() == [wire.NULL_HEX]


def test_no_request_reaches_outside_the_root(server, served, local):
    inside, outside = served(), local(linear)
    (inside.path / "door").symlink_to(outside.path)
    (inside.path / "gate").symlink_to(outside.path.parent)
    (inside.path / "shell").mkdir()
    (inside.path / "shell" / ".hg").symlink_to(outside.path / ".hg")
    up = f"../{outside.path.relative_to(server.root.parent)}"
    name, before = inside.path.name, outside.picture()
    for path in [
        *(up, up.replace("..", "%2e%2e"), quote(up, safe=""), quote(quote(up, safe=""))),
        *(f"{name}/../{up}", str(outside.path), quote(str(outside.path), safe=""), f"{name}%00"),
        *(f"{name}/door", f"{name}/gate/{outside.path.name}", f"{name}/shell"),
    ]:
        url = server.url + path
        upload = bundles.bundle_file([bundles.commit({b"a": b"a"})])
        for answer in (
            wire.command(url, "heads"),
            wire.request(f"{url}/bundle"),
            wire.post_bundle(url, upload),
        ):
            assert answer.status in (400, 403, 404), (path, answer)
    assert outside.picture() == before


def test_files_under_dot_hg_are_not_served(served):
    remote = served(linear)
    for path in (".hg/requires", ".hg/store/00changelog.i"):
        assert wire.request(f"{remote.url}/{path}").status in (400, 403, 404)


def test_by_default_anyone_reads_and_nobody_pushes(hg, local, tmp_path):
    remote = local(linear)
    before = remote.picture()
    with AiohgServer(remote.path) as single:  # ROOT may be one repository.
        url = single.url.rstrip("/")
        clone = Repo.clone(hg, single.url, tmp_path / "clone")
        assert_same_history(remote, clone)
        clone.commit({"large": noise(3_000_000)})  # The refusal must reach a client mid-upload.
        refusal = clone.run("push", status=255).text
        assert any(word in refusal for word in ("403", "authoriz", "allow")), refusal

        bundle = clone.bundle("--all", "--type", "none-v1")
        answer = wire.post_bundle(url, bundle)
        assert answer.status == 403
        assert answer.json()["error"]

        mark = {"namespace": "bookmarks", "key": "main", "old": "", "new": remote.node(0)}
        packed = ",".join(map("=".join, mark.items()))
        wire.unbundle(single.url, bundle)
        wire.command(single.url, "pushkey", mark, via="post")
        wire.command(single.url, "batch", {"cmds": f"pushkey {packed}"}, via="post")
    assert remote.picture() == before


@pytest.mark.parametrize("file", ["requires", "store/requires"])
def test_an_unknown_requirement_is_refused_by_name(served, local, file):
    remote = served(linear)
    with (remote.path / ".hg" / file).open("a") as requires:
        requires.write("exp-from-the-future\n")
    before = remote.picture()
    assert "exp-from-the-future" in local().run("pull", remote.url, status=255).text
    answer = wire.post_bundle(remote.url, bundles.bundle_file([bundles.commit({b"a": b"a"})]))
    assert answer.status >= 400
    assert "exp-from-the-future" in answer.json()["error"]
    assert remote.picture() == before
