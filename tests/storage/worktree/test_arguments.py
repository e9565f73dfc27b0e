"""Patterns, revisions and encodings in arguments mean what they mean to hg."""

import os

import pytest

from aiohg_storage import Repository
from tests.storage.worktree.twins import compare, in_process, prepare, program


def spread(repo):
    for name in ("a.c", "b.txt", "d/c.c", "d/e/f.c", "gone"):
        repo.commit({name: name + "\n"})
    prepare(repo, "rm gone; commit")


@pytest.fixture
def pair(local):
    both = local(spread), local(spread)
    for repo in both:
        prepare(repo, "up; edit a.c; edit d/c.c; edit d/e/f.c; edit d/new.c")
        (repo.path / ".hg/list").write_text("a.c\nglob:d/*.c\n")
    return both


PATTERNS = [
    *("glob:*", "glob:*.c", "glob:**.c", "glob:d", "glob:d/*", "glob:{a,b}.*", "glob:none*"),
    *("rootglob:d/*.c", "relglob:*.c", r"re:.*\.c$", "re:d", r"relre:f\.c", "listfile:.hg/list"),
    *("path:d", "path:.", "relpath:d/e", "filepath:d/c.c", "rootfilesin:d", "rootfilesin:."),
    *("d", "gone"),
]


def test_patterns_in_log_status_and_cat(pair):
    repo, _ = pair
    for pattern in PATTERNS:
        for command in (("log", "-q"), ("status",), ("cat",)):
            found = in_process(repo, *command, pattern)
            assert found.out == repo.run(*command, pattern, status=None).out, (command, pattern)
            assert found.text or command == ("status",), (command, pattern)


@pytest.mark.parametrize("options", ["glob:d/*.c", "-A re:d/", "glob:none*", "glob:*.txt"])
def test_patterns_in_commit(pair, options):
    compare(pair, f"commit {options}")


def test_what_we_do_not_understand_is_refused(pair):
    repo, _ = pair
    for command in (["log"], ["status"], ["cat"], ["commit", "-m", "m"], ["resolve", "-l"]):
        for pattern, named in (("set:added()", "set:"), ("include:x", "include:"), ("re:(", "re:")):
            assert named in in_process(repo, *command, pattern).expect(255, command).err
    for revset in ("heads(all())", "0:2 and 1", ".^", "not 1", "1+2", "0..2"):
        assert "revsets" in in_process(repo, "log", "-r", revset).expect(255, revset).err
    assert in_process(repo, "log", "-q", "-r", "null").out == repo.run("log", "-qr", "null").out


def test_hgencoding(pair):
    repo, twin = pair
    word, cp1251 = os.fsdecode("Привет".encode("cp1251")), {"HGENCODING": "cp1251"}
    for each in pair:
        prepare(each, "branch Привет; book Приветик")
    commit = ("commit", "-d", "0 0", "-m", word, "-u", word)
    assert "HGENCODING" in in_process(repo, *commit).expect(255, commit).err
    program("hg", twin, *commit, **cp1251).expect(0, commit)
    program("aiohg", repo, *commit, **cp1251).expect(0, commit)
    assert repo.node(".") == twin.node(".")
    for variables, options in (
        (cp1251, ("-b", word, "-r", word)),
        ({"HGENCODING": "ascii"}, ("-l", "1")),
    ):
        log = ("log", *options)
        assert in_process(repo, *log, **variables).out == program("hg", twin, *log, **variables).out
    for each in pair:
        prepare(each, "edit a.c")
    compare(pair, f"commit -u a{word}", HGENCODINGMODE="replace")
    assert "HGENCODING" in in_process(repo, "log", HGENCODING="nonesuch").expect(255, "log").err


def test_one_revision_is_not_read_as_its_characters(tmp_path):
    repository, parents = Repository.init(tmp_path), []
    for number in range(12):
        parents = repository.commit(
            parents=parents, files={"f": str(number)}, user="u", message="m"
        )
    snapshot = repository.snapshot()
    assert len(list(snapshot.log("10"))) == 11
    assert [changeset.node for changeset in snapshot.log(parents, "10")] == [parents]
    assert b"".join(repository.bundle("11", "10")) == b"".join(repository.bundle(["11"], ["10"]))
    (tmp_path / "rules").write_text("rules\n")
    assert repository.working_copy(ignore_files="rules").status().unknown == []
