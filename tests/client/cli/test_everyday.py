"""`add`, `remove`, `diff`, `branch`, `bookmark`, `tag` and `phase`, step by step beside hg."""

import json
import re
import shlex

import pytest

from tests.storage.worktree.tools import files
from tests.storage.worktree.twins import in_process

NOW = re.compile(r"\t\w{3} \w{3} \d\d [\d:]{8} 2\d{3} ")


def start(repo):
    lines = "".join(f"line {number}\n" for number in range(12))
    repo.commit({"a": lines, "b": "b\n", "d/c": "c\n", "d/e": "e\n", ".hgignore": "\\.o$\n"})
    repo.commit({"a": lines.replace("line 5", "five"), "bin": "\0one"})
    repo.run("mv", "b", "moved")
    repo.commit()


def state(repo):
    summary = repo.log("all() + wdir()", "{node} {phase} {branch} {bookmarks} {activebookmark}")
    return summary, repo.run("status", "-AC").out, files(repo.path)


@pytest.fixture
def play(local):
    """`write`, `delete` and `hg` prepare both sides. After `=`, the output must match as well."""
    ours, theirs = pair = local(start), local(start)

    def play(script):
        for repo in pair:
            repo.run("update")
        for step in script.split(";"):
            verb, *words = shlex.split(step)
            if verb in ("write", "delete", "hg"):
                for repo in pair:
                    if verb == "hg":
                        repo.run(*words)
                    elif verb == "write":
                        repo.write({words[0]: (words[1:] or ["new"])[0].replace("|", "\n")})
                    else:
                        (repo.path / words[0]).unlink()
                continue
            words = words if verb == "=" else [verb, *words]
            found, expected = in_process(ours, *words), theirs.run(*words, status=None)
            assert min(found.status, 2) == min(expected.status, 2), (step, found, expected)
            if verb == "=":
                assert NOW.sub("", found.out) == NOW.sub("", expected.out), step
            if words[0] != "diff":
                assert state(ours) == state(theirs), step
        ours.verify()
        return ours

    return play


def test_add(play):
    play(
        "write n; write d/n; write x.o; write d/y.o; write z.c; = add -n; = add d; add a none n;"
        "= add x.o; = add glob:*.c; hg forget a; = add; write A; write aux; add;"
        "commit -m m -d '0 0'"
    )


def test_remove(play):
    play(
        "write a; write n; write u; add n; remove a n; remove u; remove none; remove -A moved;"
        "delete d/c; = remove -A; = remove d; remove -Af bin; remove -f a n; add bin;"
        "commit -m m -d '0 0'"
    )


def test_a_merge_outlasts_remove_and_add(play):
    play(
        "hg update 0; write d/c; write n; hg commit -Am m -d '0 0'; hg update 2; hg merge;"
        "= diff -g; remove -Af d/c n; add; add d/c n; tag v; commit -m m -d '0 0'"
    )


def test_diff(play):
    play(
        "= diff; write a 'line  0|line 1|x'; hg mv moved 'new name'; hg cp d/c copy; write copy;"
        "write empty ''; add empty; delete d/e; hg rm bin; = diff; = diff -g; = diff -q;"
        "= diff -r 0; = diff -g -r 0; = diff -w -U 1 a; = diff --stat; = diff --stat -g -r 0;"
        "= diff -r 0 -r 2 -g; = diff -r 2:0; = diff -c 1; = diff -c 0 d; = diff --from 1;"
        "= diff --to 0 --stat; = diff --to . -g; = diff --to 1; = diff --from 0 --to 1;"
        " = diff -r null --nodates; diff -r none; diff -r 0 -c 1;"
        "write .hg/hgrc '[diff]|git=1|unified=0|noprefix=1|showfunc=1'; = diff; = diff --no-git"
    )


def test_branch(play):
    play(
        "= branch; branch 12; branch a:b; branch tip; branch ' two words '; = branch;"
        "commit -m m -d '0 0'; branch default; branch -f default; branch -C"
    )


def test_bookmark(play):
    play(
        "= bookmark; bookmark one two; bookmark -r 0 old; = bookmark; bookmark -r 1 old;"
        "bookmark -r 0 old; bookmark -f -r 0 one; bookmark two; bookmark -m . three;"
        "bookmark -m old one; bookmark default; bookmark -i; bookmark -i four; bookmark 7;"
        "bookmark -d none; bookmark -r 1 one@x; bookmark one; bookmark -d . old; = bookmark -q"
    )


def test_tag(play):
    play(
        "write a; bookmark mark; tag -d '0 0' v; tag v; tag -d '0 0' -f -r 0 -m m -u U v;"
        "tag -d '0 0' --remove v; tag --remove v; tag -d '0 0' v; tag 1; write .hgtags; tag w;"
        "hg update -C 1; tag w; tag -f -d '0 0' w"
    )


def test_phase(play):
    repo = play(
        "= phase; phase -p 0; phase -s 2; phase -fs 1; = phase 0:2; phase -d 0 1; phase -p -d;"
        "phase -p; phase -fd -r 2"
    )
    assert json.loads(in_process(repo, "phase", "--json").out)[0]["phase"] == "draft"


def test_settings_that_refuse_change_nothing(play):
    repo = play("write aux; write A")
    repo.configure("[ui]\nportablefilenames = abort\n[hooks]\npretxncommit.no = false")
    before = state(repo)
    for line, named in (("add aux", "portable"), ("add A", "portable"), ("tag v", "commit.no")):
        assert named in in_process(repo, *line.split()).err
    assert state(repo) == before
    repo.verify()
