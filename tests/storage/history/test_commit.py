"""Committing from memory."""

from datetime import datetime, timedelta, timezone

import pytest

from aiohg_storage import (
    File,
    NothingToCommitError,
    RefusedError,
    Repository,
    UnknownRevisionError,
    UnsupportedError,
)
from tests.support.programs import USER

SIGNED = {"user": USER, "message": "change", "date": (0, 0)}


def kinds(repo):
    repo.write({"a": "a\n", "run": "run\n", "d/b": "b\n"})
    (repo.path / "run").chmod(0o755)
    (repo.path / "link").symlink_to("a")
    repo.commit()


@pytest.fixture
def stock(local):
    repo = local(kinds)
    repo.update(0)
    return repo


@pytest.fixture
def ours(local):
    repo = local(kinds)
    yield repo
    repo.verify()


def commit(repo, files, **details):
    return Repository(repo.path).commit(**{"parents": ["tip"], "files": files} | SIGNED | details)


def test_every_argument(stock, ours):
    user, message = " Zoë <z@example.com> ", "\n  título  \r\n\r\nbody\t\n\n"
    stock.run("branch", "stable é")
    stock.run("move", "a", "moved")
    stock.write({"run": "again\n", "tool": "é"})
    (stock.path / "tool").chmod(0o755)
    (stock.path / "to").symlink_to("d/b")
    stock.run("commit", "-A", "-u", user, "-m", message, "-d", "2030-01-02 03:04:05 +0530")
    files = {
        "a": None,
        "moved": File(b"a\n", copied_from="a"),
        "run": "again\n",
        "tool": File("é".encode(), executable=True),
        "to": File(b"d/b", symlink=True),
        "d/b": b"b\n",
    }
    date = datetime(2030, 1, 2, 3, 4, 5, tzinfo=timezone(timedelta(hours=5.5)))
    details = {"user": user, "message": message, "date": date, "branch": "stable é"}
    node = commit(ours, files, bookmark="mark", **details).hex()
    assert node == stock.node(".")
    assert ours.bookmarks() == {"mark": node}
    assert ours.phases()[node] == "draft"
    assert commit(ours, {}, close=True).hex() == stock.commit({}, "--close-branch")


@pytest.mark.parametrize("content", [b"\1\n", b"\1\ncopy: a\n\1\nx", b"\xff\0\xfe", b""])
def test_awkward_content_and_names(stock, ours, content):
    for suffix in (b"", b"more"):
        files = {b"a": content + suffix, b"caf\xe9": content + suffix}
        node = commit(ours, files)
        assert node.hex() == stock.commit(files)
        assert Repository(ours.path).snapshot().read(node, b"caf\xe9") == content + suffix
        with pytest.raises(NothingToCommitError):
            commit(ours, files)
    stock.run("copy", "a", "copy")
    node = commit(ours, {"copy": File(content + b"more", copied_from="a")})
    assert node.hex() == stock.commit()


def test_empty_commit_and_new_root(stock, ours):
    assert commit(ours, {}, allow_empty=True).hex() == stock.commit()
    stock.update("null")
    assert commit(ours, {"x": "x"}, parents=[]).hex() == stock.commit({"x": "x"})


def test_null_parent_is_ignored(stock, ours):
    node = commit(ours, {"run": "again"}, parents=["null", "0"])
    assert node.hex() == stock.commit({"run": "again"})


def test_same_commit_twice_is_stored_once(ours):
    assert len({commit(ours, {"a": "x"}, parents=["0"]) for _ in range(2)}) == 1
    assert len(ours.log()) == 2


@pytest.mark.parametrize(("parent", "child"), [("public", "draft"), ("secret", "secret")])
def test_phase(ours, parent, child):
    ours.run("phase", "--force", f"--{parent}", "0")
    node = commit(ours, {"a": "x"})
    assert ours.phases() == {ours.node(0): parent, node.hex(): child}


BAD_PATHS = ["", "/x", "../x", "x//y", "x/", "./x", ".hg/hgrc", "x\ny", "x\ry", "x\0", "d", "a/x"]
BAD_INPUT = [
    *((RefusedError, {path: "x"}, {}) for path in BAD_PATHS),
    *((RefusedError, {}, {"branch": name}) for name in ("", "tip", "12", "a:b", " a")),
    (RefusedError, {"x": File(b"", symlink=True)}, {}),
    (RefusedError, {"x": File(b"a", symlink=True, executable=True)}, {}),
    (RefusedError, {"link": b""}, {}),
    (RefusedError, {"link": b"a\0b"}, {}),
    (RefusedError, {"a": "x"}, {"user": " "}),
    (RefusedError, {"a": "x"}, {"user": "two\nlines"}),
    (RefusedError, {"a": "x"}, {"message": " \n"}),
    (RefusedError, {"a": "x"}, {"date": (2**31, 0)}),
    (RefusedError, {"a": "x"}, {"date": (0, 50000)}),
    (RefusedError, {"a": "x"}, {"parents": ["0", "0", "0"]}),
    (RefusedError, {"a": "x"}, {"bookmark": "a\nb"}),
    (NothingToCommitError, {"a": "a\n"}, {}),
    (UnknownRevisionError, {"a": "x"}, {"parents": ["nowhere"]}),
    (UnknownRevisionError, {"absent": None}, {}),
    (UnknownRevisionError, {"x": File(b"x", copied_from="absent")}, {}),
    (UnknownRevisionError, {"new": "x", "x": File(b"x", copied_from="new")}, {}),
    (UnsupportedError, {".hgsub": "x = x\n"}, {}),
]


def test_bad_input_changes_nothing(ours, subtests):
    before = ours.revlogs()
    for error, files, details in BAD_INPUT:
        with subtests.test(repr((files, details))), pytest.raises(error):
            commit(ours, files, **details)
    assert ours.revlogs() == before
