"""Checkout gives what hg's gives, loses nothing, and stays inside the directory."""

import os
import random
import shutil

import pytest

from aiohg_storage import AiohgError, RefusedError, UnsupportedError
from aiohg_storage._worktree import tree
from tests.storage.worktree.tools import files, ours, position, working
from tests.support import bundles
from tests.support.histories import AWKWARD, linear
from tests.support.programs import aiohg, installed, run
from tests.support.repo import Repo

LINES = "".join(f"line {number}\n" for number in range(20))


@pytest.mark.parametrize("name", AWKWARD)
def test_every_revision_is_clean_to_hg(local, hg, tmp_path, name):
    source = local(AWKWARD[name])
    aiohg("clone", source.path, tmp_path / "ours")
    repo, twin = Repo(hg, tmp_path / "ours"), Repo.clone(hg, source.path, tmp_path / "twin")
    assert (position(repo), files(repo.path)) == (position(twin), files(twin.path))
    for node in [*repo.log(), "null"]:
        working(repo).update(node)
        twin.update(node)
        assert (position(repo), files(repo.path)) == (position(twin), files(twin.path))
    assert os.listdir(repo.path) == [".hg"]


def branchy(repo):
    repo.commit({"a": "0"})
    repo.commit({"a": "1"})
    repo.commit({"a": "2"})
    repo.update(0)
    repo.commit({"a": "3"})
    repo.commit({"a": "4"}, "--close-branch")
    repo.update(1)
    repo.run("branch", "stable")
    repo.commit({"a": "5"})
    repo.commit({"a": "6"})
    repo.run("bookmark", "-r", "1", "mark")


def closed_tip(repo):
    repo.commit({"a": "0"})
    repo.commit({"a": "1"})
    repo.update(0)
    repo.commit({"a": "2"}, "--force-close-branch")


def no_default(repo):
    repo.run("branch", "one")
    repo.commit({"a": "0"})
    repo.run("branch", "two")
    repo.commit({"a": "1"})
    repo.commit({}, "--close-branch")


@pytest.mark.parametrize(
    ("history", "before", "arguments"),
    [
        (linear, "", ""),
        (closed_tip, "", ""),
        (no_default, "", ""),
        (branchy, "", ""),
        (branchy, "bookmark -r 1 @", ""),
        (branchy, "update 0", ""),
        (branchy, "update 3", ""),
        (branchy, "update 5", ""),
        (branchy, "update mark", ""),
        (branchy, "update mark", "."),
        (branchy, "update mark", "2"),
        (branchy, "update mark; bookmark -f -r 3 mark; debugsetparents 1", ""),
        (branchy, "", "mark"),
        (branchy, "", "stable"),
        (branchy, "update 1; branch new", ""),
        (branchy, "update 1; branch new", "-C"),
        (branchy, "update 1; branch new", "2"),
        (branchy, "update 1; branch -f stable", ""),
    ],
)
def test_target_and_bookmark_are_hgs(local, history, before, arguments):
    repo, twin = local(history), local(history)
    for each in (repo, twin):
        for step in filter(None, before.split(";")):
            each.run(*step.split())
    twin.run("update", *arguments.split())
    working(repo).update(arguments.removeprefix("-C") or None, clean=arguments == "-C")
    assert position(repo) == position(twin)


@pytest.mark.parametrize("options", ["", "-r mark", "-r 3", "-b stable"])
def test_clone_checks_out_what_hg_does(local, hg, tmp_path, options):
    source = local(branchy)
    source.run("bookmark", "-r", "0", "@")
    aiohg("clone", source.path, tmp_path / "ours", *options.split())
    twin = Repo.clone(hg, source.path, tmp_path / "twin", *options.split())
    assert position(Repo(hg, tmp_path / "ours")) == position(twin)


