"""The bots in examples/, run as programs against aiohg and, where it allows, `hg serve`."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

from aiohg_storage import Repository
from tests.support.programs import environment, run
from tests.support.servers import HgServer

EXAMPLES = Path(__file__).parents[1] / "examples"


def bot(name, *arguments, status=0):
    return run(sys.executable, EXAMPLES / f"{name}.py", *arguments, status=status)


def project(repo):
    repo.commit({"VERSION": "1.0\n", "a": "1\n"})
    repo.run("tag", "-d", "0 0", "1.0")
    repo.commit({"a": "2\n3\n"}, message="Count on\n\nAnd on.")


@pytest.fixture(params=["aiohg", "hg serve"])
def repo(request, served):
    repo = served(project)
    if request.param == "aiohg":
        yield repo
        return
    with HgServer(repo.path) as hgweb:
        repo.url = hgweb.url
        yield repo


def test_they_are_short_and_use_public_names():
    for path in EXAMPLES.glob("*.py"):
        text = path.read_text()
        assert len(text.splitlines()) < 50
        for node in ast.walk(ast.parse(text)):
            assert "._" not in f".{getattr(node, 'module', '')}.{getattr(node, 'attr', '')}"


def test_reading_notes_and_a_release_that_loses_a_race(repo, tmp_path, local):
    assert bot("read_file", repo.url, "1.0", "a").out == "1\n"
    assert "nowhere" in bot("read_file", repo.url, "tip", "nowhere", status=1).err
    notes = bot("changelog", repo.url, "1.0").out
    assert notes == f"## Changes since 1.0\n\n- Count on ({repo.node('tip')[:12]}, +2 -1)\n"
    bot("release", repo.url, tmp_path / "clone", "1.1")
    rival = local()
    rival.run("pull", "-u", repo.url)
    rival.commit({"rival": "x"})
    with (tmp_path / "clone/.hg/hgrc").open("a") as hgrc:
        hgrc.write(f"[hooks]\ncommit = hg -R {rival.path} push -q {repo.url}; true\n")
    bot("release", repo.url, tmp_path / "clone", "1.2")
    assert len(repo.heads()) == len(Repository(tmp_path / "clone").snapshot().heads()) == 1
    assert repo.run("cat", "-r", "1.2", "VERSION", "rival").out == "1.2\nx"
    repo.verify()


def test_landing_and_ci(served, server, tmp_path):
    repo = served(project)
    repo.run("bookmark", "-r", "tip", "main")
    repo.configure("[phases]\npublish = no")
    drafts = {"one": {"a": "one\n"}, "two": {"b": "b\n"}, "clash": {"a": "x\n"}, "WIP": {"c": ""}}
    for name, files in drafts.items():
        signed = {"user": "test", "message": name, "bookmark": name}
        Repository(repo.path).commit(parents="main", files=files, **signed)
    (state := tmp_path / "state").write_text("0")
    command = [sys.executable, EXAMPLES / "ci.py", server.url, repo.path.name, state]
    command += ["sh", "-c", "tar tz | grep -q '/b$'"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment(), text=True) as ci:
        try:
            for name in ("one", "two"):
                assert "with 1 new changesets" in bot("land", repo.url, name, "main").out
            assert ci.stdout.readline() == f"push 2: {repo.node('main')[:12]} passed\n"
        finally:
            ci.terminate()
    assert "these conflict: a" in bot("land", repo.url, "clash", "main", status=1).err
    assert "in progress" in bot("land", repo.url, "WIP", "main", status=1).err
    repo.verify()