@pytest.mark.parametrize("options", ["", "-r 3", "-b stable", "-B mark", "-r mark"])
def test_pull_updates_as_hg_does(local, hg, tmp_path, options):
    source = local(branchy)
    twin = Repo.clone(hg, source.path, tmp_path / "twin", "-r", "0")
    repo = twin.copy(tmp_path / "ours")
    twin.run("pull", "-u", *options.split())
    ours(repo, "pull", "-u", *options.split())
    assert position(repo) == position(twin)


def reshaped(repo):
    repo.commit({".hgignore": "skip\n", "same": LINES, "text": LINES, "gone": "g", "x": "x"})
    repo.commit({"y/z": "z"})
    repo.run("remove", "gone", "x", "y")
    repo.write({"skip": "s"})
    repo.run("add", "skip")
    repo.commit({"text": LINES + "end\n", "new": "n", "x/in": "i", "y": "y"})
    repo.run("remove", ".hgignore")
    repo.commit({"text": "other\n", "new": "m"})


@pytest.mark.parametrize("seed", range(30))
def test_uncommitted_work_is_carried_over_or_the_update_refused(local, seed):
    repo, chance = local(reshaped), random.Random(seed)
    start, target = chance.sample("0123", 2)
    working(repo).update(start)
    names = ["same", "text", "gone", "new", "skip", "x", "x/in", "x/skip", "y", "y/z", "y/own"]
    marks, removed = {}, []
    for name in chance.sample(names, 2):
        path, action = repo.path / name, chance.choice(["edit", "edit", "add", "forget", "remove"])
        if path.is_dir() or path.parent.is_file():
            continue
        if action == "remove" and path.exists():
            repo.run("remove", name)
            removed.append(name)
            continue
        marks[name] = f"mine {name}\n"
        repo.write({name: marks[name] + (path.read_text() if path.exists() else "")})
        if action in ("add", "forget"):
            repo.run(action, name, status=None)
    before = position(repo), files(repo.path)
    try:
        working(repo).update(target)
    except RefusedError:
        assert (position(repo), files(repo.path)) == before
    else:
        assert repo.log(".", "{rev}") == [target]
        assert all(mark in (repo.path / name).read_text() for name, mark in marks.items())
        assert not any((repo.path / name).is_file() for name in removed)
        assert not set(marks) & set(repo.run("status", "-cn").out.splitlines())


def test_an_edit_with_the_same_size_and_time_is_seen(local):
    repo = local(linear)
    working(repo).update("0")
    path = repo.path / "a"
    soon = int(path.stat().st_mtime) + 60  # so that this second is never over during the test
    os.utime(path, (soon, soon))
    assert working(repo).status().changed == []
    path.write_text("VERSION 0\n")
    os.utime(path, (soon, soon))
    with pytest.raises(RefusedError, match="uncommitted"):
        working(repo).update("1")
    assert repo.run("status").out == "M a\n"


def test_a_carried_over_file_keeps_its_permissions(local):
    repo = local(reshaped)
    repo.update(1)
    repo.write({"text": "mine\n" + LINES})
    (repo.path / "text").chmod(0o600)
    assert working(repo).update("2").merged == [b"text"]
    assert (repo.path / "text").read_text() == "mine\n" + LINES + "end\n"
    assert (repo.path / "text").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("then", "123")
@pytest.mark.parametrize("writes", [0, 2, 4])
def test_an_interrupted_update_can_be_run_again(local, monkeypatch, writes, then):
    repo, left, replace = local(reshaped), iter(range(writes)), tree._replace
    working(repo).update("1")
    repo.write({"same": "mine"})

    def interrupting(*arguments):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return replace(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(tree, "_replace", interrupting)
        working(repo).update("2")
    with pytest.raises(RefusedError, match="interrupted"):
        working(repo).commit(user="u", message="m")
    working(repo).update(then)
    assert (repo.log(".", "{rev}"), repo.run("status").out) == ([then], "M same\n")


def test_a_failed_write_leaves_no_half_file(local):
    repo = local()
    repo.commit({"a": "small"})
    repo.commit({"a": "line\n" * 100_000})
    repo.update(0)
    limited = ("sh", "-c", 'ulimit -f 64; exec "$0" update', installed("aiohg"))
    run(*limited, cwd=repo.path, status=255)
    assert files(repo.path) == {"a": (b"small", False)}
    ours(repo, "update")
    assert (repo.log(".", "{rev}"), repo.run("status").out) == (["1"], "")


def test_clean_update_recovers_from_a_lost_parent(local):
    repo = local(linear)
    repo.update(2)
    dirstate = repo.path / ".hg/dirstate"
    dirstate.write_bytes(b"\1" * 20 + dirstate.read_bytes()[20:])
    working(repo).update("0", clean=True)
    assert repo.run("status", "-A").out == "C a\nC file0\n"


def with_link(changes, *parents):
    """A commit in which `link` is a symlink."""

    def flag(text):
        lines = text.splitlines()
        return b"".join(x + (b"l\n" if x.startswith(b"link\0") else b"\n") for x in lines)

    return bundles.commit(changes, *parents, edit_manifest=flag)


@pytest.mark.parametrize("target", [b"../outside", b".hg"])
@pytest.mark.parametrize("shape", ["replaced", "kept", "together"])
def test_history_cannot_write_through_a_symlink(local, tmp_path, target, shape):
    repo = local()
    (tmp_path / "outside").mkdir()
    first = with_link({b"link": target})
    second = {
        "replaced": with_link({b"link": None, b"link/planted": b"x"}, first),
        "kept": with_link({b"link/planted": b"x"}, first),
        "together": with_link({b"link": target, b"link/planted": b"x"}),
    }[shape]
    repo.unbundle(bundles.bundle_file([second] if shape == "together" else [first, second]))
    if shape != "together":
        working(repo).update(first.hex)
        assert (repo.path / "link").is_symlink()
    if shape == "replaced":
        working(repo).update(second.hex)
        assert files(repo.path) == {"link/planted": (b"x", False)}
        working(repo).update(first.hex)
    else:
        with pytest.raises(RefusedError, match="both a file and a directory"):
            working(repo).update(second.hex, clean=True)
    assert list(tmp_path.rglob("planted")) == []


@pytest.mark.parametrize("path", ["../planted", ".hg/planted", ".HG/planted", "a/.hg/planted"])
def test_unsafe_paths_are_refused(local, tmp_path, path):
    repo = local()
    # The manifest alone names it, or hg would not take the bundle.
    hostile = bundles.commit({b"x": b"x"}, edit_manifest=lambda text: path.encode() + text[1:])
    repo.unbundle(bundles.bundle_file([hostile]))
    with pytest.raises(AiohgError, match="planted"):
        working(repo).update("tip", clean=True)
    assert list(tmp_path.rglob("planted")) == []


def test_the_users_own_symlink_is_not_followed(local, tmp_path):
    repo = local(reshaped)
    repo.update(1)
    shutil.move(repo.path / "y", tmp_path / "outside")
    (repo.path / "y").symlink_to(tmp_path / "outside")
    working(repo).update("0")
    with pytest.raises(RefusedError, match="in the way"):
        working(repo).update("1", clean=True)
    assert files(tmp_path / "outside") == {"z": (b"z", False)}


def test_subrepositories_are_refused_by_name(local):
    repo = local()
    repo.unbundle(bundles.bundle_file([bundles.commit({b".hgsub": b"", b"a": b"a"})]))
    with pytest.raises(UnsupportedError, match="subrepositories"):
        working(repo).update()
    assert files(repo.path) == {}
    repo.update("tip")
    with pytest.raises(UnsupportedError, match="subrepositories"):
        working(repo).status()


@pytest.mark.parametrize("command", ["update", "status", "commit -m m"])
def test_dirstate_v2_is_refused_by_name(hg, tmp_path, command):
    settings = ("format.use-dirstate-v2=yes", "storage.dirstate-v2.slow-path=allow")
    repo = Repo.init(hg, tmp_path / "v2", *(f"--config={setting}" for setting in settings))
    assert "dirstate-v2" in ours(repo, *command.split(), status=255).err
